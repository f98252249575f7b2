import numpy as np
import pytest

from pesmoc_dist.acquisition import scorer
from pesmoc_dist.search import many_running
from tests.search.driving import TASKS, bowls, opened


def started(running, **changes):
    search, engine, _ = opened(**changes)
    trials = search.ask(running)
    for x, y in np.random.default_rng(0).random((25, 2)).tolist():
        search.add({"x": x, "y": y}, bowls({"x": x, "y": y}))
    return search, engine, trials


@pytest.mark.parametrize(
    "changes", [{}, {"noise": "learn"}, {"strategy": "pesmoc"}, {"tasks": TASKS}], ids=str
)
def test_hundreds_of_running_trials_condition_the_models_on_only_a_few(changes, monkeypatch):
    sizes, fantasize = [0], scorer.fantasize
    monkeypatch.setattr(scorer, "fantasize", lambda *args: sizes.append(len(args[1])) or fantasize(*args))
    search, engine, trials = started(200, **changes)
    trials += search.ask(6)
    assert len({(trial.task, *trial.params.values()) for trial in trials}) == 206
    assert max(sizes) <= many_running.MOST_CONDITIONED and not engine.fallbacks


def test_a_batch_beside_them_spreads_along_the_front_and_keeps_to_the_budget():
    search, _, _ = started(150, budget={"evaluations": 210}, strategy="ehvi")
    x, y = np.array([list(trial.params.values()) for trial in search.ask(100)]).T
    on_front = (y > 0.299) & (y < 0.32)
    assert len(x) == 60 and on_front.mean() > 0.7
    assert np.diff(np.sort([0.1, *x[on_front], 0.9])).max() < 0.08
