"""Quantities that follow from parameters and outputs, without a simulation."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.config.schema import FormulaSection
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions import operations
from pesmoc_dist.problem.expressions.absence import filled
from pesmoc_dist.problem.expressions.syntax import names_in, parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.space.function_formula import FunctionFormula
from pesmoc_dist.problem.space.table import Layout, Table

UNKNOWN = (
    "{name} is no parameter, formula or output. {suggestion} "
    "An output that only a formula uses must be listed under its task's outputs."
)


@dataclass(frozen=True)
class Definition:
    """How one formula follows from the names that it uses directly."""

    name: str
    compute: Callable[[Any], Any]  # of a table, or for a formula of outputs of any mapping of names
    of_outputs: bool


@dataclass(frozen=True)
class Formula:
    """A quantity that is computed, not simulated.

    Attributes:
        name: As in the config.
        text: The expression, or the name of the function.
        parts: The measured outputs that it needs, also through other formulas. Empty for a formula of
            parameters.
        parameters: The parameters that it needs, likewise.
    """

    name: str
    text: str
    parts: tuple[str, ...]
    parameters: tuple[str, ...]
    term: Term = field(compare=False, repr=False)  # by which other expressions look it up
    definitions: tuple[Definition, ...] = field(compare=False, repr=False)  # all that it needs; its own last
    function: FunctionFormula | None = field(default=None, compare=False, repr=False)
    thresholds: tuple[float, ...] = ()  # if it is a constraint

    def __call__(self, columns: Table, outputs: Mapping[str, Any] | None = None) -> Array:
        """The formula's values in the user's units, NaN where it is undefined.

        Args:
            columns: n designs, from `Space.table` or `Space.table_of`.
            outputs: An array (..., n) for each of `parts`, in the user's units.

        Returns:
            An array (..., n); (n,) for a formula of parameters.
        """
        values = operations.defined(filled(self.store(columns, outputs or {})[self.name]))
        # A value that is off its threshold by rounding alone must be feasible to all who compare it.
        for threshold in self.thresholds:
            values = np.where(
                np.abs(values - threshold) <= operations.ROUNDING * abs(threshold), threshold, values
            )
        return values if values.ndim else np.full(columns.count, values)

    def store(self, columns: Table, outputs: Mapping[str, Any]) -> Mapping[str, Any]:
        """Work it out. Formulas of parameters are kept in the table, for all who use it afterwards."""
        scope = _Scope(columns, {name: np.asarray(outputs[name], dtype=float) for name in self.parts})
        for definition in self.definitions:
            if definition.of_outputs:
                scope[definition.name] = definition.compute(scope)
            elif definition.name not in columns:
                columns[definition.name] = definition.compute(columns)
        return scope

    @property
    def functions(self) -> list[FunctionFormula]:
        """The user's functions that it calls, also through other formulas."""
        return [each.compute for each in self.definitions if isinstance(each.compute, FunctionFormula)]

    def to_config(self) -> str | dict[str, str]:
        return {"function": self.text} if self.function else self.text


class _Scope(dict[str, Any]):
    """Outputs and their formulas, in front of a table."""

    def __init__(self, table: Table, outputs: Mapping[str, Array]) -> None:
        super().__init__(outputs)
        self.table = table

    def __missing__(self, name: str) -> Any:
        return self.table[name]


def build_formulas(
    sections: Mapping[str, FormulaSection], layout: Layout, outputs: Collection[str], base: Path
) -> dict[str, Formula]:
    """The config's formulas, in its order. They may use the `outputs`, which tasks measure."""
    if taken := [name for name in sections if name in layout.terms]:
        raise ProblemError(f"formulas: {taken[0]!r} is the name of a parameter too. Rename one of the two.")
    known = layout.terms | {name: Term.named(name) for name in [*outputs, *sections]}
    trees = {}
    for name, section in sections.items():
        if section.expression is not None:
            with about(f"formulas.{name}", f"in {shown(section.expression)}, "):
                trees[name] = parse(section.expression, known, UNKNOWN)
    uses = {name: [used for used in names_in(tree) if used in known] for name, tree in trees.items()}
    needs = {name: [used for used in uses.get(name, []) if used in sections] for name in sections}
    formulas: dict[str, Formula] = {}
    for name in _functions_last(needs, functions=sections.keys() - trees.keys()):
        if name in trees:
            text = str(sections[name].expression)
            with about(f"formulas.{name}", f"in {shown(text)}, "):
                term = Translator(known).number(trees[name])
            formulas[name] = of_expression(name, text, term, formulas, layout)
        else:
            with about(f"formulas.{name}"):
                formulas[name] = _of_function(name, sections[name].function, formulas, layout, base)
        known[name] = formulas[name].term
    return {name: formulas[name] for name in sections}


def of_parameter(name: str, layout: Layout) -> Formula:
    """A parameter, or a catalogue's column, as an objective or a constraint."""
    term = layout.terms[name]
    if term.text:
        raise ProblemError(f"{name!r} is text. Write a formula that gives a number for it, and use that.")
    if term.optional:
        raise ProblemError(f"{name!r} is absent from some designs. Write a formula of it, and use that.")
    return Formula(name, name, (), (layout.owners[name].name,), term, ())


def _functions_last(needs: Mapping[str, list[str]], functions: Collection[str]) -> list[str]:
    """An order in which each function comes after all that does not need it or a later function."""
    places = {name: place for place, name in enumerate(needs, start=1)}
    latest: dict[str, int] = {}  # the place of the last function that each formula needs
    for name in in_order(needs, "formulas"):
        latest[name] = (
            places[name] if name in functions else max(map(latest.__getitem__, needs[name]), default=0)
        )
    return sorted(latest, key=latest.__getitem__)


def of_expression(
    name: str, text: str, term: Term, earlier: Mapping[str, Formula], layout: Layout
) -> Formula:
    used = [earlier[other] for other in term.names if other in earlier]
    parts = [other for other in term.names if other not in earlier and other not in layout.terms]
    parts += [part for formula in used for part in formula.parts]
    parameters = layout.parameters_of([*term.names, *(p for formula in used for p in formula.parameters)])
    definitions = (*_definitions(used), Definition(name, term.evaluate, of_outputs=bool(parts)))
    return Formula(
        name, text, tuple(dict.fromkeys(parts)), tuple(parameters), term.under_name(name), definitions
    )


def _of_function(
    name: str, given: Any, earlier: Mapping[str, Formula], layout: Layout, base: Path
) -> Formula:
    visible = [formula for formula in earlier.values() if not formula.parts]
    function = FunctionFormula(name, given, base, {formula.name: formula.term for formula in visible})
    definitions = (*_definitions(visible), Definition(name, function, of_outputs=False))
    parameters = tuple(layout.parameters_of(layout.owners))
    return Formula(name, function.description, (), parameters, Term.named(name), definitions, function)


def _definitions(formulas: list[Formula]) -> list[Definition]:
    return list({each.name: each for formula in formulas for each in formula.definitions}.values())
