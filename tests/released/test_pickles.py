"""Optimizers and Ray Tune checkpoints that a release pickled load whole, and go on. Never edit the files.

Each optimizer has a failed trial and three running ones. contents.json holds what each said at the time.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.adapters.tune import PesmocSearch
from pesmoc_dist.tables.writer import to_csv
from tests.search.driving import BOWLS, bowls

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("*/pickles")), ids=lambda folder: folder.parent.name
)


def stored(folder, name):
    return gzip.decompress((folder / f"{name}.pickle.gz").read_bytes())


def assert_whole(optimizer, folder, name):
    contents = json.loads((folder / "contents.json").read_text())[name]
    assert optimizer.problem.to_dict() == contents["config"]
    assert to_csv(optimizer.evaluations()) == contents["evaluations"]
    assert optimizer.front()["_trial"].tolist() == contents["front"]


@pytest.mark.parametrize("name", ["plain", "coarse", "formulas"])
def test_an_optimizer(folder, name):
    if name == "formulas" and sys.version_info[:2] != (3, 11):
        pytest.skip("it holds a function's code, which only the same version of Python can run")
    optimizer, trials = pickle.loads(stored(folder, name))
    assert_whole(optimizer, folder, name)
    assert_whole(pickle.loads(pickle.dumps(optimizer)), folder, name)
    known = len(optimizer.evaluations())
    for _ in range(2):
        for trial in trials:
            optimizer.tell(trial, {output: bowls(trial.params)[output] for output in trial.outputs})
        trials = optimizer.ask(3)
    table = optimizer.evaluations()
    assert list(table.status[known - 3 :]) == ["done"] * 6 + ["running"] * 3
    assert set(table["_move"][known:]) <= {"learn", "confirm"} and len(optimizer.recommend())


def test_a_step_leads_to_the_task_that_it_was_started_for(folder):
    optimizer, (mesh, *_) = pickle.loads(stored(folder, "coarse"))
    optimizer.tell(mesh, {})
    assert [(trial.task, trial.params) for trial in optimizer.ask()] == [("fine", mesh.params)]


@pytest.mark.parametrize("name", ["tune_checkpoint", "tune_searcher"])
def test_a_tune_search(folder, name, tmp_path):
    if name == "tune_checkpoint":
        (tmp_path / "state").write_bytes(stored(folder, name))
        search = PesmocSearch(Problem.from_dict(BOWLS))
        search.restore(tmp_path / "state")
    else:
        search = pickle.loads(stored(folder, name))
    assert_whole(search.optimizer, folder, "tune")
    search.on_trial_complete("running")  # so it counts with the report that it made before the checkpoint
    for id in map(str, range(100, 105)):
        search.on_trial_complete(id, bowls(search.suggest(id)))
    assert search.suggest("beyond the budget") == search.FINISHED
    assert list(search.optimizer.evaluations().status).count("done") == 13
