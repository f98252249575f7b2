"""Results from before an edit of `valid_if` or `abort_if`."""

import pytest

from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.report.results import write_measured
from pesmoc_dist.tracking.steps import Steps
from tests.journal.runs import begin, recorded, solve, warnings
from tests.journal.test_set_aside import loaded, statuses


@pytest.fixture
def failed(tmp_path):
    """A run whose only trial has broken its rule."""
    with Run.open(loaded(1, valid_if="residual < load"), tmp_path) as run:
        trial = begin(run)
        results = solve(trial.params) | {"residual": 2}
        run.finish(trial.id, results, error="broken:\n residual = 2", rejected=True, passed=(), seconds=7)
    return run


def test_readers_without_the_rules_do_not_count_a_trial_that_broke_one(failed):
    assert statuses(read_folder(failed.folder)) == "f"
    (step,) = Steps(folder=failed.folder).take(failed.events)
    assert step.metrics["hypervolume"] == 0 and "output/mass" not in step.metrics


@pytest.mark.parametrize(
    ("edited", "status", "said"),
    [
        (loaded(1), "d", "count now: trial 0"),
        (loaded(1, valid_if="residual < 3 * load"), "d", "count now: trial 0"),
        (loaded(1, valid_if="residual < 3", abort_if=[{"prints": "Fatal"}]), "d", "count now: trial 0"),
        (loaded(1, valid_if="residual < 3", abort_if="residual > 1"), "f", None),
        (loaded(1, valid_if="residual < 1.5"), "f", None),
        (loaded(5, valid_if="residual < load"), "f", None),
        (loaded(1, valid_if="unseen < 1"), "f", 'stay failed: valid_if "unseen < 1" (trial 0)'),
        (loaded(1, valid_if=[{"prints": "End"}]), "f", "stay failed: valid_if prints 'End' (trial 0)"),
    ],
)
def test_a_resume_judges_it_again_with_the_constants_that_it_ran_with(failed, caplog, edited, status, said):
    run = recorded(failed.folder, 0, edited)
    assert statuses(run) == statuses(read_folder(failed.folder)) == status
    assert [said in warning for warning in warnings(caplog)] == ([True] if said else [])
    assert (run.history.trials, run.history.evaluations[0].seconds) == (1, 7)


def test_neither_a_stricter_rule_nor_an_older_table_takes_it_away_again(failed, tmp_path):
    table = write_measured(failed)[0]
    old = (tmp_path / "evaluations.csv").rename(tmp_path / "old.csv")
    recorded(tmp_path, 0, loaded(1))
    run = recorded(tmp_path, 0, failed.problem)
    assert statuses(run) == "d" and "break valid_if still count" in summary.edits(run)[0]
    assert tell_results(loaded(1), tmp_path, old).startswith("Nothing changed")
    table.assign(_error="the mesh was poor").to_csv(old, index=False)
    assert "1 row corrected" in tell_results(loaded(1), tmp_path, old)
    assert statuses(recorded(tmp_path, 0, loaded(1))) == "f"


def test_a_good_result_is_not_doubted_for_a_constant_that_has_changed_since(tmp_path):
    with Run.open(loaded(5, valid_if="residual < load"), tmp_path) as run:
        run.finish(begin(run).id, solve({"x": 0.5, "y": 0.5}) | {"residual": 2})
    assert not summary.edits(read_run(loaded(1, valid_if="residual < load"), tmp_path))


@pytest.mark.parametrize(("limit", "named"), [(3, False), (1, True)])
def test_earlier_results_that_break_a_new_rule_are_named(tmp_path, limit, named):
    with Run.open(loaded(1), tmp_path) as run:
        run.finish(begin(run).id, solve({"x": 0.5, "y": 0.5}) | {"residual": 2})
    said = summary.edits(read_run(loaded(1, valid_if=f"residual < {limit}"), tmp_path))
    assert ("still count: residual < 1 (trial 0)" in str(said)) == named


@pytest.mark.parametrize("rule", ["unseen < 1", {"prints": "End"}])
def test_a_new_rule_is_no_change_of_the_simulator_and_trials_that_it_cannot_judge_are_named(tmp_path, rule):
    recorded(tmp_path, 2, loaded(1, valid_if=[{"prints": "Begin"}]))
    edited = loaded(1, valid_if=[{"prints": "Begin"}, rule])
    recorded(tmp_path, 1, edited)
    run = read_run(edited, tmp_path)
    (said,) = summary.edits(run)
    assert "lack what a new rule needs" in said and "(trials 0, 1)" in said and "Begin" not in said
    assert not summary.changes(run)
