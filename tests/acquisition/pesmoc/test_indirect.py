"""The gains of a formula's parts and of a coarse task, against rejection sampling on a grid."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

from pesmoc_dist.acquisition.pesmoc.gain import ParetoCondition
from pesmoc_dist.acquisition.scorer import Scorer, scalars_of
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.gp.joint import JointGp
from pesmoc_dist.model.outputs import OutputModels
from tests.acquisition.samples import fitted, models_of, spec_of

GRID, X = np.linspace(0, 1, 14)[:, None], [0.03, 0.27, 0.52, 0.76, 0.97]
DRAWS = 60_000


def draw(located, rng):
    """Joint draws (levels, DRAWS, grid) of one GP's levels."""
    cov = np.block([[a.covariance(b) for b in located] for a in located])
    values = rng.multivariate_normal(np.concatenate([at.means[0] for at in located]), cov, DRAWS)
    return values.reshape(DRAWS, len(located), -1).swapaxes(0, 1)


def both_gains(models, objectives, measurements, noise):
    """By rejection sampling and by the product, each (measurements, grid)."""
    f, g = objectives
    beats = (f[:, :, None] <= f[:, None]) & (g[:, :, None] <= g[:, None]) & ~np.eye(len(GRID), dtype=bool)
    members, by_set = ~beats.any(1), defaultdict(list)
    for row, code in enumerate(members @ 2 ** np.arange(len(GRID))):
        by_set[code].append(row)
    sampled, ours = np.zeros((2, len(measurements), len(GRID)))
    noise, spec = np.array(noise)[:, None], spec_of(models, with_gains=True)
    for rows in (rows for rows in by_set.values() if len(rows) >= 200):
        sampled += (
            len(rows) * np.log((measurements.var(1) + noise) / (measurements[:, rows].var(1) + noise)) / 2
        )
        condition = ParetoCondition.solve(models.at, scalars_of(models), GRID[members[rows[0]]], np.c_[X])
        scorer = Scorer(models, condition, spec, np.random.default_rng(0), Counter())
        ours += len(rows) * scorer(GRID, np.zeros(len(GRID))).gains[0]
    return sampled, ours


def assert_tracks(sampled, ours):
    assert np.corrcoef(sampled.ravel(), ours.ravel())[0, 1] >= 0.85
    for each, our in zip(sampled, ours, strict=True):
        assert np.corrcoef(each, our)[0, 1] >= 0.8
    assert ours.sum(1) / ours.sum() == pytest.approx(sampled.sum(1) / sampled.sum(), abs=0.1)


@pytest.mark.parametrize(
    ("formula", "function", "shift"), [("a / b", np.divide, 3.0), ("max(a, b)", np.maximum, 0.0)]
)
def test_the_gains_of_a_formulas_parts(formula, function, shift):
    """The other objective is exact, and stepped, so that designs tie in it."""
    config = {
        "formulas": {"f": formula, "g": "-floor(6.5 * x)"},
        "objectives": {"f": "minimize", "g": "minimize"},
        "tasks": {"a": {"outputs": ["a"]}, "b": {"outputs": ["b"]}},
        "noise": {"a": 0.1, "b": 0.1},
    }
    models = models_of(
        config, [(x, {"a": shift + np.sin(3 * x), "b": shift + x + 0.3 * np.cos(7 * x)}) for x in X]
    )
    rng = np.random.default_rng(0)
    warped = np.array([draw([gp.at(GRID)], rng)[0] for gp in models.posteriors])
    f = function(*(gp.warp.inverse(z) for gp, z in zip(models.posteriors, warped, strict=True)))
    g = np.tile(-np.floor(6.5 * GRID[:, 0]), (DRAWS, 1))
    assert_tracks(*both_gains(models, (f, g), warped, [gp.noise for gp in models.posteriors]))


def test_the_gain_of_a_coarse_task():
    config = {
        "objectives": {"f": "minimize", "g": "minimize"},
        "tasks": {"f": {"outputs": ["f"]}, "g": {"outputs": ["g"]}, "rough": {"approximates": "f"}},
        "noise": {"f": 0.1, "g": 0.1},
    }
    rows = [(x, {"f": np.sin(5 * x), "g": np.sin(5 * x + 0.9)}) for x in X]
    plain = models_of(config, rows + [(x, {"f": np.sin(5 * x) + 0.2}, "rough") for x in (0.1, 0.45, 0.97)])
    coarse, fine = (each.data for each in plain.data.series[0])
    joint = JointGp.of(fitted(coarse), "rough")
    residuals = replace(fine, y=0.4 * np.cos(3 * fine.x[:, 0]))
    joint = joint.refined(
        FINE,
        plain.posteriors[0],
        warp=joint.warp,
        slope=1.0,
        discrepancy=fitted(residuals),
        fallbacks=Counter(),
    )
    models, rough = OutputModels(plain.data, [joint, plain.posteriors[1]]), joint.seen_from("rough")
    rng = np.random.default_rng(0)
    (f, approximate), (g,) = (
        draw([joint.at(GRID), rough.at(GRID)], rng),
        draw([models.posteriors[1].at(GRID)], rng),
    )
    noise = [joint.noise, models.posteriors[1].noise, rough.noise]
    assert_tracks(*both_gains(models, (f, g), np.array([f, g, approximate]), noise))
