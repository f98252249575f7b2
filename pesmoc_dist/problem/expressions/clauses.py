"""Looking into a condition: its clauses, and how far it is from holding."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from pesmoc_dist.problem.errors import ProblemError
from pesmoc_dist.problem.expressions import absence, operations
from pesmoc_dist.problem.expressions.term import Term, combine
from pesmoc_dist.problem.expressions.translate import Translator


def clauses(node: ast.expr) -> Iterator[ast.expr]:
    """The parts that must all hold: those joined by `and`, and the links of a chain such as a < b < c."""
    match node:
        case ast.BoolOp(ast.And(), parts):
            for part in parts:
                yield from clauses(part)
        case ast.Compare(left, ops, rights):
            links = zip([left, *rights], ops, rights, strict=False)
            yield from (ast.Compare(a, [op], [b]) for a, op, b in links)
        case _:
            yield node


def breach(node: ast.expr, translator: Translator, *, moot: bool | None, relative: bool = False) -> Term:
    """0 where the node holds. Elsewhere it is positive, and shrinks on the way there if it can."""
    of_part = partial(breach, translator=translator, moot=moot, relative=relative)
    amount = Term.constant(1)
    if len(parts := list(clauses(node))) > 1:
        return reduce(partial(combine, np.add), map(of_part, parts))
    if isinstance(node, ast.BoolOp):
        return reduce(partial(combine, np.fmin), map(of_part, node.values))
    if both := sides(node, translator):
        amount = combine(partial(_distance, relative=relative), *both, absent=partial(absence.gives, 1.0))
    return combine(operations.unless, translator.number(node, moot), amount, absent=absence.as_zero)


def sides(node: ast.expr, translator: Translator) -> tuple[Term, Term] | None:
    """Those of one comparison of two numbers."""
    match node:
        case ast.Compare(left, [ast.Eq() | ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], [right]):
            try:
                return translator.number(left), translator.number(right)
            except ProblemError:  # they are text
                return None
    return None


def _distance(left: Any, right: Any, *, relative: bool) -> Any:
    """Never 0, since a < b is broken where the two are equal."""
    scale = np.maximum(np.abs(left), np.abs(right))
    distance = np.abs(left - right) / np.where(relative & (scale > 0), scale, 1.0)
    return np.maximum(distance, operations.ROUNDING * np.where(relative | (scale == 0), 1.0, scale))
