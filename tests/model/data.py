from collections import Counter

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.observations import Observations

ANY_BEND = (-np.inf, np.inf)


def observations(n=15, dim=2, noise=None, seed=0, bends=ANY_BEND):
    rng = np.random.default_rng(seed)
    x = rng.random((n, dim))
    y = np.exp(np.sin(4 * x[:, 0]) + x.sum(1)) + 0.05 * rng.standard_normal(n)
    return Observations(x, y, noise, np.ones(dim, bool), (0.0, 0.0) if noise else bends)


def bent_theta():
    """Two inputs, of which one is bent each way, and a bent output."""
    theta = hyper.typical(2)
    theta[:4] = -0.9, -0.2, 5.0, -4.7
    theta[[hyper.AMPLITUDE, hyper.MEAN, hyper.BEND]] = 0.3, 0.4, 3.5
    return theta


def posterior(data, theta=None):
    return Posterior.fit(bent_theta() if theta is None else theta, data, Counter())
