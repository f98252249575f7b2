"""An optimizer's pickle is plain data, and the optimizer goes on from it as if it had never stopped."""

import io
import pickle
import time

import pytest

from pesmoc_dist import Optimizer, ProblemError
from tests.search.driving import bowls, drive, optimizer

STEPS = {
    "mesh": {"outputs": [], "cost": 1},
    "fine": {"outputs": [*"fgc"], "cost": 20, "after": "mesh"},
    "rough": {"approximates": "fine", "cost": 1, "after": "mesh"},
}


def failing(params):
    return None if params["x"] > 0.8 else bowls(params)


def our_names_in(pickled):
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("pesmoc_dist"):
                names.add(name)
            return super().find_class(module, name)

    Noting(io.BytesIO(pickled)).load()
    return names


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"noise": "learn"}, 10),
        ({"tasks": STEPS}, 40),
        ({"formulas": {"worst": "max(f, g)"}, "constraints": {"c": {"min": 0}, "worst": {"max": 0.6}}}, 10),
    ],
    ids=["noisy", "coarse", "formulas"],
)
def test_a_copy_proposes_what_the_original_does(changes, count):
    original = optimizer(**changes, method={"samples": 2})
    drive(original, failing, count)
    running = original.ask(2)
    pickled = pickle.dumps(original)
    copy = pickle.loads(pickled)
    assert our_names_in(pickled) == {"Optimizer", "Problem"}
    assert copy.evaluations().equals(original.evaluations())
    for each in (original, copy):
        for trial in running:
            each.tell(trial, {name: bowls(trial.params)[name] for name in trial.outputs})
    assert drive(copy, failing, 4) == drive(original, failing, 4)


def test_the_time_in_a_pickle_is_not_charged(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    search = optimizer(budget={"time": 60})
    (trial,) = search.ask()
    now[0] += 40
    pickled = pickle.dumps(search)
    now[0] += 1000
    search = pickle.loads(pickled)
    search.tell(trial, bowls(trial.params))
    assert search.evaluations()["_seconds"].item() == 40 and search.ask()
    now[0] += 21
    assert not search.ask()


def test_the_users_own_attributes_are_kept():
    search = optimizer()
    search.note = "second mesh"
    assert pickle.loads(pickle.dumps(search)).note == "second mesh"


def test_a_later_format_is_refused():
    with pytest.raises(ProblemError, match="Upgrade"):
        Optimizer.__new__(Optimizer).__setstate__(optimizer().__getstate__() | {"format": 99})
