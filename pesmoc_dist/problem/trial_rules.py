"""A task's `valid_if` and `abort_if`, and what each rule makes of a trial's values."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.expressions.calculation import Calculation, Vocabulary, as_truth
from pesmoc_dist.problem.expressions.curve import NoValue
from pesmoc_dist.problem.expressions.syntax import names_in
from pesmoc_dist.problem.records import Prints, Task
from pesmoc_dist.problem.wording import number

VALID_IF, ABORT_IF = "valid_if", "abort_if"


class Verdict(NamedTuple):
    fails: bool
    text: str  # the rule, whether it holds, and the values by which


def label(key: str, rule: Rule) -> str:
    """How messages and the journal name a rule."""
    if isinstance(rule, Prints):
        return f"{key} prints {rule.prints!r}{f' in {rule.file}' if rule.file else ''}"
    return f'{key} "{rule.text}"'


def verdict(key: str, rule: Rule, holds: bool, evidence: str) -> Verdict:
    return Verdict(
        holds == (key == ABORT_IF), f"{label(key, rule)} {'holds' if holds else 'does not hold'}{evidence}"
    )


@dataclass(frozen=True)
class TrialRule:
    """A rule that is an expression."""

    key: str
    text: str
    truth: Calculation
    quoted: tuple[str, ...]  # the names whose values a verdict gives
    flags: tuple[str, ...]  # names that stand for a truth by themselves

    def can_use(self, name: str, value: Any) -> bool:
        """Whether it is a number, or text that the rule compares."""
        is_text = isinstance(value, str) and any(name in each.texts for each in self.truth.within())
        return is_text or isinstance(as_truth(value), int | float)

    def judge(self, values: Mapping[str, Any]) -> Verdict:
        """`values` holds all that it `reads`. If the rule is undefined, as with a NaN, the trial fails."""
        try:
            found = {name: self.truth.value_of(name, values) for name in self.quoted}
            if others := [name for name in self.flags if found[name] not in (0, 1)]:
                raise NoValue(f"{others[0]} is {_written(found[others[0]])}, and neither true nor false")
            truth = self.truth(values)
        except NoValue as cause:
            return Verdict(True, f"{label(self.key, self)} cannot be judged: {cause}")
        said = ", ".join(f"{name} = {_written(value)}" for name, value in found.items())
        if math.isnan(truth):
            return Verdict(True, f"{label(self.key, self)} is undefined: {said}")
        return verdict(self.key, self, bool(truth), f": {said}")


def _written(value: Any) -> str:
    return shown(value) if isinstance(value, str) else number(float(value)) or "nan"


Rule = TrialRule | Prints


def build_rules(task: Task, vocabulary: Vocabulary) -> dict[str, tuple[Rule, ...]]:
    """The task's rules, by their key. A key that has none is left out."""
    rules: dict[str, tuple[Rule, ...]] = {}
    for key in (VALID_IF, ABORT_IF):
        for given in getattr(task, key):
            with about(f"tasks.{task.name}.{key}", f"in {shown(given)}, "):
                rule = given if isinstance(given, Prints) else _rule(key, given, task, vocabulary)
            rules[key] = (*rules.get(key, ()), rule)
    return rules


def _rule(key: str, text: str, task: Task, vocabulary: Vocabulary) -> TrialRule:
    tree = vocabulary.parse(text)
    flags, names = list(_flags(tree)), names_in(tree, reduced=False)
    truth = vocabulary.calculation(tree)
    if not truth.reads:
        raise ProblemError("nothing that the task reads is used. A rule on a design belongs under require.")
    reads = task.rules
    unwatchable = [name for name in truth.reads if name in reads and (reads[name].along or reads[name].table)]
    if key == ABORT_IF and (unwatchable or any(each.reduction for each in truth.within())):
        raise ProblemError(
            "a curve, or one table of several, is known only at the end. Use valid_if, or read a number."
        )
    quoted = tuple(dict.fromkeys([*(name for name in names if name in truth.term.names), *truth.inner]))
    return TrialRule(key, text, truth, quoted, tuple(name for name in flags if name in quoted))


def _flags(node: ast.expr) -> Iterator[str]:
    """A number that stood for a truth would hold whenever it was not 0."""
    match node:
        case ast.Name(id=name):
            yield name
        case ast.UnaryOp(ast.Not(), operand):
            yield from _flags(operand)
        case ast.BoolOp(_, parts):
            yield from (name for part in parts for name in _flags(part))
        case ast.IfExp(_, body, orelse):
            yield from (*_flags(body), *_flags(orelse))
        case ast.Compare():
            pass
        case _:
            raise ProblemError("nothing is compared. Write a comparison such as 'residual < 1e-4'.")
