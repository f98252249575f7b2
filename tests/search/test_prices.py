"""A task that costs almost nothing must still be worth its overhead."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from tests.search.driving import TASKS, UNIT, bowls, drive, opened

pytestmark = pytest.mark.slow

NEARLY_FREE = TASKS | {"c": {"outputs": ["c"], "cost": 0.001}}


def wavy(params):
    return bowls(params) | {"c": params["y"] - 0.3 - 0.1 * np.sin(12 * params["x"])}


@pytest.mark.parametrize("strategy", ["auto", "pesmoc", "ehvi"])
@pytest.mark.parametrize("budget", [{"cost": 24.9}, {"evaluations": 60}])
def test_it_neither_runs_on_and_on_nor_starves_the_dear_tasks(budget, strategy):
    search, engine, _ = opened(tasks=NEARLY_FREE, budget=budget, strategy=strategy)
    tasks = [trial.task for trial in drive(search, wavy, 400)]
    assert max(len(list(run)) for task, run in groupby(tasks) if task == "c") <= 40
    assert len(tasks) < 200 and Counter(tasks)["f"] + Counter(tasks)["g"] >= 24
    assert len(search.front()) >= 3
    if "cost" in budget:
        assert "no cheaper trial is worth its overhead" in engine.why_ended


def test_how_long_the_only_task_takes_changes_no_proposal():
    def designs(seconds):
        search, _, history = opened(parameters=dict.fromkeys("xyuvw", UNIT), budget={"evaluations": 10})
        while trials := search.ask():
            history.finish(trials[0].id, bowls(trials[0].params), seconds=seconds)
        return [evaluation.params for evaluation in history]

    assert designs(1.0) == designs(4321.0)
