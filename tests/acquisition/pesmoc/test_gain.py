"""EP and the candidate pass, against rejection sampling and against a plain dense version."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from pesmoc_dist.acquisition.pesmoc import ep, factors
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.acquisition.pesmoc.gain import ParetoCondition, ParetoGain
from pesmoc_dist.model.interface import RESOLUTION
from tests.acquisition.samples import fitted
from tests.model.data import observed

X = np.array([[0.03], [0.27], [0.52], [0.76], [0.97]])
FUNCTIONS = [np.sin(5 * X[:, 0]), np.sin(5 * X[:, 0] + 0.9), np.cos(6 * X[:, 0] + 1)]


def models():
    return [fitted(observed(X, y, sd=0.1)) for y in FUNCTIONS]


def locator(gps):
    return lambda points: [gp.at(points) for gp in gps]


def pareto_gain(condition, gps):
    return ParetoGain(condition, locator(gps), np.array([[gp.noise + RESOLUTION] for gp in gps]))


def joint(gps, points):
    located = [gp.at(points) for gp in gps]
    return np.array([at.means[0] for at in located]), np.array([at.covariance(at) for at in located])


@pytest.mark.parametrize("limits", [(0.8, np.inf), (-0.8, 1.0)], ids=["one-sided", "two-sided"])
def test_the_gains_track_rejection_sampling(limits):
    """The limits bind: the gain of a constraint that does not is 0, and correlates with nothing."""
    gps, grid, rng = models(), np.linspace(0, 1, 16)[:, None], np.random.default_rng(0)
    mean, cov = joint(gps, grid)
    draws = np.array([rng.multivariate_normal(m, c, 100_000) for m, c in zip(mean, cov, strict=True)])
    feasible = (limits[0] <= draws[2]) & (draws[2] <= limits[1])
    dominates = (draws[0, :, :, None] < draws[0, :, None]) & (draws[1, :, :, None] < draws[1, :, None])
    members = feasible & ~(dominates & feasible[:, :, None]).any(1)
    by_set = defaultdict(list)
    for draw, code in enumerate(members @ 2 ** np.arange(len(grid))):
        by_set[code].append(draw)

    scalars, noise = Scalars.of(2, np.array([2]), np.array([limits])), np.array([[gp.noise] for gp in gps])
    sampled, ours = np.zeros((2, 3, len(grid)))
    for code, rows in by_set.items():
        if code and len(rows) >= 300:
            sampled += len(rows) * np.log((draws.var(1) + noise) / (draws[:, rows].var(1) + noise)) / 2
            gain = pareto_gain(ParetoCondition.solve(locator(gps), scalars, grid[members[rows[0]]], X), gps)
            ours += len(rows) * gain([gp.at(grid) for gp in gps])
    assert np.corrcoef(sampled.sum(0), ours.sum(0))[0, 1] >= 0.9
    for output in range(3):
        assert np.corrcoef(sampled[output], ours[output])[0, 1] >= 0.8


def projections(scalars, size, rival, star):
    """Each scalar of a factor as a row over all outputs' values, stacked."""
    rows = np.zeros((len(scalars.output), 3, size))
    for s, o in enumerate(scalars.output):
        rows[s, o, rival] = -1 if s < scalars.objectives else 1
        rows[s, o, star] += s < scalars.objectives
    return rows.reshape(len(rows), -1)


def tilted(m, v, low, high, is_phi):
    """A mixture of the cavity and of the cavity held to the interval, by SciPy."""
    a, b = (low - m) / np.sqrt(v), (high - m) / np.sqrt(v)
    held_m, held_v = stats.truncnorm.stats(a, b, m, np.sqrt(v))
    p = (1 - factors.OMEGA_FLOOR) * np.prod(stats.norm.cdf(b) - stats.norm.cdf(a))
    w = 1.0 if is_phi else -p / (1 - p)
    mean = (1 - w) * m + w * held_m
    return mean, (1 - w) * (v + m**2) + w * (held_v + held_m**2) - mean**2, p


def dense_ep(scalars, stars, mean, cov):
    """Parallel EP over every factor, on one Gaussian of all outputs, with explicit inverses."""
    size, prior = mean.shape[1], np.linalg.inv(block_diag(*cov))
    sites = {(r, s): np.zeros((2, len(scalars.output))) for r in range(size) for s in range(stars)}
    for _ in range(40):
        precision, shift = prior.copy(), prior @ mean.ravel()
        for pair, (tau, nu) in sites.items():
            rows = projections(scalars, size, *pair)
            precision, shift = precision + rows.T * tau @ rows, shift + nu @ rows
        now_cov = np.linalg.inv(precision)
        now_mean = now_cov @ shift
        for (rival, star), site in sites.items():
            used = slice(scalars.objectives if rival == star else 0, None)
            rows = projections(scalars, size, rival, star)[used]
            marginal = np.diag(rows @ now_cov @ rows.T)
            v = 1 / (1 / marginal - site[0, used])
            m = v * (rows @ now_mean / marginal - site[1, used])
            new_m, new_v, _ = tilted(m, v, scalars.low[used], scalars.high[used], rival == star)
            tau = np.maximum(1 / new_v - 1 / v, 0)
            site[:, used] += 0.5 * (np.array([tau, new_m * (tau + 1 / v) - m / v]) - site[:, used])
    return now_mean, now_cov


@pytest.mark.parametrize("constrained", [[2], [0, 2]])
def test_compiled_ep_equals_the_dense_one(constrained, monkeypatch):
    monkeypatch.setattr(ep, "TOLERANCE", 0.003)
    gps, points = models(), np.array([[0.65], [0.86], [0.4], [0.73], [0.93]])
    limits = np.array([[-1.6, np.inf], [0.3, 1.2]])[-len(constrained) :]
    scalars, (mean, cov) = Scalars.of(2, np.array(constrained), limits), joint(gps, points)
    sites = ep.propagate(scalars, 2, mean, cov)
    mean, cov = joint(gps, points[sites.points])
    blend, weights = ep.absorb(mean, cov, sites.precision, sites.shift)
    dense_mean, dense_cov = dense_ep(scalars, 2, mean, cov)
    assert sites.converged and len(sites.points) > 2
    assert np.abs(dense_mean - mean.ravel()).max() > 0.1
    assert (mean + (cov @ weights)[..., 0]).ravel() == pytest.approx(dense_mean, abs=0.003)
    assert (cov @ blend).diagonal(0, 1, 2).ravel() == pytest.approx(np.diag(dense_cov), rel=0.02)


@pytest.mark.parametrize("candidate", [0.45, 0.6, 0.7, 0.8, 1.0])
def test_the_candidate_pass_equals_the_dense_one(candidate):
    gps, scalars = models(), Scalars.of(2, np.array([2]), np.array([[-0.3, 1.2]]))
    condition = ParetoCondition.solve(locator(gps), scalars, np.array([[0.65], [0.86], [0.92]]), X)
    prior_mean, prior_cov = joint(gps, np.vstack([condition.points, [[candidate]]]))
    size, inverse = prior_mean.shape[1], np.linalg.inv(block_diag(*prior_cov))
    cov = np.linalg.inv(inverse + block_diag(*np.pad(condition.sites.precision, [(0, 0), (0, 1), (0, 1)])))
    mean = cov @ (inverse @ prior_mean.ravel() + np.pad(condition.sites.shift, [(0, 0), (0, 1)]).ravel())

    def visit(star):
        rows = projections(scalars, size, size - 1, star)
        m, v = rows @ mean, np.diag(rows @ cov @ rows.T)
        return rows, m, v, *tilted(m, v, scalars.low, scalars.high, False)

    for star in sorted(range(3), key=lambda star: -visit(star)[-1]):
        rows, m, v, new_m, new_v, _ = visit(star)
        along = cov @ rows.T / v
        mean, cov = mean + along @ (new_m - m), cov - along * (v - new_v) @ along.T

    noise = np.array([gp.noise + RESOLUTION for gp in gps])
    dense = np.log((prior_cov[:, -1, -1] + noise) / (np.diag(cov)[size - 1 :: size] + noise)) / 2
    ours = pareto_gain(condition, gps)([gp.at(np.array([[candidate]])) for gp in gps])
    assert ours[:, 0] == pytest.approx(dense, abs=1e-3)
