"""A problem's curves: the targets that it brings along, and the formulas that reduce curves to numbers."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.expressions.calculation import Calculation
from pesmoc_dist.problem.expressions.curve import Curve, NoValue


@dataclass(frozen=True)
class Curves:
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # the config's `curves`
    targets: dict[str, Curve] = field(default_factory=dict, compare=False)
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)  # of all formulas that are of curves
    formulas: dict[str, Calculation] = field(default_factory=dict, compare=False)  # those that give a result
    owners: dict[str, str] = field(default_factory=dict)  # of each, the fine task
    outputs: tuple[str, ...] = ()  # those that the search needs. The others are extra outputs.
    definitions: dict[str, str] = field(default_factory=dict)  # of each, all the formulas that it rests on

    @cached_property
    def checksums(self) -> dict[str, str]:
        """For each formula, one that changes with its meaning."""
        sums = {}
        for name, formula in self.formulas.items():
            targets = [curve for each in formula.within() for curve in each.targets.values()]
            meaning = [self.definitions[name], *([each.tolist() for each in curve] for curve in targets)]
            sums[name] = hashlib.sha256(repr(meaning).encode()).hexdigest()[:16]
        return sums

    def compared_with(self, name: str) -> dict[str, Curve]:
        """The targets that a formula sets beside this curve of a trial."""
        reductions = (
            each for formula in self.formulas.values() for each in formula.within() if each.reduction
        )
        meetings = (each.side_by_side() for each in reductions)
        return {key: curve for targets, names in meetings if name in names for key, curve in targets.items()}

    def following_from(self, recorded: Iterable[str]) -> set[str]:
        """These names, and the formulas that need no others."""
        names = set(recorded)
        return names | {name for name, formula in self.formulas.items() if names.issuperset(formula.reads)}


def no_value(formula: str, cause: str) -> str:
    return f"formula {formula!r} has no value: {cause}"


def work_out(
    formulas: Mapping[str, Calculation],
    inputs: Mapping[str, Any],
    results: Mapping[str, Any],
    unread: Mapping[str, str] | None = None,
) -> tuple[dict[str, float], dict[str, str]]:
    """The values of those formulas that have one for a trial, and why each of the others has none.

    `unread` says why some results are missing.
    """
    values, causes = {}, {}
    for name, formula in formulas.items():
        try:
            if missing := [read for read in formula.reads if read not in results]:
                hint = f". {suggestion(missing[0], results)}".removesuffix(".") if results else ""
                raise NoValue((unread or {}).get(missing[0], f"the trial gave no {shown(missing[0])}{hint}"))
            if not math.isfinite(value := formula({**results, **inputs})):
                raise NoValue("it is undefined, as after a division by zero")
            values[name] = value
        except NoValue as cause:
            causes[name] = no_value(name, str(cause))
    return values, causes
