"""What the models know, in the user's names and units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.acquisition.sample import ScoringEnsemble
from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import ProblemError, Space
from pesmoc_dist.problem.errors import about, shown
from pesmoc_dist.problem.space.trials import TrialSpace


def encode_table(space: Space | TrialSpace, points: pd.DataFrame) -> tuple[Array, pd.Index]:
    """The designs or trials of a table on the unit cube, and its index. Other columns are ignored."""
    if not isinstance(points, pd.DataFrame):
        try:
            points = pd.DataFrame(points)
        except (TypeError, ValueError):
            raise ProblemError(
                "points: this is no table. Give a DataFrame with a column for each parameter."
            ) from None
    needed = [p.name for p in space.parameters if p.when is None and p.was is None]
    if missing := [name for name in needed if name not in points.columns]:
        raise ProblemError(f"points: column {missing[0]!r} is missing. Give a column for each parameter.")
    columns = {name: points[name].tolist() for name in space.names if name in points.columns}
    designs = []
    for row, label in enumerate(points.index):
        with about(f"points: row {shown(label)}"):
            designs.append(space.coerce({name: column[row] for name, column in columns.items()}))
    x = space.encode_all(designs) if designs else np.empty((0, space.dim))
    return np.ascontiguousarray(x, dtype=float), points.index


def predictions(ensemble: Ensemble, points: Array) -> pd.DataFrame:
    problem = ensemble.encoded.problem
    names = problem.predicted_columns
    if len(points) == 0:
        return pd.DataFrame(columns=names, dtype=float)
    forecast = ensemble.forecast(points)
    pairs = [
        (o.sign * median, sd)
        for o, median, sd in zip(problem.outputs, forecast.median, forecast.sd, strict=True)
    ]
    columns = [column for pair in pairs for column in pair] + [forecast.p_feasible]
    columns += [] if forecast.reliability is None else [forecast.reliability]
    return pd.DataFrame(np.column_stack(columns), columns=names)


def _best_gains(ensemble: RobustEnsemble, step: int, points: Array, estimates: FrontEstimates) -> list[Array]:
    """At each design, in the case in which each measurement tells most of it."""
    encoded = ensemble.encoded
    ensemble.face(encoded.pending(encoded.inside))
    ensemble.aim(step, estimates.sure, estimates.references)
    cases, space = ensemble.rival_cases(), encoded.problem.trial_space
    return [ensemble.gains(x[None], np.ones(1), space.points(x[None], cases)).max(1) for x in points]


def gains(ensemble: ScoringEnsemble, step: int, points: Array, estimates: FrontEstimates) -> pd.DataFrame:
    """PESMOC's gains, with the running trials taken into account. The samples must have drawn."""
    encoded, k = ensemble.encoded, ensemble.data.objectives
    outputs = [output.name for output in encoded.problem.measured]
    names = [f"{source}/{outputs[p]}" if source else outputs[p] for _, p, source in encoded.measurements]
    if len(points) == 0:
        return pd.DataFrame(columns=names, dtype=float)
    if isinstance(ensemble, RobustEnsemble):
        return pd.DataFrame(_best_gains(ensemble, step, points, estimates), columns=names)
    spec = AcquisitionSpec(
        with_gains=True,
        with_ehvi=False,
        front=np.empty((0, k)),
        fantasy_points=points[:0],
        pending=encoded.pending(encoded.inside),
        reference=np.ones(k),
        units=np.ones(k),
    )
    ensemble.prepare(step, spec, None)
    return pd.DataFrame(ensemble.terms(points).gains.mean(0).T, columns=names)


@dataclass(frozen=True)
class ExportedWarp:
    """Between the user's units and those of an exported GPy model."""

    _space: Space | TrialSpace
    _inputs: Callable[[Array], Array]
    _warp: Warp
    _sign: float

    def inputs(self, points: pd.DataFrame) -> Array:
        """The model's X for a table of designs."""
        return self._inputs(encode_table(self._space, points)[0])

    def forward(self, values: ArrayLike) -> Array:
        """The model's Y for values of the output."""
        return self._warp.forward(self._sign * np.asarray(values, dtype=float))

    def inverse(self, values: ArrayLike) -> Array:
        """The output's values for the model's Y; its mean gives the output's median."""
        return self._sign * self._warp.inverse(np.asarray(values, dtype=float))


class Exported(NamedTuple):
    model: Any  # GPy.models.GPRegression
    warp: ExportedWarp


def export(ensemble: Ensemble) -> dict[str, Exported]:
    problem = ensemble.encoded.problem
    return {
        output.name: Exported(regression, ExportedWarp(space, inputs, warp, output.sign))
        for output, (regression, inputs, warp) in zip(problem.measured, ensemble.to_gpy(), strict=True)
        for space in [problem.space if output.name in problem.shared_outputs else problem.trial_space]
    }
