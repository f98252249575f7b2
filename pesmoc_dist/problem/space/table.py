"""Designs as columns of values, which is what expressions are evaluated on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions.absence import Gappy, filled
from pesmoc_dist.problem.expressions.syntax import parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.space.parameters import Parameter


class Layout:
    """The names that a space's tables hold, and when each parameter is present."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameters)
        self.owners: dict[str, Parameter] = {}  # a catalogue owns its columns, any parameter its own name
        self.terms: dict[str, Term] = {}
        for parameter in self.parameters:
            for name, term in parameter.terms().items():
                if name in self.owners:
                    raise ProblemError(f"parameters: {name!r} is a catalogue's column too. Rename one.")
                self.owners[name], self.terms[name] = parameter, term
        conditions = {p.name: self._condition(p.name, p.when) for p in self.parameters if p.when}
        uses = {name: self.parameters_of(term.names) for name, term in conditions.items()}
        needs = {name: [other for other in uses[name] if other in conditions] for name in conditions}
        self.conditions = {name: conditions[name] for name in in_order(needs, "parameters: when")}

    def __reduce__(self) -> tuple[type[Layout], tuple[tuple[Parameter, ...]]]:
        return Layout, (self.parameters,)  # the terms of a catalogue are as large as it is

    def parameters_of(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.owners[name].name for name in names if name in self.owners))

    def _condition(self, name: str, text: str) -> Term:
        with about(f"parameters.{name}.when", f"in {shown(text)}, "):
            unknown = "{name} is no parameter. {suggestion} Text needs quotes."
            term = Translator(self.terms).number(parse(text, self.terms, unknown))
            if not term.names:
                raise ProblemError("no parameter is used. Write a comparison such as 'ribs > 0'.")
        return term


class Table(dict[str, Any]):
    """The columns (n,) of some designs, by name. Each is worked out when it is first asked for.

    Numbers are floats. The column of a parameter with a `when` is `Gappy`. Formulas of parameters store
    their columns here too.
    """

    def __init__(self, layout: Layout, count: int, values: Callable[[Parameter], NDArray[Any]]) -> None:
        """`values` gives a parameter's values as its `decode` does, even where it is absent."""
        self.layout = layout
        self.count = count
        self._source = values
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
        values = parameter.column(name, self.values_of(parameter)).tolist()
        if parameter.kind == "integer":
            values = list(map(int, values))
        if not parameter.when:
            return values
        return [
            None if gap else value for value, gap in zip(values, self.absent(parameter.name), strict=True)
        ]
