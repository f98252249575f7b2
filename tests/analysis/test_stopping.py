import numpy as np
import pytest

from pesmoc_dist.analysis.stopping import Remaining
from pesmoc_dist.history.hypervolume import hypervolume
from tests.search.driving import bowls, drive, opened, optimizer


def test_a_run_ends_when_little_is_left_and_that_is_true():
    search, engine, history = opened(budget={"converged": 0.03, "evaluations": 80})
    assert 10 < len(drive(search, bowls)) < 50
    assert "has converged" in engine.why_ended and not engine.exhausted
    true = bowls({"x": np.linspace(0.1, 0.9, 2000), "y": 0.3})
    best = np.column_stack([true["f"], true["g"]])
    reference = best.max(0) + 0.1 * np.ptp(best, axis=0)
    assert hypervolume(search.front()[["f", "g"]].to_numpy(), reference) > 0.95 * hypervolume(best, reference)
    assert engine.analysis.diagnose(history).remaining.share < 0.05


def test_one_objective_converges_too():
    search = optimizer(objectives={"f": "minimize"}, budget={"converged": 0.03, "evaluations": 60})
    assert len(drive(search, bowls)) < 60
    assert search.front()["f"].item() == pytest.approx(0.09, abs=0.005)


def test_it_does_not_stop_where_the_models_are_poor(caplog):
    search, engine, history = opened(budget={"converged": 0.99, "evaluations": 6})
    rng = np.random.default_rng(0)

    def with_an_erratic_limit(params):
        return bowls(params) | {"c": rng.uniform(-0.3, 0.7)}

    for x, y in rng.random((40, 2)):
        search.add({"x": x, "y": y}, with_an_erratic_limit({"x": x, "y": y}))
    assert len(drive(search, with_an_erratic_limit)) == 6
    assert (
        caplog.text.count("the run goes on") == 1
        and "may be missing a better region" in engine.analysis.diagnose(history).remaining.doubt
    )


def test_a_wild_infeasible_design_does_not_hide_what_is_left():
    search, engine, history = opened()
    search.add({"x": 0.5, "y": 0.0}, {"f": 54.321, "g": 54.123, "c": -0.3})
    drive(search, bowls, 8)
    assert engine.analysis.diagnose(history).remaining.verdict == "More budget is likely to pay."


def test_poor_models_never_say_that_budget_will_not_pay():
    assert "unlikely" in Remaining(0.001, 0.0, 0.0).verdict
    assert "cannot tell" in Remaining(0.001, 0.0, 0.0, "poor").verdict
    assert "is likely to pay" in Remaining(0.001, 0.1, 0.0, "poor").verdict
