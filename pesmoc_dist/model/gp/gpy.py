"""GPy's part: the MAP fit from which new chains start, and the form in which models are exported."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import first_seen
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.kernel import embed
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.interface import GpyModel
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array

MAP_ITERATIONS = 50


def _regression(x: Array, z: Array, lengths: Array, noise: float) -> Any:
    import GPy

    kernel = GPy.kern.Matern52(x.shape[1], lengthscale=lengths, ARD=True)
    return GPy.models.GPRegression(x, z[:, None], kernel, noise_var=noise)


def most_probable(data: Observations) -> Hyperparameters:
    """With the length scales and the noise at their posterior mode, and no warps."""
    from GPy.core.parameterization.priors import LogGaussian

    data, typical = first_seen(data), Hyperparameters.typical(data.x.shape[1])
    if data.flat:
        return typical
    centre, sd = hyper.spread(data.unit)
    stated = (np.sqrt(np.median(data.variances)) / data.span / sd) ** 2
    noise = np.exp(typical.log_noise) if data.learns_noise else stated + 1e-6
    with warnings.catch_warnings(action="ignore"):
        model = _regression(data.x, (data.unit - centre) / sd, np.exp(typical.log_lengths), noise)
        model.kern.lengthscale.set_prior(LogGaussian(typical.log_lengths[0], hyper.UNLIKE_SD), warning=False)
        model.kern.variance.set_prior(LogGaussian(*hyper.AMPLITUDE_PRIOR), warning=False)
        if data.learns_noise:
            model.likelihood.variance.set_prior(LogGaussian(*hyper.NOISE_PRIOR), warning=False)
        else:
            model.likelihood.variance.fix(warning=False)
        model.optimize(max_iters=MAP_ITERATIONS)
    log_noise = np.log(model.likelihood.variance.values / model.kern.variance.values)[0]
    found = typical._replace(log_lengths=np.log(model.kern.lengthscale.values), log_noise=log_noise)
    if not np.isfinite(found.theta).all():
        raise FloatingPointError("GPy's fit is not finite")
    return found


def _bent_inputs(bends: Array, points: Array) -> Array:
    return embed(points, np.ones(len(bends)), bends).T + 0.5


def export(gp: Gp) -> GpyModel:
    """The same GP, from warped inputs to the warped output."""
    targets = np.append(gp.targets(), np.linalg.solve(gp.whiten, gp.residuals[0])[len(gp.data.y) :])
    regression = _regression(gp.columns.T * gp.lengths + 0.5, targets, gp.lengths, gp.noise)
    if np.ptp(gp.nuggets):  # GPRegression has one noise variance, but can be handed the result of several
        given = regression.kern, regression.X, regression.likelihood, regression.Y
        regression.posterior = regression.inference_method.inference(*given, variance=gp.nuggets)[0]
    return GpyModel(regression, partial(_bent_inputs, gp.bends), gp.warp)
