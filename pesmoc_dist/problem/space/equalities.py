"""Moving points onto linear equalities, such as shares that add up to one.

Random points and random steps never meet an equality, so `Space.snap` puts them on it. An equality is solved
for its continuous parameters or, if it has none, for those on a grid. Its coefficients may depend on others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.expressions.operations import ROUNDING
from pesmoc_dist.problem.space.encoding import Encoding, Table
from pesmoc_dist.problem.space.parameters import Numeric

PROBES = 64  # random points at which an equality must look linear
BENT = 1e-9  # the share by which it may differ from a plane there
SETTLED = ROUNDING / 10  # a residual this small, as a share of its terms, is left alone
RIDGE = 1e-13  # lets one equality follow from the others


@dataclass(frozen=True, eq=False)
class Equality:
    """A clause `left == right`, as the difference of its sides. That is 0 where the clause does not apply."""

    residual: Callable[[Table], Array]
    parameters: tuple[str, ...]


class LinearSystem:
    """Equalities A v + b = 0 in the values v of some parameters."""

    def __init__(self, space: Encoding, equalities: Sequence[Equality], *, continuous: bool) -> None:
        self.space = space
        self.equalities = tuple(equalities)
        self.continuous = continuous
        used = {name for equality in equalities for name in equality.parameters}
        numbers = [p for p in space.parameters if p.name in used and isinstance(p, Numeric)]
        self.unknowns = [p for p in numbers if (p.size is None) == continuous]
        self._constant = len(self.unknowns) == len(used) and not any(p.when for p in self.unknowns)
        self._columns = [space.columns[p.name].start for p in self.unknowns]
        self._low, self._high = self._values(np.repeat([[0.0], [1.0]], space.dim, axis=1)).reshape(2, -1)

    def is_linear(self) -> bool:
        points = self.space.spread(np.random.default_rng(0).random((PROBES, len(self.space.parameters))))
        slopes, offsets = self._plane(points)
        terms = slopes * (self._values(points) - self._low)[:, None]
        size = np.abs(terms).sum(2) + np.abs(offsets)
        errors = np.abs(terms.sum(2) + offsets - self._residuals(points))
        return bool((errors <= BENT * size).any() and not (errors > BENT * size).any())

    def project(self, points: Array) -> None:
        """Move the points (n, dim) in place. Those that cannot reach the equalities stay off them."""
        self._move(points)
        if self.continuous:
            self._move(points)  # a long move leaves the rounding error of where it began

    def _move(self, points: Array) -> None:
        values, residuals = self._values(points), np.nan_to_num(self._residuals(points))
        slopes = np.nan_to_num(self._fixed_slopes if self._constant else self._plane(points)[0])
        rows = np.flatnonzero(_unsettled(slopes, values, residuals))
        if not len(rows):
            return
        slopes = np.broadcast_to(slopes, (len(points), *slopes.shape[1:]))[rows]
        if self.continuous:
            solved = self._nearest(slopes, values[rows], residuals[rows])
        else:
            solved = self._absorb(slopes, values[rows], residuals[rows], points[rows])
        for parameter, column, new in zip(self.unknowns, self._columns, solved.T, strict=True):
            points[rows, column] = parameter.snap(parameter.encode(new))[:, 0]

    def _nearest(self, slopes: Array, values: Array, residuals: Array) -> Array:
        """The least change, as measured on the cube. A value that reaches a bound stays there."""
        decades = np.array([np.log(p.high / p.low) if p.log else 0.0 for p in self.unknowns])
        weights = np.where(decades > 0, values * decades, self._high - self._low) ** 2
        identity = np.eye(len(self.equalities))
        for _ in range(len(self.unknowns) + 1):
            weighted = slopes * weights[:, None]
            gram = weighted @ slopes.mT
            diagonal = gram * identity
            gram += RIDGE * diagonal + identity * (diagonal == 0)
            wanted = values - (weighted.mT @ np.linalg.solve(gram, residuals[..., None]))[..., 0]
            moved = np.clip(wanted, self._low, self._high)
            residuals = residuals + (slopes @ (moved - values)[..., None])[..., 0]
            values, weights = moved, weights * (moved == wanted)
            if not (_unsettled(slopes, values, 10 * residuals) & weights.any(1)).any():
                break
        return values

    def _absorb(self, slopes: Array, values: Array, residuals: Array, points: Array) -> Array:
        """On a grid, one value after another takes up what it can of the residual.

        The order is scrambled by the point itself, so that no parameter is always the one to give way.
        """
        steps, rows = np.array([p.step for p in self.unknowns]), np.arange(len(values))
        scramble = np.sin(points @ np.sqrt(np.arange(2, points.shape[1] + 2)) * 1e3)
        order = (np.outer(scramble, np.sqrt(np.arange(2, len(steps) + 2))) * 1e5 % 1).argsort(1)
        for turn in np.tile(order.T, (len(self.equalities), 1)):
            slope, old = slopes[rows, :, turn], values[rows, turn]
            change = -(slope * residuals).sum(1) / np.maximum((slope**2).sum(1), np.finfo(float).tiny)
            new = np.clip(
                old + np.rint(change / steps[turn]) * steps[turn], self._low[turn], self._high[turn]
            )
            residuals = residuals + slope * (new - old)[:, None]
            values[rows, turn] = new
        return values

    @cached_property
    def _fixed_slopes(self) -> Array:
        return self._plane(np.zeros((1, self.space.dim)))[0]

    def _plane(self, points: Array) -> tuple[Array, Array]:
        """A (n, equalities, unknowns), and the residuals (n, equalities) with every unknown at its lowest."""
        count = len(self.unknowns)
        corners = np.repeat(points[None], count + 1, axis=0)
        corners[:, :, self._columns] = np.eye(count + 1, count, k=-1)[:, None]
        residuals = self._residuals(corners.reshape(-1, self.space.dim))
        residuals = residuals.reshape(count + 1, len(points), len(self.equalities))
        return (residuals[1:] - residuals[0]).transpose(1, 2, 0) / (self._high - self._low), residuals[0]

    def _values(self, points: Array) -> Array:
        columns = [p.decode(points[:, self.space.columns[p.name]]) for p in self.unknowns]
        return np.array(columns).reshape(len(columns), len(points)).T.copy()

    def _residuals(self, points: Array) -> Array:
        table = self.space.table(points)
        return np.column_stack([equality.residual(table) for equality in self.equalities])


def linear_systems(space: Encoding, equalities: Sequence[Equality]) -> list[LinearSystem]:
    """The linear ones among the equalities: first those on grids, then those with continuous parameters."""
    on_grids, continuous = [], []
    for equality in equalities:
        if (system := LinearSystem(space, [equality], continuous=True)).unknowns:
            continuous += [equality] * system.is_linear()
        elif len((system := LinearSystem(space, [equality], continuous=False)).unknowns) > 1:
            on_grids += [equality] * system.is_linear()
    groups = [(on_grids, False), (continuous, True)]
    return [LinearSystem(space, group, continuous=kind) for group, kind in groups if group]


def _unsettled(slopes: Array, values: Array, residuals: Array) -> Array:
    return (np.abs(residuals) > SETTLED * np.abs(slopes * values[:, None]).sum(2)).any(1)
