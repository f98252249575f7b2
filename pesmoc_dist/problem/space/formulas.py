"""Quantities that follow from parameters and outputs, without a simulation."""

from __future__ import annotations

import ast
import logging
import math
import pickle
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions import operations
from pesmoc_dist.problem.expressions.absence import filled
from pesmoc_dist.problem.expressions.clauses import breach
from pesmoc_dist.problem.expressions.syntax import parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.functions import describe_function, load_function, pickle_by_value
from pesmoc_dist.problem.records import stated
from pesmoc_dist.problem.space.encoding import Layout, Table

UNKNOWN = "{name} is no parameter, formula or output. {suggestion} Text needs quotes."
REMEMBERED = 20_000  # results, since a search asks for the same designs again and again

Kept = Mapping[str, Any]  # what `by_value` gave; empty for a function that is yet to be loaded

_unpickled = lru_cache(maxsize=64)(pickle.loads)


class FunctionFormula:
    """Calls the user's function for each design of a table. Where it fails, the formula is undefined."""

    def __init__(
        self, name: str, given: str | Callable[..., Any], base: Path, visible: Mapping[str, Term], kept: Kept
    ) -> None:
        """`visible` holds the formulas that the function finds in its dict."""
        self.name = name
        self.description = describe_function(given)
        self.visible = dict(visible)
        self.failure: str | None = kept.get("failure")  # the first one
        self._function = _unpickled(kept["pickled"]) if kept else load_function(given, base)
        self._pickled: bytes | None = kept.get("pickled")
        self._results: dict[tuple[Any, ...], float] = {}

    def by_value(self) -> Kept:
        """The function itself, since other nodes need not have its file, and any failure already reported."""
        if self._pickled is None:
            try:
                self._pickled = pickle_by_value(self._function)
            except Exception as error:  # whatever an object that it uses raises when it is pickled
                raise ProblemError(
                    f"formulas.{self.name}: the function cannot be sent to other processes ({error}). "
                    "Let it use plain data only."
                ) from error
        return {"pickled": self._pickled, "failure": self.failure}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pickled": self.by_value()["pickled"], "_function": None, "_results": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=_unpickled(state["_pickled"]))

    def __call__(self, table: Table) -> Array:
        return np.array([self.result(record) for record in table.records(self.visible)], dtype=float)

    def result(self, record: dict[str, Any]) -> float:
        """What the function returns for one design, still an int if it was one."""
        key = tuple(record.values())
        if (result := self._results.get(key)) is None:
            if len(self._results) >= REMEMBERED:
                self._results.clear()
            result = self._results[key] = self._call(record)
        return result

    def _call(self, record: dict[str, Any]) -> float:
        try:
            result = values.python_scalar(self._function(dict(record)))
            if not isinstance(result, Number):
                raise TypeError(f"it returned {shown(result)}, which is not a number")
            if not math.isfinite(number := float(result)):  # type: ignore[arg-type]
                return math.nan
            return int(result) if isinstance(result, int) else number
        except Exception as error:
            if self.failure is None:
                self.failure = f"{type(error).__name__}: {error}"
                logging.getLogger("pesmoc_dist").warning(
                    "formulas.%s failed for %s (%s). It is undefined for such designs.",
                    *(self.name, record, self.failure),
                )
            return math.nan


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
        format: How it is written into templates and arguments.
        hidden: Whether it is kept out of printed tables and plots.
        kinks: The parts and parameters in which it may have a kink or a step. A function counts as smooth.
    """

    name: str
    text: str
    parts: tuple[str, ...]
    parameters: tuple[str, ...]
    term: Term = field(compare=False, repr=False)  # by which other expressions look it up
    definitions: tuple[Definition, ...] = field(compare=False, repr=False)  # all that it needs; its own last
    function: FunctionFormula | None = field(default=None, compare=False, repr=False)
    thresholds: tuple[float, ...] = ()  # if it is a constraint
    format: str | None = None
    hidden: bool = False
    kinks: frozenset[str] = frozenset()

    def __call__(self, columns: Table, outputs: Mapping[str, Any] | None = None) -> Array:
        """The formula's values in the user's units, NaN where it is undefined.

        Args:
            columns: n designs, from `Space.table` or `Space.table_of`.
            outputs: An array (..., n) for each of `parts`, in the user's units.

        Returns:
            An array (..., n); (n,) for a formula of parameters.
        """
        found = operations.defined(filled(self.store(columns, outputs or {})[self.name]))
        # A value that is off its threshold by rounding alone must be feasible to all who compare it.
        for threshold in self.thresholds:
            near = np.abs(found - threshold) <= operations.ROUNDING * abs(threshold)
            found = np.where(near, threshold, found)
        return found if found.ndim else np.full(columns.count, found)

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

    def to_config(self) -> str | dict[str, Any]:
        options = stated({"format": self.format, "hidden": self.hidden or None})
        if not (self.function or options or ".py:" in self.text):  # which would be taken for a function
            return self.text
        return {"function" if self.function else "formula": self.text} | options


class _Scope(dict[str, Any]):
    """Outputs and their formulas, in front of a table."""

    def __init__(self, table: Table, outputs: Mapping[str, Array]) -> None:
        super().__init__(outputs)
        self.table = table

    def __missing__(self, name: str) -> Any:
        return self.table[name]


def of_parameter(name: str, layout: Layout) -> Formula:
    """A parameter, or a catalogue's column, as an objective or a constraint."""
    term = layout.terms[name]
    if term.text:
        raise ProblemError(f"{name!r} is text. Write a formula that gives a number for it, and use that.")
    if term.optional:
        raise ProblemError(f"{name!r} is absent from some designs. Write a formula of it, and use that.")
    return Formula(name, name, (), (layout.owners[name].name,), term, ())


def of_expression(
    name: str,
    text: str,
    term: Term,
    earlier: Mapping[str, Formula],
    layout: Layout,
    kinked: Collection[str] = (),
) -> Formula:
    """`kinked` are the term's names that stand under a kink or a step."""
    used = [earlier[other] for other in term.names if other in earlier]
    parts = [other for other in term.names if other not in earlier and other not in layout.terms]
    parts += [part for formula in used for part in formula.parts]
    parameters = layout.parameters_of([*term.names, *(p for formula in used for p in formula.parameters)])
    definitions = (*_definitions(used), Definition(name, term.evaluate, of_outputs=bool(parts)))
    kinks = (
        frozenset(kinked)
        .difference(earlier)
        .union(*((*each.parts, *each.parameters) if each.name in kinked else each.kinks for each in used))
    )
    return Formula(
        name,
        text,
        tuple(dict.fromkeys(parts)),
        tuple(parameters),
        term.under_name(name),
        definitions,
        kinks=kinks,
    )


def of_function(
    name: str, given: Any, earlier: Mapping[str, Formula], layout: Layout, base: Path, kept: Kept
) -> Formula:
    visible = [formula for formula in earlier.values() if not formula.parts]
    function = FunctionFormula(name, given, base, {formula.name: formula.term for formula in visible}, kept)
    definitions = (*_definitions(visible), Definition(name, function, of_outputs=False))
    parameters = tuple(layout.parameters_of(layout.owners))
    return Formula(name, function.description, (), parameters, Term.named(name), definitions, function)


def _definitions(formulas: list[Formula]) -> list[Definition]:
    return list({each.name: each for formula in formulas for each in formula.definitions}.values())


@dataclass(frozen=True)
class Condition:
    """A wish about designs and their outputs, such as `pesmoc pick --where` takes.

    Called like a formula, it gives 1 where it holds, 0 where not, and NaN where it is undefined.
    """

    truth: Formula
    shortfall: Formula  # 0 where it holds; elsewhere the miss, as a share of the larger side

    def __call__(self, columns: Table, outputs: Mapping[str, Any] | None = None) -> Array:
        return self.truth(columns, outputs)

    @property
    def parts(self) -> tuple[str, ...]:
        return self.truth.parts


def build_condition(
    text: str, key: str, layout: Layout, formulas: Mapping[str, Formula], measured: Collection[str]
) -> Condition:
    known = layout.terms | {name: Term.named(name) for name in measured}
    known |= {name: formula.term for name, formula in formulas.items()}
    with about(key, f"in {shown(text)}, "):
        tree, translator = parse(text, known, UNKNOWN), Translator(known)
        truth = translator.number(ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), tree)))
        if not translator.number(tree).integer or isinstance(tree, ast.BinOp) or not truth.names:
            raise ProblemError("nothing is compared. Write a comparison such as 'mass <= 4'.")
        shortfall = breach(tree, translator, moot=None, relative=True)
    # A table keeps formulas by name, and no name of the user's starts with an underscore.
    return Condition(
        of_expression(f"_holds {text}", text, truth, formulas, layout),
        of_expression(f"_misses {text}", text, shortfall, formulas, layout),
    )
