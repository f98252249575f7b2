from collections import Counter

import GPy
import numpy as np

from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.observations import UNBENT, Observations

ANY_BEND = (-np.inf, np.inf)
# Two inputs, of which one is bent each way, and a bent output.
# It has noise if that is learnt, and else ripples; and a trend that drifts.
BENT = Hyperparameters(
    np.array([-0.9, -0.2]), np.array([5.0, -4.7]), 0.3, -4.0, 0.4, 3.5, 0.2, -0.5, -1.0, -2.0, 0.5
)


def observed(x, y, *, sd=0.0, learnt=False, ordered=True, **more):
    """`sd` is one number, or one for each reading."""
    variances, ordered = np.full(len(y), np.square(sd)), np.full(x.shape[1], ordered)
    return Observations(x=x, y=y, variances=variances, noise_chance=float(learnt), ordered=ordered, **more)


def observations(n=15, sd=0.0, learnt=False):
    rng = np.random.default_rng(0)
    x = rng.random((n, 2))
    y = np.exp(np.sin(4 * x[:, 0]) + x.sum(1)) + 0.05 * rng.standard_normal(n)
    return observed(x, y, sd=sd, learnt=learnt, bend_range=UNBENT if np.any(sd) else ANY_BEND)


def posterior(data, hyperparameters=BENT):
    return Gp.fit(hyperparameters, data, Counter())


def bend(u, size):
    if size < 0:
        return 1 - bend(1 - u, -size)
    return np.log1p(np.expm1(size) * u) / size if size else u


def with_features(x, kernel):
    """The inputs of `gpy_kernel`: the warped ones, and then the trend's terms, all from their formulas."""
    u = np.column_stack([bend(column, size) for column, size in zip(x.T, kernel.bends, strict=True)])
    slopes, curvatures, bowl = kernel.trend
    squares = (u - 0.5) ** 2 - 1 / 12
    return np.column_stack([u, slopes * (u - 0.5), curvatures * squares, squares @ bowl])


def gpy_kernel(kernel):
    """A sum of GPy's own kernels."""
    dim = len(kernel.lengths)
    smooth = GPy.kern.Matern52(dim, lengthscale=kernel.lengths, ARD=True)
    ripples = GPy.kern.Matern52(dim, kernel.ripple or 1e-300, kernel.lengths / kernel.fineness, ARD=True)
    trend = GPy.kern.Linear(2 * dim + 1, active_dims=range(dim, 3 * dim + 1))
    return smooth + ripples + trend + trend * GPy.kern.Matern52(dim, kernel.drift, kernel.lengths, ARD=True)
