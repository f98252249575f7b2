from collections import Counter, defaultdict

import numpy as np
import pytest

from pesmoc_dist import Problem
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import History
from tests.search.driving import BOWLS, TASKS, bowls, drive, optimizer

pytestmark = pytest.mark.slow

SKEWED = TASKS | {"g": {"outputs": ["g"], "cost": 8}}


def wavy(params):
    """Smooth objectives, and a limit that is hard to learn."""
    return bowls(params) | {"c": params["y"] - 0.3 - 0.15 * np.sin(25 * params["x"])}


@pytest.mark.parametrize("strategy", ["auto", "pesmoc", "ehvi"])
@pytest.mark.parametrize("batch", [1, 4])
def test_the_budget_is_kept_and_ends_with_a_measured_front(batch, strategy):
    search = optimizer(tasks=SKEWED, budget={"cost": 160}, strategy=strategy)
    trials = drive(search, wavy, batch=batch)
    runs = Counter(trial.task for trial in trials)
    assert 160 - 10 < runs["f"] + runs["c"] + 8 * runs["g"] <= 160
    assert runs["c"] > runs["g"]
    initial = {trial.params["x"] for trial in trials[:18]}
    assert len(set(search.front()["x"]) - initial) >= 3
    assert len({(trial.task, *trial.params.values()) for trial in trials}) == len(trials)


def test_the_likeliest_refuter_runs_first_and_a_refuted_design_is_dropped():
    tasks = defaultdict(list)
    for seed in range(3):
        search = optimizer(tasks=TASKS, strategy="ehvi", seed=seed)
        for x, y in np.random.default_rng(seed).random((14, 2)):
            search.add({"x": x, "y": y}, wavy({"x": x, "y": y}))
        for trial in drive(search, wavy, 30):
            tasks[seed, *trial.params.values()].append(trial.task)
    refuted = [run for (_, x, y), run in tasks.items() if "c" in run and wavy({"x": x, "y": y})["c"] < 0]
    assert len(refuted) >= 2 and all(run[-1] == "c" for run in refuted)
    assert np.mean([run[0] == "c" for run in tasks.values()]) >= 0.8


def test_costs_are_learnt_from_run_times():
    tasks = {name: {"outputs": [name]} for name in "fgc"}
    history = History(Problem.from_dict(BOWLS | {"tasks": tasks, "budget": {"cost": 20}}))
    for task, seconds in [("f", 1.0), ("f", 3.0), ("g", 10.0)]:
        trial = history.start({"x": seconds / 10, "y": 0.5}, task, "initial")
        history.finish(trial.id, {task: 1.0}, seconds=seconds)
    allowance = BudgetLeft(history)
    assert allowance.costs == {"f": 2.0, "g": 10.0, "c": 6.0}
    assert allowance.affords(["f", "f", "f"]) and not allowance.affords(["g"])
