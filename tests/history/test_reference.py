import numpy as np

from pesmoc_dist.history.reference import logged_reference, run_reference
from tests.search.driving import bowls, drive, opened


def test_a_run_without_one_gets_a_reference_point_beyond_its_initial_design():
    search, engine, history = opened()
    drive(search, bowls, 6)
    assert run_reference(history) is None  # until the search makes a choice of its own
    feasible = search.evaluations().query("c >= 0")[["f", "g"]]
    point = logged_reference(history)
    assert (point > feasible.max()).all() and (point < 3 * feasible.max()).all()
    (proposal,) = engine.propose(history, 1)
    assert proposal.metrics["predicted_hypervolume"] > 0
    drive(search, bowls, 3)
    assert np.array_equal(run_reference(history), point)


def test_adding_cases_begins_the_initial_design_anew():
    search, _, history = opened()
    drive(search, bowls, 8)
    later, _, again = opened(cases={"u": [0, 1]})
    again.restore(history.state())
    drive(later, bowls, 1)
    assert run_reference(again) is None
