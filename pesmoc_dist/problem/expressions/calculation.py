"""An expression over all that one trial gave, curves included. No model ever sees it.

The names that a simulation gives are not all known in advance, so a missing one shows only in a trial.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pesmoc_dist.problem.errors import ProblemError, shown
from pesmoc_dist.problem.expressions.absence import Gappy, filled
from pesmoc_dist.problem.expressions.curve import Curve, NoValue, is_curve
from pesmoc_dist.problem.expressions.syntax import CONSTANTS, REDUCTIONS, is_reduction, names_in, parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator

Values = Mapping[str, Any]

TRUTHS = {"true": True, "yes": True, "t": True, "false": False, "no": False, "f": False}


@dataclass(frozen=True, eq=False)
class Calculation:
    """Call it with the design's inputs and the trial's results."""

    term: Term
    inner: dict[str, Calculation]  # the formulas that the term looks up, and its reductions
    targets: dict[str, Curve]  # likewise, those under `curves`
    optional: frozenset[str]  # and the parameters that may be absent
    texts: frozenset[str]  # and the names that may be text
    reads: tuple[str, ...]  # what the trial must give, also for the inner ones
    constants: tuple[str, ...]  # such as e, which a result of that name would make ambiguous
    reduction: str | None = None  # by which the term's curve becomes a number

    def __call__(self, values: Values) -> float:
        """NaN where it is undefined. Raises `NoValue` if a name has no value that will do."""
        return float(self._evaluate(values, None, {}))

    def value_of(self, name: str, values: Values) -> Any:
        """Of one of the names that its term looks up."""
        return filled(self._look_up(name, values, None, {}))

    @cached_property
    def needs(self) -> tuple[str, ...]:
        """Its `reads`, and the inputs that it uses, of which earlier data may lack a case's value."""
        names = (n for each in self.within() for n in each.term.names if n not in each.inner | each.targets)
        return tuple(dict.fromkeys(names))

    def is_given(self, values: Values) -> bool:
        """Whether these will do. A formula's own value can stand for what it reads."""
        if all(name in values for name in self.needs):
            return True
        lacking = (name for name in self.term.names if name not in values and name not in self.targets)
        return all(name in self.inner and self.inner[name].is_given(values) for name in lacking)

    def within(self) -> list[Calculation]:
        """Itself and all below it, once each."""
        found = [self]
        for each in found:
            found += [inner for inner in dict.fromkeys(each.inner.values()) if inner not in found]
        return found

    def side_by_side(self) -> tuple[dict[str, Curve], list[str]]:
        """The targets and the other names that meet point by point: those outside further reductions."""
        level = [self]
        for each in level:
            level += [c for c in dict.fromkeys(each.inner.values()) if not c.reduction and c not in level]
        targets = {name: curve for each in level for name, curve in each.targets.items()}
        return targets, [name for each in level for name in each.term.names if name in each.reads]

    def _evaluate(self, values: Values, points: Any, known: dict[Calculation, Any]) -> Any:
        if twice := [name for name in self.constants if name in values]:
            raise NoValue(
                f"{twice[0]} is both a result and the constant {CONSTANTS[twice[0]]:.5g}. "
                "Give the result a rule under `read`, or write the constant in digits"
            )
        if self.reduction:
            points, known = self._points(values), {}
        scope = {name: self._look_up(name, values, points, known) for name in self.term.names}
        found = filled(self.term.evaluate(scope))
        if not self.reduction:
            return found
        with np.errstate(all="ignore"):
            return REDUCTIONS[self.reduction](np.broadcast_to(found, len(points)))

    def _points(self, values: Values) -> Any:
        """Those of the first target, or else of the first curve."""
        targets, names = self.side_by_side()
        curves = [name for name in names if is_curve(values.get(name))]
        if names and not curves:  # one value that was meant to be a curve must not pass for a level line
            raise NoValue(
                f"{self.reduction} needs a curve, and {names[0]!r} is {shown(values.get(names[0]))}. "
                "Read it with `along`, or return it as a pair of sequences"
            )
        return next(iter(targets.values())).x if targets else Curve.of(curves[0], values[curves[0]]).x

    def _look_up(self, name: str, values: Values, points: Any, known: dict[Calculation, Any]) -> Any:
        if (inner := self.inner.get(name)) and (name not in values or inner.is_given(values)):
            if inner not in known:
                known[inner] = inner._evaluate(values, points, known)
            return known[inner]
        if name not in values and name not in self.targets:
            raise NoValue(f"{name!r} is not known")
        value: Any = self.targets[name] if name in self.targets else values[name]
        if name in self.optional:
            return Gappy(0.0 if value is None else value, np.bool_(value is None))
        if is_curve(value):
            if points is None:
                raise NoValue(f"{name!r} is a curve. Reduce it with rms, mean, min or max")
            return Curve.of(name, value).at(name, points)
        if name in self.texts:
            return value
        try:
            return np.float64(math.nan if value is None else float(as_truth(value)))
        except (TypeError, ValueError, OverflowError):
            raise NoValue(f"{name!r} is {shown(value)}, which is no number") from None


def as_truth(value: Any) -> Any:
    """A truth as a solver prints it, Fortran's T and .FALSE. included. Anything else stays as it is."""
    return TRUTHS.get(value.strip(".").lower(), value) if isinstance(value, str) else value


@dataclass
class Vocabulary:
    """What the names in a calculation stand for. Any other name is one that a trial must give."""

    inputs: Mapping[str, Term]  # the design's, and constants
    formulas: Mapping[str, str]  # that depend on results, with their texts; they hold no cycle
    targets: Mapping[str, Curve]
    declared: Collection[str]  # results that the config names. These may be called e or pi.
    _made: dict[str, Calculation] = field(default_factory=dict)

    def parse(self, text: str) -> ast.expr:
        return parse(text, [*self.inputs, *self.formulas, *self.targets, *self.declared], unknown=None)

    def formula(self, name: str) -> Calculation:
        if name not in self._made:
            self._made[name] = self.calculation(self.parse(self.formulas[name]))
        return self._made[name]

    def calculation(self, tree: ast.expr, reduction: str | None = None) -> Calculation:
        """It takes the tree apart."""
        tree = (taken := _Reductions()).visit(tree)
        inner = {name: self.calculation(argument, how) for name, (how, argument) in taken.found.items()}
        names = [name for name in names_in(tree) if name not in CONSTANTS or self._has(name)]
        inner |= {name: self.formula(name) for name in names if name in self.formulas}
        targets = {name: self.targets[name] for name in names if name in self.targets}
        own = [name for name in names if not (name in inner or name in targets or name in self.inputs)]
        known = {name: self.inputs.get(name) or Term.named(name) for name in names}
        for name, options in _compared_with_text(tree):
            if name in own:
                known[name] = Term.named(name, text=True, options=(*known[name].options, *options))
        made = Calculation(
            Translator(known).number(tree),
            inner,
            targets,
            frozenset(name for name, term in known.items() if term.optional),
            frozenset(name for name, term in known.items() if term.text),
            tuple(dict.fromkeys([*own, *(name for each in inner.values() for name in each.reads)])),
            tuple(name for name in names_in(tree) if name not in names),
            reduction,
        )
        if reduction and not any(made.side_by_side()):
            raise ProblemError(f"{reduction} of one value needs a curve. Of numbers, write min(a, b) or so.")
        return made

    def _has(self, name: str) -> bool:
        return any(name in names for names in (self.inputs, self.formulas, self.targets, self.declared))


class _Reductions(ast.NodeTransformer):
    """Puts a name in the place of each outermost reduction."""

    def __init__(self) -> None:
        self.found: dict[str, tuple[str, ast.expr]] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not is_reduction(node):
            return self.generic_visit(node)
        self.found[name := ast.unparse(node)] = (ast.unparse(node.func), node.args[0])
        return ast.Name(name)


def _compared_with_text(tree: ast.expr) -> Iterator[tuple[str, list[str]]]:
    """As a result is in `state == 'converged'`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            constants = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
            if texts := [value for value in constants if isinstance(value, str)]:
                sides = [node.left, *node.comparators]
                yield from ((side.id, texts) for side in sides if isinstance(side, ast.Name))
