"""What the models know, in the user's names and units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pesmoc_dist.acquisition.evidence import Aim
from pesmoc_dist.model import gpy
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.model.kernel import embed
from pesmoc_dist.model.posterior import MOST_POINTS, Posterior
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.problem import ProblemError, Space
from pesmoc_dist.problem.columns import prediction_columns
from pesmoc_dist.problem.errors import about
from pesmoc_dist.search.ensemble import Ensemble

PROBES = 256  # for the relevance of a parameter


def encode_table(space: Space, points: pd.DataFrame) -> tuple[Array, pd.Index]:
    """The designs of a table on the unit cube, and its index. Other columns are ignored."""
    if not isinstance(points, pd.DataFrame):
        try:
            points = pd.DataFrame(points)
        except (TypeError, ValueError):
            raise ProblemError(
                "points: this is no table. Give a DataFrame with a column for each parameter."
            ) from None
    if missing := [name for name in space.names if name not in points.columns]:
        raise ProblemError(f"points: column {missing[0]!r} is missing. Give a column for each parameter.")
    blocks = []
    for parameter in space.parameters:
        with about(f"points: column {parameter.name!r}"):
            blocks.append(
                parameter.encode([parameter.coerce(value) for value in points[parameter.name].tolist()])
            )
    return np.ascontiguousarray(np.hstack(blocks), dtype=float), points.index


def predictions(ensemble: Ensemble, points: Array) -> pd.DataFrame:
    problem = ensemble.ledger.problem
    if len(points) == 0:
        return pd.DataFrame(columns=prediction_columns(problem.output_names), dtype=float)
    forecast = ensemble.forecast(points)
    pairs = [
        (o.sign * median, sd)
        for o, median, sd in zip(problem.outputs, forecast.median, forecast.sd, strict=True)
    ]
    columns = [column for pair in pairs for column in pair] + [forecast.p_feasible]
    return pd.DataFrame(np.column_stack(columns), columns=prediction_columns(problem.output_names))


def gains(ensemble: Ensemble, step: int, points: Array) -> pd.DataFrame:
    """PESMOC's gains, with the running trials taken into account. The samples must have drawn."""
    ledger, k = ensemble.ledger, ensemble.evidence.objectives
    names = list(ledger.problem.output_names)
    if len(points) == 0:
        return pd.DataFrame(columns=names, dtype=float)
    aim = Aim(
        True, False, np.empty((0, k)), points[:0], ledger.pending(ledger.inside), np.ones(k), np.ones(k)
    )
    ensemble.aim(step, aim, None)
    return pd.DataFrame(ensemble.score(points).gains.T, columns=names)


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
    """Per output, the sample whose hyperparameters lie nearest to the median of all."""
    problem, exported = ensemble.ledger.problem, {}
    for output, posteriors in zip(problem.outputs, zip(*ensemble.models(), strict=True), strict=True):
        gp = _most_typical(list(posteriors))
        exported[output.name] = Exported(
            gpy.export(gp), ExportedWarp(problem.space, gp.bends, gp.warp, output.sign)
        )
    return exported


@dataclass(frozen=True)
class Diagnostics:
    leave_one_out: dict[str, pd.DataFrame]  # measured, predicted, and the 95% interval from low to high
    relevance: pd.DataFrame  # outputs by parameters; each row sums to 1
    hope: float
    known: float
    shown: float


def _left_out(posteriors: tuple[Posterior, ...], measured: Array, sign: float) -> pd.DataFrame:
    bands = []
    for gp in posteriors:
        mean, variance = gp.left_out()
        bands.append(sign * gp.warp.inverse(mean + sign * np.outer([0.0, -1.96, 1.96], np.sqrt(variance))))
    predicted, low, high = np.median(bands, axis=0)
    return pd.DataFrame({"measured": sign * measured, "predicted": predicted, "low": low, "high": high})


def _relevance(posteriors: tuple[Posterior, ...], space: Space) -> Array:
    """Total-effect indices (Jansen, 1999) of the warped output, scaled to sum to 1."""
    rng = np.random.default_rng(0)
    base = space.sample(PROBES, rng)
    others, effects = rng.permutation(base), np.zeros(len(space.names))
    for gp in posteriors:
        before = gp.at(base).means[0]
        for p, name in enumerate(space.names):
            changed = base.copy()
            changed[:, space.columns[name]] = others[:, space.columns[name]]
            effects[p] += np.mean((gp.warp.scale * (gp.at(changed).means[0] - before)) ** 2)
    return effects / effects.sum() if effects.sum() > 0 else np.full(len(effects), 1 / len(effects))


def diagnose(ensemble: Ensemble, volumes: tuple[float, float, float]) -> Diagnostics:
    problem = ensemble.ledger.problem
    by_output = list(zip(*ensemble.models(), strict=True))
    checks = {
        output.name: _left_out(posteriors, data.leading(MOST_POINTS).y, output.sign)
        for output, posteriors, data in zip(
            problem.outputs, by_output, ensemble.evidence.outputs, strict=True
        )
    }
    relevance = [_relevance(posteriors, problem.space) for posteriors in by_output]
    table = pd.DataFrame(relevance, index=list(problem.output_names), columns=list(problem.space.names))
    return Diagnostics(checks, table, *volumes)
