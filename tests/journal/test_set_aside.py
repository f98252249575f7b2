"""A changed simulator's earlier results, and results that break `valid_if` without a runner's noticing."""

import pandas as pd

from pesmoc_dist import Optimizer
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.history.front import front_designs
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.report.results import write_measured
from tests.journal.runs import NO_REFERENCE, begin, evaluate, plate, recorded, solve, warnings


def loaded(load, **task):
    return plate(
        tasks={"solve": {"command": ["solver", "{load}"], "constants": {"load": load}} | task}, **NO_REFERENCE
    )


def statuses(run):
    return "".join(evaluation.status[0] for evaluation in run.history)


def test_the_warning_names_the_flag_which_sets_aside_only_what_came_before_the_change(tmp_path, caplog):
    with Run.open(loaded(100), tmp_path) as run:
        evaluate(run, 4, move="initial")
        evaluate(run, 1)
    assert run.derived
    recorded(tmp_path, 2, loaded(150))
    assert "its constants" in warnings(caplog)[0] and "--set-aside solve" in warnings(caplog)[0]
    for expected in ("wwwwwdd", "wwwwwddd"):  # the second is the same job, started again
        with Run.open(loaded(150), tmp_path, set_aside=["solve"]) as again:
            assert statuses(again) == expected
            evaluate(again, 1)
    replayed = read_run(loaded(150), tmp_path)
    assert replayed.history.trials == 4 and not summary.changes(replayed)
    assert replayed.derived == again.derived != run.derived
    new = [e.params for e in replayed.history if e.id >= 5]
    assert all(design.params in new for design in front_designs(replayed.history))
    table = write_measured(replayed)[0]
    assert table.mass[:5].tolist() == [e.values["mass"] for e in run.history]

    table[:1].assign(status="done").to_csv(tmp_path / "back.csv", index=False)
    tell_results(loaded(150), tmp_path, tmp_path / "back.csv")
    assert read_run(loaded(150), tmp_path).history.trials == 5


def test_without_a_change_that_shows_all_goes_and_so_does_what_is_still_running(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        evaluate(run, 2)
        adopted, _ = begin(run, 0.1), begin(run, 0.2)
    with Run.open(plate(), tmp_path, set_aside=["solve"]) as run:
        assert run.interrupted(adopted=[adopted.id]) == [adopted]
        assert run.finish(adopted.id, solve(adopted.params)).values
    assert statuses(run) == "wwww" and run.history.trials == 0


def test_what_was_built_on_a_task_goes_with_it_and_other_tasks_stay(tmp_path):
    tasks = {
        "mesh": {},
        "solve": {"after": "mesh", "outputs": ["gain", "stress"]},
        "weigh": {"outputs": ["mass"]},
    }
    with Run.open(plate(tasks=tasks), tmp_path) as run:
        for task in tasks:
            run.finish(begin(run, task=task).id, solve({"x": 0.5, "y": 0.5}))
    with Run.open(plate(tasks=tasks), tmp_path, set_aside=["mesh"]) as run:
        assert statuses(run) == "wwd"


def test_a_rule_whose_value_is_not_told_is_named(tmp_path, caplog):
    problem = loaded(1, valid_if="residul < load")
    optimizer = Optimizer(problem)
    for trial in optimizer.ask(2):
        optimizer.tell(trial, solve(trial.params) | {"residual": 2})
    (warning,) = warnings(caplog)
    assert 'valid_if "residul < load" was not applied' in warning
    with Run.open(problem, tmp_path, command="ask") as run:
        pd.DataFrame([solve(begin(run).params) | {"trial": 0}]).to_csv(tmp_path / "a.csv", index=False)
    assert warning in tell_results(problem, tmp_path, tmp_path / "a.csv")


def test_valid_if_judges_told_results_and_telling_them_again_changes_nothing(tmp_path):
    problem = loaded(1, valid_if="residual < load")
    optimizer = Optimizer(problem)
    for trial, residual in zip(optimizer.ask(2), [0.5, 2], strict=True):
        optimizer.tell(trial, solve(trial.params) | {"residual": residual})
    assert optimizer.evaluations().mass.isna().tolist() == [False, True]

    with Run.open(problem, tmp_path, command="ask") as run:
        trial = begin(run)
    pd.DataFrame([solve(trial.params) | {"trial": 0, "residual": 2}]).to_csv(tmp_path / "a.csv", index=False)
    assert tell_results(problem, tmp_path, tmp_path / "a.csv").startswith("1 failure recorded")
    for file in ("a.csv", "evaluations.csv"):
        assert tell_results(problem, tmp_path, tmp_path / file).startswith("Nothing changed")
    assert not read_run(problem, tmp_path).history.evaluations[0].readings


def test_a_result_that_a_looser_rule_gives_back_is_known_to_be_of_the_earlier_simulator(tmp_path):
    with Run.open(loaded(100, valid_if="residual < 1"), tmp_path) as run:
        trial = begin(run)
        run.finish(trial.id, solve(trial.params) | {"residual": 2}, error="broken", rejected=True, passed=())
    assert not summary.changes(read_run(loaded(150, valid_if="residual < 1"), tmp_path))
    (change,) = summary.changes(recorded(tmp_path, 0, loaded(150, valid_if="residual < 3")))
    assert "its constants" in change.what


def test_a_trial_that_ran_again_after_the_change_stays_and_a_number_can_say_what_goes(tmp_path, caplog):
    with Run.open(loaded(100), tmp_path) as run:
        evaluate(run, 2)
        trial = begin(run)
    with Run.open(loaded(150), tmp_path) as run:
        run.interrupted()
        run.finish(trial.id, solve(trial.params))
        evaluate(run, 1)
    with Run.open(loaded(150), tmp_path, set_aside=["solve"]) as run:
        assert statuses(run) == "wwdd"
    assert (
        "still count (trials 2, 3)" in warnings(caplog)[-1] and "--set-aside solve:4" in warnings(caplog)[-1]
    )
    with Run.open(loaded(150), tmp_path, set_aside=["solve:4"]) as run:
        assert statuses(run) == "wwww"
