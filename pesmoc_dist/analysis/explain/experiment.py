"""The trials at which Sobol indices are estimated: pairs of random ones, and copies with an input redrawn.

An input that rules or listed cases tie to others is redrawn among the values that those leave it, so no trial
is forbidden. If they leave it next to none, all of them are redrawn together. A parameter keeps a value where
it is absent, so a `when` ties nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.problem import Space
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.conditions import CaseInput
from pesmoc_dist.problem.space.parameters import Categorical, Numeric, Parameter
from pesmoc_dist.problem.space.rules import Rule
from pesmoc_dist.problem.space.trials import TrialSpace

REACH = 0.1  # of a parameter's range, to either side of a design
SWAPPED = 0.2  # how often a choice near a design is drawn afresh
ROUNDS = 12  # of rejection, and then of narrowing
LOCKED = 0.1  # of an input's variance: what the others must leave it
STUCK = 0.02  # the share of trials for which no other value may be found
FEWEST_LOOSE = 512
STEPS_AN_INPUT, MOST_STEPS = 15, 120


class Tie(NamedTuple):
    others: tuple[str, ...]
    locked: bool  # whether they are redrawn with it


class Experiment(NamedTuple):
    """Points of trials, in `blocks` equal runs. If there are `centres`, each run surrounds one of those."""

    space: TrialSpace
    centres: Array | None
    first: Array  # (n, dim)
    second: Array  # independent of those
    redrawn: dict[str, tuple[Indices, Array]]  # by input: columns, and what takes their place in `first`
    loose: Array  # more points, with no pattern among them; none if no input is tied
    neighbours: dict[str, Indices]  # by tied input: pairs (2, m) of those that nearly agree in it

    @property
    def blocks(self) -> int:
        return 1 if self.centres is None else len(self.centres)

    def trials(self) -> Iterator[Array]:
        """`first`, `second`, each input's copy of `first`, and `loose`; as the models must see them."""
        space = self.space.space

        def placed(points: Array) -> Array:
            return np.hstack([space.assemble([points[:, : space.dim]]), points[:, space.dim :]])

        yield from map(placed, (self.first, self.second))
        for columns, values in self.redrawn.values():
            copy = self.first.copy()
            copy[:, columns] = values
            yield placed(copy)
        yield placed(self.loose)


class _Designs:
    """Random designs: of the whole space, or near `centres`. `near` says by row near which."""

    def __init__(self, space: Space, centres: Array | None, rng: np.random.Generator) -> None:
        self.space, self.centres, self.rng = space, centres, rng

    def values(self, parameter: Parameter, shares: Array, near: Indices) -> Array:
        """Its columns, from uniform draws and with no regard to the rules."""
        if self.centres is None:
            return parameter.spread(shares)
        own = self.centres[:, self.space.columns[parameter.name]]
        if isinstance(parameter, Numeric):
            few = 1 < (parameter.size or 0) < 1 / REACH**2
            reach = max(REACH, np.ptp(parameter.at(np.arange(2)))) if few else REACH  # at least a step
            low, high = np.clip([own[near, 0] - reach, own[near, 0] + reach], 0.0, 1.0)
            found = parameter.snap((low + shares * (high - low))[:, None])
        elif isinstance(parameter, Catalogue):
            rows = np.array([((parameter.features - each) ** 2).sum(1).argsort() for each in own])
            count = min(max(2 * REACH * parameter.size, 3), parameter.size)
            found = parameter.at(rows[near, (shares * count).astype(int)])
        else:
            found = np.where(shares[:, None] < SWAPPED, parameter.spread(shares / SWAPPED), own[near])
        absent = self.space.table(self.centres).absent(parameter.name)[near, None]
        return np.where(absent, parameter.spread(shares), found)

    def unruled(self, near: Indices, shares: Array | None = None) -> Array:
        parameters = self.space.parameters
        shares = self.rng.random((len(near), len(parameters))) if shares is None else shares
        return np.hstack(
            [self.values(p, column, near) for p, column in zip(parameters, shares.T, strict=False)]
        )

    def _until_allowed(self, points: Array, rows: Indices, propose: Callable[[Indices], Array]) -> Indices:
        """Replace these rows by the first allowed proposals. Returns those for which none came."""
        for _ in range(ROUNDS):
            if not len(rows):
                break
            tried = np.tile(rows, min(len(points) // len(rows), 64))
            proposed = propose(tried)
            allowed = np.flatnonzero(self.space.allowed(proposed))
            done, first = np.unique(tried[allowed], return_index=True)
            points[done], rows = proposed[allowed[first]], np.setdiff1d(rows, done)
        return rows

    def _unplaced(self, points: Array, near: Indices) -> Array:
        """With a random value for what is absent."""
        table = self.space.table(points)
        for parameter, absent in [(p, table.absent(p.name)) for p in self.space.parameters if p.when]:
            shares = self.rng.random(absent.sum())
            points[absent, self.space.columns[parameter.name]] = self.values(parameter, shares, near[absent])
        return points

    def _evened(self, points: Array) -> Array:
        """The space's walkers are a little uneven. Metropolis steps along their differences mend that."""
        space, rng, dim = self.space, self.rng, int(self.space.continuous.sum())
        for _ in range(min(STEPS_AN_INPUT * dim, MOST_STEPS)):
            sizes = 10.0 ** rng.uniform(-0.7, 0.2, (len(points), 1)) * space.continuous / np.sqrt(dim)
            moved = points + sizes * np.subtract(*points[rng.integers(len(points), size=(2, len(points)))])
            inside = ((moved >= 0) & (moved <= 1)).all(1)
            inside[inside.copy()] = space.allowed(moved[inside])
            points[inside] = moved[inside]
        return points

    def ruled(self, points: Array, near: Indices) -> Array:
        """With others in the place of those that are forbidden."""
        space, centres, points = self.space, self.centres, points.copy()
        rows = np.flatnonzero(~space.allowed(points))
        if not any(system.continuous for system in space.systems):
            rows = self._until_allowed(points, rows, lambda tried: self.unruled(near[tried]))
        if centres is None:
            if len(rows):
                points[rows] = self._evened(self._unplaced(space.draw(len(rows), self.rng), near[rows]))
            return points
        left = rows
        for share in (1.0, 0.3, 0.03):

            def propose(tried: Indices, share: float = share) -> Array:
                return space.snap((1 - share) * centres[near[tried]] + share * self.unruled(near[tried]))

            left = self._until_allowed(points, left, propose)
        points[left] = centres[near[left]]
        points[rows] = self._unplaced(points[rows], near[rows])
        return points

    def redrawn(self, parameter: Parameter, points: Array, near: Indices) -> Array | None:
        """Its columns, among the values that the other parameters allow; None if those are too rare."""
        found, columns = points.copy(), self.space.columns[parameter.name]

        def propose(tried: Indices) -> Array:
            proposed = points[tried]
            proposed[:, columns] = self.values(parameter, self.rng.random(len(tried)), near[tried])
            return proposed

        rows = self._until_allowed(found, np.arange(len(points)), propose)
        if isinstance(parameter, Numeric):
            rows = self._narrowed(parameter, found, rows)
        return found[:, columns] if len(rows) <= STUCK * len(points) else None

    def _narrowed(self, parameter: Numeric, points: Array, rows: Indices) -> Indices:
        """As in slice sampling, each forbidden value becomes an end of the range to draw from."""
        column = self.space.columns[parameter.name].start
        ends = np.tile([0.0, 1.0], (len(points), 1))
        for _ in range(2 * ROUNDS):
            if not len(rows):
                break
            proposed, drawn = points[rows], self.rng.uniform(*ends[rows].T)
            ends[rows, (drawn > proposed[:, column]).astype(int)] = drawn
            proposed[:, column] = parameter.snap(drawn[:, None])[:, 0]
            allowed = self.space.allowed(proposed)
            points[rows[allowed]], rows = proposed[allowed], rows[~allowed]
        return rows


def _reached_by(space: Space, rule: Rule) -> set[str]:
    """Its parameters, and those that decide whether they are present."""
    names, layout = set(rule.parameters), space.layout
    for name in reversed(layout.conditions):
        names.update(layout.parameters_of(layout.conditions[name].names) if name in names else ())
    return names.intersection(space.names)


def _groups(space: Space, unruled: Array) -> tuple[dict[str, set[str]], set[str]]:
    """By parameter, all that rules join with it, if these points break them; and those in equalities."""
    groups: dict[str, set[str]] = {}
    equalities = {each.description for each in space.equalities if each.demand.continuous}
    table, passed, equated = space.table(unruled), np.ones(len(unruled), bool), set[str]()
    for rule in sorted(space.rules, key=lambda rule: rule.calls_function):
        if rule.calls_function:  # which need not work for designs that are ruled out already
            holds = rule.holds(space.table(unruled[passed])) if passed.any() else passed
        else:
            passed &= (holds := rule.holds(table))
        if not holds.all():
            names = _reached_by(space, rule)
            equated |= names if rule.description in equalities else set()
            joined = names.union(*(groups.get(name, ()) for name in names))
            groups |= dict.fromkeys(joined, joined)
    return groups, equated


def _by_weight(weights: Array, shares: Array, kinds: Indices, wanted: Indices | int) -> Indices:
    """Random cases, each of the `wanted` one among the cases' `kinds`."""
    order, totals = kinds.argsort(kind="stable"), np.bincount(kinds, weights)
    levels = (totals.cumsum() - totals)[wanted] + shares * totals[wanted]
    return np.asarray(order[np.searchsorted(weights[order].cumsum()[:-1], levels, side="right")])


class _Trials:
    """The points of all the experiments at once, since testing rules has a cost for each call."""

    def __init__(self, space: TrialSpace, designs: _Designs, shares: Array, near: Indices) -> None:
        """`shares` are uniform draws: a column for each parameter, the case, and each uncertain input."""
        self.space, self.designs, self.near = space, designs, near
        conditions, count = space.conditions, len(space.space.names)
        self.unruled = designs.unruled(near, shares)
        self.cases = _by_weight(conditions.weights, shares[:, count], np.zeros(len(space.settings), int), 0)
        self.points = space.points(designs.ruled(self.unruled, near), self.cases)
        for each, column in zip(conditions.uncertain, shares[:, count + 1 :].T, strict=True):
            values = each.scatter.moved(each.mean, each.scatter.deviations(column.clip(1e-9, 1 - 1e-9)))
            # Beyond the range that the search tries, a bent input may have its pole.
            self.points[:, space.columns[each.name]] = each.encode(values).clip(0.0, 1.0)

    def redrawn(self, parameter: Parameter) -> Array | None:
        space = self.space
        if not isinstance(parameter, CaseInput):
            return self.designs.redrawn(parameter, self.points[:, : space.space.dim], self.near)
        own = _columns(space, [parameter.name]) - space.space.dim
        kinds = np.unique(np.delete(space.settings, own, axis=1), axis=0, return_inverse=True)[1]
        shares = self.designs.rng.random(len(self.cases))
        return space.settings[_by_weight(space.conditions.weights, shares, kinds, kinds[self.cases])][:, own]


def _columns(space: TrialSpace, names: list[str]) -> Indices:
    return np.concatenate([np.arange(space.dim)[space.columns[name]] for name in names])


def _swapped(parameter: Parameter, first: _Trials, second: _Trials) -> Array:
    """The second trials' values of an input that is not tied, but for those that a rare rule forbids."""
    space, columns = first.space.space, first.space.columns[parameter.name]
    points = first.points.copy()
    points[:, columns] = second.points[:, columns]
    if any(parameter.name in _reached_by(space, rule) for rule in space.rules):
        points = np.where(space.allowed(points[:, : space.dim])[:, None], points, first.points)
    return points[:, columns]


def _redraw(first: _Trials, second: _Trials) -> tuple[dict[str, tuple[Indices, Array]], dict[str, Tie]]:
    """An input that has only one value is left out."""
    space, redrawn, ties = first.space, {}, {}
    spreads = {
        name: ((first.points[:, columns] - second.points[:, columns]) ** 2).sum(1).mean()
        for name, columns in space.columns.items()
    }
    varying = [p for p in space.parameters if spreads[p.name] > 1e-18]
    groups, equated = _groups(space.space, first.unruled)
    listed = {p.name for p in varying if isinstance(p, CaseInput)}
    groups |= dict.fromkeys(listed if len(listed) > 1 and not space.conditions.grid else (), listed)
    for parameter in varying:
        name, columns = parameter.name, _columns(space, [parameter.name])
        others = [p.name for p in varying if p.name in groups.get(name, ()) and p is not parameter]
        if not others:
            redrawn[name] = columns, _swapped(parameter, first, second)
            continue
        values = None if name in equated else first.redrawn(parameter)
        if (
            values is None
            or ((values - first.points[:, columns]) ** 2).sum(1).mean() < LOCKED * spreads[name]
        ):
            columns, values = _columns(space, [name, *others]), None
        redrawn[name] = columns, second.points[:, columns] if values is None else values
        ties[name] = Tie(tuple(others), locked=values is None)
    return redrawn, ties


def _neighbours(space: TrialSpace, name: str, points: Array, blocks: int) -> Indices:
    values, block = points[:, space.columns[name]], np.arange(len(points)) * blocks // len(points)
    order = np.lexsort([*values.T, block])
    pairs = np.array([order[:-1], order[1:]])
    kept = block[pairs[0]] == block[pairs[1]]
    if isinstance(space.parameters[space.names.index(name)], Categorical):
        kept &= (values[pairs[0]] == values[pairs[1]]).all(1)
    return pairs[:, kept]


def experiments(
    space: TrialSpace, centres: Array | None, count: int, size: int, rng: np.random.Generator
) -> tuple[list[Experiment], dict[str, Tie]]:
    """So many independent ones of `size` pairs, over the whole space or near the designs `centres`.

    `size` and the number of centres are powers of 2.
    """
    designs, blocks = _Designs(space.space, centres, rng), 1 if centres is None else len(centres)
    width = len(space.space.names) + 1 + len(space.conditions.uncertain)

    def trials(shares: Array) -> _Trials:
        return _Trials(
            space, designs, shares, np.arange(len(shares)) * count * blocks // len(shares) % blocks
        )

    shares = np.vstack([qmc.Sobol(2 * width, rng=rng).random(size) for _ in range(count)])
    first, second = trials(shares[:, 0::2]), trials(shares[:, 1::2])
    redrawn, ties = _redraw(first, second)
    loose = (
        trials(rng.random((count * max(2 * size, FEWEST_LOOSE), width))).points if ties else first.points[:0]
    )
    found = []
    for rows, own in zip(np.split(np.arange(count * size), count), np.split(loose, count), strict=True):
        copies = {name: (columns, values[rows]) for name, (columns, values) in redrawn.items()}
        pairs = {name: _neighbours(space, name, own, blocks) for name in ties}
        found.append(Experiment(space, centres, first.points[rows], second.points[rows], copies, own, pairs))
    return found, ties
