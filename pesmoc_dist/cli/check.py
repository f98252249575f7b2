"""What `pesmoc check` says: the config's slips, each task's outputs and their sources, and the limits."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.actors.startup import is_embedded
from pesmoc_dist.actors.task_specs import build_program, rehearse
from pesmoc_dist.cli.story import constants_in_words
from pesmoc_dist.cli.terminal import say
from pesmoc_dist.cluster.dry_run import Skipped, Tried, dry_run, first_design
from pesmoc_dist.cluster.failures import show_failure
from pesmoc_dist.cluster.templates import review, texts_of, unused_inputs
from pesmoc_dist.evaluate import disk
from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.messages import Program, TaskSpec
from pesmoc_dist.evaluate.placeholders import places, unfilled
from pesmoc_dist.history.evaluations import holds_curve, unusable_sds
from pesmoc_dist.journal.related import Study, present_studies, read_studies
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.problem.text import unicode_encoding
from pesmoc_dist.problem.wording import counted, duration, number

LONGEST_LIST = 600  # characters of a list of values
LARGEST_SEARCHED = 2**20  # bytes of a file that is searched for placeholders
NO_TEMPLATES = (".py", ".yaml", ".yml", ".json", ".md")
MOST_SLIPS = 10  # of one task
PAYING_RATIO = 10  # of a fine task's cost to a coarse one's; see docs/how-to/fidelity.md


def check_problem(problem: Problem, out: Path, address: str | None = None) -> bool:
    """Say how each task fares on one design. The trials' folders stay in `out/check`.

    Returns:
        Whether every task succeeded. A design that breaks a limit is no failure.
    """
    program = _program(problem, address)
    warnings = [*review(problem, program), *unused_inputs(problem, program)]
    constraints = sum(output.constraint for output in problem.outputs)
    sizes = [(len(problem.space.names), "parameter"), (len(problem.objectives), "objective")]
    sizes += [(constraints, "constraint"), (len(problem.tasks), "task")]
    conditions = problem.conditions
    further: dict[str, Sized] = {"case": conditions.cases, "uncertain input": conditions.uncertain}
    further |= {"scattered parameter": conditions.scatter}
    sizes += [(len(each), noun) for noun, each in further.items() if each]
    say(f"{problem.name} is valid: {', '.join(counted(*size) for size in sizes)}.")
    for warning in warnings:
        say(f"Warning: {warning}")
    for study in _related(problem, out):
        say("\n  ".join([f"Related study {study.path}: {counted(len(study.rows), 'result')}.", *study.notes]))
    well = not program.tasks or _try_tasks(problem, program, out / "check", address)
    try:
        problem.check_runnable()
    except ProblemError as error:
        say(f"Before `pesmoc run`: {error}")
    return well


def _related(problem: Problem, out: Path) -> list[Study]:
    """As a run in that folder would take them; with --fresh, if it could not go on otherwise."""
    run = RunView(problem, out)
    try:
        if problem.related:
            run.load()
    except ProblemError:
        return read_studies(problem, out)
    return present_studies(run)


def _program(problem: Problem, address: str | None) -> Program:
    """Of the tasks that have something to run. The others are worked by ask and tell."""
    tasks = {
        name: task for name, task in problem.tasks.items() if task.function or task.command or task.steps
    }
    runnable = replace(problem, tasks=tasks)
    runnable.check_tasks()
    program = build_program(runnable)
    if is_embedded(address):
        rehearse(program)
    return program


def _try_tasks(problem: Problem, program: Program, folder: Path, address: str | None) -> bool:
    params = first_design(problem) | problem.conditions.setting(0)
    for task, spec in program.tasks.items():
        for slip in list(_slips(task, spec, problem.filled(task)))[:MOST_SLIPS]:
            say(f"Warning: tasks.{task}: {slip}")
    cases = problem.conditions.cases
    case = f" (case 1 of {len(cases)}: {cases[0].name})" if cases else ""
    say(f"Running each task at {_listed(params, problem)}{case}")
    tried = []
    for result in dry_run(problem, program, params, folder, address):
        if isinstance(result, Skipped):
            say(f"{result.task}: not run, because it comes after {result.needs}")
        else:
            tried.append(result)
            say("\n".join(_describe(result, problem, program.tasks[str(result.evaluation.task)])))
            for hint in _hints(result, problem, program) if result.evaluation.error else ():
                say(f"  {hint}")
    fine = [t.evaluation for t in tried if not problem.tasks[str(t.evaluation.task)].approximates]
    values = {name: value for e in fine if e.status == "done" for name, value in e.values.items()}
    if formulas := _formulas(problem, params, values):
        say(f"Formulas: {_listed(formulas, problem)}")
    for line in (
        *_limits(problem, params | values | formulas),
        *_room(problem, tried, folder),
        *_dear_coarse_tasks(problem, tried),
    ):
        say(line)
    return all(result.evaluation.status == "done" for result in tried)


def _slips(task: str, spec: TaskSpec, names: Sequence[str]) -> Iterator[str]:
    for filled in texts_of(task, spec):
        for written, remedy in unfilled(filled.content, names).items():
            yield f"{written} in {filled.place} stays unfilled. {remedy}"
    for where, path in spec.templates.items():
        content = path.read_bytes() if path.is_file() and path.stat().st_size <= LARGEST_SEARCHED else b""
        wide = unicode_encoding(content) or "utf-8"
        if wide != "utf-8" and (found := places(content.decode(wide, "replace"), names)):
            yield f"{found[0][0]} in {where} stays unfilled. Save the file as UTF-8, not as {wide.upper()}."
    for where, path in spec.files.items():
        if where in spec.templates or not path.is_file() or path.stat().st_size > LARGEST_SEARCHED:
            continue
        # In scripts and configs, braces around a parameter's name are the language's own.
        text = "" if path.suffix in NO_TEMPLATES else path.read_bytes().decode(errors="replace")
        if found := places(text, names):
            yield f"{found[0][0]} in {where} stays unfilled. List the file under templates to have it filled."


def _describe(tried: Tried, problem: Problem, spec: TaskSpec) -> Iterator[str]:
    evaluation, outcome = tried.evaluation, tried.outcome
    task = problem.tasks[str(evaluation.task)]
    for attempt, (cause, _) in enumerate(evaluation.failed_attempts, 1):
        yield f"{task.name}: attempt {attempt} failed: {cause}"
        yield f"  It is tried again {constants_in_words(task, attempt + 1)}."
    yield from _results(tried, problem, spec)
    if task.seed:
        yield f"  Its seed was {task.seed} = {evaluation.params[task.seed]}."
    for name in unusable_sds([evaluation]):
        yield f"  Warning: {name} is no standard error, so it is passed over. Give a number, 0 or more."
    yield from (f"  {verdict}" for verdict in outcome.verdicts if verdict not in (evaluation.error or ""))
    for pattern in () if evaluation.error else task.pictures:
        found = listed(Inputs(tried.folder).pictures([pattern]))
        yield (
            f"  Pictures: {found}"
            if found
            else f"  Warning: pictures: it made no file that matches {pattern!r}."
        )
    yield from (f"  Warning: {warning}" for warning in outcome.warnings)


def _results(tried: Tried, problem: Problem, spec: TaskSpec) -> Iterator[str]:
    evaluation, outcome = tried.evaluation, tried.outcome
    sds = {
        sd: evaluation.extras[sd] for name in evaluation.values if (sd := f"{name}_sd") in evaluation.extras
    }
    curves = [name for name in evaluation.extras if holds_curve(evaluation, name, problem)]
    if evaluation.error:
        yield f"{evaluation.task}: failed\n{show_failure(evaluation.error, tried.folder)}"
        if numbers := {name: value for name, value in outcome.results.items() if name not in curves}:
            yield f"  It gave: {_listed(numbers, problem):.{LONGEST_LIST}}"
    else:
        gave = f": {_listed(evaluation.values | sds, problem)}" if evaluation.values else ""
        yield f"{evaluation.task}: ok in {duration(outcome.seconds or 0.0)}{gave}"
    sources = outcome.sources | {name: problem.curves.sections[name]["formula"] for name, _ in spec.formulas}
    sought = dict.fromkeys([*evaluation.values, *sds, *spec.needed, *curves])
    yield from (f"  {name} is from {sources[name]}" for name in sought if name in sources)
    extras = {
        name: v for name, v in evaluation.extras.items() if name not in {*curves, *sds, *problem.hidden}
    }
    if extras and not evaluation.error:
        yield f"  Extra outputs: {_listed(extras, problem):.{LONGEST_LIST}}"


def _hints(failed: Tried, problem: Problem, program: Program) -> Iterator[str]:
    """Likely causes that lie in the config, and that the task's own error cannot know of."""
    task = problem.tasks[str(failed.evaluation.task)]
    for argument in dict.fromkeys(word for step in program.tasks[task.name].steps for word in step[1:]):
        # os.path, because Path's own tests raise on a name that is too long.
        if os.path.isfile(problem.base / argument) and not os.path.lexists(failed.folder / argument):  # noqa: PTH113
            yield f"{argument} lies beside the config, but not in the trial's folder. List it under `files`."
    if task.approximates and problem.tasks[task.approximates].read and not (task.read or task.function):
        yield f"It does not use the `read` of {task.approximates}. Repeat that here, if the files are alike."


def _formulas(problem: Problem, params: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Those whose parts were all measured."""
    formulas = {
        name: f for name, f in problem.formulas.items() if values.keys() >= set(f.parts) and not f.hidden
    }
    if not formulas:
        return {}
    columns, parts = problem.space.table_of([params]), {name: np.array([v]) for name, v in values.items()}
    results = {name: float(np.ravel(formula(columns, parts))[0]) for name, formula in formulas.items()}
    return {name: value if math.isfinite(value) else "undefined" for name, value in results.items()}


def _limits(problem: Problem, values: Mapping[str, Any]) -> Iterator[str]:
    constraints = [output for output in problem.outputs if output.constraint]
    known = [output for output in constraints if isinstance(values.get(output.name), int | float)]
    broken = [
        output for output in known if not output.low <= output.sign * values[output.name] <= output.high
    ]
    subject = "In this one trial, the design" if problem.robust else "This design"
    if broken:
        yield f"{subject} breaks {counted(len(broken), 'limit')}:"
    elif known:
        yield f"{subject} meets {'every limit' if known == constraints else 'the limits measured'}:"
    for output in known:
        limit = ", ".join(f"{side} {number(value)}" for side, value in output.thresholds.items())
        verdict = "broken" if output in broken else "met"
        yield f"  {_listed({output.name: values[output.name]}, problem)} ({limit}): {verdict}"


def _room(problem: Problem, tried: Sequence[Tried], folder: Path) -> Iterator[str]:
    """A failed trial keeps everything, so it says little of what a run would take."""
    sizes = [disk.size_of(result.folder) for result in tried if not result.evaluation.error]
    trials = problem.budget.evaluations or 0
    if sizes and (warning := disk.room_warning(folder, sum(sizes) / len(sizes), trials)):
        yield f"Warning: {warning}"


def _dear_coarse_tasks(problem: Problem, tried: Sequence[Tried]) -> Iterator[str]:
    """By the time of each task with the steps before it, as far as the other does not share those."""
    seconds = {str(t.evaluation.task): t.outcome.seconds or 0.0 for t in tried if not t.evaluation.error}
    for task in problem.tasks.values():
        if (finer := task.approximates) is None or not seconds.keys() >= {task.name, finer}:
            continue
        chains = [{*problem.upstream(name), name} for name in (task.name, finer)]
        coarse, fine = (sum(seconds[step] for step in own - other) for own, other in (chains, chains[::-1]))
        if fine < PAYING_RATIO * coarse:
            yield (
                f"Warning: {task.name} took {duration(coarse)} and {finer} {duration(fine)}, a cost ratio of "
                f"{fine / coarse:.2g}. A coarse task has been seen to pay from a ratio of {PAYING_RATIO}. "
                "One timing is rough; if it holds, make the task cheaper or leave it out."
            )


def _listed(values: Mapping[str, Any], problem: Problem) -> str:
    """`name = value`, with the units that the problem gives."""

    def shown(name: str, value: Any) -> str:
        if not isinstance(value, int | float):
            return "absent" if value is None else str(value)
        return f"{number(value) or 'nan'} {problem.unit(name) or ''}".rstrip()

    return ", ".join(f"{name} = {shown(name, value)}" for name, value in values.items())
