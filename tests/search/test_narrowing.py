"""With many parameters, `auto` counts less and less on what the models do not know."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.ablations import NO_WIDE_RULES
from pesmoc_dist.acquisition.ehvi.sampled import SampledEhvi
from pesmoc_dist.acquisition.scorer import Scorer
from pesmoc_dist.search.policy import STRATEGIES
from tests.acquisition.samples import models_of, spec_of
from tests.search.driving import TASKS, UNIT, bowls, drive, opened, watch_specs

EXACT = {"objectives": {"f": "minimize", "g": "minimize"}, "constraints": {"c": {"min": 0}}, "noise": "none"}
ROWS = [(x, {"f": x, "g": (1 - x) ** 2, "c": np.sin(7 * x) + 0.5}) for x in (0.05, 0.3, 0.95)]
POINTS = np.linspace(0.1, 0.9, 9)[:, None]
FRONT, REFERENCE = np.array([[0.05, 0.9025], [0.3, 0.49]]), np.ones(2)
FEW_PARAMETERS, LAST_SD_SHARE = STRATEGIES["auto"].few_parameters, STRATEGIES["auto"].last_sd_share
WIDE = FEW_PARAMETERS + 1


def log_ehvi(models, **settings):
    spec = spec_of(models, with_ehvi=True, front=FRONT, reference=REFERENCE, **settings)
    scorer = Scorer(models, None, spec, np.random.default_rng(0), Counter())
    return scorer(POINTS, np.zeros(len(POINTS))).log_ehvi[0]


def specs_asked(monkeypatch, parameters=WIDE, **changes):
    specs = watch_specs(monkeypatch)
    space = dict.fromkeys(["x", "y", *(f"idle{i}" for i in range(parameters - 2))], UNIT)
    search, _, _ = opened(**{"parameters": space, "budget": {"evaluations": 4}} | changes)
    for x in np.random.default_rng(0).random((2 * (parameters + 1), parameters)).tolist():
        params = dict(zip(space, x, strict=True))
        search.add(params, bowls(params))
    drive(search, bowls, 4)
    return specs


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_the_improvement_is_that_of_narrowed_objectives_and_unchanged_limits(share):
    models, rng = models_of(EXACT, ROWS), np.random.default_rng(1)
    f, g, c = (
        warp.inverse(at.means + scale * np.sqrt(at.variance) * rng.standard_normal((200_000, len(POINTS))))
        for warp, at, scale in zip(models.warps, models.at(POINTS), (share, share, 1.0), strict=True)
    )
    edges, heights = [-np.inf, *FRONT[:, 0], REFERENCE[0]], [REFERENCE[1], *FRONT[:, 1]]
    added = sum(
        np.maximum(right - np.maximum(f, left), 0) * np.maximum(height - g, 0)
        for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True)
    )
    expected = (added * (c >= 0)).mean(0)
    assert np.exp(log_ehvi(models, sd_share=share)) == pytest.approx(expected, rel=0.03, abs=1e-5)


def test_a_running_design_then_joins_the_front_near_its_prediction():
    models, running = models_of(EXACT | {"constraints": {"c": {"min": -100}}}, ROWS), np.array([[0.65]])
    spec = spec_of(models, with_ehvi=True, fantasy_points=running, sd_share=0.1)
    drawn = [Scorer(models, None, spec, np.random.default_rng(seed), Counter()) for seed in range(200)]
    means, before = [scorer.with_fantasies[0].at(running).means[0, 0] for scorer in drawn], models.at(running)
    assert np.std(means) == pytest.approx(0.1 * np.sqrt(before[0].variance[0]), rel=0.2)


@pytest.mark.parametrize("limited", [False, True])
def test_a_formulas_parts_are_narrowed_unless_a_limit_depends_on_them(limited):
    config = EXACT | {"formulas": {"g": "2 * h", "c": "h - 0.1" if limited else "x"}}
    config["tasks"] = {"solve": {"outputs": ["f", "h"]}}
    models = models_of(config, [(x, {"f": row["f"], "h": row["g"] / 2}) for x, row in ROWS])
    spec = spec_of(models, with_ehvi=True, sd_share=0.3)
    drawn = SampledEhvi(models, [None], spec, np.random.default_rng(0)).normals
    assert drawn.std((1, 2, 3)) == pytest.approx([0.3, 1.0 if limited else 0.3], rel=0.05)


@pytest.mark.parametrize("noise", ["none", {"f": 1e-4, "g": 1e-4, "c": 0.3}])
def test_a_wide_search_only_confirms_without_novelty_and_narrows_with_the_budget(monkeypatch, noise):
    specs = specs_asked(monkeypatch, noise=noise)
    assert [spec.sd_share for spec in specs] == pytest.approx(LAST_SD_SHARE ** (np.arange(4) / 4))
    assert not any(spec.with_gains or spec.novelty_exponent for spec in specs)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": FEW_PARAMETERS},
        {"strategy": "ehvi"},
        {"tasks": TASKS},
        {"budget": {}},
        {"noise": {"f": 0, "g": 0.3, "c": 0}},
    ],
    ids=["few parameters", "ehvi", "several tasks", "no budget", "a noisy objective"],
)
def test_other_searches_keep_the_whole_sd(monkeypatch, changes):
    assert {spec.sd_share for spec in specs_asked(monkeypatch, **changes)} == {1.0}


def test_the_benchmark_can_switch_these_rules_off(monkeypatch):
    specs = specs_asked(monkeypatch, settings=NO_WIDE_RULES, noise="learn")
    assert all(spec.sd_share == 1.0 and spec.novelty_exponent > 0 for spec in specs)
