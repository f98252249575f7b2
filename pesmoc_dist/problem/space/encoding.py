"""Designs as points of the unit cube, and as the columns of values on which expressions are evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.expressions.absence import Gappy, filled
from pesmoc_dist.problem.expressions.syntax import parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.space.parameters import Parameter

Design = Mapping[str, Any]


class Layout:
    """The names that a space's tables hold, and when each parameter is present."""

    def __init__(self, parameters: Iterable[Parameter], setting: Iterable[Parameter] = ()) -> None:
        """`setting` holds the inputs that are no part of a design. Where none is given, they are `first`."""
        self.parameters, self.setting = tuple(parameters), tuple(setting)
        self.owners: dict[str, Parameter] = {}  # a catalogue owns its columns, any parameter its own name
        self.terms: dict[str, Term] = {}
        for parameter in (*self.parameters, *self.setting):
            for name, term in parameter.terms().items():
                if name in self.owners:
                    raise ProblemError(f"parameters: {name!r} is a catalogue's column too. Rename one.")
                self.owners[name], self.terms[name] = parameter, term
        conditions = {p.name: self._condition(p.name, p.when) for p in self.parameters if p.when}
        uses = {name: self.parameters_of(term.names) for name, term in conditions.items()}
        needs = {name: [other for other in uses[name] if other in conditions] for name in conditions}
        self.conditions = {name: conditions[name] for name in in_order(needs, "parameters: when")}

    def __reduce__(self) -> tuple[type[Layout], tuple[tuple[Parameter, ...], ...]]:
        return Layout, (self.parameters, self.setting)  # the terms of a catalogue are as large as it is

    def parameters_of(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.owners[name].name for name in names if name in self.owners))

    def in_setting(self, names: Collection[str]) -> list[str]:
        return [each.name for each in self.setting if each.name in names]

    def check_drawn(self, names: Collection[str]) -> None:
        if found := self.in_setting(names):
            raise ProblemError(
                f"{found[0]!r} is no part of the design as drawn. Limit what depends on it under constraints."
            )

    def _condition(self, name: str, text: str) -> Term:
        with about(f"parameters.{name}.when", f"in {shown(text)}, "):
            unknown = "{name} is no parameter. {suggestion} Text needs quotes."
            term = Translator(self.terms).number(parse(text, self.terms, unknown))
            if not term.names:
                raise ProblemError("no parameter is used. Write a comparison such as 'ribs > 0'.")
            self.check_drawn(term.names)
        return term


class Table(dict[str, Any]):
    """The columns (n,) of some designs, by name. Each is worked out when it is first asked for.

    Numbers are floats. The column of a parameter with a `when` is `Gappy`. Formulas of parameters store
    their columns here too.
    """

    def __init__(self, layout: Layout, count: int, source: Callable[[Parameter], NDArray[Any]]) -> None:
        """`source` gives a parameter's values as its `decode` does, even where it is absent."""
        self.layout = layout
        self.count = count
        self._source = source
        self._values: dict[str, NDArray[Any]] = {}
        self._absent: dict[str, NDArray[np.bool_]] = {}

    def __missing__(self, name: str) -> Any:
        parameter = self.layout.owners[name]
        column: Any = parameter.column(name, self.values_of(parameter))
        column = column if self.layout.terms[name].text else np.asarray(column, dtype=float)
        if parameter.when:
            absent = self.absent(parameter.name)
            column = Gappy(np.where(absent, 0.0, column), absent)
        self[name] = column
        return column

    def values_of(self, parameter: Parameter) -> NDArray[Any]:
        if parameter.name not in self._values:
            self._values[parameter.name] = self._source(parameter)
        return self._values[parameter.name]

    def absent(self, name: str) -> NDArray[np.bool_]:
        """The designs that lack this parameter."""
        if name not in self._absent:
            condition = self.layout.conditions.get(name)
            self._absent[name] = ~condition.holds(self) if condition else np.zeros(self.count, dtype=bool)
        return self._absent[name]

    def records(self, formulas: Mapping[str, Term]) -> list[dict[str, Any]]:
        """The designs as the user's functions get them, with these formulas, which must be in the table."""
        columns = {name: self._typed(name, parameter) for name, parameter in self.layout.owners.items()}
        for name, term in formulas.items():
            numbers = np.broadcast_to(filled(self[name]), self.count).tolist()
            columns[name] = [None if x != x else int(x) if term.integer else x for x in numbers]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _typed(self, name: str, parameter: Parameter) -> list[Any]:
        cells = parameter.column(name, self.values_of(parameter)).tolist()
        if parameter.kind == "integer":
            cells = list(map(int, cells))
        if not parameter.when:
            return cells
        return [None if gap else cell for cell, gap in zip(cells, self.absent(parameter.name), strict=True)]


class Encoding:
    """The map between designs and points, rules aside. A point is a row of `dim` encoded columns.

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

        def column(parameter: Parameter) -> NDArray[Any]:
            if parameter.name in self.columns:
                return parameter.decode(points[:, self.columns[parameter.name]])
            return np.full(len(points), parameter.first, parameter.dtype)

        return Table(self.layout, len(points), column)

    def table_of(self, designs: Sequence[Design]) -> Table:
        """The values of these designs, for formulas. They may lie out of bounds."""

        def column(parameter: Parameter) -> NDArray[Any]:
            given = (design.get(parameter.name) for design in designs)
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
