"""Improvement and predictions with formulas, against plain Monte Carlo."""

from collections import Counter

import moocore
import numpy as np
import pytest

from pesmoc_dist.acquisition.scorer import Scorer
from pesmoc_dist.model.outputs import stratified_normals
from pesmoc_dist.model.sample import FORMULA_DRAWS, predict
from tests.acquisition.samples import models_of, spec_of

POINTS = np.array([[0.2], [0.35], [0.7]])
CONFIG = {
    "formulas": {"ratio": "a / b", "worst": "max(a, b)"},
    "objectives": {"ratio": "maximize", "x": "minimize"},
    "constraints": {"worst": {"max": 4.2}},
    "tasks": {"solve": {"outputs": ["a", "b"]}},
    "noise": "none",
}
ROWS = [(0.0, {"a": 3.0, "b": 4.0}), (0.5, {"a": 4.0, "b": 3.6}), (1.0, {"a": 4.5, "b": 3.0})]


def drawn(models, count):
    rng = np.random.default_rng(1)
    at = [(gp, gp.at(POINTS)) for gp in models.posteriors]
    return [gp.warp.inverse(a.means + np.sqrt(a.variance) * rng.standard_normal((count, 3))) for gp, a in at]


def test_the_improvement_equals_that_of_drawn_results():
    models, front, reference = models_of(CONFIG, ROWS), np.array([[-0.75, 0.0], [-4 / 3.6, 0.5]]), [-0.5, 1.1]
    spec = spec_of(models, with_ehvi=True, front=front, reference=np.array(reference))
    scorers = [Scorer(models, None, spec, np.random.default_rng(seed), Counter()) for seed in range(30)]
    ours = np.mean([np.exp(scorer(POINTS, np.zeros(3)).log_ehvi[0]) for scorer in scorers], axis=0)

    before = moocore.hypervolume(front, ref=reference)

    def added(a, b, x):
        return moocore.hypervolume([*front, [-a / b, x]], ref=reference) - before if max(a, b) <= 4.2 else 0.0

    assert ours == pytest.approx(np.vectorize(added)(*drawn(models, 20_000), POINTS[:, 0]).mean(0), rel=0.12)


def test_predictions_equal_those_of_drawn_results():
    models, rng = models_of(CONFIG, ROWS), np.random.default_rng(0)
    ours = [
        predict(models, POINTS, np.ones(2), stratified_normals(2, FORMULA_DRAWS, rng), np.zeros(3))
        for _ in range(30)
    ]
    a, b = drawn(models, 50_000)
    assert np.mean([p.median[0, 0] for p in ours], 0) == pytest.approx(np.median(-a / b, axis=0), rel=0.01)
    assert np.mean([p.sd[0, 0] for p in ours], 0) == pytest.approx((a / b).std(0), rel=0.1)
    holds = np.mean([np.exp(p.log_holds[0, 2]) for p in ours], 0)
    assert holds == pytest.approx((np.maximum(a, b) <= 4.2).mean(0), abs=0.04)
    assert np.array_equal(ours[0].median[0, 1], POINTS[:, 0]) and not ours[0].sd[0, 1].any()


def test_a_limit_on_a_formula_takes_each_parts_sd_widened_but_never_narrowed():
    models = models_of(CONFIG, ROWS)
    normals = stratified_normals(2, FORMULA_DRAWS, np.random.default_rng(0))
    plain, wider, mixed = (
        predict(models, POINTS, np.array(scales), normals, np.zeros(3))
        for scales in ([1, 1], [1, 2], [0.1, 2])
    )
    assert np.array_equal(mixed.log_holds, wider.log_holds)
    assert not np.allclose(wider.log_holds, plain.log_holds)
