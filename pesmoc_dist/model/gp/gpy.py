"""GPy's part: the MAP fit from which new chains start, and the form in which models are exported."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import first_seen
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.kernel import Kernel
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.interface import GpyModel
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array

MAP_ITERATIONS = 50


def most_probable(data: Observations) -> Hyperparameters:
    """With the length scales and the noise at their posterior mode, and no warps, trend or ripples."""
    import GPy
    from GPy.core.parameterization.priors import LogGaussian

    data, typical = first_seen(data), Hyperparameters.typical(data.x.shape[1])
    if data.flat:
        return typical
    centre, sd = hyper.spread(data.unit)
    stated = (np.sqrt(np.median(data.variances)) / data.span / sd) ** 2
    noise = np.exp(typical.log_noise) if data.noise_chance else stated + 1e-6
    with warnings.catch_warnings(action="ignore"):
        kernel = GPy.kern.Matern52(data.x.shape[1], lengthscale=np.exp(typical.log_lengths), ARD=True)
        model = GPy.models.GPRegression(data.x, (data.unit[:, None] - centre) / sd, kernel, noise_var=noise)
        model.kern.lengthscale.set_prior(LogGaussian(typical.log_lengths[0], hyper.UNLIKE_SD), warning=False)
        model.kern.variance.set_prior(LogGaussian(*hyper.AMPLITUDE_PRIOR), warning=False)
        if data.noise_chance:
            model.likelihood.variance.set_prior(LogGaussian(*hyper.ROUGHNESS_PRIOR), warning=False)
        else:
            model.likelihood.variance.fix(warning=False)
        model.optimize(max_iters=MAP_ITERATIONS)
    log_noise = np.log(model.likelihood.variance.values / model.kern.variance.values)[0]
    found = typical._replace(log_lengths=np.log(model.kern.lengthscale.values), log_noise=log_noise)
    if not np.isfinite(found.theta).all():
        raise FloatingPointError("GPy's fit is not finite")
    return found


def _inputs(kernel: Kernel, columns: Array) -> Array:
    """GPy's X for embedded points: the warped inputs, and then the trend's terms."""
    dim = len(kernel.lengths)
    return np.hstack([columns[:dim].T * kernel.lengths + 0.5, columns[dim:].T])


def _inputs_of_points(kernel: Kernel, points: Array) -> Array:
    return _inputs(kernel, kernel.embed(points))


def _as_gpy(kernel: Kernel) -> Any:
    import GPy

    dim = len(kernel.lengths)
    total = smooth = GPy.kern.Matern52(dim, lengthscale=kernel.lengths, ARD=True)
    if kernel.ripple:
        total += GPy.kern.Matern52(dim, kernel.ripple, kernel.lengths / kernel.fineness, True, name="ripples")
    if kernel.rows > dim:
        trend = GPy.kern.Linear(kernel.rows - dim, active_dims=range(dim, kernel.rows), name="trend")
        total += trend + trend * GPy.kern.Matern52(dim, kernel.drift, kernel.lengths, True, name="drift")
    if total is not smooth:  # programs ask the model's kernel for these
        vars(total).update(lengthscale=total.Mat52.lengthscale, variance=total.Mat52.variance)
    return total


def export(gp: Gp) -> GpyModel:
    """The same GP, from warped inputs to the warped output."""
    import GPy

    targets = np.append(gp.targets(), np.linalg.solve(gp.whiten, gp.residuals[0])[len(gp.data.y) :])
    x = _inputs(gp.kernel, gp.columns)
    with np.errstate(over="ignore"):  # for a vast length scale, in a value that GPy then discards
        regression = GPy.models.GPRegression(x, targets[:, None], _as_gpy(gp.kernel), noise_var=gp.noise)
    if np.ptp(gp.nuggets):  # GPRegression has one noise variance, but can be handed the result of several
        given = regression.kern, regression.X, regression.likelihood, regression.Y
        regression.posterior = regression.inference_method.inference(*given, variance=gp.nuggets)[0]
    return GpyModel(regression, partial(_inputs_of_points, gp.kernel), gp.warp)
