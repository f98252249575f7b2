"""A reading, and what follows from a design's readings: its values, and those of the formulas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.problem import Problem

# Who gave a reading: a coarse task or another study, by its name; or FINE, the problem's own fine tasks.
Source = str | None
FINE: Source = None


class Reading(NamedTuple):
    """One finite value of one measured output, in the user's units."""

    output: str
    value: float
    variance: float  # of its noise, as far as that is stated
    trial: int  # the evaluation that gave it
    source: Source


class Estimate(NamedTuple):
    """The best that is known of a simulated design whose readings alone do not settle it."""

    trial: int  # one that measured it
    trials: int  # how many did
    values: dict[str, float]  # of every output, in the user's units
    sd: dict[str, float]  # 0 for an exact reading
    p_feasible: float
    reliability: float | None  # the share of good parts, if they differ


Readings = dict[str, list[Reading]]  # of one design from one source, by output


def _value(readings: list[Reading]) -> float:
    """The mean, by precision where all state one. Equal readings keep every digit."""
    values, variances = [each.value for each in readings], [each.variance for each in readings]
    if len(set(values)) == 1:
        return values[0]
    if min(variances) > 0 and len(set(variances)) > 1:
        return float(np.average(values, weights=min(variances) / np.array(variances)))
    return math.fsum(values) / len(values)


def design_values(
    problem: Problem, designs: Sequence[Mapping[str, Any]], readings: Sequence[Readings]
) -> list[dict[str, float]]:
    """The value of each output that a design's readings decide. Nothing else turns readings into values."""
    measured = [{name: _value(of_output) for name, of_output in each.items()} for each in readings]
    formulas = formula_values(problem, designs, measured)
    return [values | computed for values, computed in zip(measured, formulas, strict=True)]


def formula_values(
    problem: Problem, designs: Sequence[Mapping[str, Any]], measured: Sequence[Mapping[str, float]]
) -> list[dict[str, float]]:
    """For each design, the outputs that are formulas, where its `measured` values hold all their parts.

    They are never stored, so a formula that is added later has them too.
    """
    results: list[dict[str, float]] = [{} for _ in designs]
    formulas = {output.name: output.formula for output in problem.outputs if output.formula is not None}
    if not designs or not formulas:
        return results
    columns = problem.space.table_of(designs)
    for name, formula in formulas.items():
        parts = {part: np.array([row.get(part, math.nan) for row in measured]) for part in formula.parts}
        values = np.broadcast_to(formula(columns, parts), len(designs))
        # A choice between parts could otherwise pass over one that is absent.
        known = np.isfinite([values, *parts.values()]).all(0)
        for needed in problem.space.layout.in_setting(formula.parameters):
            known &= np.array([needed in design for design in designs])
        for row in np.flatnonzero(known):
            results[row][name] = float(values[row])
    return results
