"""A wish about designs and their outputs, such as `pesmoc pick --where` takes."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions.clauses import breach
from pesmoc_dist.problem.expressions.syntax import parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.space.formulas import Formula, of_expression
from pesmoc_dist.problem.space.table import Layout, Table

UNKNOWN = "{name} is no parameter, formula or output. {suggestion} Text needs quotes."


@dataclass(frozen=True)
class Condition:
    """Called like a formula, it gives 1 where it holds, 0 where not, and NaN where it is undefined."""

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
