"""From a config's `cases`, `uncertain`, `scatter` and `reliability` to a problem's conditions."""

from __future__ import annotations

import itertools
import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pesmoc_dist.problem import formats, limits, values
from pesmoc_dist.problem.config import fields
from pesmoc_dist.problem.config.schema import Config, UncertainSection
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.records import CASE, MEAN, RELIABILITY, WEIGHT, WORST, Task
from pesmoc_dist.problem.space.conditions import Case, Conditions, Scatter, Uncertain
from pesmoc_dist.problem.space.encoding import Layout
from pesmoc_dist.problem.space.parameters import Choice, Numeric, Parameter

EXAMPLE = "{celsius: [-40, 125]} or [{case: cruise, speed: 30}, {case: climb, speed: 18}]"


def build_conditions(config: Config, parameters: Sequence[Parameter], base: Path) -> Conditions:
    with about("cases"):
        grid = _grid(config.cases) if isinstance(config.cases, Mapping) else {}
        cases = _combinations(grid) if grid else _listed(config.cases, base)
    uncertain, scatter = [], {}
    for name, section in config.uncertain.items():
        with about(f"uncertain.{name}"):
            uncertain.append(_uncertain(name, section))
    for parameter in parameters:
        if (given := config.parameters[parameter.name].scatter) is not None:
            with about(f"parameters.{parameter.name}.scatter"):
                scatter[parameter.name] = _scatter(parameter, given)
    reliability = config.reliability if uncertain or scatter else None
    conditions = Conditions(cases, grid, tuple(uncertain), scatter, reliability or RELIABILITY)
    _check(config, conditions, parameters)
    return conditions


def _grid(given: Mapping[Any, Any]) -> dict[str, list[Choice]]:
    _check_width(len(given))
    grid = {}
    for key, listed in given.items():
        with about(name := values.name(key)):
            if isinstance(listed, Mapping) or (isinstance(listed, str) and "," in listed):
                raise ProblemError(f"{shown(listed)} is no list of values. Write the cases as in {EXAMPLE}.")
            grid[name] = [_value(name, each) for each in fields.items(listed, limits.CASES)]
            if not grid[name]:
                raise ProblemError("the list is empty. Give at least one value.")
    _check_count(math.prod(map(len, grid.values())))
    return grid


def _value(key: str, given: Any) -> Choice:
    """A name is text, whatever it looks like."""
    return values.name(given) if key == CASE else fields.choice(given)


def _check_count(count: int) -> None:
    if count > limits.CASES:
        raise ProblemError(
            f"{count:,} cases are too many. The limit is {limits.CASES:,}. "
            "List only the ends of each range, or move an input to `uncertain`."
        )


def _check_width(count: int) -> None:
    if count > limits.CASE_INPUTS:
        raise ProblemError(
            f"{count:,} values of a case are too many. The limit is {limits.CASE_INPUTS}. "
            "Give the cases names, and let the simulator look the rest up."
        )


def _combinations(grid: Mapping[str, list[Choice]]) -> tuple[Case, ...]:
    rows = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    return _distinct([Case(_name(row, by_case=len(grid) == 1), row) for row in rows])


def _name(row: Mapping[str, Choice], *, by_case: bool) -> str:
    first = next(iter(row.values()))
    if (by_case and CASE in row) or (len(row) == 1 and isinstance(first, str)):
        return str(row.get(CASE, first))
    return ", ".join(f"{key}={value}" for key, value in row.items())


def _entries(given: Any, base: Path) -> dict[str, Any]:
    """The listed cases as they are written, by their places."""
    if isinstance(given, str):
        from pesmoc_dist.problem.config.catalogue import read_cases

        return {f"{given}: row {number}": row for number, row in read_cases(given, base).items()}
    entries = [] if given is None or isinstance(given, Mapping) else fields.items(given, limits.CASES)
    return {f"case {number}": entry for number, entry in enumerate(entries, 1)}


def _listed(given: Any, base: Path) -> tuple[Case, ...]:
    cases: list[Case] = []
    for place, entry in _entries(given, base).items():
        with about(place):
            cases.append(_case(entry, cases[0].values if cases else None))
    if cases and not any(case.weight for case in cases):
        raise ProblemError("every weight is 0. Give at least one case a weight.")
    return _distinct(cases)


def _case(entry: Any, keys: Collection[str] | None) -> Case:
    """`keys` are those of the first case."""
    if not isinstance(entry, Mapping | str):
        raise ProblemError(
            f"{shown(entry)} is no case. Put a name in quotes, or write cases as in {EXAMPLE}."
        )
    row: dict[str, Choice] = {}
    for key, value in (entry if isinstance(entry, Mapping) else {CASE: entry}).items():
        with about(name := values.name(key)):
            row |= {} if values.is_blank(value) else {name: _value(name, value)}
    with about(WEIGHT):
        if (weight := values.number(row.pop(WEIGHT, 1.0))) < 0:
            raise ProblemError(f"{weight:g} is negative. Use 0 for a case that only the limits are about.")
    if not row:
        raise ProblemError(f"it has no name and no value. Write the cases as in {EXAMPLE}.")
    _check_width(len(row))
    if keys is not None and (odd := sorted(row.keys() ^ set(keys))):
        raise ProblemError(
            f"only one of it and the first case has {odd[0]!r}. Give every case the same keys."
        )
    return Case(_name(row, by_case=True), {key: row[key] for key in keys or row}, weight)


def _distinct(cases: list[Case]) -> tuple[Case, ...]:
    for counts in (Counter(c.name for c in cases), Counter(tuple(c.values.values()) for c in cases)):
        if twice := [case for case, count in counts.items() if count > 1]:
            raise ProblemError(f"{shown(twice[0])} is there twice. List each case once, and use `weight`.")
    if taken := {MEAN, WORST}.intersection(case.name for case in cases):
        raise ProblemError(f"`over` has its own meaning for {min(taken)!r}. Give that case another name.")
    return tuple(cases)


def _uncertain(name: str, section: UncertainSection) -> Uncertain:
    given = section.model_fields_set & {"mean", "sd", "low", "high"}
    if section.mean is not None and section.sd is not None and len(given) == 2:
        size, percent = section.sd
        found = Uncertain.normal(name, section.mean, size * abs(section.mean) / 100 if percent else size)
    elif section.low is not None and section.high is not None and len(given) == 2:
        found = Uncertain.between(name, section.low, section.high)
    else:
        raise ProblemError(f"give mean and sd, or else low and high, as in {section.example}.")
    if (found.high - found.low) * limits.WHOLE_NUMBER <= max(abs(found.low), abs(found.high)):
        raise ProblemError("it has no spread. Put low below high, or raise sd. A fixed value is a constant.")
    if section.format is not None:
        formats.check(section.format, [found.mean], "this input's values")
    return replace(found, unit=section.unit, format=section.format, was=section.was)


def _scatter(parameter: Parameter, given: tuple[float, bool, bool]) -> Scatter:
    if not isinstance(parameter, Numeric) or parameter.integer:
        raise ProblemError(
            "only a real number can scatter. Remove it, or use `step` in place of `type: int`."
        )
    return Scatter(*given)


def _check(config: Config, conditions: Conditions, parameters: Sequence[Parameter]) -> None:
    taken = {name: "parameter" for parameter in parameters for name in parameter.terms()}
    taken |= dict.fromkeys(config.formulas, "formula") | dict.fromkeys(config.curves, "curve")
    taken |= {name: "task's output" for task in config.tasks.values() for name in task.outputs or ()}
    for each in conditions.inputs:
        check_input_name("uncertain" if isinstance(each, Uncertain) else "cases", each.name, taken)
        taken[each.name] = "case's value"
    if len(conditions.deviating) > limits.DEVIATING:
        raise ProblemError(
            f"uncertain: with the parameters that scatter, {len(conditions.deviating)} inputs deviate. "
            f"The limit is {limits.DEVIATING}. Keep those that matter most."
        )
    if conditions.reliability > limits.RELIABILITY:
        raise ProblemError(
            f"reliability: the models cannot resolve {conditions.reliability!r}. The limit is "
            f"{limits.RELIABILITY}. For more safety, tighten the limits under constraints."
        )
    if conditions.reliability < 0.5:
        raise ProblemError(
            f"reliability: {conditions.reliability:g} would let most parts break a limit. It is the share of "
            f"good parts, so you may mean {1 - conditions.reliability:g}."
        )
    if config.reliability and not conditions.deviating:
        logging.getLogger("pesmoc_dist").warning(
            "reliability has no effect, since no parameter has `scatter` and no input is `uncertain`."
        )


def check_input_name(key: str, name: str, taken: Mapping[str, str]) -> None:
    """`taken` says what each name stands for already."""
    if name in taken:
        raise ProblemError(f"{key}: {name!r} is the name of a {taken[name]} too. Rename one of the two.")


def check_over(key: str, over: str | None, conditions: Conditions) -> None:
    with about(f"{key}.over"):
        if over is not None and not conditions.cases and (over != MEAN or key.startswith("constraints")):
            raise ProblemError(
                "it says how the cases count, and there are none. Remove it. Over the scatter, an objective "
                "is its mean, and a limit must hold with the `reliability`."
            )
        if over is not None and over not in (known := [MEAN, WORST, *conditions.names]):
            raise ProblemError(f"{shown(over)} is not known. {suggestion(over, known)}")


def check_layout(layout: Layout, conditions: Conditions) -> None:
    """A part that is built a little off must not gain or lose a parameter."""
    for name, condition in layout.conditions.items():
        if scattered := [each for each in condition.names if each in conditions.scatter]:
            raise ProblemError(
                f"parameters.{name}.when: {scattered[0]!r} has scatter, so a built part could fall on either "
                "side. Let a choice or a whole number decide, or remove that scatter."
            )


def check_shared(task: str, used: Iterable[str], withheld: Collection[str], place: str) -> None:
    """`withheld` are the names that this task does not get, because it runs once for a design."""
    if found := [name for name in used if name in withheld]:
        raise ProblemError(
            f"tasks.{task}: {place} uses {found[0]!r}, which a task with per_case: false does not get. "
            "Remove one of the two."
        )


def check_tasks(tasks: Mapping[str, Task], conditions: Conditions, taken: Mapping[str, str]) -> None:
    for task in tasks.values():
        if task.seed is not None:
            own = dict.fromkeys(task.constants, "constant") | dict.fromkeys(task.rules, "result")
            check_input_name(f"tasks.{task.name}.seed", task.seed, {**taken, **own})
        with about(f"tasks.{task.name}"):
            if not task.per_case and (each := [name for name in task.after if tasks[name].per_case]):
                raise ProblemError(
                    f"it runs once for a design, but after {each[0]!r}, which runs in each case. "
                    "Give that task per_case: false too."
                )
            if task.approximates and task.per_case != tasks[task.approximates].per_case:
                raise ProblemError(f"it approximates {task.approximates!r}. Give both the same per_case.")
    if conditions.inputs and not any(task.per_case and task.outputs for task in tasks.values()):
        raise ProblemError(
            "tasks: with per_case: false on all of them, nothing is simulated in a case or at an uncertain "
            "input. Remove it from a task that gives outputs."
        )
