"""Rejection sampling is the oracle."""

from types import SimpleNamespace

import numpy as np
import pytest

from pesmoc_dist.acquisition.robust.gain import Stakes, gains
from tests.model.data import observations, posterior

STAKE = np.array([[0.95, 0.05]])
PROBES = np.array([[0.95, 0.05], [0.9, 0.1], [0.1, 0.9]])


def gain_of(gp, lead):
    data = SimpleNamespace(measurements=[("task", 0, None)], formulas={}, measured_for=lambda o: [o])
    stakes = Stakes(0, STAKE, np.eye(1), np.array([lead]), np.ones(1))
    return gains(SimpleNamespace(data=data, posteriors=[gp]), [stakes], PROBES)[0]


@pytest.mark.parametrize("noise", [{}, {"sd": 0.2}], ids=str)
@pytest.mark.parametrize("lead", [0.0, 1.0, -1.8])
def test_the_gain_is_what_knowing_the_sign_takes_from_a_readings_variance(lead, noise):
    gp, rng = posterior(observations(**noise)), np.random.default_rng(0)
    at = gp.at(np.vstack([STAKE, PROBES]))
    draws = rng.multivariate_normal(np.zeros(4), at.covariance(at), 400_000, check_valid="ignore")
    readings = draws[:, 1:] + rng.normal(0, np.sqrt(gp.noise), (len(draws), 3))
    holds = draws[:, 0] < lead * np.sqrt(at.variance[0])
    left = sum(side.mean() * readings[side].var(0) for side in (holds, ~holds))
    expected = 0.5 * np.log(readings.var(0) / left)
    assert expected[0] > 0.02
    assert gain_of(gp, lead) == pytest.approx(expected, rel=0.03, abs=1e-3)


@pytest.mark.parametrize("lead", [8.0, -8.0, np.inf])
def test_a_settled_stake_gains_nothing(lead):
    assert gain_of(posterior(observations()), lead) == pytest.approx(0, abs=1e-12)
