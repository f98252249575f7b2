"""Moving points onto linear equalities, such as shares that add up to one.

Random points and random steps never meet an equality, so `Space.snap` puts them on it. An equality is solved
for its continuous parameters or, if it has none, for those on a grid. Its coefficients may depend on others,
it may apply to some designs only, and it may be linear only in pieces.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.expressions.absence import filled
from pesmoc_dist.problem.expressions.demands import Demand
from pesmoc_dist.problem.expressions.operations import ROUNDING
from pesmoc_dist.problem.space.encoding import Encoding, Table
from pesmoc_dist.problem.space.formulas import Formula
from pesmoc_dist.problem.space.parameters import Numeric

PROBES = 64  # random points at which an equality must look linear
BENT = 1e-9  # the share by which it may differ from a plane there
MANY_PROBES = 4_096  # among which those are sought, if it applies to some designs only
STRETCH = 1e-4  # the share of a range over which slopes and curvature are measured
CURVED = 1e-12  # a second difference over such a stretch that is more than rounding, as a share of the terms
SLOPING = 0.1  # the share of the probes at which one in pieces must have a slope
MOST_MOVES = 6
SETTLED = ROUNDING / 10  # a residual this small, as a share of its terms, is left alone
RIDGE = 1e-13  # lets one equality follow from the others


@dataclass(frozen=True, eq=False)
class Comparison:
    """A rule's demand, on tables of designs."""

    demand: Demand
    description: str  # of the rule
    parameters: tuple[str, ...]  # on which its gap depends
    formulas: tuple[Formula, ...]  # that the rule uses

    @property
    def calls_function(self) -> bool:
        return any(formula.function for formula in self.formulas)

    def gap(self, table: Table) -> Array:
        return np.broadcast_to(filled(self.demand.gap.evaluate(self._stored(table))), table.count)

    def applies(self, table: Table) -> NDArray[np.bool_]:
        applies = np.ones(table.count, dtype=bool)
        for term, wanted in self.demand.guards:
            applies &= term.holds(self._stored(table)) == wanted
        return applies

    def _stored(self, table: Table) -> Table:
        for formula in self.formulas:
            if formula.name not in table:
                formula.store(table, {})
        return table


def equalities_among(space: Encoding, comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Those written with ==, and one for each pair such as a + b <= 1 and a >= 1 - b."""
    equalities = [each for each in comparisons if each.demand.is_equality]
    bounds = [
        c
        for c in comparisons
        if c.demand.relation is ast.LtE and c.demand.continuous and not c.calls_function
    ]
    if len(bounds) < 2:
        return equalities
    table = space.table(_probes(space, MANY_PROBES // 8))
    gaps = np.nan_to_num([each.gap(table) * each.applies(table) for each in bounds])
    above, below = (gaps > 0).astype(float), (gaps < 0).astype(float)
    opposed = (above @ above.T + below @ below.T == 0) & (above @ below.T + below @ above.T > 2)
    for i, j in np.argwhere(np.triu(opposed)):
        both = (gaps[i] != 0) & (gaps[j] != 0)
        if np.allclose(ratios := gaps[i, both] / gaps[j, both], ratios[0], rtol=BENT, atol=0.0):
            first, second = bounds[i], bounds[j]
            demand = replace(first.demand, relation=ast.Eq, guards=first.demand.guards + second.demand.guards)
            description = " and ".join(dict.fromkeys([first.description, second.description]))
            equalities.append(
                Comparison(demand, description, first.parameters, first.formulas + second.formulas)
            )
    return equalities


def _probes(space: Encoding, count: int) -> Array:
    return space.spread(np.random.default_rng(0).random((count, len(space.parameters))))


class LinearSystem:
    """Equalities A v + b = 0 in the values v of some parameters."""

    def __init__(
        self, space: Encoding, equalities: Sequence[Comparison], *, continuous: bool, in_pieces: bool = False
    ) -> None:
        """`in_pieces`: A and b change with v, at kinks such as those of abs, or of a `when` that uses v."""
        self.space = space
        self.equalities = tuple(equalities)
        self.continuous, self.in_pieces = continuous, in_pieces
        used = {name for equality in equalities for name in equality.parameters}
        numbers = [p for p in space.parameters if p.name in used and isinstance(p, Numeric)]
        self.unknowns = [p for p in numbers if (p.size is None) == continuous]
        self._constant = len(self.unknowns) == len(used) and not (in_pieces or any(p.when for p in numbers))
        self._guarded = any(equality.demand.guards for equality in equalities)
        self._columns = [space.columns[p.name].start for p in self.unknowns]
        self._low, self._high = self._values(np.repeat([[0.0], [1.0]], space.dim, axis=1)).reshape(2, -1)

    def is_linear(self) -> bool:
        points = self._probes()
        slopes, offsets = self._plane(points)
        terms = slopes * (self._values(points) - self._low)[:, None]
        size = np.abs(terms).sum(2) + np.abs(offsets)
        errors = np.abs(terms.sum(2) + offsets - self._gaps(points))
        return bool((errors <= BENT * size).any() and not (errors > BENT * size).any())

    def is_linear_in_pieces(self) -> bool:
        """But not if draws meet it as they are, as they do min(a, 1) == 1, or stairs such as floor(a)."""
        gaps, points = np.nan_to_num(self._gaps(self._candidates)), self._probes()
        is_thin = gaps.min() < 0 < gaps.max() or gaps.all()
        sloping = np.nan_to_num(self._slopes(points)).any((1, 2)).mean() > SLOPING
        return bool(is_thin and sloping and not self.bends(points).any())

    def bends(self, points: Array) -> NDArray[np.bool_]:
        """Where a gap is curved: it turns one way on three stretches in a row, as no kink or stair does."""
        values, span = self._values(points), self._high - self._low
        step = STRETCH * span * np.random.default_rng(0).uniform(0.5, 1.0, values.shape)
        step *= np.where(values < self._low + span / 2, 1, -1)
        gaps = np.array([self._gaps(self._moved(points, values + k * step)) for k in range(5)])
        size = np.abs(gaps[0]) + (
            np.abs(np.nan_to_num(self._slopes(points))) * (np.abs(values) + span)[:, None]
        ).sum(2)
        turns = np.diff(gaps, 2, axis=0) / np.maximum(size, 1e-300)
        return ((turns > CURVED).all(0) | (turns < -CURVED).all(0)).any(1)

    def binds(self, points: Array) -> NDArray[np.bool_]:
        """Where any of the equalities has a say."""
        if self._constant and not self._guarded:
            return np.ones(len(points), dtype=bool)
        return np.any(np.nan_to_num(self._slopes(points)).any(2) & self._applying(points), axis=1)

    def project(self, points: Array) -> None:
        """Move the points (n, dim) in place. Those that cannot reach the equalities stay off them."""
        # A long move leaves the rounding error of where it began, or ends in another piece.
        for _ in range(MOST_MOVES if self.in_pieces else 2 if self.continuous else 1):
            if not self._move(points):
                break

    def _move(self, points: Array) -> bool:
        values, residuals = self._values(points), np.nan_to_num(self._gaps(points))
        slopes = np.nan_to_num(self._slopes(points))
        if self._guarded or any(equality.demand.branches for equality in self.equalities):
            chosen = self._nearest_branches(self._applying(points), slopes, residuals)
            slopes, residuals = slopes * chosen[..., None], residuals * chosen
        rows = np.flatnonzero(_unsettled(slopes, values, residuals))
        if not len(rows):
            return False
        slopes = np.broadcast_to(slopes, (len(points), *slopes.shape[1:]))[rows]
        if self.continuous:
            solved = self._nearest(slopes, values[rows], residuals[rows])
            solved[np.abs(solved) < ROUNDING * np.abs(values[rows])] = 0.0  # a == 0 allows for no rounding
        else:
            solved = self._absorb(slopes, values[rows], residuals[rows], points[rows])
        points[rows] = self._moved(points[rows], solved)
        return True

    def _nearest_branches(
        self, applying: NDArray[np.bool_], slopes: Array, residuals: Array
    ) -> NDArray[np.bool_]:
        """Which equalities (n, equalities) to meet: of those joined by `or`, the nearest on the cube."""
        reach = np.linalg.norm(slopes * (self._high - self._low), axis=2)
        distances = applying * np.abs(residuals) / np.maximum(reach, 1e-100)
        choices: dict[object, dict[int, list[int]]] = {}
        for column, equality in enumerate(self.equalities):
            for choice, branch in equality.demand.branches:
                choices.setdefault(choice, {}).setdefault(branch, []).append(column)
        for branches in choices.values():
            totals = [
                np.where(applying[:, columns].any(1), (distances * applying)[:, columns].sum(1), np.inf)
                for columns in branches.values()
            ]
            for place, columns in enumerate(branches.values()):
                applying[:, columns] &= (np.argmin(totals, axis=0) == place)[:, None]
        return applying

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
    def _candidates(self) -> Array:
        """Random points to which it applies, if any are found."""
        points = _probes(self.space, PROBES if self._constant and not self._guarded else MANY_PROBES)
        applying = points[self._applying(points).any(1)]
        return applying if len(applying) else points

    def _probes(self) -> Array:
        """Those that are off it come first, since the others may lie where it says nothing."""
        met = ~np.nan_to_num(self._gaps(self._candidates)).any(1)
        return self._candidates[np.argsort(met, kind="stable")[:PROBES]]

    def _slopes(self, points: Array) -> Array:
        """A (n or 1, equalities, unknowns), in the pieces where the points lie."""
        if not self.in_pieces:
            return self._fixed_slopes if self._constant else self._plane(points)[0]
        values, span = self._values(points), self._high - self._low
        steps = STRETCH * span * np.where(values < self._low + span / 2, 1, -1)
        beside = values + np.eye(len(span))[:, None] * steps
        gaps = self._gaps(self._moved(np.tile(points, (len(span), 1)), beside.reshape(-1, len(span))))
        changes = gaps.reshape(len(span), len(points), len(self.equalities)) - self._gaps(points)
        return changes.transpose(1, 2, 0) / steps[:, None]

    def _moved(self, points: Array, values: Array) -> Array:
        points = points.copy()
        for parameter, column, new in zip(self.unknowns, self._columns, values.T, strict=True):
            points[:, column] = parameter.snap(parameter.encode(new))[:, 0]
        return points

    @cached_property
    def _fixed_slopes(self) -> Array:
        return self._plane(np.zeros((1, self.space.dim)))[0]

    def _plane(self, points: Array) -> tuple[Array, Array]:
        """A (n, equalities, unknowns), and the residuals (n, equalities) with every unknown at its lowest."""
        count = len(self.unknowns)
        corners = np.repeat(points[None], count + 1, axis=0)
        corners[:, :, self._columns] = np.eye(count + 1, count, k=-1)[:, None]
        residuals = self._gaps(corners.reshape(-1, self.space.dim))
        residuals = residuals.reshape(count + 1, len(points), len(self.equalities))
        return (residuals[1:] - residuals[0]).transpose(1, 2, 0) / (self._high - self._low), residuals[0]

    def _values(self, points: Array) -> Array:
        columns = [p.decode(points[:, self.space.columns[p.name]]) for p in self.unknowns]
        return np.array(columns).reshape(len(columns), len(points)).T.copy()

    def _gaps(self, points: Array) -> Array:
        table = self.space.table(points)
        return np.column_stack([equality.gap(table) for equality in self.equalities])

    def _applying(self, points: Array) -> NDArray[np.bool_]:
        table = self.space.table(points)
        return np.column_stack([equality.applies(table) for equality in self.equalities])


def linear_systems(space: Encoding, equalities: Sequence[Comparison]) -> list[LinearSystem]:
    """The linear ones among the equalities: first those on grids, then those with continuous parameters."""
    on_grids, continuous, in_pieces = [], [], False
    for equality in equalities:
        system = LinearSystem(space, [equality], continuous=equality.demand.continuous)
        if not system.continuous:
            on_grids += [equality] * (len(system.unknowns) > 1 and system.is_linear())
        elif system.is_linear():
            continuous.append(equality)
        elif LinearSystem(space, [equality], continuous=True, in_pieces=True).is_linear_in_pieces():
            continuous.append(equality)
            in_pieces = True
    groups = [(on_grids, False), (continuous, True)]
    return [
        LinearSystem(space, group, continuous=kind, in_pieces=kind and in_pieces)
        for group, kind in groups
        if group
    ]


def _unsettled(slopes: Array, values: Array, residuals: Array) -> Array:
    return (np.abs(residuals) > SETTLED * np.abs(slopes * values[:, None]).sum(2)).any(1)
