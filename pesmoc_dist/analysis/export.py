"""The models in GPy's form, for `Optimizer.to_gpy`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pesmoc_dist.analysis.predictions import encode_table
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.model.gp import gpy
from pesmoc_dist.model.gp.joint import JointPosterior
from pesmoc_dist.model.gp.kernel import embed
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Space


@dataclass(frozen=True)
class ExportedWarp:
    """Between the user's units and those of an exported GPy model."""

    _space: Space
    _bends: Array
    _warp: Warp
    _sign: float

    def inputs(self, points: pd.DataFrame) -> Array:
        """The model's X for a table of designs."""
        return embed(encode_table(self._space, points)[0], np.ones(len(self._bends)), self._bends).T + 0.5

    def forward(self, values: ArrayLike) -> Array:
        """The model's Y for values of the output."""
        return self._warp.forward(self._sign * np.asarray(values, dtype=float))

    def inverse(self, values: ArrayLike) -> Array:
        """The output's values for the model's Y; its mean gives the output's median."""
        return self._sign * self._warp.inverse(np.asarray(values, dtype=float))


class Exported(NamedTuple):
    model: Any  # GPy.models.GPRegression
    warp: ExportedWarp


def _most_typical(posteriors: list[Posterior]) -> Posterior:
    settings = np.array(
        [[*np.log(gp.lengths), *gp.bends, gp.warp.bend, np.log(gp.noise)] for gp in posteriors]
    )
    return posteriors[np.abs(settings - np.median(settings, axis=0)).sum(1).argmin()]


def export(ensemble: Ensemble) -> dict[str, Exported]:
    """Per measured output, the sample whose hyperparameters lie nearest to the median; of fine data alone."""
    problem, exported = ensemble.encoded.problem, {}
    for output, posteriors in zip(problem.measured, zip(*ensemble.models(), strict=True), strict=True):
        gp = _most_typical([gp.alone if isinstance(gp, JointPosterior) else gp for gp in posteriors])
        exported[output.name] = Exported(
            gpy.export(gp), ExportedWarp(problem.space, gp.bends, gp.warp, output.sign)
        )
    return exported
