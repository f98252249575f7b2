"""The words of the progress lines."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.cli import progress
from pesmoc_dist.cli.story import Story, budget_in_words
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal.view import RunView

BEAM = {
    "parameters": {"x": {"low": 0, "high": 9}},
    "objectives": {
        "mass": {"goal": "minimize", "reference": 10},
        "sag": {"goal": "minimize", "reference": 10},
    },
    "constraints": {"stress": {"max": 160}},
    "budget": {"evaluations": 9},
}


def teller(**changes):
    """A function that runs one trial, and gives its line."""
    run = RunView(Problem.from_dict(BEAM | changes), Path())
    story = Story(run)

    def tell(x, task=None, *, move="learn", error=None, **results):
        trial = run.history.start({"x": x}, task or next(iter(run.problem.tasks)), move)
        return story.line(run.history.finish(trial.id, results, error=error, seconds=12.0))

    return tell


def test_a_line_says_what_the_result_means_and_what_is_left():
    tell = teller()
    assert tell(1, mass=1, sag=1, stress=200) == (
        "Trial 0 took 12 s: mass = 1, sag = 1, stress = 200 | infeasible: stress is over 160 "
        "| hypervolume 0 | 8 trials left"
    )
    assert "| feasible, joins the front | hypervolume 56 | 7 trials" in tell(2, mass=2, sag=3, stress=1)
    assert "| feasible, not on the front | hypervolume 56 | 6 trials" in tell(3, mass=3, sag=3, stress=1)
    assert tell(4, error="no mesh") == "Trial 3 failed after 12 s: no mesh | hypervolume 56 | 5 trials left"
    assert tell(5, move="try", mass=1, sag=9, stress=1).endswith("hypervolume 57 | not charged")


@pytest.mark.parametrize(
    ("budget", "cost", "opening", "left"),
    [
        ({"cost": 100}, 2.5, "100 cost units", "97.5 cost units left"),
        ({"cost": 100}, None, "100 s of simulation time", "88 s of simulation time left"),
        ({"time": "3h"}, None, "3.0 h on the clock", "3.0 h on the clock left"),
        (
            {"evaluations": 2, "cost": 9},
            1,
            "2 trials or 9 cost units, whichever ends first",
            "1 trial or 8 cost units left",
        ),
    ],
)
def test_it_counts_in_the_budgets_own_unit(budget, cost, opening, left):
    changes = {"budget": budget, "tasks": {"sim": {"cost": cost} if cost else {}}}
    assert budget_in_words(Problem.from_dict(BEAM | changes)) == opening
    assert teller(**changes)(1, mass=1, sag=1, stress=1).endswith(f"| {left}")


def test_steps_coarse_tasks_and_formulas_have_their_own_words():
    tasks = {
        "mesh": {"command": ["mesh"]},
        "static": {"after": "mesh", "outputs": ["sag", "force"]},
        "section": {"outputs": ["area"]},
        "quick": {"approximates": "static"},
    }
    tell = teller(tasks=tasks, formulas={"mass": "2 * x", "stress": "force / area"})
    assert "Trial 0 (mesh) took 12 s | files ready for static |" in tell(1, "mesh")
    assert "| an estimate of static, so not for the front |" in tell(1, "quick", sag=1, force=1)
    line = tell(1, "static", sag=2, force=30)
    assert "mass = 2, sag = 2, force = 30 | no limit broken so far; section not yet measured" in line
    assert "mass = 2, stress = 10, area = 3 | feasible, joins the front" in tell(1, "section", area=3)
    tell(2, "static", sag=2, force=30)
    assert "not for the front: stress is undefined here" in tell(2, "section", area=0)


def test_a_log_file_gets_a_line_on_the_whole_now_and_then(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    run = RunView(Problem.from_dict(BEAM), Path())
    listener, history = progress.Progress(run), run.history
    for x, results in enumerate([{"mass": 2, "sag": 3, "stress": 1}, {}, {}]):
        history.finish(history.start({"x": x}, "evaluate", "learn").id, results)
    history.start({"x": 5}, "evaluate", "learn")
    history.elapsed = 300.0
    for now[0] in range(3600):
        listener.waiting(1, proposing=False)
    lines = capsys.readouterr().out.splitlines()
    assert set(lines) == {"Progress: 1 done, 1 running, 2 failed | hypervolume 56 | about 10.0 min left"}
    assert 20 < len(lines) < 60


def test_one_case_or_one_noisy_reading_settles_nothing():
    problem = Problem.from_dict(BEAM | {"cases": {"load": [1, 2]}, "start": [{"x": 1}, {"x": 2}]})
    history = (run := RunView(problem, Path())).history
    for load, stress, words in ((1, 1, "no limit broken"), (2, 200, "stress is over 160")):
        trial = history.start({"x": 1, "load": load}, "evaluate", "start")
        line = Story(run).line(history.finish(trial.id, {"mass": 1, "sag": 1, "stress": stress}))
        assert f" (load={load}) is done" in line and line.endswith(
            f"| {words} in this trial | {9 - load} trials left"
        )
    assert progress.unpaid_start_designs(history) == [2]
    history.estimates = [Estimate(0, 2, {"mass": 2, "sag": 3, "stress": 1}, {}, 1.0, None)]
    assert "hypervolume 56" in Story(run).standing(0)
    assert "| no limit broken in this trial |" in teller(noise={"stress": 5})(1, mass=1, sag=1, stress=159)
