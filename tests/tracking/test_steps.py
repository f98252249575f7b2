import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.tracking.steps import Steps
from tests.journal.runs import NO_REFERENCE, area, begin, evaluate, plate, recorded, solve


def series(steps, name):
    return [step.metrics[name] for step in steps]


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.permutations(range(8)), st.sets(st.integers(0, 7)), st.integers(0, 8), st.integers(0, 20))
def test_steps_follow_the_order_of_finishing_however_the_journal_is_read(order, failing, logged, cut):
    with tempfile.TemporaryDirectory() as folder, Run.open(plate(), Path(folder)) as run:
        trials = [begin(run, index / 8, (index * 3 % 8) / 8, **{"gain/solve": index}) for index in range(8)]
        results = [{} if index in failing else solve(trials[index].params) for index in order]
        for index, result in zip(order, results, strict=True):
            run.finish(index, result)
    follower = Steps(range(logged))
    steps = [*follower.take(run.events[:cut]), *follower.take(run.events[cut:])]
    assert [step.number for step in steps] == list(range(logged, 8))
    assert series(steps, "hypervolume") == pytest.approx([area(results[: n + 1]) for n in range(logged, 8)])
    assert series(steps, "cost") == [2 * (n + 1) for n in range(logged, 8)]
    assert series(steps, "gain/solve") == order[logged:]


def test_steps_wait_for_the_reference_point_and_then_all_use_it(tmp_path):
    follower = Steps()
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        run.finish(begin(run, move="initial").id, {}, error="no licence")
        evaluate(run, 4, "initial")
        seen = len(run.events)
        assert series(follower.take(run.events), "hypervolume") == [0.0]
        evaluate(run, 3, "learn")
        steps = list(follower.take(run.events[seen:]))
    results = [e.values for e in run.history]
    assert follower.reference == run.hypervolume()[1]
    expected = [area(results[: n + 1], **follower.reference) for n in range(1, 8)]
    assert series(steps, "hypervolume") == pytest.approx(expected)


def test_a_reference_given_later_releases_the_waiting_steps(tmp_path):
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        evaluate(run, 2, "initial")
    run = recorded(tmp_path, 1)
    assert [step.number for step in Steps().take(run.events)] == [0, 1, 2]


def test_a_changed_threshold_applies_to_later_steps_only(tmp_path):
    recorded(tmp_path, 6)
    run = recorded(tmp_path, 2, plate(constraints={"stress": {"max": 0.6}}))
    results = [e.values for e in run.history]
    expected = [area(results[: n + 1], 1.5 if n < 6 else 0.6) for n in range(8)]
    assert expected[6] < expected[5]
    assert series(Steps().take(run.events), "hypervolume") == pytest.approx(expected)


def test_a_correction_makes_no_step_but_counts_in_the_next(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        run.finish(begin(run).id, {"mass": 0, "gain": 9, "stress": 0})
        run.finish(0, {"mass": 1, "gain": 0, "stress": 0})
        run.finish(begin(run, x=0.1).id, {}, error="diverged")
    assert series(Steps().take(run.events), "hypervolume") == [20, 1]


def test_without_configured_costs_the_cost_is_measured_seconds(tmp_path):
    problem = plate(tasks={"solve": {"function": lambda params: params}})
    recorded(tmp_path, 3, problem)
    assert series(Steps().take(read_run(problem, tmp_path).events), "cost") == [0.25, 0.5, 0.75]


def test_steps_do_not_wait_while_no_design_is_feasible(tmp_path):
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        for x, move in ((0.9, "initial"), (0.95, "learn")):
            run.finish(begin(run, x, move=move).id, solve({"x": x, "y": 0.5}))
    assert run.reference is None and series(Steps().take(run.events), "hypervolume") == [0, 0]


def test_a_prediction_under_another_reference_is_left_out(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        for mass in (2.0, 5.0):
            metrics = {"predicted_hypervolume": 1.0, "reference/mass": mass, "reference/gain": -1.0}
            run.finish(begin(run, **metrics).id, solve({"x": 0.5, "y": 0.5}))
    same, other = (step.metrics for step in Steps().take(run.events))
    assert same.keys() - other.keys() == {"predicted_hypervolume"} and "reference/mass" not in same


def test_a_step_holds_its_trial_and_its_design(tmp_path):
    parameters = {"x": {"choices": ["a", "b"]}, "y": {"choices": [4, 8]}}
    with Run.open(plate(parameters=parameters), tmp_path) as run:
        begin(run, "a", 4)
        run.finish(begin(run, "b", 8).id, {}, error="diverged")
    (step,) = Steps().take(run.events)
    assert [step.metrics[name] for name in ("trial", "param/x", "param/y")] == [1, 1, 8]


def test_every_attempt_costs_and_results_that_are_set_aside_leave_the_later_steps(tmp_path):
    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        trial = begin(run, move="initial")
        run.fail_attempt(trial.id, "diverged", 1.0)
        run.finish(trial.id, {"mass": -50, "gain": 50, "stress": 0})
        run.complete()
    with Run.open(plate(**NO_REFERENCE), tmp_path, set_aside=["solve"]) as run:
        evaluate(run, 4, "initial")
        run.complete()
    steps, results = list(Steps().take(run.events)), [e.values for e in run.history][1:]
    assert series(steps, "cost") == [4, 6, 8, 10, 12]
    expected = [area(results[: n + 1], **run.hypervolume()[1]) for n in range(4)]
    assert series(steps, "hypervolume")[1:] == pytest.approx(expected) and expected[-1] > 0
