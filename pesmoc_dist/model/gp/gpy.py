"""GPy's part: the MAP fit from which new chains start, and the form in which models are exported."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import first_seen
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array

MAP_ITERATIONS = 50


def _regression(x: Array, z: Array, lengths: Array, noise: float) -> Any:
    import GPy

    kernel = GPy.kern.Matern52(x.shape[1], lengthscale=lengths, ARD=True)
    return GPy.models.GPRegression(x, z[:, None], kernel, noise_var=noise)


def most_probable(data: Observations) -> Array:
    """θ with the length scales and the noise at their posterior mode, and no warps."""
    from GPy.core.parameterization.priors import LogGaussian

    data, dim = first_seen(data), data.x.shape[1]
    theta = hyper.typical(dim)
    if data.flat:
        return theta
    centre, sd = hyper.spread(data.unit)
    noise = np.exp(hyper.NOISE_PRIOR[0]) if data.noise is None else (data.noise / data.span / sd) ** 2 + 1e-6
    with warnings.catch_warnings(action="ignore"):
        model = _regression(data.x, (data.unit - centre) / sd, np.exp(theta[:dim]), noise)
        model.kern.lengthscale.set_prior(LogGaussian(theta[0], hyper.UNLIKE_SD), warning=False)
        model.kern.variance.set_prior(LogGaussian(*hyper.AMPLITUDE_PRIOR), warning=False)
        if data.noise is None:
            model.likelihood.variance.set_prior(LogGaussian(*hyper.NOISE_PRIOR), warning=False)
        else:
            model.likelihood.variance.fix(warning=False)
        model.optimize(max_iters=MAP_ITERATIONS)
    theta[:dim] = np.log(model.kern.lengthscale.values)
    theta[hyper.NOISE] = np.log(model.likelihood.variance.values / model.kern.variance.values)[0]
    if not np.isfinite(theta).all():
        raise FloatingPointError("GPy's fit is not finite")
    return theta


def export(posterior: Posterior) -> Any:
    """The same GP as a GPy model, from warped inputs to the warped output."""
    x = posterior.columns.T * posterior.lengths + 0.5
    return _regression(x, posterior.targets(), posterior.lengths, posterior.noise)
