from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import Chain, slice_moves
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.likelihood import Factor, log_posterior
from pesmoc_dist.model.gp.path import _waves
from pesmoc_dist.model.gp.posterior import inverse_factor
from pesmoc_dist.model.warp import Warp
from tests.model.data import ANY_BEND, observations, observed, posterior


def test_the_slice_sampler_recovers_a_skewed_and_correlated_distribution():
    def log_density(point, _):  # a ~ Gamma(3), b | a ~ N(a, 1)
        a, b = point
        return 2 * np.log(a) - a - 0.5 * (b - a) ** 2 if a > 0 else -np.inf

    rng, point, draws = np.random.default_rng(0), np.ones(2), []
    directions = np.array([[6.0, 0], [0, 4], [8, 8]] * 2)
    for _ in range(3000):
        draws.append(point := slice_moves.py_func(log_density, None, point, directions, rng))
    a, b = np.array(draws).T
    assert stats.kstest(a, stats.gamma(3).cdf).statistic < 0.04
    assert stats.kstest(b - a, stats.norm.cdf).statistic < 0.04


def test_the_chain_agrees_with_importance_sampling():
    x = np.linspace(0.05, 0.95, 7)[:, None]
    data = observed(x, np.sin(7 * x[:, 0]), ordered=False, plain=True)
    rng, target, free = np.random.default_rng(0), hyper.Target.of(data), [0, hyper.AMPLITUDE, hyper.MEAN]
    thetas = np.tile(Hyperparameters.typical(1).theta, (40_000, 1))
    thetas[:, free] = rng.uniform([-5, -2.5, -3], [1, 2.5, 3], (len(thetas), 3))
    logs = np.array([log_posterior(theta, (target, Factor.blank(target))) for theta in thetas])
    chain, draws = None, []
    for _ in range(4000):
        chain = Chain.after(chain, Hyperparameters.typical(1), data, rng)
        draws.append(chain.hyperparameters.theta[free])
    expected = np.average(thetas[:, free], axis=0, weights=np.exp(logs - logs.max()))
    assert np.mean(draws, axis=0) == pytest.approx(expected, abs=0.1)


def test_a_chain_learns_the_warp_of_an_output_that_spans_decades():
    x = np.random.default_rng(0).random((30, 2))
    data = observed(x, np.exp(8 * np.sin(3 * x.sum(1))), bend_range=ANY_BEND)
    chain = Chain.after(None, Hyperparameters.typical(2), data, np.random.default_rng(0))
    assert posterior(data, chain.hyperparameters).warp.bend > 6


@pytest.mark.parametrize(
    "noise", [{"learnt": True}, {}, {"sd": np.geomspace(0.01, 1, 25)}], ids=["learnt", "exact", "stated"]
)
def test_paths_have_the_posteriors_moments(noise):
    gp, rng = posterior(observations(25, **noise)), np.random.default_rng(0)
    points = rng.random((8, 2))
    at = gp.at(points)
    draws = np.array([gp.path(rng)(points) for _ in range(3000)])
    sd = np.sqrt(at.variance)
    assert (draws.mean(0) - at.means[0]) / sd == pytest.approx(0, abs=0.07)
    assert (np.cov(draws.T) - at.covariance(at)) / np.outer(sd, sd) == pytest.approx(0, abs=0.11)


def test_compiled_features_equal_plain_cosines():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((3, 10))
    frequencies, phases = rng.standard_normal((3, 50), np.float32), rng.random(50, np.float32)
    heights = rng.random((10, 50), np.float32)
    plain = (np.cos(2 * np.pi * (columns.T @ frequencies + phases)) * heights).sum(1)
    assert _waves(columns, frequencies, phases, heights) == pytest.approx(plain, abs=1e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-15, 15).filter(lambda bend: bend == 0 or abs(bend) > 1e-3), st.integers(-12, 12))
def test_a_warp_is_monotone_and_inverts_at_any_scale(bend, decades):
    span = 10.0**decades
    warp, y = Warp(span, span, bend, 0.3, 0.2), span * np.linspace(0, 3, 31)
    assert (np.diff(warp.forward(y)) > 0).all()
    assert warp.inverse(warp.forward(y)) == pytest.approx(y, abs=1e-8 * span)


def test_an_indefinite_covariance_gets_jitter_and_is_counted():
    fallbacks, matrix = Counter(), np.ones((3, 3)) - 1e-7 * np.eye(3)
    whiten, nuggets = inverse_factor(matrix, np.full(3, 1e-10), fallbacks)
    assert fallbacks["jitter"] == 2
    assert whiten @ (matrix + np.diag(nuggets)) @ whiten.T == pytest.approx(np.eye(3), abs=1e-6)
