"""A whole problem: read from a config, validated once, and frozen."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.columns import RELIABILITY
from pesmoc_dist.problem.config import assemble, schema
from pesmoc_dist.problem.config.conditions import (
    build_conditions,
    check_layout,
    check_over,
    check_shared,
    check_tasks,
)
from pesmoc_dist.problem.config.curves import take_out_curves
from pesmoc_dist.problem.config.file import read_config
from pesmoc_dist.problem.config.outputs import build_formulas, build_outputs, formula_limits, measurable
from pesmoc_dist.problem.config.tasks import build_tasks, check_constants, check_task, task_config, upstream
from pesmoc_dist.problem.curves import Curves
from pesmoc_dist.problem.errors import ProblemError, about
from pesmoc_dist.problem.expressions.calculation import Calculation, Vocabulary
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.formats import in_full, written
from pesmoc_dist.problem.records import Budget, Method, Output, Related, Task, Tracking, stated
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.conditions import Conditions
from pesmoc_dist.problem.space.encoding import Layout
from pesmoc_dist.problem.space.formulas import Condition, Formula, build_condition
from pesmoc_dist.problem.space.space import Space
from pesmoc_dist.problem.space.trials import TrialSpace
from pesmoc_dist.problem.trial_rules import Rule, TrialRule, build_rules, label
from pesmoc_dist.released.pickles import problem_state

FORMAT = 1  # of a pickle. Raise it when the state changes, and let `__setstate__` convert the earlier ones.
# Seeds fit a signed 32-bit integer, are never 0, and differ from trial to trial.
SEED_PRIME, SEED_STRIDE = 2**31 - 19, 1_327_217_885


@dataclass(frozen=True)
class Problem:
    """What to optimise, how to evaluate it and for how long. Make one with `from_file` or `from_dict`.

    Attributes:
        name: Names the MLflow run and the folder `runs/<name>`.
        base: The folder that the config's paths count from.
        space: The parameters, and the rules between them.
        outputs: The objectives, then the constraints, then the outputs that only formulas use.
        tasks: The simulations, by name.
        start: The designs to simulate first.
        formulas: The config's formulas, by name, without those over curves.
        curves: The targets, and the formulas over curves, whose values count as measured.
        conditions: The load cases, the scatter and the uncertain inputs.
        related: The earlier runs and tables of a similar problem.
    """

    name: str
    base: Path
    space: Space
    outputs: tuple[Output, ...]
    tasks: dict[str, Task]
    start: tuple[dict[str, Any], ...]
    budget: Budget
    parallel: int
    strategy: str
    seed: int
    method: Method
    tracking: Tracking
    formulas: dict[str, Formula] = field(default_factory=dict)
    curves: Curves = field(default_factory=Curves)
    conditions: Conditions = field(default_factory=Conditions)
    related: tuple[Related, ...] = ()
    # The config's own, once `override` has set another. The commands that read a run fit with it.
    _config_seed: int | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, to_read: bool = False) -> Problem:
        """Read a config file.

        Args:
            path: A YAML or JSON file. The paths in it count from its folder.
            to_read: Only warn of an equality that the search cannot meet, so that an earlier run still opens.

        Returns:
            The problem, named after the file unless the config has a `name`.

        Raises:
            ProblemError: Something in it is wrong. The message gives the key and the remedy.
        """
        path = Path(path).expanduser()
        with about(str(path)):
            return cls._build(read_config(path), _readable(path.stem), path.parent.resolve(), {}, to_read)

    @classmethod
    def from_dict(
        cls, config: Mapping[str, Any], *, base: str | os.PathLike[str] | None = None, to_read: bool = False
    ) -> Problem:
        """Read a config from Python.

        Args:
            config: The same keys as in a file. A `function` may also be a callable.
            base: The folder that its paths count from; by default the current one.
            to_read: As for `from_file`.

        Returns:
            The problem.

        Raises:
            ProblemError: Something in it is wrong. The message gives the key and the remedy.
        """
        return cls._build(
            config, "problem", Path.cwd() if base is None else Path(base).resolve(), {}, to_read
        )

    @classmethod
    def _build(
        cls, given: Any, name: str, base: Path, kept: Mapping[str, Any], to_read: bool = False
    ) -> Problem:
        """`kept` is empty, or a pickle's state, which stands in for the files and for trying designs out."""
        config = schema.validate(schema.Config, given)
        parameters = assemble.build_parameters(config, base, kept.get("catalogues", {}))
        conditions = build_conditions(config, parameters, base)
        layout = Layout(parameters, conditions.inputs)
        check_layout(layout, conditions)
        assemble.check_hidden(config)
        config, curves = take_out_curves(config, layout, base, kept.get("targets", {}))
        usable = kept.get("measured") or measurable(config, layout, curves.outputs)
        formulas = build_formulas(config, layout, usable, base, kept.get("functions", {}))
        outputs = build_outputs(config, layout, formulas, usable)
        measured = [output.name for output in outputs if output.formula is None]
        assemble.check_names(
            config, [*measured, *curves.formulas], [each.name for each in conditions.case_inputs]
        )
        space = Space(layout, config.require, formulas, formula_limits(outputs, formulas, layout))
        tasks = build_tasks(config.tasks, measured)
        start = tuple(config.start) if kept else assemble.try_designs(config, space, to_read=to_read)
        space.recall(kept.get("found", {}))
        problem = cls(
            name=config.name or name,
            base=base,
            space=space,
            outputs=outputs,
            tasks=tasks,
            start=start,
            budget=Budget(**_given(config.budget)),
            parallel=config.parallel,
            strategy=config.strategy,
            seed=config.seed,
            method=Method(**_given(config.method)),
            tracking=Tracking(**_given(config.tracking)),
            formulas=formulas,
            curves=curves,
            conditions=conditions,
            related=assemble.build_related(config),
        )
        for key in ("objectives", "constraints"):
            for output, section in getattr(config, key).items():
                check_over(f"{key}.{output}", section.over, conditions)
        problem._check_task_inputs()
        problem._check_rules()
        return problem

    def _check_task_inputs(self) -> None:
        taken = {*self.space.layout.terms, *self.formulas, *self.curves.sections, *self.curves.targets}
        for task in self.tasks.values():
            check_constants(task, taken)
        meanings = dict.fromkeys([*taken, *self.output_names], "parameter, a formula or an output")
        check_tasks(self.tasks, self.conditions, meanings)

    def _check_rules(self) -> None:
        """A mistake in a task's rules or its formulas over curves is refused before any trial."""
        for task, by_key in self.trial_rules.items():
            users = {
                label(key, r): r.truth for key in by_key for r in by_key[key] if isinstance(r, TrialRule)
            }
            users |= {f"the formula {name}": each for name, each in self.curve_formulas(task).items()}
            for place, calculation in users.items() if task in self.shared_tasks else ():
                check_shared(task, calculation.needs, self.withheld(task), place)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, so that a stored pickle ties down none of our classes. It needs no file to load."""
        config = self.to_dict()
        for name, task in self.tasks.items():
            config["tasks"][name] |= {key: value for key, value in vars(task).items() if callable(value)}
        return {
            "format": FORMAT,
            "config": config,
            "base": str(self.base),
            "measured": [output.name for output in self.measured],  # the long form can lose their order
            "catalogues": {p.name: p.contents() for p in self.space.parameters if isinstance(p, Catalogue)},
            "functions": {name: f.function.by_value() for name, f in self.formulas.items() if f.function},
            "targets": {name: [each.tolist() for each in c] for name, c in self.curves.targets.items()},
            "found": self.space.found(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "format" in state else problem_state(state)
        if state["format"] > FORMAT:
            raise ProblemError("this problem was pickled by a later release. Upgrade pesmoc-dist to load it.")
        # A name that was taken from a file need not be one that a config may give.
        config, name = state["config"] | {"name": None}, state["config"]["name"]
        vars(self).update(vars(self._build(config, name, Path(state["base"]), state)))

    def __copy__(self) -> Problem:
        """It shares the parts, so that a formula's function need not be one that can be pickled."""
        return replace(self)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """The names of `outputs`, in their order."""
        return tuple(output.name for output in self.outputs)

    @property
    def predicted_columns(self) -> list[str]:
        """Those of a table of predictions."""
        columns = [column for name in self.output_names for column in (name, f"{name}_sd")]
        return [*columns, "p_feasible", *[RELIABILITY] * bool(self.conditions.deviating)]

    @cached_property
    def objectives(self) -> tuple[Output, ...]:
        """The outputs that are minimised or maximised."""
        return tuple(output for output in self.outputs if output.objective)

    @cached_property
    def measured(self) -> tuple[Output, ...]:
        """The outputs that tasks give, as opposed to formulas."""
        return tuple(output for output in self.outputs if output.formula is None)

    @cached_property
    def exact_limits(self) -> bool:
        """Whether no design can meet a limit by the luck of its readings."""
        return not self.robust and all(output.noise.exact for output in self.outputs if output.constraint)

    @cached_property
    def robust(self) -> bool:
        """Whether one trial cannot settle a design: there are cases, scatter, uncertain inputs or seeds."""
        return bool(self.conditions.inputs or self.conditions.scatter or self.trial_space.seeds)

    @cached_property
    def trial_space(self) -> TrialSpace:
        """A trial's inputs: the design, its case's values, the uncertain inputs and the seed."""
        seeds = dict.fromkeys(task.seed for task in self.tasks.values() if task.seed)
        return TrialSpace(self.space, self.conditions, seeds)

    @cached_property
    def shared_tasks(self) -> frozenset[str]:
        """Those of which one trial serves all of a design's settings; none if there is no setting."""
        return frozenset(name for name, t in self.tasks.items() if self.conditions.inputs and not t.per_case)

    @cached_property
    def shared_outputs(self) -> frozenset[str]:
        """What the `shared_tasks` give."""
        return frozenset(name for task in self.shared_tasks for name in self.tasks[task].outputs)

    def depends_on_setting(self, output: Output) -> bool:
        """Whether it may differ from one case, or one value of the uncertain inputs, to the next."""
        in_formula = output.formula and self.space.layout.in_setting(output.formula.parameters)
        return bool(in_formula) or not self.shared_outputs.issuperset(output.parts)

    def deviates(self, output: Output) -> bool:
        """Whether it may differ from one built part to the next."""
        conditions = self.conditions
        if output.formula and not conditions.deviating.keys().isdisjoint(output.formula.parameters):
            return True
        unshared = not self.shared_outputs.issuperset(output.parts)
        return bool(conditions.scatter and output.parts or conditions.uncertain and unshared)

    def shows_its_margin(self, output: Output) -> bool:
        """Whether a design's one value of it is what must meet its limits. A mean of parts is not."""
        if self.conditions.deviating:
            return False
        joined_twice = (
            output.objective and output.over != output.limit_over and len(self.conditions.cases) > 1
        )
        return not (joined_twice and self.depends_on_setting(output))

    def is_random(self, task: str) -> bool:
        """Whether it has a seed, or comes after a task that has."""
        return any(self.tasks[step].seed for step in (*self.upstream(task), task))

    def trial_params(self, params: Mapping[str, Any], task: str, id: int) -> dict[str, Any]:
        """A new trial's inputs: with a fresh seed if its task takes one, and no setting if it takes none."""
        names = self.space.names if task in self.shared_tasks else self.trial_space.names
        own = {name: params[name] for name in names if name in params}
        if (name := self.tasks[task].seed) is not None:
            own[name] = 1 + (SEED_STRIDE * (id + 1 + self.seed * limits.EVALUATIONS * 10)) % SEED_PRIME
        return own

    def upstream(self, task: str) -> tuple[str, ...]:
        """The names of all the tasks that `task` comes after, in running order."""
        return upstream(self.tasks, task) if self.tasks[task].after else ()

    def curve_formulas(self, task: str) -> dict[str, Calculation]:
        """The formulas over curves that are worked out for a task's trials."""
        while task in self.tasks and (finer := self.tasks[task].approximates):
            task = finer
        return {name: f for name, f in self.curves.formulas.items() if self.curves.owners[name] == task}

    @cached_property
    def curve_names(self) -> frozenset[str]:
        """The results that are curves, or may be, since a formula over curves reads them."""
        along = [name for task in self.tasks.values() for name, rule in task.rules.items() if rule.along]
        return frozenset([*along, *(name for f in self.curves.formulas.values() for name in f.reads)])

    @cached_property
    def hidden(self) -> frozenset[str]:
        """The formulas that are kept out of printed tables and plots."""
        of_curves = [name for name, section in self.curves.sections.items() if "hidden" in section]
        return frozenset([*of_curves, *(name for name, formula in self.formulas.items() if formula.hidden)])

    @cached_property
    def trial_rules(self) -> dict[str, dict[str, tuple[Rule, ...]]]:
        """By task, its rules under `valid_if` and `abort_if`."""
        exact = {name: Term.named(name) for name, formula in self.formulas.items() if not formula.parts}
        texts = {name: formula.text for name, formula in self.formulas.items() if formula.parts}
        texts |= {name: section["formula"] for name, section in self.curves.sections.items()}
        rules = {}
        for name, task in self.tasks.items():
            inputs = self.space.layout.terms | exact | {key: _constant(key, task) for key in task.constants}
            inputs |= {task.seed: Term.named(task.seed, integer=True)} if task.seed else {}
            declared = [*task.outputs, *task.rules]
            rules[name] = build_rules(task, Vocabulary(inputs, texts, self.curves.targets, declared))
        return rules

    def unit(self, name: str) -> str | None:
        """The unit of a parameter or an output, if the config gives one."""
        units = [parameter.unit for parameter in self.trial_space.parameters if parameter.name == name]
        units += [output.unit for output in self.outputs if output.name == name]
        return next(filter(None, units), None)

    def inputs(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The dict that a task's function gets.

        Args:
            params: A design, or a trial's `params`.

        Returns:
            Its parameters (None for one that is absent), catalogue columns such as `section.area`, the
            formulas of parameters, and as much of a setting and a seed as was given.
        """
        table = self.space.table_of([params])
        lacking = {each.name for each in self.conditions.inputs if each.name not in params}
        exact = self._formulas_without(lacking)
        for formula in exact.values():
            formula.store(table, {})
        inputs = table.records({name: formula.term for name, formula in exact.items()})[0]
        for name, formula in exact.items():
            if formula.function and inputs[name] is not None:  # it may have returned an int
                inputs[name] = formula.function.result(table.records(formula.function.visible)[0])
        seeds = {name: params[name] for name in self.trial_space.seeds if name in params}
        return {name: value for name, value in inputs.items() if name not in lacking} | seeds

    def _formulas_without(self, lacking: Collection[str]) -> dict[str, Formula]:
        """Those of parameters that need none of these. What a function needs is not known."""
        return {
            name: formula
            for name, formula in self.formulas.items()
            if not formula.parts and (formula.functions or set(formula.parameters).isdisjoint(lacking))
        }

    @cached_property
    def formats(self) -> dict[str, str]:
        """The `format` of the names that `placeholders` gives, where they have one."""
        own = {name: spec for p in self.trial_space.parameters for name, spec in p.formats().items()}
        return own | {name: f.format for name, f in self.formulas.items() if f.format and not f.parts}

    def filled(self, task: str) -> list[str]:
        """The names that are filled in for a task."""
        own, withheld = self.tasks[task], self.withheld(task)
        names = [
            *self.space.layout.terms,
            *self._formulas_without(()),
            *own.constants,
            *filter(None, [own.seed]),
        ]
        return [name for name in names if name not in withheld]

    def withheld(self, task: str) -> set[str]:
        """What a task does not get because it runs once for a design: the setting, and formulas of that."""
        setting = {each.name for each in self.conditions.inputs if not self.tasks[task].per_case}
        return setting | (self._formulas_without(()).keys() - self._formulas_without(setting).keys())

    def placeholders(self, params: Mapping[str, Any], *, in_fields: bool = False) -> dict[str, str]:
        """The text that takes the place of each `{name}`. With `in_fields`, it keeps to its width."""
        inputs = self.inputs(params)
        for parameter in self.space.parameters:
            if inputs[parameter.name] is None:
                first = np.array([parameter.first], dtype=object)
                inputs |= {name: parameter.column(name, first)[0] for name in parameter.terms()}
        write = written if in_fields else in_full
        return {name: write(value, self.formats.get(name)) for name, value in inputs.items()}

    def condition(self, text: str, *, key: str) -> Condition:
        """A comparison of parameters, outputs, formulas and `_reliability`. Mistakes go under `key`."""
        # Over cases and scatter, a formula's value no longer follows from those of its parts.
        given = [
            o.name
            for o in self.outputs
            if o.name not in self.space.layout.terms and (self.robust or not o.formula)
        ]
        formulas = {name: formula for name, formula in self.formulas.items() if name not in given}
        given += [RELIABILITY] * bool(self.conditions.deviating)
        condition = build_condition(text, key, self.space.layout, formulas, given)
        with about(key):
            self.space.layout.check_drawn(() if condition.truth.functions else condition.truth.parameters)
        return condition

    @property
    def default_out(self) -> Path:
        """runs/<name>, without the characters that could lead out of that folder or cannot be in one."""
        safe = re.sub(r'[/\\<>:"|?*]|^\.+$', "_", self.name)
        try:
            encoded = os.fsencode(safe)
        except UnicodeEncodeError:  # the locale lacks a letter, so take the name that it has under UTF-8
            encoded = safe.encode()
        return Path("runs") / os.fsdecode(encoded[:200].decode(errors="ignore").encode())

    def override(
        self, *, parallel: int | None = None, evaluations: int | None = None, seed: int | None = None
    ) -> Problem:
        """A copy with some settings changed. None keeps a setting.

        Args:
            parallel: Trials at a time.
            evaluations: The budget's number of trials.
            seed: Of every random choice.

        Returns:
            The changed problem.
        """
        given = {"parallel": parallel, "evaluations": evaluations, "seed": seed}
        changes = _given(schema.validate(schema.Overrides, given))
        budget = replace(self.budget, evaluations=changes.pop("evaluations", self.budget.evaluations))
        return replace(self, budget=budget, _config_seed=config_seed(self), **changes)

    def check_runnable(self) -> None:
        """Refuse what would do for ask and tell, but not for a run.

        Raises:
            ProblemError: There is no budget, a task has nothing to run, or one of its files is missing.
        """
        self.check_tasks()
        self.check_budget()

    def check_budget(self) -> None:
        """Check that the budget lets a run begin, and will end it.

        Raises:
            ProblemError: There is none, random search has only `converged`, or it pays for no task.
        """
        if self.budget == Budget():
            raise ProblemError("budget: a run needs one. Add, for example, budget: {evaluations: 50}.")
        if self.strategy == "random" and replace(self.budget, converged=None) == Budget():
            raise ProblemError("budget: random search cannot tell when it has converged. Add another limit.")
        cost, cheapest = self.budget.cost, min(task.cost or 0.0 for task in self.tasks.values())
        if cost is not None and cost < cheapest:
            raise ProblemError(f"budget.cost: {cost:g} pays for no task. Raise it to at least {cheapest:g}.")

    def check_tasks(self) -> None:
        """Check that every task has something to run and that its files exist, without importing its code.

        Raises:
            ProblemError: With the task and what it lacks.
        """
        for task in self.tasks.values():
            check_task(task, self.base)

    def to_dict(self) -> dict[str, Any]:
        """The config in its long form, which `from_dict` reads back.

        Returns:
            A dict with the defaults filled in, and with nothing that JSON cannot hold. A Python callable is
            given by its name.
        """
        stand_ins = {o.name: list(o.stand_ins) for o in self.measured if o.stand_ins is not None}
        formulas = {name: formula.to_config() for name, formula in self.formulas.items()}
        formulas |= {name: dict(section) for name, section in self.curves.sections.items()}
        tasks = {name: task_config(task) for name, task in self.tasks.items()}
        for name, owner in self.curves.owners.items():  # nothing else may show whose extra output it is
            if owner in tasks and name not in self.curves.outputs:
                tasks[owner]["outputs"] = [*tasks[owner].get("outputs", ()), name]
        parameters = {parameter.name: parameter.to_dict() for parameter in self.space.parameters}
        for name, scatter in self.conditions.scatter.items():
            parameters[name]["scatter"] = scatter.to_config()
        return {
            "name": self.name,
            "parameters": parameters,
            "require": list(self.space.require),
            **self.conditions.to_config(),
            **({"formulas": formulas} if formulas else {}),
            **({"curves": copy.deepcopy(self.curves.files)} if self.curves.files else {}),
            "objectives": {output.name: output.objective_config() for output in self.objectives},
            "constraints": {o.name: o.constraint_config() for o in self.outputs if o.constraint},
            "tasks": tasks,
            "start": [dict(design) for design in self.start],
            **({"related": [each.to_config() for each in self.related]} if self.related else {}),
            "budget": stated(vars(self.budget)),
            "parallel": self.parallel,
            "noise": {output.name: output.noise.to_config() for output in self.measured},
            **({"stand_ins": stand_ins} if stand_ins else {}),
            "strategy": self.strategy,
            "seed": self.seed,
            "method": stated(vars(self.method)),
            "tracking": stated(vars(self.tracking)),
        }


def config_seed(problem: Problem) -> int:
    """The seed as the config gives it, whatever `override` has made of it."""
    return problem.seed if problem._config_seed is None else problem._config_seed


def _constant(name: str, task: Task) -> Term:
    options = tuple(each[name] for each in (task.constants, *task.retry) if name in each)
    is_text = any(isinstance(option, str) for option in options)
    return Term.named(name, text=True, options=options) if is_text else Term.named(name)


def _readable(stem: str) -> str:
    """A file's name as text, also if the locale could not decode it."""
    return stem.encode(errors="surrogateescape").decode(errors="replace")


def _given(section: schema.Section | None) -> dict[str, Any]:
    return stated(dict(section or ()))
