"""From a config's `curves`, and its formulas over curves, to outputs that tasks give.

To the models, a formula that reduces curves to a number is measured, like any other output. What goes into it
is not modelled. So these formulas are taken out of the config before the others are built.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pesmoc_dist.problem.config.schema import Config, CurveSection, TaskSection
from pesmoc_dist.problem.config.tasks import SOLE_TASK
from pesmoc_dist.problem.curves import Curves
from pesmoc_dist.problem.errors import ProblemError, about, listed, shown, suggestion
from pesmoc_dist.problem.expressions.calculation import Vocabulary
from pesmoc_dist.problem.expressions.curve import Curve
from pesmoc_dist.problem.expressions.syntax import CONSTANTS, is_reduction, names_in, parse
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.records import Read, stated
from pesmoc_dist.problem.space.encoding import Layout

REDUCE = "Reduce it to a number with rms, mean, min or max"


def _rules(section: TaskSection) -> Mapping[str, Any]:
    return section.read if isinstance(section.read, Mapping) else {}


def _closure(names: Iterable[str], leads_to: Callable[[str], Iterable[str]]) -> list[str]:
    found = list(dict.fromkeys(names))
    for name in found:
        found += [other for other in leads_to(name) if other not in found]
    return found


class _Names:
    """Which of a config's names are curves, which reduce curves, and which only go into those."""

    def __init__(self, config: Config, layout: Layout) -> None:
        judged = [*config.objectives, *config.constraints]
        given = [name for task in config.tasks.values() for name in (*(task.outputs or ()), *_rules(task))]
        self.declared = list(dict.fromkeys([*judged, *given]))
        known = [*layout.terms, *config.formulas, *config.curves, *self.declared]
        self.uses: dict[str, list[str]] = {name: [] for name in config.formulas}
        bare, reducing = dict(self.uses), set()
        for name, section in config.formulas.items():
            if section.text is not None:
                with about(f"formulas.{name}", f"in {shown(section.text)}, "):
                    tree = parse(section.text, known, unknown=None)
                self.uses[name] = [used for used in names_in(tree) if used in known or used not in CONSTANTS]
                bare[name] = names_in(tree, reduced=False)
                reducing |= {name} if any(map(is_reduction, ast.walk(tree))) else set()
        read_along = (n for task in config.tasks.values() for n, rule in _rules(task).items() if rule.along)
        self.curves, self.exact = {*config.curves, *read_along}, set(layout.terms)
        needs = {name: [used for used in uses if used in self.uses] for name, uses in self.uses.items()}
        for name in in_order(needs, "formulas"):
            self.curves |= {name} if self.curves.intersection(bare[name]) else set()
            self.exact |= {name} if self.exact.issuperset(self.uses[name]) and name not in reducing else set()
        used = {name for uses in self.uses.values() for name in uses}
        roots = [*judged, *(name for name in self.uses if name not in used | self.curves)]
        self.outer = _closure(roots, lambda name: () if name in reducing else self.uses.get(name, ()))
        self.reduced = [name for name in self.uses if name in reducing and name in self.outer]
        within = _closure([*self.reduced, *self.curves], lambda name: self.uses.get(name, ()))
        self.inner = set(within) - set(self.outer) - self.exact


def take_out_curves(
    config: Config, layout: Layout, base: Path, kept: Mapping[str, Any]
) -> tuple[Config, Curves]:
    """The config with each formula over curves as an output of its task. `kept` targets need not be read."""
    names = _Names(config, layout)
    if whole := [name for name in names.outer if name in names.curves]:
        raise ProblemError(f"{whole[0]!r} is a curve, so it can be no objective or constraint. {REDUCE}.")
    if twice := config.curves.keys() & {*layout.terms, *config.formulas, *names.declared}:
        raise ProblemError(
            f"curves: {min(twice)!r} names a parameter, a formula or a result too. Rename one."
        )
    targets = {}
    for name, section in config.curves.items():
        with about(f"curves.{name}"):
            targets[name] = Curve.of(name, kept[name]) if name in kept else _read_target(name, section, base)
    texts = {name: str(each.text) for name, each in config.formulas.items() if name not in names.exact}
    inputs = {name: layout.terms.get(name) or Term.named(name) for name in names.exact}
    vocabulary = Vocabulary(inputs, texts, targets, names.declared)
    taken = {name: each for name, each in config.formulas.items() if name in {*names.reduced, *names.inner}}
    formulas, owners = {}, {}
    for name in taken:
        if name in layout.terms:
            raise ProblemError(f"formulas: {name!r} is the name of a parameter too. Rename one of the two.")
        with about(f"formulas.{name}", f"in {shown(texts[name])}, "):
            calculation = vocabulary.formula(name)
            if name in names.reduced:
                formulas[name], owners[name] = calculation, _owner(name, calculation.reads, config.tasks)
    curves = Curves(
        {name: stated(dict(section)) for name, section in config.curves.items()},
        targets,
        {
            name: stated({"formula": each.text, "format": each.format, "hidden": each.hidden or None})
            for name, each in taken.items()
        },
        formulas,
        owners,
        tuple(name for name in names.reduced if _is_needed(name, config, names, taken)),
        {name: _definition(name, config, names) for name in formulas},
    )
    tasks = {name: _with_outputs(name, config.tasks, curves, names.inner) for name in config.tasks}
    others = {name: section for name, section in config.formulas.items() if name not in taken}
    return config.model_copy(update={"formulas": others, "tasks": tasks}), curves


def _read_target(name: str, section: CurveSection, base: Path) -> Curve:
    from pesmoc_dist.evaluate.reading.curves import read_target

    return Curve.of(name, read_target(base / section.file, Read(**dict(section))))


def _definition(name: str, config: Config, names: _Names) -> str:
    used = _closure([name], lambda each: [other for other in names.uses[each] if other in names.uses])
    return "\n".join("".join(str(config.formulas[each].text).split()) for each in used)


def _is_needed(name: str, config: Config, names: _Names, taken: Collection[str]) -> bool:
    users = (uses for formula, uses in names.uses.items() if formula not in taken)
    return name in config.objectives or name in config.constraints or any(name in uses for uses in users)


def _owner(formula: str, reads: tuple[str, ...], tasks: Mapping[str, TaskSection]) -> str:
    """The fine task that gives what the formula reads."""
    if not reads:
        raise ProblemError(
            "nothing of a simulation is used. Write this within the formula that reduces a task's curve."
        )
    fine = {name: task for name, task in tasks.items() if task.approximates is None}
    gives = {name: {*(task.outputs or ()), *_rules(task)} for name, task in fine.items()}
    if by_name := [name for name, task in fine.items() if formula in (task.outputs or ())]:
        return by_name[0]
    before = {earlier for task in tasks.values() for earlier in task.after}
    owners = [name for name in fine if gives[name].intersection(reads)]
    owners = [name for name in owners if gives[name].issuperset(reads)] or owners
    owners = owners or [name for name in fine if name not in before]
    if len(owners) > 1:
        raise ProblemError(
            f"one task must give all of {listed(reads)}, and it could be {listed(owners)}. List them under "
            "that task's outputs, or reduce each task's curves in a formula of their own."
        )
    along = [name for owner in owners for name, rule in _rules(fine[owner]).items() if rule.along]
    if along and not gives[owners[0]].intersection(reads):
        raise ProblemError(f"{shown(reads[0])} is not read by {owners[0]}. {suggestion(reads[0], along)}")
    return owners[0] if owners else SOLE_TASK


def _with_outputs(
    task: str, tasks: Mapping[str, TaskSection], curves: Curves, inner: set[str]
) -> TaskSection:
    section = tasks[task]
    if section.approximates is not None:  # it gives what the finer one does, and a list must only agree
        over_curves = (inner | curves.formulas.keys()).intersection(section.outputs or ())
        return section.model_copy(update={"outputs": None}) if over_curves else section
    if section.outputs is None and not any(each.outputs for each in tasks.values() if not each.approximates):
        return section  # the last task gives them all
    own = [name for name in curves.outputs if curves.owners[name] == task]
    kept = [name for name in section.outputs or () if name in own or name not in {*inner, *curves.formulas}]
    outputs = list(dict.fromkeys([*kept, *own]))
    return section.model_copy(update={"outputs": outputs or None}) if outputs or section.outputs else section
