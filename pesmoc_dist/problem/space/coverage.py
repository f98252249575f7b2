"""Whether the sampler reaches every kind of design that the rules and each `when` allow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.errors import ProblemError, shown
from pesmoc_dist.problem.space.equalities import Comparison, LinearSystem
from pesmoc_dist.problem.space.rules import Region, Requirement

PROBES = 2**13
TELLING = 500  # of them, to which an inequality must apply before its never holding is remarked
MET = 1e-9  # a gap this small, as a share of the largest, is none
CURVED = "In place of an equality that is not linear, compute one of its parameters by a formula."


def check_coverage(space: Region) -> list[str]:
    """Refuse an equality that no proposal could be put on.

    Returns:
        Warnings of other comparisons that hold for so few designs that those may never be proposed.
    """
    rules = [rule for rule in space.rules if isinstance(rule, Requirement)]
    guarded = [c for rule in rules for c in rule.comparisons if c.demand.continuous and c.demand.guards]
    whens = list(_equalities_of_whens(space))
    buried = [c for rule in rules for c in rule.buried if c.demand.continuous and not c.calls_function]
    if not (guarded or whens or buried or any(each.demand.continuous for each in space.equalities)):
        return []
    drawn = space.spread(np.random.default_rng(0).random((PROBES, len(space.names))))
    solved = {each for system in space.systems for each in system.equalities}
    for equality in space.equalities:
        if equality.demand.continuous and equality not in solved:
            _check_unsolved(space, equality, drawn)
    points = space.snap(drawn) if guarded or whens or buried else drawn
    return [
        *_hidden_by_whens(space, whens, points),
        *_never_met(space, rules, guarded, points),
        *_never_sought(space, buried, points),
    ]


def _check_unsolved(space: Region, equality: Comparison, points: Array) -> None:
    """Some hold over whole regions, which draws do find: round(a, 1) == 0.3, or max(a * b, 1) == 1."""
    if equality.demand.gap.integer or not len(points := points[equality.applies(space.table(points))]):
        return
    gaps = equality.gap(space.table(points))
    curved = gaps[LinearSystem(space, [equality], continuous=True, in_pieces=True).bends(points)]
    if len(curved) and (curved.min() < 0 < curved.max() or not (gaps == 0).any()):
        raise ProblemError(f"require: no design was found that meets {equality.description}. {CURVED}")


def _equalities_of_whens(space: Region) -> Iterator[tuple[str, Comparison]]:
    for parameter in space.parameters:
        for comparison in (
            Requirement.comparisons_in(parameter.when, space.layout, {}) if parameter.when else ()
        ):
            if comparison.demand.is_equality and comparison.demand.continuous:
                yield parameter.name, comparison


def _hidden_by_whens(space: Region, whens: list[tuple[str, Comparison]], points: Array) -> Iterator[str]:
    table = space.table(points)
    for name, equality in whens:
        gaps = np.nan_to_num(equality.gap(table), nan=np.inf)
        if _are_met(gaps).any():
            continue
        fault = (
            f"parameters.{name}.when: no design was found that meets {equality.description}, since it needs "
            "one exact value of a continuous parameter. Use < or >, or give that parameter a step."
        )
        if gaps.min() < 0 < gaps.max() and not equality.demand.gap.integer:
            raise ProblemError(fault)
        yield fault  # the value may be a bound, which the search can reach


def _never_met(
    space: Region, rules: list[Requirement], guarded: list[Comparison], points: Array
) -> Iterator[str]:
    """Where a rule is thin as a whole, walkers fill it. Beside a wide part, nothing looks for a thin one."""
    table = space.table(points)
    for rule in rules:
        own = [each for each in rule.comparisons if each in guarded]
        for comparison in own if own and not rule.calls_function and rule.holds(table).any() else ():
            gaps = comparison.gap(table)[comparison.applies(table)]
            is_equality = comparison.demand.is_equality
            met = _are_met(gaps) if is_equality else _are_met(gaps) | (gaps < 0)
            if len(gaps) >= (TELLING // 10 if is_equality else TELLING) and not met.any():
                yield (
                    f"require: in {rule.description}, none of {len(gaps):,} random designs that need "
                    f"{shown(comparison.demand.text)} meets it, so such designs may never be proposed. "
                    "Relax it, or compute one of its parameters by a formula."
                )


def _never_sought(space: Region, buried: list[Comparison], points: Array) -> Iterator[str]:
    for equality in buried:
        if not _are_met(equality.gap(space.table(points))).any():
            yield (
                f"require: in {equality.description}, designs with {shown(equality.demand.text)} may never "
                "be proposed. To have them sought, write the rule with and, or and not."
            )


def _are_met(gaps: Array) -> NDArray[np.bool_]:
    return np.abs(gaps) <= MET * np.abs(gaps[np.isfinite(gaps)]).max(initial=0.0)
