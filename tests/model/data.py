from collections import Counter

import numpy as np

from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.observations import UNBENT, Observations

ANY_BEND = (-np.inf, np.inf)
# Two inputs, of which one is bent each way, and a bent output.
BENT = Hyperparameters(np.array([-0.9, -0.2]), np.array([5.0, -4.7]), 0.3, mean=0.4, output_bend=3.5)


def observed(x, y, *, sd=0.0, learnt=False, ordered=True, **more):
    """`sd` is one number, or one for each reading."""
    variances, ordered = np.full(len(y), np.square(sd)), np.full(x.shape[1], ordered)
    return Observations(x=x, y=y, variances=variances, learns_noise=learnt, ordered=ordered, **more)


def observations(n=15, sd=0.0, learnt=False):
    rng = np.random.default_rng(0)
    x = rng.random((n, 2))
    y = np.exp(np.sin(4 * x[:, 0]) + x.sum(1)) + 0.05 * rng.standard_normal(n)
    return observed(x, y, sd=sd, learnt=learnt, bend_range=UNBENT if np.any(sd) else ANY_BEND)


def posterior(data, hyperparameters=BENT):
    return Gp.fit(hyperparameters, data, Counter())
