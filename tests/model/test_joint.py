"""The joint GP of several fidelities against a dense one on GPy's kernels, and what it learns of a link."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pesmoc_dist.model.data import Series
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.joint import JointGp
from pesmoc_dist.model.gp.linking import link_levels
from pesmoc_dist.model.gp.posterior import Gp
from tests.model.data import gpy_kernel, observed, with_features

POINTS = np.random.default_rng(9).random((6, 2))


def truth(x):
    return np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1]) * x[:, 0]


def sampled(function, count, seed, **settings):
    x = np.random.default_rng(seed).random((count, 2))
    return observed(x, function(x), ordered=False, **settings)


def three_levels():
    """No two levels share a design."""
    data = [
        sampled(truth, count, seed, sd=np.linspace(0.02, 0.1, count)) for seed, count in enumerate([14, 7, 4])
    ]
    gps = [
        Gp.fit(Hyperparameters.of(Hyperparameters.typical(2).theta - 0.3 * level), data[level], Counter())
        for level in range(3)
    ]
    joint = JointGp.of(gps[0], 0)
    for level, slope in [(1, 0.9), (2, 1.2)]:
        settings = {"warp": joint.warp, "slope": slope, "discrepancy": gps[level]}
        joint = joint.refined(level, gps[level], **settings, fallbacks=Counter())
        data[level] = replace(data[level], y=joint.targets())
    return joint, gps, [gps[0].targets(), data[1].y, data[2].y]


def test_the_joint_posterior_equals_the_dense_one():
    joint, gps, targets = three_levels()
    levels = np.repeat([0, 1, 2, 0, 2], [14, 7, 4, 6, 6])
    x = np.vstack([*(gp.data.x for gp in gps), POINTS, POINTS])
    weights = np.array([joint.levels[i].weights for i in levels])
    kernels = [gpy_kernel(gp.kernel).K(with_features(x, gp.kernel)) for gp in gps]
    prior = sum(np.outer(w, w) * kernel for w, kernel in zip(weights.T, kernels, strict=True))
    inverse = np.linalg.inv(prior[:25, :25] + np.diag(joint.nuggets))
    z = np.concatenate(targets)
    assert joint.nuggets[-1] / joint.nuggets[-4] == pytest.approx((0.1 / 0.02) ** 2)
    mean, cov = prior[25:, :25] @ inverse @ z, prior[25:, 25:] - prior[25:, :25] @ inverse @ prior[:25, 25:]

    coarse, fine = joint.seen_from(0).at(POINTS), joint.at(POINTS)
    assert np.concatenate([coarse.means[0], fine.means[0]]) == pytest.approx(mean, abs=1e-6)
    assert fine.covariance(fine) == pytest.approx(cov[6:, 6:], abs=1e-7)
    assert joint.covariance_between(coarse, fine) == pytest.approx(np.diag(cov[:6, 6:]), abs=1e-7)
    assert joint.left_out().mean == pytest.approx((z - inverse @ z / np.diag(inverse))[-4:], abs=1e-6)


def test_paths_have_the_posteriors_moments():
    joint, rng = three_levels()[0], np.random.default_rng(0)
    draws, at = np.array([joint.path(rng)(POINTS) for _ in range(600)]), joint.at(POINTS)
    assert (draws.mean(0) - at.means[0]) / np.sqrt(at.variance) == pytest.approx(0, abs=0.2)
    assert draws.var(0) == pytest.approx(at.variance, rel=0.25)


def error_and_link(fine, *coarse, seed):
    """The fine model's median error from 8 fine and 60 coarse results, and whether it links the levels."""
    rng, levels, bends = np.random.default_rng(seed), [], (0.0, np.inf)
    for level, function in enumerate([*coarse, fine]):
        data = sampled(function, 8 if function is fine else 60, seed, bend_range=bends)
        chain = Chain.after(None, Hyperparameters.typical(2), data, rng)
        levels.append((Series(level, level, data), Gp.fit(chain.hyperparameters, data, Counter())))
    gp = link_levels(levels, {}, lambda *keys: np.random.default_rng([seed, *keys]), Counter()).gp
    x = rng.random((200, 2))
    errors = [
        np.median(np.abs(each.warp.inverse(each.at(x).means[0]) - fine(x))) for each in (gp, gp.alone())
    ]
    return errors[0] / errors[1], gp is not gp.alone()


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
    ratios, linked = zip(*(error_and_link(truth, unrelated, seed=seed) for seed in range(30)), strict=True)
    assert np.mean(linked) <= 0.4 and np.median(ratios) == 1
