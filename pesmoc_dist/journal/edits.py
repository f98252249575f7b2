"""What an edited config makes of the recorded results, beside what they meant when they were recorded."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.sources import catalogue_rows
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.wording import trials
from pesmoc_dist.tables.units import same_unit

Finding = tuple[str, int]  # what is amiss, and a trial that it concerns
Names = Mapping[int, str | None]  # each trial's task, by its present name


@dataclass
class Record:
    """An evaluation, and the `open` event under which it began."""

    event: Event  # its `start` or `add`
    opened: Event
    outputs: Mapping[str, Any] = field(default_factory=dict)  # that it gave, if it is done
    withdrawn: bool = False

    @property
    def trial(self) -> int:
        return int(self.event["trial"])

    @property
    def task(self) -> str | None:
        """By its name then; None for earlier data of the fine tasks."""
        return self.event.get("task") or self.event.get("fidelity")

    @property
    def tasks(self) -> dict[str, Any]:
        return self.opened["config"].get("tasks") or {}

    def task_now(self, names: Names, problem: Problem) -> str | None:
        """None if the config has no such task."""
        name = names.get(self.trial, self.task)
        return name if name in problem.tasks else None

    def owner(self, output: str) -> str | None:
        """The fine task that gave this output then."""
        fine = (name for name, task in self.tasks.items() if not task.get("approximates"))
        return next((name for name in fine if output in self.tasks[name].get("outputs", ())), None)


def records_of(events: Iterable[Event]) -> list[Record]:
    """Without the withdrawn ones, so that withdrawing a result is a way to go on."""
    records: dict[int, Record] = {}
    for event in events:
        kind = event["event"]
        if kind == "open":
            opened = event
        elif kind in ("start", "add"):
            records[event["trial"]] = Record(event, opened)
        if kind in ("finish", "add", "withdraw"):
            record = records[event["trial"]]
            record.outputs = event["outputs"] if event.get("status") == "done" else {}
            record.withdrawn = kind == "withdraw"
    return [record for record in records.values() if not record.withdrawn]


def recorded_params(record: Record, task: str | None, problem: Problem) -> dict[str, Any]:
    """Its inputs under this config."""
    space, then = problem.trial_space, record.event["params"]
    if not problem.robust:
        return problem.space.coerce(without_seeds(record))
    seeds = {name: then[name] for name in space.seeds if name in then}
    params = space.coerce(implied_setting(record, problem) | without_seeds(record) | seeds, whole=False)
    return space.drawn(params) | seeds if task in problem.shared_tasks else params


def implied_setting(record: Record, problem: Problem) -> dict[str, Any]:
    """The inputs that were constants of its task then, or further columns of earlier data."""
    task = record.tasks.get(record.task or "", {})
    retried = {name for changes in task.get("retry", ()) for name in changes}  # they differ by attempt
    known = {name: value for name, value in task.get("constants", {}).items() if name not in retried}
    known |= record.event.get("constants", {}) | record.event.get("outputs", {})
    return {each.name: known[each.name] for each in problem.conditions.inputs if each.name in known}


def without_seeds(record: Record) -> dict[str, Any]:
    """A seed is no part of a design, so a task may lose or rename its own."""
    seeds = {task.get("seed") for task in record.tasks.values()}
    return {name: value for name, value in record.event["params"].items() if name not in seeds}


def _lost_values(problem: Problem, records: list[Record]) -> Iterator[Finding]:
    conditional = [p.name for p in problem.space.parameters if p.when]
    for record in records if conditional else ():
        then = record.event["params"]
        now = recorded_params(record, None, problem)
        for name in conditional:
            if then.get(name) is not None and now[name] is None:
                yield f"parameters.{name}.when leaves out a value that was simulated", record.trial


def former_outputs(record: Record, task: str, problem: Problem) -> tuple[str, ...]:
    """Those that a fine trial gave, and that have since moved from its `task` to another, as in a split."""
    now = problem.tasks[task]
    others = (output.name for output in problem.measured if output.name not in now.outputs)
    return () if now.approximates else tuple(name for name in others if record.owner(name) == record.task)


def _moved(record: Record, names: Names, problem: Problem) -> tuple[str, ...]:
    task = record.task_now(names, problem)
    return former_outputs(record, task, problem) if task and record.outputs else ()


def _merged_tasks(
    problem: Problem, records: list[Record], names: Names, events: list[Event]
) -> Iterator[Finding]:
    """Two names that ever stood in one config are two tasks, and not one that was renamed."""
    configs = {frozenset(e["config"].get("tasks") or ()) for e in events if e["event"] == "open"}
    for record in records:
        task = record.task_now(names, problem)
        if task and task != record.task and any({task, record.task} <= each for each in configs):
            yield (
                f"tasks.{record.task} was removed, and its results would pass for those of {task}",
                record.trial,
            )


def _merged_outputs(problem: Problem, records: list[Record], names: Names) -> Iterator[Finding]:
    """Where the fine readings of one output would come from two simulations."""
    for task in (task for task in problem.tasks.values() if not task.approximates):
        own = [r for r in records if r.task is None or r.task_now(names, problem) == task.name]
        for name in task.outputs:
            readings = [(record, record.owner(name)) for record in own if name in record.outputs]
            origins = {record.task or owner for record, owner in readings}
            origins |= {r.task for r in records if name in r.outputs and name in _moved(r, names, problem)}
            for record, owner in readings:
                if owner is None or owner == record.task:
                    continue
                if record.task is None:  # earlier data, which stood for the task that gave the output then
                    demoted = owner in problem.tasks and problem.tasks[owner].approximates
                    if demoted or record.tasks.get(task.name, {}).get("approximates"):
                        yield f"earlier data of task {owner} would pass for that of {task.name}", record.trial
                elif owner in origins:
                    yield f"output {name} would mix the results of {record.task} and {owner}", record.trial


def _merged_settings(problem: Problem, records: list[Record], names: Names) -> Iterator[Finding]:
    """Where an output that is now the same in all settings has been seen to differ between two."""
    first: dict[tuple[Any, ...], tuple[Any, dict[str, Any]]] = {}
    for record in records if problem.shared_outputs else ():
        task, params = record.task_now(names, problem), recorded_params(record, None, problem)
        if task is None or task not in problem.shared_tasks or record.tasks[str(record.task)].get("seed"):
            continue
        for name in (name for name in problem.tasks[task].outputs if name in record.outputs):
            key = (task, name, *problem.trial_space.drawn(params).values())
            value, setting = first.setdefault(key, (record.outputs[name], params))
            if value != record.outputs[name] and any(params.get(n, v) != v for n, v in setting.items()):
                text = f"tasks.{task} has per_case: false, but gave different values of {name} for one design"
                yield text, record.trial


def misreadings(problem: Problem, events: list[Event], names: Names) -> list[Finding]:
    """Where this config would merge results that differ."""
    records = records_of(events)
    merged = list(_merged_tasks(problem, records, names, events))
    return [
        *_lost_values(problem, records),
        *_merged_settings(problem, records, names),
        *(merged or _merged_outputs(problem, records, names)),
    ]


def _units(config: Mapping[str, Any]) -> dict[str, str]:
    sections = (config.get(key, {}) for key in ("parameters", "uncertain", "objectives", "constraints"))
    entries = (each for section in sections for each in section.items())
    return {name: entry["unit"] for name, entry in entries if entry.get("unit")}


def _new_level(record: Record, names: Names, problem: Problem) -> str | None:
    """Whether a result is now coarse or fine, if it was the other."""
    task = record.task_now(names, problem)
    if not (task and record.task and record.outputs):
        return None
    coarse = bool(problem.tasks[task].approximates)
    return (
        None if coarse == bool(record.tasks[record.task].get("approximates")) else ("fine", "coarse")[coarse]
    )


def changed_curve_formulas(opened: Event, problem: Problem) -> list[str]:
    """The formulas over curves that this `open` event had with another text or target, or not at all."""
    then = opened.get("curve_formulas", {})
    return [name for name, checksum in problem.curves.checksums.items() if then.get(name) != checksum]


def can_work_out(formula: str, recorded: Mapping[str, Any], problem: Problem) -> bool:
    """Whether all that a formula over curves reads is on record, and whole."""
    reads = problem.curves.formulas[formula].reads
    return all(name in recorded and not isinstance(recorded[name], Mapping) for name in reads)


def reinterpretations(problem: Problem, events: list[Event], names: Names) -> Iterator[Finding]:
    """Edits that may be just what the user means, or may be a slip."""
    units, openings = _units(problem.to_dict()), [event for event in events if event["event"] == "open"]
    former = {
        p.name: (key, was)
        for p in problem.trial_space.parameters
        for opened in openings
        for key in ("parameters", "uncertain")
        if (was := opened["config"].get(key, {}).get(p.name, {}).get("was")) not in (None, p.was)
    }
    for record in records_of(events):
        design = record.event["params"]
        if record.task and not record.task_now(names, problem):
            if record.outputs and record.tasks[record.task].get("outputs"):
                yield f"the config has no task {record.task}, so its results are set aside", record.trial
            continue
        if level := _new_level(record, names, problem):
            yield f"the results of task {record.task} count as {level} ones", record.trial
        for name in _moved(record, names, problem):
            yield f"another task gives {name}, and the values from {record.task} still count", record.trial
        for name, unit in _units(record.opened["config"]).items():
            if not same_unit(units.get(name, unit), unit):
                yield (
                    f"{name} was recorded in {unit}, and is shown in {units[name]} unconverted",
                    record.trial,
                )
        for name in changed_curve_formulas(record.opened, problem):
            if name in record.outputs and not can_work_out(name, record.outputs, problem):
                yield (
                    f"{name} has another meaning, and values without a whole curve still count",
                    record.trial,
                )
        for name in former.keys() - design.keys():
            yield f"{former[name][0]}.{name}.was has changed from {former[name][1]!r}", record.trial
        if record.opened["command"] == "ask" and (rows := record.event.get("rows")):  # else its task changed
            now = catalogue_rows([recorded_params(record, None, problem)], problem)
            yield from ((f"{row} has changed", record.trial) for row in rows if now.get(row) != rows[row])


def worded(findings: Iterable[Finding]) -> list[str]:
    """Each once, with its trials."""
    concerned: dict[str, set[int]] = {}
    for text, trial in findings:
        concerned.setdefault(text, set()).add(trial)
    return [f"{text} ({trials(sorted(ids))})" for text, ids in concerned.items()]
