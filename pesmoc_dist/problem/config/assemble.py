"""From a config of the right form to its names, parameters and first designs."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.problem import formats, limits, values
from pesmoc_dist.problem.columns import RESERVED
from pesmoc_dist.problem.config.fields import TO_CATALOGUE
from pesmoc_dist.problem.config.schema import Config, ParameterSection
from pesmoc_dist.problem.errors import ProblemError, about, listed, shown, suggestion
from pesmoc_dist.problem.records import Related
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.coverage import check_coverage
from pesmoc_dist.problem.space.parameters import Categorical, Numeric, Parameter
from pesmoc_dist.problem.space.rules import FormulaLimit, Requirement
from pesmoc_dist.problem.space.space import Space
from pesmoc_dist.problem.wording import number

PROBES = 512  # random designs, on which rules and formulas are tried out
TELLING = 32  # of them, from which a pattern is no accident
NUMERIC_KEYS = {"low", "high", "log", "type", "step"}


def check_names(config: Config, measured: Sequence[str], case_inputs: Sequence[str]) -> None:
    """Every name becomes a column of one table, beside our own columns."""
    ours = {*RESERVED, *(f"{name}_sd" for name in [*config.objectives, *config.constraints, *measured])}
    sections = {key: getattr(config, key) for key in ("parameters", "objectives", "constraints", "formulas")}
    seeds = [task.seed for task in config.tasks.values() if task.seed]
    sections |= {"cases": case_inputs, "uncertain": config.uncertain, "tasks": [*measured, *seeds]}
    for section, names in sections.items():
        for name in names:
            if name in ours or name.startswith("_"):
                raise ProblemError(
                    f"{section}: the name {name!r} is reserved for a column of the results, as are "
                    f"{', '.join(RESERVED)}, <output>_sd and names that start with _. Rename it."
                )


def check_hidden(config: Config) -> None:
    for name, section in config.formulas.items():
        if section.hidden and (name in config.objectives or name in config.constraints):
            raise ProblemError(
                f"formulas.{name}: an objective or a constraint is always shown. Remove its hidden."
            )


def build_parameters(config: Config, base: Path, catalogues: Mapping[str, Any]) -> list[Parameter]:
    """`catalogues` holds the contents of those that need not be read."""
    parameters = []
    for name, section in config.parameters.items():
        with about(f"parameters.{name}"):
            parameters.append(_parameter(name, section, base, catalogues.get(name)))
    if (columns := sum(parameter.width for parameter in parameters)) > limits.ENCODED_COLUMNS:
        raise ProblemError(
            f"parameters: {columns:,} numbers and choices are too many. "
            f"The limit is {limits.ENCODED_COLUMNS:,} in all. {TO_CATALOGUE}"
        )
    return parameters


def _parameter(name: str, section: ParameterSection, base: Path, contents: Any) -> Parameter:
    parameter: Parameter
    if section.catalogue and contents:
        parameter = Catalogue(name, path=section.catalogue, **contents)
    elif section.catalogue is not None:
        from pesmoc_dist.problem.config.catalogue import read_catalogue

        _check_alone("catalogue", section, {*NUMERIC_KEYS, "choices"})
        parameter = read_catalogue(name, section.catalogue, base)
    else:
        parameter = _numeric(name, section) if section.choices is None else _categorical(name, section)
    with about("was"):
        was = None if section.was is None else parameter.coerce(section.was)
    parameter = replace(parameter, unit=section.unit, when=section.when, was=was)
    if section.format is None:
        return parameter
    if isinstance(parameter, Catalogue):
        return _with_formats(parameter, section.format)
    if not isinstance(section.format, str):
        raise ProblemError("format: only a catalogue has one for each column. Write one, such as 8.3f.")
    samples = parameter.choices if isinstance(parameter, Categorical) else [parameter.first]
    formats.check(section.format, samples, "this parameter's values")
    return replace(parameter, format=section.format)


def _check_alone(key: str, section: ParameterSection, rivals: set[str]) -> None:
    if others := sorted(section.model_fields_set & rivals):
        raise ProblemError(f"{key} and {others[0]} do not go together. Remove one of the two.")


def _with_formats(catalogue: Catalogue, given: str | Mapping[str, str]) -> Catalogue:
    """A single format is for the rows' names if it can write text, and else for every column of numbers."""
    name = catalogue.name
    samples = {header: [c for c in cells if c is not None][:1] for header, cells in catalogue.cells.items()}
    if isinstance(given, str):
        numeric = [header for header in samples if not catalogue.terms()[f"{name}.{header}"].text]
        given = dict.fromkeys(numeric if numeric and not formats.writes(given, "") else [name], given)
    samples = {name: [catalogue.first]} | samples
    for header, spec in given.items():
        if header not in samples:
            raise ProblemError(f"format: {shown(header)} is no column. {suggestion(header, samples)}")
        formats.check(spec, samples[header], f"the values of {shown(header)}")
    by_column = {header: spec for header, spec in given.items() if header in catalogue.cells}
    return replace(catalogue, format=None if name in by_column else given.get(name), by_column=by_column)


def _categorical(name: str, section: ParameterSection) -> Categorical:
    _check_alone("choices", section, NUMERIC_KEYS)
    if not section.choices:
        raise ProblemError("choices is empty. List at least one.")
    for counts in (Counter(section.choices), Counter(map(str, section.choices))):
        choice, count = counts.most_common(1)[0]
        if count > 1:
            raise ProblemError(f"{shown(choice)} is a duplicate among the choices. List each once.")
    return Categorical(name, tuple(section.choices))


def _numeric(name: str, section: ParameterSection) -> Numeric:
    low, high, step, integer = section.low, section.high, section.step, section.type == "int"
    if low is None or high is None:
        raise ProblemError(f"{'low' if low is None else 'high'} is missing. Write {section.example}.")
    if low >= high:
        remedy = "Swap them." if low > high else f"To fix the value, write {{choices: [{low:.15g}]}}."
        raise ProblemError(f"low ({low:.15g}) must be below high ({high:.15g}). {remedy}")
    if section.log and low <= 0:
        raise ProblemError(f"low ({low:.15g}) must be above 0 on a log scale. Raise it, or remove log.")
    if integer:
        bounds = {"low": low, "high": high, "step": step or 1}
        for key, value in bounds.items():
            with about(f"{key}, with type int"):
                bounds[key] = values.whole_within(-limits.WHOLE_NUMBER, limits.WHOLE_NUMBER)(value)
        low, high, step = bounds.values()
    parameter = Numeric(name, low, high, section.log, step, integer)
    if parameter.size == 1:
        raise ProblemError(f"step ({step:.15g}) is more than the range from low to high. Use a smaller one.")
    if (step or high - low) * limits.WHOLE_NUMBER < max(abs(low), abs(high)):
        what = f"step ({step:.15g})" if step else "the range"
        raise ProblemError(f"{what} is too fine for numbers of this size. Use a larger one.")
    return parameter


def try_designs(config: Config, space: Space, *, to_read: bool) -> tuple[dict[str, Any], ...]:
    """The designs under `start`, once it is clear that the rules allow them, or else some others.

    A run that is only opened `to_read` may be older than the refusal of its equalities.
    """
    log = logging.getLogger("pesmoc_dist")
    designs = []
    for index, given in enumerate(config.start):
        with about(f"start[{index}]"):
            designs.append(space.coerce(given))
            if objection := space.objection(designs[-1]):
                raise ProblemError(f"{objection}. Change the design, or the space.")
    try:
        warnings = check_coverage(space)
    except ProblemError as error:
        if not to_read:
            raise
        warnings = [f"{error} Until then, the run can be read but cannot go on."]
    space.find_anchors(designs)
    for warning in warnings:
        log.warning("%s", warning)
    _warn_of_lost_designs(space)
    return tuple(designs)


def _warn_of_lost_designs(space: Space) -> None:
    """Say so if designs are ruled out in a way that the config does not spell out."""
    if not space.rules:
        return
    points = space.snap(space.spread(np.random.default_rng(0).random((PROBES, len(space.names)))))
    table, log = space.table(points), logging.getLogger("pesmoc_dist")
    quick = [rule for rule in space.rules if not rule.calls_function]  # functions report their own failures
    verdicts = np.array([rule.holds(table) for rule in quick]).reshape(-1, PROBES)
    required = verdicts[[isinstance(rule, Requirement) for rule in quick]].all(0) if quick else True
    for rule, verdict in zip(quick, verdicts, strict=True):
        if isinstance(rule, FormulaLimit) and (lost := np.isnan(rule.formula(table)) & required).any():
            design = space.decode(points[lost.argmax()])
            example = listed(f"{name} = {number(design[name])}" for name in rule.formula.parameters)
            log.warning(
                "formulas.%s is undefined for %s. Such designs are ruled out.", rule.formula.name, example
            )
        for name in (parameter.name for parameter in space.parameters if parameter.when):
            absent = table.absent(name)
            if absent.sum() >= TELLING and verdict.sum() >= TELLING and not verdict[absent].any():
                log.warning("%s: no design without %s meets %s.", rule.key, name, rule.description)


def build_related(config: Config) -> tuple[Related, ...]:
    """Their files are read by whatever needs them, so a run still opens when one has gone."""
    paths = [each.path for each in config.related]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise ProblemError(f"related: {shown(twice[0])} is listed twice. Give each path once.")
    return tuple(Related(**dict(each)) for each in config.related)
