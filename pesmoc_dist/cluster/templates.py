"""What is said before any trial about how values will be written: `${name}`, and fields of a fixed width."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pesmoc_dist.evaluate import placeholders
from pesmoc_dist.evaluate.messages import Program, TaskSpec
from pesmoc_dist.evaluate.sources import is_binary
from pesmoc_dist.problem import Problem, ProblemError, formats
from pesmoc_dist.problem.config.conditions import check_shared
from pesmoc_dist.problem.space.conditions import Uncertain
from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.problem.wording import some

PROBES = 256  # designs within the space, and as many at its corners
DECADES = 12  # below a range's largest number, in which its values are tried
MANY_DIGITS = (1.2345678912345, 9.8765432198765)
MOST_SHORTENED = 2_000  # values of one name that are tried, evenly spread
MOST_ROUNDED = 0.05  # share of built parts that a format may move by more than half an sd


@dataclass(frozen=True)
class Text:
    """Something that is filled in."""

    task: str
    place: str
    content: str
    is_file: bool = False

    def at(self, matches: list[re.Match[str]]) -> str:
        lines = sorted({self.content.count("\n", 0, match.start()) + 1 for match in matches[:1000]})
        return f"{self.place}, line{'s' * (len(lines) > 1)} {some(lines)}" if self.is_file else self.place


def review(problem: Problem, program: Program) -> list[str]:
    """The warnings about all that the program's tasks fill in.

    Raises:
        ProblemError: The space holds a value that cannot be written within its field of a template,
            or a task that runs once for a design has a placeholder for its setting.
    """
    texts = [text for task, spec in program.tasks.items() for text in texts_of(task, spec)]
    for text in texts:
        withheld = problem.withheld(text.task)
        check_shared(text.task, _named(text, withheld), withheld, text.place)
    warnings = [warning for text in texts for warning in _variables(text, problem.filled(text.task))]
    warnings += [*_unused_constants(problem, texts), *_lost_scatter(problem, texts)]
    sized = {name: spec for name, spec in problem.formats.items() if formats.width(spec)}
    if not sized:
        return warnings
    values = _values(problem)
    for name, spec in sized.items():
        if using := [text for text in texts if placeholders.places(text.content, [name])]:
            warnings += _overflows(name, spec, values[name], using)
    return warnings + [w for text in texts if text.is_file for w in _shifts(text, problem.formats, values)]


def texts_of(task: str, spec: TaskSpec) -> Iterator[Text]:
    for name, path in spec.templates.items():
        if name not in spec.unfilled or path.is_file() and not is_binary(path):
            yield Text(task, name, path.read_bytes().decode(errors="replace"), is_file=True)
    rules = spec.rules.values()
    yield Text(task, "the command", "\n".join(argument for step in spec.steps for argument in step))
    yield Text(task, "env", "\n".join(spec.env.values()))
    yield Text(task, "stdin", spec.stdin or "")
    yield Text(task, "read", "\n".join(w for r in rules for w in [r.file or "", *(r.where or {}).values()]))


def _named(text: Text, names: Collection[str]) -> list[str]:
    return [match["name"] for match in placeholders.places(text.content, names)] if names else []


def unused_inputs(problem: Problem, program: Program) -> Iterator[str]:
    """A command that is not told its case gives the same results in all, and so seems to hold in all."""
    used = {task: _inputs_used(problem, task, spec) for task, spec in program.tasks.items()}
    conditions, everything = problem.conditions, set(problem.trial_space.all_names)
    for task in (problem.tasks[name] for name, spec in program.tasks.items() if spec.steps):
        # The files of an earlier task may carry a value on.
        known = set().union(
            *(used.get(step, everything) for step in (*problem.upstream(task.name), task.name))
        )
        groups = {"its case": [each.name for each in conditions.case_inputs]}
        groups |= {f"the uncertain input {each.name}": [each.name] for each in conditions.uncertain}
        groups = (groups if task.per_case else {}) | {"its seed": [task.seed] if task.seed else []}
        for what, names in groups.items():
            if names and known.isdisjoint(names):
                wanted = " or ".join(f"{{{name}}}" for name in names)
                yield (
                    f"tasks.{task.name}: no template or argument has {wanted}, "
                    f"so {what} reaches the command only through params.json."
                )


def _inputs_used(problem: Problem, task: str, spec: TaskSpec) -> set[str]:
    """Directly or through formulas. A function may use all that it gets."""
    names = problem.filled(task)
    used = (
        {name for text in texts_of(task, spec) for name in _named(text, names)} if spec.steps else set(names)
    )
    used.update(name for _, formula in spec.formulas for name in formula.needs)
    return used.union(*(problem.formulas[name].parameters for name in used if name in problem.formulas))


def _lost_scatter(problem: Problem, texts: list[Text]) -> Iterator[str]:
    """A format whose steps are wider than the scatter makes most built parts alike."""
    rng = np.random.default_rng(0)
    for name, scatter in problem.conditions.deviating.items():
        parameter, spec = problem.space.layout.owners[name], problem.formats.get(name)
        if spec is None or not any(_named(text, [name]) for text in texts):
            continue
        drawn = parameter.decode(rng.random((PROBES, 1)))
        drawn = np.full(PROBES, parameter.mean) if isinstance(parameter, Uncertain) else drawn
        built, sds = scatter.moved(drawn, rng.standard_normal(PROBES)), scatter.moved(drawn, 1.0) - drawn
        with contextlib.suppress(ValueError):  # as for a format that writes percentages
            errors = np.abs([float(formats.written(value, spec)) - value for value in built.tolist()])
            if np.mean(errors > sds / 2) > MOST_ROUNDED:
                yield f"the format {spec} rounds {name} more coarsely than it scatters. Give it more digits."


def _unused_constants(problem: Problem, texts: list[Text]) -> Iterator[str]:
    """Where a command's constants all go through placeholders, one that has none is a slip."""
    for task in (task for task in problem.tasks.values() if task.constants and not task.function):
        own = [text for text in texts if text.task == task.name]
        used = {name for text in own for name in _named(text, task.constants)}
        ruled = " ".join(map(str, (*task.valid_if, *task.abort_if)))
        for name in task.constants:
            if own and name not in used and name not in ruled:
                yield (
                    f"tasks.{task.name}: no template or argument has {{{name}}}, so that constant "
                    "reaches the command only through params.json."
                )


def _variables(text: Text, names: list[str]) -> Iterator[str]:
    for name, matches in placeholders.after_dollars(text.content, names).items():
        braced, start = f"{{{name}}}", f"tasks.{text.task}: ${{{name}}} in {text.at(matches)}"
        if text.is_file and placeholders.is_tex(text.place):
            yield f"{start} is filled in and keeps its $, since that begins mathematics in TeX."
        else:
            yield (
                f"{start} is left as it is, as a variable of the script or solver. "
                f"For the value, write {braced}. For a $ and then the value, write {{$}}{braced}."
            )


def _values(problem: Problem) -> dict[str, list[Any]]:
    """For each name, the values that are likely to be its longest. A formula may have longer ones."""
    space, rng = problem.space, np.random.default_rng(0)
    corners = space.snap(space.spread(rng.integers(2, size=(PROBES, len(space.names))).astype(float)))
    points = np.vstack([corners[space.allowed(corners)], space.sample(PROBES, rng)])
    table = space.table(points)
    if problem.conditions.inputs:
        cases = rng.integers(len(problem.conditions.weights), size=len(points))
        table = problem.trial_space.table(problem.trial_space.points(points, cases))
    exact = {name: formula for name, formula in problem.formulas.items() if not formula.parts}
    for formula in exact.values():
        formula.store(table, {})
    records = table.records({name: formula.term for name, formula in exact.items()})
    values = {name: [record[name] for record in records] for name in [*space.layout.terms, *exact]}
    for name, parameter in space.layout.owners.items():
        if isinstance(parameter, Numeric):
            values[name] += _in_each_decade(parameter)
        else:
            values[name] += parameter.column(name, np.array(parameter.choices, dtype=object)).tolist()
    return {name: [v for v in dict.fromkeys(found) if v is not None] for name, found in values.items()}


def _in_each_decade(parameter: Numeric) -> list[float]:
    top = math.floor(math.log10(max(abs(parameter.low), abs(parameter.high))))
    bottom = math.floor(math.log10(parameter.low)) if parameter.low > 0 else top - DECADES
    numbers = np.outer(MANY_DIGITS, 10.0 ** np.arange(bottom, top + 1)).ravel()
    numbers = np.clip([parameter.low, parameter.high, *numbers, *-numbers], parameter.low, parameter.high)
    if parameter.step:
        numbers = parameter.decode(parameter.encode(numbers))
    return [int(number) if parameter.integer else float(number) for number in numbers]


def _overflows(name: str, spec: str, values: list[Any], using: list[Text]) -> Iterator[str]:
    width = formats.width(spec)
    long = [value for value in values if len(format(value, spec)) > width]
    long.sort(key=lambda value: -len(format(value, spec)))
    fields = {
        t: placeholders.fields(t.content, name) if t.is_file and formats.is_field(spec) else [] for t in using
    }
    if long and any(len(fields[t]) < len(placeholders.places(t.content, [name])) for t in using):
        fault = formats.overflow(name, format(long[0], spec), width)
        yield f"{fault}. It is written in full outside fixed columns. If it is in such, widen its format."
    if not (deck := next((text for text in using if fields[text]), None)):
        return
    texts = {value: formats.written(value, spec) for value in long[:: len(long) // MOST_SHORTENED + 1]}
    if unfit := [text for text in texts.values() if len(text) > width]:
        fault = formats.overflow(name, unfit[0], width)
        raise ProblemError(f"tasks.{deck.task}: {deck.at(fields[deck])}: {fault}. {formats.WIDEN}.")
    asked = {value: float(format(value, spec)) for value in texts}
    losses = {v: abs(float(text) / asked[v] - 1) for v, text in texts.items() if asked[v]}
    if any(losses.values()):
        worst = max(losses, key=losses.__getitem__)
        yield (
            f"{{{name}}} loses digits to keep to its width of {width}: {format(worst, spec).strip()} is "
            f"written as {texts[worst].strip()}. To keep them all, widen its format."
        )


def _shifts(text: Text, specs: Mapping[str, str], values: Mapping[str, list[Any]]) -> Iterator[str]:
    """Values without a width, in lines whose other fields have one. Fields that touch show fixed columns."""
    padded = {name for name, spec in specs.items() if formats.pads_with_spaces(spec)}
    pairs = [
        (first, second)
        for first, second in itertools.pairwise(placeholders.places(text.content, values))
        if padded & {first["name"], second["name"]}
        and not text.content[first.end() : second.start()].strip(" ")
    ]
    if not any(first.end() == second.start() for first, second in pairs):
        return
    places: dict[str, list[re.Match[str]]] = {}
    for match in itertools.chain(*pairs):
        places.setdefault(match["name"], []).append(match)
    widths = " or ".join(sorted({str(formats.width(specs[name])) for name in padded & places.keys()}))
    for name, matches in places.items():
        if name in specs and formats.width(specs[name]):
            continue
        written = sorted((formats.written(value, specs.get(name)) for value in values[name]), key=len)
        if written and len(written[0]) < len(written[-1]):
            yield (
                f"tasks.{text.task}: {{{name}}} in {text.at(matches)} stands among fields of width {widths}, "
                f"but has none itself: {written[0]} takes {len(written[0])} characters and {written[-1]} "
                f"takes {len(written[-1])}, which shifts the rest of the line. Give it a format such as 8.3f."
            )
