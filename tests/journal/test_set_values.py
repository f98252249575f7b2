"""`pesmoc set` on a stopped run, and whether it or the config wins afterwards."""

import json

import pytest

from pesmoc_dist import ProblemError
from pesmoc_dist.cli.ask import ask_for_trials
from pesmoc_dist.cli.set_ import set_values
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.report.status import status
from pesmoc_dist.tracking.steps import Steps
from tests.journal.runs import begin, contents, plate, recorded, solve, warnings
from tests.report.pages import report

KEY = "budget.evaluations"


def started(folder, config, flag=None):
    problem = plate(budget={"evaluations": config}).override(evaluations=flag)
    with Run.open(problem, folder, flags=[KEY] * bool(flag)) as run:
        assert run.history.problem is run.problem
        return run.problem.budget.evaluations


@pytest.mark.parametrize(
    ("first", "edited", "later", "budgets"),
    [
        ((40,), 40, [(40,), (40,)], [70, 70]),
        ((40,), 40, [(50,), (40,)], [50, 40]),  # undoing the edit does not bring it back
        ((40,), 50, [(50,), (60,)], [70, 60]),  # the edit came before the set
        ((40,), 40, [(40, 40), (40,)], [40, 40]),
        ((40, 20), 40, [(40, 20), (45, 20), (40, 30)], [70, 70, 30]),
        ((40, 20), 40, [(40,), (20,)], [70, 20]),
    ],
)
def test_a_value_lasts_until_the_config_or_a_flag_changes(tmp_path, caplog, first, edited, later, budgets):
    started(tmp_path, *first)
    assert "from the next start" in set_values(plate(budget={"evaluations": edited}), tmp_path, [f"{KEY}=70"])
    assert [started(tmp_path, *each) for each in later] == budgets
    assert warnings(caplog)[0].startswith(f"{KEY} is {budgets[0]}, from") and "70" in warnings(caplog)[0]


def test_status_ask_and_mlflow_follow_it_and_other_commands_leave_it(tmp_path):
    def facts():
        return json.loads(status(plate(), tmp_path, as_json=True))

    with Run.open(plate(), tmp_path) as run:
        run.complete()
    set_values(plate(), tmp_path, [f"{KEY}=none", "budget.cost=6", "budget.time=2h", "parallel=3"])
    assert facts()["state"] == "stopped" and read_folder(tmp_path).problem.parallel == 3
    assert facts()["budget"] == {"evaluations": None, "cost": 6, "time": 7200, "converged": None}
    list((steps := Steps()).take(read_run(plate(), tmp_path).events))
    assert steps.config["budget"] == {"evaluations": "none", "cost": 6, "time": 7200}
    (tmp_path / "a.csv").write_text("x,y,mass\n0,0,1\n")
    tell_results(plate(budget={"cost": 99}), tmp_path, tmp_path / "a.csv")
    assert len(ask_for_trials(plate(), tmp_path, 9).splitlines()) == 1 + 3


def test_the_timeline_counts_the_slots_that_were_set_and_every_trial_in_them(tmp_path, caplog):
    with Run.open(plate(), tmp_path) as run:
        ids = [begin(run, x, move=move).id for x, move in [(0.1, "random"), (0.2, "try"), (0.3, "random")]]
        run.history.elapsed = 10.0
        run.record([{"event": "set", "values": {"parallel": 4}, "config": {"parallel": 1}}])
        run.record([{"event": "withdraw", "trial": ids[2]}])
        run.history.elapsed, results = 20.0, solve({"x": 0.1, "y": 0.5})
        run.finish(ids[0], results, seconds=20.0, slot=0)
        run.finish(ids[1], results, seconds=10.0, slot=1)
        run.supersede(ids[2], results, error=None, seconds=5.0, host=None, slot=2, began=None)
        page = report(run, caplog, model=False)[1]
    assert "busy 70%" in page.words["timeline"] and len(page.trace("timeline", "solve")["x"]) == 3


def test_a_removed_limit_comes_back_rather_than_leave_no_budget(tmp_path):
    recorded(tmp_path, 0, both := plate(budget={"evaluations": 40, "cost": 9}))
    set_values(both, tmp_path, [f"{KEY}=none"])
    assert started(tmp_path, 40) == 40


@pytest.mark.parametrize(
    ("word", "config"),
    [
        ("parallel=0", {"parallel": 0}),
        ("budget.time=soon", {"budget": {"time": "soon"}}),
        (f"{KEY}=2.5", {"budget": {"evaluations": 2.5}}),
        ("budget.converged=7", {"budget": {"converged": 7}}),
    ],
)
def test_a_bad_value_gets_the_configs_error(tmp_path, word, config):
    with pytest.raises(ProblemError) as expected:
        plate(**config)
    with pytest.raises(ProblemError) as found:
        set_values(plate(), tmp_path, [word])
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["evaluations=3"], f"Did you mean '{KEY}'"),
        (["seed=3"], "'seed' cannot be set"),
        (["budget.cost="], "is not KEY=VALUE"),
        (["parallel=2", "parallel=3"], "repeats a key"),
        (["parallel=none"], "parallel: it cannot be removed"),
        (["parallel=2", f"{KEY}=none"], "no limit at all"),
        (["budget.cost=1"], "pays for no task"),
        ([f"{KEY}=none", "budget.converged=0.01"], "random search cannot tell"),
    ],
)
def test_a_bad_set_changes_nothing(tmp_path, words, message):
    recorded(tmp_path, 1)
    before = contents(tmp_path)
    with pytest.raises(ProblemError, match=message):
        set_values(plate(), tmp_path, words)
    assert contents(tmp_path) == before


def test_a_wrong_folder_does_not_become_a_run(tmp_path):
    with pytest.raises(ProblemError, match="There is no run"):
        set_values(plate(), tmp_path / "slip", ["parallel=2"])
    assert not (tmp_path / "slip").exists()
