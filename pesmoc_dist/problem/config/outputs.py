"""From a config's formulas, objectives, constraints and noise to a problem's outputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from pesmoc_dist.problem import formats, values
from pesmoc_dist.problem.config.schema import Config, ConstraintSection, FormulaSection
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.expressions.syntax import names_in, names_under_kinks, parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.expressions.translate import Translator
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.records import EXACT, LEARNT, MEAN, WORST, Noise, Output
from pesmoc_dist.problem.space.encoding import Layout
from pesmoc_dist.problem.space.formulas import Formula, Kept, of_expression, of_function, of_parameter
from pesmoc_dist.problem.space.rules import FormulaLimit

UNKNOWN = (
    "{name} is no parameter, formula or output. {suggestion} "
    "An output that only a formula uses must be listed under its task's outputs."
)


def measurable(config: Config, layout: Layout, of_curves: Sequence[str]) -> list[str]:
    """The names that formulas may use as outputs: those that are no parameter and no formula."""
    for task, section in config.tasks.items():
        for name in section.outputs or ():
            if name in config.formulas or name in layout.terms:
                kind = "formula" if name in config.formulas else "parameter"
                raise ProblemError(
                    f"tasks.{task}.outputs: {name!r} is the name of a {kind} too. "
                    "It needs no simulation: remove it from this list, or rename one of the two."
                )
    # A coarse task only repeats another's outputs, and has no say in their order.
    fine_first = sorted(config.tasks.values(), key=lambda section: section.approximates is not None)
    listed = [name for section in fine_first for name in section.outputs or ()]
    names = dict.fromkeys([*config.objectives, *config.constraints, *listed, *of_curves])
    return [name for name in names if name not in config.formulas and name not in layout.terms]


def build_formulas(
    config: Config, layout: Layout, outputs: Collection[str], base: Path, kept: Mapping[str, Kept]
) -> dict[str, Formula]:
    """The config's formulas, in its order. They may use the `outputs`, which tasks measure."""
    sections = config.formulas
    if taken := [name for name in sections if name in layout.terms]:
        raise ProblemError(f"formulas: {taken[0]!r} is the name of a parameter too. Rename one of the two.")
    known = layout.terms | {name: Term.named(name) for name in [*outputs, *sections]}
    trees = {}
    for name, section in sections.items():
        if section.text is not None:
            with about(f"formulas.{name}", f"in {shown(section.text)}, "):
                trees[name] = parse(section.text, known, UNKNOWN)
    uses = {name: [used for used in names_in(tree) if used in known] for name, tree in trees.items()}
    needs = {name: [used for used in uses.get(name, []) if used in sections] for name in sections}
    formulas: dict[str, Formula] = {}
    for name in _functions_last(needs, functions=sections.keys() - trees.keys()):
        if name in trees:
            text = str(sections[name].text)
            with about(f"formulas.{name}", f"in {shown(text)}, "):
                term = Translator(known).number(trees[name])
            formulas[name] = of_expression(name, text, term, formulas, layout, names_under_kinks(trees[name]))
        else:
            given = sections[name].function
            with about(f"formulas.{name}"):
                formulas[name] = of_function(name, given, formulas, layout, base, kept.get(name, {}))
        known[name] = formulas[name].term
    return {name: _with_options(formulas[name], section) for name, section in sections.items()}


def _with_options(formula: Formula, section: FormulaSection) -> Formula:
    if (spec := section.format) is not None:
        with about(f"formulas.{formula.name}"):
            formats.check(spec, [0 if formula.term.integer else 0.0], "this formula's values")
    return replace(formula, format=spec, hidden=section.hidden)


def _functions_last(needs: Mapping[str, list[str]], functions: Collection[str]) -> list[str]:
    """An order in which each function comes after all that does not need it or a later function."""
    places = {name: place for place, name in enumerate(needs, start=1)}
    latest: dict[str, int] = {}  # the place of the last function that each formula needs
    for name in in_order(needs, "formulas"):
        latest[name] = (
            places[name] if name in functions else max(map(latest.__getitem__, needs[name]), default=0)
        )
    return sorted(latest, key=latest.__getitem__)


def build_outputs(
    config: Config, layout: Layout, formulas: Mapping[str, Formula], usable: Sequence[str]
) -> tuple[Output, ...]:
    """The objectives, then the constraints, then the outputs that only formulas use."""
    outputs = {}
    for name, objective in config.objectives.items():
        sign = 1.0 if objective.goal == "minimize" else -1.0
        reference = None if objective.reference is None else sign * objective.reference
        outputs[name] = Output(name, sign, objective=True, reference=reference, unit=objective.unit)
        outputs[name] = replace(outputs[name], over=objective.over or MEAN)
    for name, constraint in config.constraints.items():
        with about(f"constraints.{name}"):
            outputs[name] = _constrained(outputs.get(name, Output(name)), constraint)
    parts = {part for formula in formulas.values() for part in formula.parts}
    outputs |= {name: Output(name) for name in usable if name in parts - outputs.keys()}
    computed = {name: formula for name, o in outputs.items() if (formula := _formula(o, layout, formulas))}
    if len(computed) == len(outputs):
        raise ProblemError(
            "objectives: every objective and constraint follows from the parameters, so there is nothing "
            "to simulate. Add an output of the simulator."
        )
    measured = [name for name in outputs if name not in computed]
    noise = _noise_levels(config.noise, measured, computed)
    noise |= {
        name: EXACT for name, f in computed.items() if all(noise.get(part) == EXACT for part in f.parts)
    }
    _check_measured("stand_ins", config.stand_ins, measured, computed)
    stand_ins = {name: tuple(listed) for name, listed in config.stand_ins.items()}
    return tuple(
        replace(o, noise=noise.get(name, LEARNT), formula=computed.get(name), stand_ins=stand_ins.get(name))
        for name, o in outputs.items()
    )


def formula_limits(
    outputs: Sequence[Output], formulas: Mapping[str, Formula], layout: Layout
) -> list[FormulaLimit]:
    """A design is ruled out where a formula of parameters breaks its constraint, or is undefined.

    A formula that others of them build on may be undefined, as in `ratio if b > 0 else 0`.
    """
    limits = {
        o.name: FormulaLimit(o.formula, o.thresholds.get("min", -inf), o.thresholds.get("max", inf))
        for o in outputs
        if o.formula and not o.formula.parts
    }
    exact = [formula for formula in formulas.values() if not formula.parts]
    inner = {each.name for formula in exact if not formula.function for each in formula.definitions[:-1]}
    last = [formula for formula in exact if formula.name not in inner and formula.name not in limits]
    found = [*limits.values(), *map(FormulaLimit, last)]
    return [each for each in found if not layout.in_setting(each.formula.parameters)]


def _formula(output: Output, layout: Layout, formulas: Mapping[str, Formula]) -> Formula | None:
    if output.name in layout.terms:
        with about("objectives" if output.objective else "constraints"):
            formula = of_parameter(output.name, layout)
    elif output.name in formulas:
        formula = formulas[output.name]
    else:
        return None
    return formula if formula.parts else replace(formula, thresholds=tuple(output.thresholds.values()))


def _constrained(output: Output, section: ConstraintSection) -> Output:
    if section.min is None and section.max is None:
        raise ProblemError(f"there is no threshold. Write {section.example}.")
    low, high = -inf if section.min is None else section.min, inf if section.max is None else section.max
    if low >= high:
        remedy = "Swap them." if low > high else "Give an equality some tolerance."
        raise ProblemError(f"min ({low:.15g}) must be below max ({high:.15g}). {remedy}")
    low, high = sorted([output.sign * low, output.sign * high])
    if output.unit and section.unit and output.unit != section.unit:
        raise ProblemError(f"its unit is {shown(output.unit)} under objectives. Give the unit once.")
    unit = output.unit or section.unit
    return replace(output, low=low, high=high, unit=unit, limit_over=section.over or WORST)


def _check_measured(
    key: str, given: Mapping[str, Any], names: Sequence[str], computed: Mapping[str, Formula]
) -> None:
    for name in given:
        if name in computed:
            raise ProblemError(
                f"{key}: {shown(name)} is computed. Give the {key} of outputs that tasks measure."
            )
        if name not in names:
            raise ProblemError(f"{key}: {shown(name)} is no output. {suggestion(name, names)}")


def _noise_levels(given: Any, names: Sequence[str], computed: Mapping[str, Formula]) -> dict[str, Noise]:
    if not isinstance(given, Mapping):
        with about("noise"):
            return dict.fromkeys(names, _noise_level(given))
    _check_measured("noise", given, names, computed)
    levels = {}
    for name, level in given.items():
        with about(f"noise.{name}"):
            levels[name] = _noise_level(level)
    return levels


def _noise_level(given: Any) -> Noise:
    word = str(given).lower() if given is not None else ""
    if word == "learn":
        return LEARNT
    if word == "none" or values.TRUTHS.get(word) is False:
        return EXACT
    try:
        if (level := values.number(given)) >= 0:
            return Noise(level)
    except ProblemError:
        pass
    raise ProblemError(f"{shown(given)} is no noise level. Write learn, none or a standard deviation.")
