"""Tilted moments against quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from pesmoc_dist.acquisition.pesmoc import factors
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.numerics import normal

# Two differences, and constraints with a lower limit, an upper limit and both.
SCALARS = Scalars.of(2, np.array([2, 3, 4]), np.array([[0.2, np.inf], [-np.inf, 1.0], [-0.5, 0.8]]))


def moments(mean, sd, low, high, inside, outside):
    """Of N(mean, sd²) times a function that is `inside` on [low, high] and `outside` elsewhere."""
    edges = np.clip([-np.inf, low, high, np.inf], mean - 14 * sd, mean + 14 * sd)
    sums = np.zeros(3)
    for a, b, height in zip(edges[:-1], edges[1:], [outside, inside, outside], strict=True):
        t = np.linspace(a, b, 20001)
        sums += height * integrate.simpson(
            stats.norm.pdf(t, mean, sd) * t ** np.arange(3)[:, None], dx=t[1] - a
        )
    return sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2


@pytest.mark.parametrize("mean", [-4.0, -0.3, 0.5, 3.0])
@pytest.mark.parametrize("s", [2, 3, 4])
def test_phi(s, mean):
    tilted = factors.tilt(SCALARS, s, mean, 0.49, factors.log_inside(SCALARS, s, mean, 0.49), 1.0)
    assert tilted == pytest.approx(moments(mean, 0.7, SCALARS.low[s], SCALARS.high[s], 1, 0), rel=1e-6)


@pytest.mark.parametrize("spread", [0.12, 0.5, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_omega(seed, spread):
    rng = np.random.default_rng(seed)
    means, sds = rng.normal([0.5, 0.5, 0.7, 0.4, 0.1], 0.2), spread * rng.uniform(0.5, 1.5, 5)
    masses = stats.norm.cdf(SCALARS.high, means, sds) - stats.norm.cdf(SCALARS.low, means, sds)
    logs = [factors.log_inside(SCALARS, s, means[s], sds[s] ** 2) for s in range(5)]
    for s in range(5):
        inside = 1 - (1 - factors.OMEGA_FLOOR) * np.delete(masses, s).prod()
        tilted = factors.tilt(SCALARS, s, means[s], sds[s] ** 2, logs[s], factors.omega_weight(sum(logs)))
        expected = moments(means[s], sds[s], SCALARS.low[s], SCALARS.high[s], inside, 1)
        assert tilted == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("a", [-300.0, -35.0, -8.0, 0.3, 6.0])
def test_masses_are_accurate_far_into_the_tails(a):
    assert normal.log_mass(-np.inf, a) == pytest.approx(stats.norm.logcdf(a), rel=1e-8)
    assert normal.log_mass(-a, np.inf) == pytest.approx(stats.norm.logcdf(a), rel=1e-8)
