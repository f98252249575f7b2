"""Rules that every proposed design meets: `require`, and what formulas of parameters demand."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions import absence
from pesmoc_dist.problem.expressions.clauses import breach, clauses
from pesmoc_dist.problem.expressions.demands import Demands, buried, plain
from pesmoc_dist.problem.expressions.syntax import names_in, parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.space.encoding import Design, Encoding, Layout, Table
from pesmoc_dist.problem.space.equalities import Comparison, equalities_among, linear_systems
from pesmoc_dist.problem.space.formulas import Formula

UNKNOWN = (
    "{name} is no parameter. {suggestion} "
    "Text needs quotes, and a limit on an output belongs under constraints."
)


class Requirement:
    """One expression under `require`."""

    key = "require"

    def __init__(self, text: str, layout: Layout, formulas: Mapping[str, Formula]) -> None:
        self.description = shown(text)
        known = layout.terms | {name: formula.term for name, formula in formulas.items()}
        with about(self.key, f"in {self.description}, "):
            tree = parse(text, known, UNKNOWN)
            self._formulas = [formulas[name] for name in names_in(tree) if name in formulas]
            translator = Translator(known)
            self._term = translator.number(tree, moot=True)
            self._check(tree)
            through = (name for f in self._formulas if not f.functions for name in f.parameters)
            layout.check_drawn([*self._term.names, *through])
            self.calls_function = any(formula.functions for formula in self._formulas)
            used = [*self._term.names, *(name for f in self._formulas for name in f.parameters)]
            self.parameters = tuple(layout.parameters_of(used))
            self._breaches = [breach(clause, translator, moot=True) for clause in clauses(tree)]
            self.comparisons = self.comparisons_in(text, layout, formulas)
            self.buried = self.comparisons_in(text, layout, formulas, only_buried=True)

    @staticmethod
    def comparisons_in(
        text: str, layout: Layout, formulas: Mapping[str, Formula], *, only_buried: bool = False
    ) -> list[Comparison]:
        """Those that a well-formed condition demands, or else its equalities that nothing is moved onto."""
        known = layout.terms | {name: formula.term for name, formula in formulas.items()}
        tree = parse(text, known, UNKNOWN)
        used = [
            each.name for name in names_in(tree) if name in formulas for each in formulas[name].definitions
        ]
        trees = {
            name: parse(formulas[name].text, known, UNKNOWN) for name in used if not formulas[name].function
        }

        def parameters(*terms: Term) -> tuple[str, ...]:
            names = [name for term in terms for name in term.names]
            through = [each for name in names if name in formulas for each in formulas[name].parameters]
            return tuple(layout.parameters_of([*names, *through]))

        def is_continuous(term: Term) -> bool:
            return any(layout.owners[name].size is None for name in parameters(term))

        whole = plain(tree, trees)
        return [
            Comparison(demand, shown(text), parameters(demand.gap), tuple(formulas[name] for name in used))
            for part in (buried(whole, trees) if only_buried else [whole])
            for demand in Demands(Translator(known), is_continuous, trees).of(part)
        ]

    def holds(self, table: Table) -> NDArray[np.bool_]:
        return np.broadcast_to(self._term.holds(_with(self._formulas, table)), table.count)

    def breaches(self, table: Table) -> list[Array]:
        """For each of its clauses, how far each design is from meeting it: 0 if it does."""
        return [_column(term, self._formulas, table) for term in self._breaches]

    def fault(self, table: Table) -> str | None:
        """What is wrong with its formulas, if one is undefined for all of these designs."""
        return next(filter(None, (_fault(formula, table) for formula in self._formulas)), None)

    def _check(self, tree: ast.expr) -> None:
        named_truth = isinstance(tree, ast.Name) and self._formulas and self._term.integer
        if not named_truth and not isinstance(tree, ast.Compare | ast.BoolOp | ast.IfExp | ast.UnaryOp):
            raise ProblemError("nothing is compared. Write a comparison such as 'a * b <= 4'.")
        if not self._term.names:
            raise ProblemError("no parameter is used. Name one, or remove the expression.")
        for formula in self._formulas:
            if formula.parts:
                raise ProblemError(
                    f"{formula.name!r} needs the output {formula.parts[0]!r}. Limit it under constraints."
                )


@dataclass(frozen=True)
class FormulaLimit:
    """A formula of parameters must be defined, and within its thresholds if it is a constraint."""

    formula: Formula
    low: float = -np.inf
    high: float = np.inf

    @property
    def key(self) -> str:
        return f"{'constraints' if self.formula.thresholds else 'formulas'}.{self.formula.name}"

    @property
    def description(self) -> str:
        ends = [
            f"{word} {end:.15g}"
            for word, end in [("at least", self.low), ("at most", self.high)]
            if np.isfinite(end)
        ]
        return shown(f"{self.formula.name} is {' and '.join(ends) or 'defined'}")

    @property
    def calls_function(self) -> bool:
        return bool(self.formula.functions)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.formula.parameters

    def fault(self, table: Table) -> str | None:
        return _fault(self.formula, table)

    def holds(self, table: Table) -> NDArray[np.bool_]:
        return self.breaches(table)[0] == 0

    def breaches(self, table: Table) -> list[Array]:
        values = self.formula(table)
        return [np.maximum(np.maximum(self.low - values, values - self.high), 0.0)]


Rule = Requirement | FormulaLimit


class Region(Encoding):
    """The part of the cube that the rules allow."""

    def __init__(
        self,
        layout: Layout,
        require: Sequence[str],
        formulas: Mapping[str, Formula],
        limits: Sequence[FormulaLimit],
    ) -> None:
        super().__init__(layout)
        self.require = tuple(require)
        requirements = [Requirement(text, layout, formulas) for text in require]
        self.rules: list[Rule] = [*requirements, *limits]
        comparisons = [each for rule in requirements for each in rule.comparisons]
        for limit in limits:  # a flag such as `fits: {min: 1}` asks for all that its formula compares
            name, is_flag = limit.formula.name, 0 < limit.low <= 1 and limit.formula.term.integer
            if is_flag and name in formulas and "`" not in name:
                comparisons += Requirement.comparisons_in(f"`{name}` >= 1", layout, formulas)
        self.equalities = equalities_among(self, comparisons)
        self.systems = linear_systems(self, self.equalities)

    def without_limits(self) -> Self:
        """The same region, but for the thresholds on formulas of parameters. Only for testing points."""
        wider = copy.copy(self)
        wider.rules = [FormulaLimit(r.formula) if isinstance(r, FormulaLimit) else r for r in self.rules]
        return wider

    def gaps(self, x: Array) -> Array:
        """(n, inequalities): by how much the points exceed each one that `require` has. They may be below."""
        table = self.table(x)
        comparisons = [c for rule in self.rules if isinstance(rule, Requirement) for c in rule.comparisons]
        gaps = [
            np.where(c.applies(table), c.gap(table), 0.0)
            for c in comparisons
            if c.demand.continuous and not (c.demand.is_equality or c.demand.branches)
        ]
        return np.nan_to_num(np.reshape(gaps, (-1, len(x))).T)

    def contains(self, params: Design) -> bool:
        return self.objection(params) is None

    def objection(self, params: Design) -> str | None:
        """Why this design could not be proposed, if anything stands in its way."""
        table = self.table_of([params])
        for parameter in self.parameters:
            if parameter.when and table.absent(parameter.name)[0]:
                continue
            if (value := params[parameter.name]) is None or not parameter.contains(value):
                return f"{parameter.name} = {shown(value)} is not within {parameter.to_dict()}"
        for rule in self.rules:
            if not rule.holds(table).all():
                return f"the design breaks the requirement {rule.description}"
        return None

    def snap(self, x: Array) -> Array:
        """Points (n, dim), clipped to the cube, rounded to the grid, and moved onto linear equalities."""
        snapped = np.clip(x, 0.0, 1.0, dtype=float)
        for parameter in self.parameters:
            if parameter.size is not None:
                block = self.columns[parameter.name]
                snapped[:, block] = parameter.snap(x[:, block])
        for system in self.systems:
            system.project(snapped)
        return self._place_absent(snapped, self.table(snapped))

    def is_free(self, x: Array) -> NDArray[np.bool_]:
        """Which of the points (n, dim) no equality of continuous parameters holds in its place."""
        free = np.ones(len(x), dtype=bool)
        for system in self.systems:
            free &= ~system.binds(x) if system.continuous else True
        return free

    def allowed(self, x: Array) -> NDArray[np.bool_]:
        """Which of the points (n, dim) decode to designs that meet every rule."""
        allowed, table = np.ones(len(x), dtype=bool), self.table(x)
        for rule in self.rules:
            if not rule.calls_function:
                allowed &= rule.holds(table)
        # The user's functions are slower, and need not work for designs that are ruled out already.
        if slow := [rule for rule in self.rules if rule.calls_function]:
            table = self.table(x[allowed])
            allowed[allowed.copy()] = np.logical_and.reduce([rule.holds(table) for rule in slow])
        return allowed


def _fault(formula: Formula, table: Table) -> str | None:
    if not np.isnan(formula(table)).all():
        return None
    if failed := [function for function in formula.functions if function.failure]:
        return f"formulas.{failed[0].name}: {failed[0].description} fails ({failed[0].failure}). Mend it."
    return (
        f"formulas.{formula.name}: {shown(formula.text)} is undefined for every design that was tried. "
        "Look for a division by zero, or a root or logarithm of a negative number."
    )


def _with(formulas: Iterable[Formula], table: Table) -> Table:
    for formula in formulas:
        formula.store(table, {})
    return table


def _column(term: Term, formulas: Iterable[Formula], table: Table) -> Array:
    return np.broadcast_to(absence.filled(term.evaluate(_with(formulas, table))), table.count)
