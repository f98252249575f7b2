"""The comparisons of numbers that a condition asks for, each with the designs to which it applies."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import eq, ge, gt, le, lt, ne

import numpy as np

from pesmoc_dist.problem.expressions import absence
from pesmoc_dist.problem.expressions.clauses import clauses, sides
from pesmoc_dist.problem.expressions.term import Term, combine
from pesmoc_dist.problem.expressions.translate import Translator

PAIRS = [(ast.Eq, ast.NotEq), (ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.In, ast.NotIn)]
OPPOSITES: dict[type, type] = dict(PAIRS) | {second: first for first, second in PAIRS}
ON_TRUTHS = {ast.Eq: eq, ast.NotEq: ne, ast.Lt: lt, ast.LtE: le, ast.Gt: gt, ast.GtE: ge}
DEEPEST = 4  # formulas within formulas, or comparisons of comparisons, that are looked into


@dataclass(frozen=True, eq=False)
class Demand:
    """`gap == 0`, or else `gap <= 0`. The gap is 0 where a side is absent."""

    text: str
    gap: Term
    relation: type  # ast.Eq, ast.LtE or ast.Lt
    continuous: bool  # whether the gap depends on a continuous parameter
    guards: tuple[tuple[Term, bool], ...] = ()  # it applies where each of these has this truth
    branches: tuple[tuple[object, int], ...] = ()  # for each `or` above it, which of its parts it lies in

    @property
    def is_equality(self) -> bool:
        return self.relation is ast.Eq


def plain(
    node: ast.expr, formulas: Mapping[str, ast.expr], negated: bool = False, depth: int = 0
) -> ast.expr:
    """The condition with `not` taken inwards, and with `in`, compared truths and formulas spelt out."""
    inner = partial(plain, formulas=formulas, negated=negated, depth=depth)
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            return inner(operand, negated=not negated)
        case ast.Name(name) if name in formulas and depth < DEEPEST:
            return inner(formulas[name], depth=depth + 1)
        case ast.BoolOp(op, parts):
            return _joined(ast.And if isinstance(op, ast.And) != negated else ast.Or, [*map(inner, parts)])
        case ast.IfExp(test, body, orelse):
            return ast.IfExp(test, inner(body), inner(orelse))
        case ast.Compare(ops=[_, _, *_]):
            return inner(ast.BoolOp(ast.And(), list(clauses(node))))
        case ast.Compare(left, [op], [right]):
            return _compared(left, OPPOSITES[type(op)]() if negated else op, right, formulas, depth)
    return ast.UnaryOp(ast.Not(), node) if negated else node


def _compared(
    left: ast.expr, op: ast.cmpop, right: ast.expr, formulas: Mapping[str, ast.expr], depth: int
) -> ast.expr:
    if isinstance(op, ast.In) and isinstance(right, ast.List | ast.Tuple | ast.Set) and right.elts:
        return _joined(ast.Or, [_compared(left, ast.Eq(), item, formulas, depth) for item in right.elts])
    if depth < DEEPEST and (cases := _cases(left, op, right, formulas)):
        depth += sum(map(len, cases)) > 1  # since the tree grows
        parts = [[plain(truth, formulas, not holds, depth) for truth, holds in case] for case in cases]
        return _joined(ast.Or, [_joined(ast.And, each) for each in parts])
    return ast.Compare(left, [op], [right])


def _cases(
    left: ast.expr, op: ast.cmpop, right: ast.expr, formulas: Mapping[str, ast.expr]
) -> list[list[tuple[ast.expr, bool]]]:
    """If a truth is compared with another or with a number, the values of the truths for which that holds."""

    def values(side: ast.expr) -> list[float]:
        if isinstance(side, ast.Constant) and isinstance(side.value, int | float):
            return [side.value]
        return [1, 0] if _is_truth(side, formulas) else []

    relation = ON_TRUTHS.get(type(op))
    cases = [
        [(side, bool(value)) for side, value in [(left, a), (right, b)] if not isinstance(side, ast.Constant)]
        for a, b in product(values(left), values(right))
        if relation and relation(a, b)
    ]
    return [case for case in cases if case]


def _factors(node: ast.expr, formulas: Mapping[str, ast.expr], depth: int = 0) -> list[ast.expr]:
    """The parts of which one is zero wherever the whole is."""
    inner = partial(_factors, formulas=formulas, depth=depth)
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return list({ast.dump(factor): factor for factor in inner(left) + inner(right)}.values())
        case ast.BinOp(part, ast.Div()) | ast.UnaryOp(ast.USub(), part) | ast.Call(ast.Name("abs"), [part]):
            return inner(part)
        case ast.BinOp(part, ast.Pow(), ast.Constant(int() | float() as power)) if power > 0:
            return inner(part)
        case ast.Name(name) if name in formulas and depth < DEEPEST:
            return parts if len(parts := inner(formulas[name], depth=depth + 1)) > 1 else [node]
        case ast.Constant(value) if value:
            return []
    return [node]


def _is_truth(tree: ast.expr, formulas: Mapping[str, ast.expr], depth: int = 0) -> bool:
    match tree:
        case ast.Name(name) if name in formulas and depth < DEEPEST:
            return _is_truth(formulas[name], formulas, depth + 1)
        case ast.BoolOp(values=parts):
            return all(_is_truth(part, formulas, depth) for part in parts)
    return isinstance(tree, ast.Compare) or isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)


def buried(node: ast.expr, formulas: Mapping[str, ast.expr]) -> Iterator[ast.expr]:
    """The equalities of a `plain` tree that demand nothing: those used as numbers, or to test an `if`."""
    match node:
        case ast.BoolOp(values=parts):
            yield from (each for part in parts for each in buried(part, formulas))
        case ast.IfExp(test, body, orelse):
            yield from (*_equalities(test, formulas), *buried(body, formulas), *buried(orelse, formulas))
        case ast.Compare(left, _, rights):
            yield from (each for side in (left, *rights) for each in _equalities(side, formulas))


def _equalities(node: ast.AST, formulas: Mapping[str, ast.expr]) -> Iterator[ast.expr]:
    match node:
        case ast.IfExp():  # in `a / b if b != 0 else 0`, nobody wants the designs with b == 0
            return
        case ast.Name(name) if name in formulas and _is_truth(node, formulas):
            yield from _equalities(formulas[name], {})
        case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
            yield ast.Compare(left, [ast.Eq()], [right])
    for child in ast.iter_child_nodes(node):
        yield from _equalities(child, formulas)


def _joined(op: type[ast.boolop], parts: list[ast.expr]) -> ast.expr:
    flat = [
        each
        for part in parts
        for each in (part.values if isinstance(part, ast.BoolOp) and isinstance(part.op, op) else [part])
    ]
    return ast.BoolOp(op(), flat) if len(flat) > 1 else flat[0]


class Demands:
    """Finds them in `plain` trees. `is_continuous` tells whether a term depends on a continuous parameter."""

    def __init__(
        self, translator: Translator, is_continuous: Callable[[Term], bool], formulas: Mapping[str, ast.expr]
    ) -> None:
        self._translator, self._is_continuous, self._formulas = translator, is_continuous, formulas

    def of(self, node: ast.expr) -> Iterator[Demand]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                for part in parts:
                    yield from self.of(part)
            case ast.BoolOp(ast.Or(), parts):
                yield from self._of_alternatives(parts)
            case ast.IfExp(test, body, orelse):
                truth = self._translator.number(test)
                for part, wanted in [(body, True), (orelse, False)]:
                    yield from (replace(d, guards=(*d.guards, (truth, wanted))) for d in self.of(part))
            case ast.Compare(a, [ast.Eq()], [b]) if zeros := self._zeros(a, b) or self._zeros(b, a):
                yield from self.of(_joined(ast.Or, zeros))
            case ast.Compare(ops=[op]) if both := sides(node, self._translator):
                left, right = both[::-1] if isinstance(op, ast.Gt | ast.GtE) else both
                integer = left.integer and right.integer
                gap = combine(np.subtract, left, right, absent=partial(absence.gives, 0.0), integer=integer)
                relation = {ast.Gt: ast.Lt, ast.GtE: ast.LtE}.get(type(op), type(op))
                yield Demand(ast.unparse(node), gap, relation, self._is_continuous(gap))

    def _zeros(self, side: ast.expr, other: ast.expr) -> list[ast.expr]:
        """For a * b == 0, which is not linear, a == 0 and b == 0."""
        if not isinstance(other, ast.Constant) or other.value != 0:
            return []
        factors = _factors(side, self._formulas)
        if factors == [side] or not self._is_continuous(self._translator.number(side)):
            return []
        return [ast.Compare(factor, [ast.Eq()], [other]) for factor in factors]

    def _of_alternatives(self, parts: list[ast.expr]) -> Iterator[Demand]:
        """One applies where no other holds. Among those with equalities, `branches` leaves a choice."""
        truths = [self._translator.number(part, moot=True) for part in parts]
        found = [list(self.of(part)) for part in parts]
        thin = [any(d.is_equality and d.continuous for d in demands) for demands in found]
        for place, (part, demands) in enumerate(zip(parts, found, strict=True)):
            others = [
                (truth, False)
                for i, truth in enumerate(truths)
                if i != place and not (thin[i] and thin[place])
            ]
            is_conjunction = isinstance(part, ast.BoolOp)
            # In `n == 2 and a == b`, the first clause says which designs the second is about.
            terms = [self._translator.number(c, moot=True) for c in clauses(part)] if is_conjunction else []
            guards = (*others, *((term, True) for term in terms if not self._is_continuous(term)))
            # Draws meet an equality on a grid by chance, so only a last resort is worth moving them to.
            on_grids = place == len(parts) - 1 and not any(thin) and not is_conjunction
            for demand in demands:
                if demand.continuous or on_grids:
                    branches = (*demand.branches, (parts[0], place))
                    yield replace(demand, guards=(*demand.guards, *guards), branches=branches)
