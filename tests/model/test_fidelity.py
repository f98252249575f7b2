"""The joint GP of several fidelities against a dense one on GPy's kernels, and what it learns of a link."""

from collections import Counter
from dataclasses import replace

import GPy
import numpy as np
import pytest

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.joint import JointPath, JointPosterior, covariance_between_levels
from pesmoc_dist.model.gp.linking import Fidelity, fit_levels
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.observations import Observations

POINTS = np.random.default_rng(9).random((6, 2))


def truth(x):
    return np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1]) * x[:, 0]


def observed(function, count, seed, noise=0.0, bends=(0.0, 0.0)):
    x = np.random.default_rng(seed).random((count, 2))
    return Observations(x, function(x), noise, np.zeros(2, bool), bends)


def three_levels():
    """No two levels share a design."""
    data = [observed(truth, count, seed, 0.05) for seed, count in enumerate([14, 7, 4])]
    gps = [Posterior.fit(hyper.typical(2) - 0.3 * level, data[level], Counter()) for level in range(3)]
    joint = JointPosterior.of(gps[0], data[0], 0)
    for level, slope in [(1, 0.9), (2, 1.2)]:
        settings = {"warp": joint.warp, "slope": slope, "discrepancy": gps[level], "alone": gps[level]}
        joint = joint.refined(level, data[level], **settings, fallbacks=Counter())
        data[level] = replace(data[level], y=joint.finest_targets)
    return joint, gps, [gps[0].targets(), data[1].y, data[2].y]


def test_the_joint_posterior_equals_the_dense_one():
    joint, gps, targets = three_levels()
    levels = np.repeat([0, 1, 2, 0, 2], [14, 7, 4, 6, 6])
    x, weights = np.vstack([joint.x, POINTS, POINTS]), np.array([joint.levels[i].weights for i in levels])
    kernels = [GPy.kern.Matern52(2, lengthscale=gp.lengths, ARD=True).K(x) for gp in gps]
    prior = sum(np.outer(w, w) * kernel for w, kernel in zip(weights.T, kernels, strict=True))
    inverse = np.linalg.inv(prior[:25, :25] + np.diag([joint.levels[i].noise for i in levels[:25]]))
    z = np.concatenate(targets)
    mean, cov = prior[25:, :25] @ inverse @ z, prior[25:, 25:] - prior[25:, :25] @ inverse @ prior[:25, 25:]

    coarse, fine = joint.seen_from(0).at(POINTS), joint.at(POINTS)
    assert np.concatenate([coarse.means[0], fine.means[0]]) == pytest.approx(mean, abs=1e-6)
    assert fine.covariance(fine) == pytest.approx(cov[6:, 6:], abs=1e-7)
    assert covariance_between_levels(coarse, fine) == pytest.approx(np.diag(cov[:6, 6:]), abs=1e-7)
    assert joint.left_out()[0] == pytest.approx((z - inverse @ z / np.diag(inverse))[-4:], abs=1e-6)


def test_paths_have_the_posteriors_moments():
    joint, rng = three_levels()[0], np.random.default_rng(0)
    draws, at = np.array([JointPath(joint, rng)(POINTS) for _ in range(600)]), joint.at(POINTS)
    assert (draws.mean(0) - at.means[0]) / np.sqrt(at.variance) == pytest.approx(0, abs=0.2)
    assert draws.var(0) == pytest.approx(at.variance, rel=0.25)


def error_and_link(fine, *coarse, seed):
    """The fine model's median error from 8 fine and 60 coarse results, and whether it links the levels."""
    rng, levels, bends = np.random.default_rng(seed), [], (0.0, np.inf)
    for level, function in enumerate([*coarse, fine]):
        data = observed(function, 8 if function is fine else 60, seed, bends=bends)
        levels.append(
            Fidelity(level, data, Chain.after(None, hyper.typical(2), data, rng, Counter()).posterior)
        )
    gp, _ = fit_levels(levels, {}, lambda *keys: np.random.default_rng([seed, *keys]), Counter())
    x = rng.random((200, 2))
    errors = [
        np.median(np.abs(each.warp.inverse(each.at(x).means[0]) - fine(x))) for each in (gp, levels[-1].alone)
    ]
    return errors[0] / errors[1], gp is not levels[-1].alone


def unrelated(x):
    return np.cos(9 * x[:, 1] - 4 * x[:, 0])


@pytest.mark.parametrize(
    ("fine", "coarse"),
    [
        (truth, [lambda x: truth(x) + 0.4 * x[:, 1] - 3]),
        (truth, [lambda x: -1000 * truth(x)]),
        (lambda x: np.exp(3 * truth(x)), [lambda x: 0.7 * np.exp(3 * truth(x) + 0.2 * x[:, 0])]),
        (truth, [lambda x: truth(x) + 0.4 * x[:, 1], unrelated]),
    ],
    ids=["biased", "in other units", "spanning decades", "past a useless level"],
)
def test_a_related_coarse_model_cuts_the_error(fine, coarse):
    assert np.median([error_and_link(fine, *coarse, seed=seed)[0] for seed in range(5)]) < 0.25


def test_an_unrelated_coarse_model_is_mostly_left_out():
    ratios, linked = zip(*(error_and_link(truth, unrelated, seed=seed) for seed in range(10)), strict=True)
    assert sum(linked) <= 4 and np.median(ratios) == 1
