"""Searches with a task that approximates another."""

from collections import Counter

import numpy as np
import pytest

from pesmoc_dist.analysis.questions import Analysis
from tests.search.driving import bowls, opened
from tests.seeds import usually

pytestmark = pytest.mark.slow

TWO = {"fine": {"cost": 20}, "coarse": {"approximates": "fine", "cost": 1}}


def wavy(params):
    x, y = params["x"], params["y"]
    return {
        name: value + 0.1 * np.sin(9 * x + i) * np.cos(7 * y)
        for i, (name, value) in enumerate(bowls(params).items())
    }


def flattering(params):
    """Better than the truth in every output."""
    return {name: v + (0.05 if name == "c" else -0.2 - 0.1 * params["x"]) for name, v in wavy(params).items()}


def unrelated(params):
    return {name: np.sin(11 * params["y"] - (5 + i) * params["x"]) for i, name in enumerate("fgc")}


def run(coarse, *, fine=wavy, batch=1, **changes):
    search, _, history = opened(**{"tasks": TWO, "budget": {"cost": 300}} | changes)
    trials = []
    while asked := search.ask(batch):
        for trial in asked:
            results = (fine if search.problem.tasks[trial.task].approximates is None else coarse)(
                trial.params
            )
            search.tell(trial, {name: results[name] for name in trial.outputs} if results else {})
        trials += asked
    return search, Counter(trial.task for trial in trials), history


def verdicts(history):
    return {each.of_use for each in Analysis(history.problem).agreement(history)}


@pytest.mark.parametrize(("batch", "noise"), [(1, "none"), (4, "learn")])
def test_the_coarse_task_explores_and_only_fine_results_reach_the_front(batch, noise):
    def finds_four(seed):
        search, runs, history = run(flattering, batch=batch, noise=noise, seed=seed)
        assert runs["coarse"] > runs["fine"] >= 9 and runs["coarse"] + 20 * runs["fine"] <= 300
        front = search.front()
        assert all(row["f"] == wavy(row)["f"] for row in front.to_dict("records"))
        recommended = search.recommend(10).to_dict("records")
        assert [row["f"] for row in recommended] == pytest.approx(
            [wavy(row)["f"] for row in recommended], abs=0.03
        )
        assert verdicts(history) == {True}
        assert len(search.to_gpy()["f"].model.X) == runs["fine"]
        return len(front) >= 4

    assert usually(finds_four)


def test_an_unrelated_task_gets_little_of_the_budget():
    def gets_little(seed):
        _, runs, history = run(unrelated, budget={"cost": 400}, seed=seed)
        return runs["coarse"] <= 80 and verdicts(history) == {False}

    assert usually(gets_little)


def test_a_chain_of_levels_on_one_task_among_several():
    tasks = {
        "flow": {"outputs": ["f", "c"], "cost": 20},
        "mass": {"outputs": ["g"], "cost": 2},
        "medium": {"approximates": "flow", "cost": 4},
        "rough": {"approximates": "medium", "cost": 0.5},
    }
    search, runs, _ = run(flattering, tasks=tasks, batch=2)
    assert runs["rough"] > runs["medium"] >= 4 and runs["flow"] >= 7 and len(search.front()) >= 3


def test_where_only_the_coarse_task_fails_the_fine_one_still_goes():
    """The budget lets the fine task learn that part of the front with no help."""
    search, _, _ = run(lambda params: None if params["x"] > 0.6 else flattering(params), budget={"cost": 500})
    assert search.front()["x"].max() > 0.7


def test_where_both_fail_the_coarse_failures_keep_the_fine_task_away():
    def failing(function):
        return lambda params: None if params["x"] > 0.6 else function(params)

    _, _, history = run(failing(flattering), fine=failing(wavy))
    chosen = [e for e in history if e.task == "fine" and e.move != "initial"]
    assert len(chosen) >= 7 and sum(e.status == "failed" for e in chosen) <= 1


def test_a_budget_in_trials_is_not_used_up_by_coarse_ones():
    assert run(flattering, budget={"evaluations": 40})[1]["fine"] >= 9
