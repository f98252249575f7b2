"""The comparisons of numbers that a condition asks for, each with the designs to which it applies."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pesmoc_dist.problem.expressions import absence
from pesmoc_dist.problem.expressions.clauses import clauses, sides
from pesmoc_dist.problem.expressions.term import Term, combine
from pesmoc_dist.problem.expressions.translate import Translator

PAIRS = [(ast.Eq, ast.NotEq), (ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.In, ast.NotIn)]
OPPOSITES: dict[type, type] = dict(PAIRS) | {second: first for first, second in PAIRS}
DEEPEST = 4  # formulas within formulas that are looked into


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
    """The condition with `not` taken inwards, `in` spelt out, and the trees of the formulas in it."""
    inner = partial(plain, formulas=formulas, negated=negated, depth=depth)
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            return inner(operand, negated=not negated)
        case ast.Name(name) if name in formulas and depth < DEEPEST:
            return inner(formulas[name], depth=depth + 1)
        case ast.Compare(ast.Name(name) as truth, [ast.Eq() | ast.GtE()], [ast.Constant(1)]) if _is_truth(
            formulas.get(name)
        ):
            return inner(truth)
        case ast.BoolOp(op, parts):
            return _joined(ast.And if isinstance(op, ast.And) != negated else ast.Or, [*map(inner, parts)])
        case ast.IfExp(test, body, orelse):
            return ast.IfExp(test, inner(body), inner(orelse))
        case ast.Compare(ops=[_, _, *_]):
            return inner(ast.BoolOp(ast.And(), list(clauses(node))))
        case ast.Compare(left, [op], [right]):
            op = OPPOSITES[type(op)]() if negated else op
            if isinstance(op, ast.In) and isinstance(right, ast.List | ast.Tuple | ast.Set) and right.elts:
                return _joined(ast.Or, [ast.Compare(left, [ast.Eq()], [item]) for item in right.elts])
            return ast.Compare(left, [op], [right])
    return ast.UnaryOp(ast.Not(), node) if negated else node


def _is_truth(tree: ast.expr | None) -> bool:
    return isinstance(tree, ast.Compare) or isinstance(tree, ast.BoolOp) and all(map(_is_truth, tree.values))


def _joined(op: type[ast.boolop], parts: list[ast.expr]) -> ast.expr:
    flat = [
        each
        for part in parts
        for each in (part.values if isinstance(part, ast.BoolOp) and isinstance(part.op, op) else [part])
    ]
    return ast.BoolOp(op(), flat)


class Demands:
    """Finds them in `plain` trees. `is_continuous` tells whether a term depends on a continuous parameter."""

    def __init__(self, translator: Translator, is_continuous: Callable[[Term], bool]) -> None:
        self._translator, self._is_continuous = translator, is_continuous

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
            case ast.Compare(ops=[op]) if both := sides(node, self._translator):
                left, right = both[::-1] if isinstance(op, ast.Gt | ast.GtE) else both
                integer = left.integer and right.integer
                gap = combine(np.subtract, left, right, absent=partial(absence.gives, 0.0), integer=integer)
                relation = {ast.Gt: ast.Lt, ast.GtE: ast.LtE}.get(type(op), type(op))
                yield Demand(ast.unparse(node), gap, relation, self._is_continuous(gap))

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
