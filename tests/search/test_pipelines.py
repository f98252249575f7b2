"""Tasks that come after others."""

from collections import defaultdict

import pytest

from pesmoc_dist.search.engine import Search
from tests.search.driving import bowls, drive, opened, optimizer

MESH = {"mesh": {"cost": 3}}
ONE = MESH | {"solve": {"after": "mesh", "outputs": list("fgc"), "cost": 1}}
TWO = MESH | {
    "static": {"after": "mesh", "outputs": ["f", "c"], "cost": 1},
    "modal": {"after": "mesh", "outputs": ["g"], "cost": 2},
}


def by_design(trials):
    tasks = defaultdict(list)
    for trial in trials:
        tasks[tuple(trial.params.values())].append(trial.task)
    return tasks


@pytest.mark.parametrize("strategy", ["auto", "pesmoc", "random"])
@pytest.mark.parametrize(("tasks", "batch"), [(ONE, 1), (ONE, 3), (TWO, 1), (TWO, 4)])
def test_a_mesh_is_made_once_comes_first_and_is_never_wasted(tasks, batch, strategy):
    def front_of(seed):
        search = optimizer(tasks=tasks, budget={"cost": 75}, strategy=strategy, seed=seed)
        trials = drive(search, bowls, batch=batch)
        for run in by_design(trials).values():
            assert run[0] == "mesh" and len(set(run)) == len(run) > 1
        assert 75 - 7 <= sum(tasks[trial.task]["cost"] for trial in trials) <= 75
        return search.front()

    seeds = range(4 if strategy == "random" else 1)  # one random design may beat all the others
    assert any(len(front_of(seed)) >= 2 for seed in seeds)


def test_a_task_waits_for_its_step_and_follows_it_in_a_new_process():
    search, _, history = opened(tasks=TWO)
    first, second = search.ask(2)
    assert first.task == second.task == "mesh" and first.params != second.params
    search.tell(second, {})
    (proposal,) = Search(search.problem).propose(history, 1)
    assert (proposal.task, proposal.params) == ("static", second.params)
    assert history.upstream_trials(second.params, "modal") == {"mesh": second.id}


def test_a_failed_step_ends_its_design_and_is_learnt_from():
    search = optimizer(tasks=ONE, budget={"cost": 100})
    runs = by_design(drive(search, lambda params: None if params["x"] > 0.5 else bowls(params)))
    assert all(run == ["mesh"] for (x, _), run in runs.items() if x > 0.5)
    late = list(runs)[-12:]
    assert sum(x > 0.5 for x, _ in late) <= 4


@pytest.mark.parametrize("start", [[], [{"x": 0.5, "y": 0.5}]])
def test_the_last_trial_of_a_budget_is_not_charged_for_a_finished_mesh(start):
    trials = drive(optimizer(tasks=TWO, budget={"evaluations": 3}, start=start), bowls)
    assert [trial.task for trial in trials] == ["mesh", "static", "modal"]
