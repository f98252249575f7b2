"""With noise, `auto` prefers little-known designs while there is budget left to use the news."""

import numpy as np
import pytest

from benchmarks.ablations import NO_NOVELTY
from pesmoc_dist.search.policy import STRATEGIES
from tests.search.driving import TASKS, bowls, drive, opened, watch_specs

SD = 0.05
NOISY = {"noise": dict.fromkeys("fgc", SD), "budget": {"evaluations": 30}}


def jittered(seed):
    rng = np.random.default_rng(seed)
    return lambda params: {name: value + SD * rng.standard_normal() for name, value in bowls(params).items()}


def designs(count, seed=0, **changes):
    trials = drive(opened(**NOISY | changes, seed=seed)[0], jittered(seed), count)
    return np.array([[trial.params["x"], trial.params["y"]] for trial in trials])


def test_early_proposals_keep_further_from_the_evaluated_designs():
    def spacing(**changes):
        runs = [designs(16, seed, **changes) for seed in range(4)]
        return np.mean([np.linalg.norm(x[:i] - x[i], axis=1).min() for x in runs for i in range(6, 16)])

    assert spacing() > 1.1 * spacing(settings=NO_NOVELTY)


def test_the_exponent_of_novelty_falls_with_the_budget(monkeypatch):
    specs = watch_specs(monkeypatch)
    designs(12, budget={"evaluations": 12})
    powers = [spec.novelty_exponent for spec in specs]
    assert powers == pytest.approx(STRATEGIES["auto"].first_novelty_exponent * np.arange(6, 0, -1) / 12)


@pytest.mark.parametrize(
    "changes",
    [{"noise": "none"}, {"strategy": "ehvi"}, {"strategy": "pesmoc"}, {"tasks": TASKS}, {"budget": {}}],
    ids=["exact", "ehvi", "pesmoc", "several tasks", "no budget"],
)
def test_other_searches_ignore_novelty(changes, monkeypatch):
    specs = watch_specs(monkeypatch)
    designs(24 if "tasks" in changes else 10, **changes)
    assert {spec.novelty_exponent for spec in specs} == {0.0}
