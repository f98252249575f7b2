"""Designs as points of the unit cube, with no regard to the rules between their parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.space.parameters import Parameter
from pesmoc_dist.problem.space.table import Layout, Table

Design = Mapping[str, Any]


class Encoding:
    """The map between designs and points. A point is a row of `dim` encoded columns.

    A parameter that its `when` makes absent is None in a design, and has one fixed place in a point.

    Attributes:
        columns: Each parameter's columns.
        ordered: Which columns hold a quantity, as opposed to one of several choices.
        continuous: Which columns may take any value.
        size: The number of combinations of values, allowed or not; None if there is a continuous parameter.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.parameters = parameters = layout.parameters
        self.names = tuple(parameter.name for parameter in parameters)
        widths = [parameter.width for parameter in parameters]
        self.dim = sum(widths)
        self.columns = {
            p.name: slice(sum(widths[:i]), sum(widths[: i + 1])) for i, p in enumerate(parameters)
        }
        self.ordered = np.concatenate([parameter.ordered for parameter in parameters])
        self.continuous = np.repeat([parameter.size is None for parameter in parameters], widths)
        self.size = math.prod(parameter.size or 0 for parameter in parameters) or None
        self._conditional = [layout.owners[name] for name in layout.conditions]

    def table(self, points: Array) -> Table:
        """The values at the points (n, dim), for formulas."""
        return Table(self.layout, len(points), lambda p: p.decode(points[:, self.columns[p.name]]))

    def table_of(self, designs: Sequence[Design]) -> Table:
        """The values of these designs, for formulas. They may lie out of bounds."""

        def column(parameter: Parameter) -> NDArray[Any]:
            given = (design[parameter.name] for design in designs)
            return np.array([parameter.first if each is None else each for each in given], parameter.dtype)

        return Table(self.layout, len(designs), column)

    def coerce(self, params: Design) -> dict[str, Any]:
        """The design with its parameters in order and of the right types. It may lie out of bounds.

        A parameter without a value takes its `was`. One that is absent becomes None, whatever was given.
        """
        if not hasattr(params, "keys"):
            raise ProblemError(f"{shown(params)} is not a design. Give each parameter's value by its name.")
        params = dict(params)
        for name in params:
            if name not in self.columns:
                raise ProblemError(f"{shown(name)} is no parameter. {suggestion(name, self.names)}")
        design = {p.name: None if p.when else _coerced(p, params) for p in self.parameters}
        for parameter in self._conditional:  # each comes after those that its condition uses
            if not self.table_of([design]).absent(parameter.name)[0]:
                design[parameter.name] = _coerced(parameter, params)
        return design

    def encode(self, params: Design) -> Array:
        """A design's point, (dim,); beyond the unit cube if the design is out of bounds."""
        return self.encode_all([params])[0]

    def encode_all(self, designs: Sequence[Design]) -> Array:
        """The points (n, dim) of several designs."""
        table = self.table_of(designs)
        return self._place_absent(np.hstack([p.encode(table.values_of(p)) for p in self.parameters]), table)

    def decode(self, x: Array) -> dict[str, Any]:
        """The nearest design within the bounds and on the grid."""
        record = self.table(np.asarray(x, dtype=float).reshape(1, self.dim)).records({})[0]
        return {name: record[name] for name in self.names}

    def spread(self, uniform: Array) -> Array:
        """Points from uniform draws (n, parameters), with no regard to the rules."""
        return self.assemble([p.spread(column) for p, column in zip(self.parameters, uniform.T, strict=True)])

    def assemble(self, blocks: Sequence[Array]) -> Array:
        """Points from each parameter's columns."""
        points = np.hstack(blocks)
        return self._place_absent(points, self.table(points))

    def _place_absent(self, points: Array, table: Table) -> Array:
        for parameter, absent in [(p, table.absent(p.name)) for p in self._conditional]:
            points[absent, self.columns[parameter.name]] = parameter.absent_place
        return points


def _coerced(parameter: Parameter, params: Design) -> Any:
    if parameter.was is not None and values.is_blank(params.get(parameter.name)):
        return parameter.was
    if parameter.when and values.is_blank(params.get(parameter.name)):
        raise ProblemError(f"parameter {parameter.name!r} is missing. Give it a value when {parameter.when}.")
    if parameter.name not in params:
        raise ProblemError(f"parameter {parameter.name!r} is missing. Give every parameter a value.")
    with about(parameter.name):
        return parameter.coerce(params[parameter.name])
