"""The designs that may be proposed, and their encoding on the unit cube."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.parameters import Array, Numeric, Parameter
from pesmoc_dist.problem.require import Requirement

CHUNK = 2**13  # points tested at a time, to bound the memory
DRAWS = 2**17  # points tested in search of allowed ones; a finite space up to this size is listed whole
WALK_ROUNDS = 30


class Space:
    """Parameters, and the requirements between them. A point is a row of `dim` encoded columns."""

    def __init__(self, parameters: Sequence[Parameter], require: Sequence[str] = ()) -> None:
        self.parameters = tuple(parameters)
        self.require = tuple(require)
        self.names = tuple(parameter.name for parameter in parameters)
        widths = [parameter.width for parameter in parameters]
        self.dim = sum(widths)
        self.columns = {
            p.name: slice(sum(widths[:i]), sum(widths[: i + 1])) for i, p in enumerate(parameters)
        }
        self.ordered = np.repeat([isinstance(parameter, Numeric) for parameter in parameters], widths)
        self.continuous = np.repeat([parameter.size is None for parameter in parameters], widths)
        self._sizes = [parameter.size or 0 for parameter in parameters]
        self.size = math.prod(self._sizes) or None
        self._requirements = [Requirement(text, parameters) for text in require]
        self._anchors = np.empty((0, self.dim))  # allowed points, from which a walk finds more

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and (self.parameters, self.require) == (
            other.parameters,
            other.require,
        )

    def __repr__(self) -> str:
        return f"Space({self.parameters}, require={self.require})"

    def coerce(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The design with its parameters in order and of the right types. It may lie out of bounds."""
        if not hasattr(params, "keys"):
            raise ProblemError(f"{shown(params)} is not a design. Give each parameter's value by its name.")
        params = dict(params)
        for name in params:
            if name not in self.columns:
                raise ProblemError(f"{shown(name)} is no parameter. {suggestion(name, self.names)}")
        design = {}
        for parameter in self.parameters:
            if parameter.name not in params:
                raise ProblemError(f"parameter {parameter.name!r} is missing. Give every parameter a value.")
            with about(parameter.name):
                design[parameter.name] = parameter.coerce(params[parameter.name])
        return design

    def encode(self, params: Mapping[str, Any]) -> Array:
        """A design's point, (dim,); beyond the unit cube if the design is out of bounds."""
        return np.hstack([parameter.encode([params[parameter.name]])[0] for parameter in self.parameters])

    def decode(self, x: Array) -> dict[str, Any]:
        """The nearest design within the bounds and on the grid."""
        row = np.asarray(x, dtype=float).reshape(1, self.dim)
        return {p.name: _typed(p, p.decode(row[:, self.columns[p.name]])[0]) for p in self.parameters}

    def contains(self, params: Mapping[str, Any]) -> bool:
        return self.objection(params) is None

    def objection(self, params: Mapping[str, Any]) -> str | None:
        """Why this design could not be proposed, if anything stands in its way."""
        for parameter in self.parameters:
            if not parameter.contains(value := params[parameter.name]):
                return f"{parameter.name} = {shown(value)} is not within {parameter.to_dict()}"
        for requirement in self._requirements:
            used = [parameter.name for parameter in requirement.parameters.values()]
            if not requirement.holds({name: np.array([params[name]], dtype=object) for name in used}).all():
                return f"the design breaks the requirement {shown(requirement.text)}"
        return None

    def snap(self, x: Array) -> Array:
        """Points (n, dim), clipped to the cube and rounded to the grid."""
        snapped = np.clip(x, 0.0, 1.0, dtype=float)
        for parameter in self.parameters:
            if parameter.size is not None:
                block = self.columns[parameter.name]
                snapped[:, block] = parameter.snap(x[:, block])
        return snapped

    def allowed(self, x: Array) -> NDArray[np.bool_]:
        """Which of the points (n, dim) decode to designs that meet every requirement."""
        return np.logical_and.reduce(self._verdicts(x))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """At most n distinct allowed points that fill the space; fewer only if no more can be found."""
        from scipy.stats import qmc

        if n <= 0:
            return np.empty((0, self.dim))
        if self.size is not None and self.size <= 2 * n:
            return rng.permutation(self.grid())[:n]
        sobol = qmc.Sobol(len(self.parameters), rng=rng)
        found = np.empty((0, self.dim))
        while len(found) < n and sobol.num_generated < max(DRAWS, 4 * n):
            # Sobol points are balanced in runs whose length is a power of two.
            count = min(sobol.num_generated, CHUNK) or 1 << (int(n) - 1).bit_length()
            found = self._extend(found, self._spread(sobol.random(count)))
            if len(found) < n and sobol.num_generated >= 4 * n and self._listable:
                return _distinct(np.vstack([found, rng.permutation(self.grid())]))[:n]
        return found[:n] if len(found) >= n else self._walk(found, n, rng)

    def grid(self) -> Array:
        """Every allowed point of a finite space."""
        return np.vstack([points[self.allowed(points)] for points in self._grid_chunks()])

    def find_anchors(self, known: Sequence[Mapping[str, Any]]) -> None:
        """Find some allowed points, beside the `known` designs, or refuse the requirements as impossible."""
        if not self._requirements:
            return
        rng = np.random.default_rng(0)
        draws = (self._spread(rng.random((CHUNK, len(self.names)))) for _ in range(2 * DRAWS // CHUNK))
        found = self._extend(self._anchors, np.array([self.encode(d) for d in known]).reshape(-1, self.dim))
        ever_met = np.zeros(len(self._requirements), dtype=bool)
        for points in self._grid_chunks() if self._listable else draws:
            verdicts = self._verdicts(points)
            ever_met |= verdicts.any(axis=1)
            if len(found := np.vstack([found, points[verdicts.all(axis=0)][:64]])):
                self._anchors = found
                return
        culprit = (
            "all the requirements together" if ever_met.all() else shown(self.require[ever_met.argmin()])
        )
        if self._listable:
            raise ProblemError(f"require: no design meets {culprit}. Relax that, or widen the bounds.")
        raise ProblemError(
            f"require: none of {2 * DRAWS:,} random designs meets {culprit}. Relax that, change the bounds, "
            "or give an allowed design under start. In place of an equality, compute one of its parameters."
        )

    @property
    def _listable(self) -> bool:
        return self.size is not None and self.size <= DRAWS

    def _verdicts(self, x: Array) -> NDArray[np.bool_]:
        """(requirements, n)"""
        used = {p.name: p for requirement in self._requirements for p in requirement.parameters.values()}
        columns = {name: parameter.decode(x[:, self.columns[name]]) for name, parameter in used.items()}
        verdicts = [requirement.holds(columns) for requirement in self._requirements]
        return np.array(verdicts, dtype=bool).reshape(len(verdicts), len(x))

    def _spread(self, uniform: Array) -> Array:
        return np.hstack([p.spread(column) for p, column in zip(self.parameters, uniform.T, strict=True)])

    def _grid_chunks(self) -> Iterator[Array]:
        if self.size is None:
            raise ValueError("a space with a continuous parameter has no grid")
        for first in range(0, self.size, CHUNK):
            rest, blocks = np.arange(first, min(first + CHUNK, self.size)), []
            for parameter, size in zip(self.parameters, self._sizes, strict=True):
                rest, index = np.divmod(rest, size)
                blocks.append(parameter.at(index))
            yield np.hstack(blocks)

    def _extend(self, found: Array, candidates: Array) -> Array:
        return _distinct(np.vstack([found, candidates[self.allowed(candidates)]]))

    def _walk(self, found: Array, n: int, rng: np.random.Generator) -> Array:
        """Fill up a region too small to hit often, by random walks within it.

        Steps along the difference of two walkers take on the region's shape; redrawing a few
        parameters spreads walkers that began at one point.
        """
        seeds = np.vstack([found, self._anchors])
        if not len(seeds):
            return found
        walkers = seeds[rng.integers(len(seeds), size=max(2 * n, 256))]
        count, widths = len(walkers), [parameter.width for parameter in self.parameters]
        for _ in range(WALK_ROUNDS):
            length = 10.0 ** rng.uniform(-1.5, 0.0, (count, 1))
            along = walkers + length * (rng.permutation(walkers) - rng.permutation(walkers))
            redrawn = np.repeat(rng.random((count, len(widths))) < 1.5 / len(widths), widths, axis=1)
            towards = self._spread(rng.random((count, len(widths)))) - walkers
            jumped = walkers + redrawn * towards * np.where(self.continuous, length**2, 1.0)
            moved = self.snap(np.where(rng.random((count, 1)) < 0.5, along, jumped))
            walkers = np.where(self.allowed(moved)[:, None], moved, walkers)
        return _distinct(np.vstack([found, walkers, self._anchors]))[:n]


def _typed(parameter: Parameter, value: Any) -> Any:
    if isinstance(parameter, Numeric):
        return int(value) if parameter.integer else float(value)
    return value


def _distinct(points: Array) -> Array:
    """The first of each row, in their order."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    return points[np.sort(np.unique(rows, return_index=True)[1])]
