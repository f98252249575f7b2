"""Reading the run or the table that an entry of `related` names, under this problem's names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from pesmoc_dist.history.designs import coarse_tasks
from pesmoc_dist.history.evaluations import Evaluation, RelatedRow
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.file import JOURNAL, Reader
from pesmoc_dist.journal.view import RunView, read_folder
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.records import Related
from pesmoc_dist.tables.reader import Row, read_table
from pesmoc_dist.tables.titles import Selection
from pesmoc_dist.tables.units import same_unit

UNFINISHED, COARSE = "failed, withdrawn or unfinished", "coarse or under other constants"
OTHER_VERSION = "of another version of its simulator"
AS_KEYS = (
    "In `related`, write such options as {path: FILE, columns: {NAME: TITLE}, ignore: [TITLE], sheet: NAME}."
)


class Found(NamedTuple):
    rows: list[RelatedRow]
    left_out: Counter[str]  # of its other results, by the reason
    strangers: list[str]  # its inputs, or a table's columns, that this problem lacks


def check_units(units: dict[str, str | None], problem: Problem) -> None:
    """Only inputs' units matter, since the models learn a factor between outputs."""
    for name in problem.trial_space.names:
        if (then := units.get(name)) and (now := problem.unit(name)) and not same_unit(then, now):
            raise ProblemError(
                f"{name} is in {shown(then)} there and in {shown(now)} here, and nothing is converted. "
                "Name a table in which that column is converted."
            )


def _why_unusable(evaluation: Evaluation) -> str | None:
    if evaluation.source or evaluation.constants:
        return COARSE
    return None if evaluation.status == "done" or evaluation.aside and not evaluation.error else UNFINISHED


def _set_aside(run: RunView) -> list[Evaluation]:
    """Of each task, those of the earlier version that has the most. Versions would contradict each other."""
    versions = {id: i for i, e in enumerate(run.of_kind("set_aside")) for id in (*e["trials"], *e["running"])}
    aside = [e for e in run.history if e.aside]
    counts = Counter((e.task, versions.get(e.id)) for e in aside)
    largest = {task: version for (task, version), _ in reversed(counts.most_common())}
    return [e for e in aside if versions.get(e.id) == largest[e.task]]


def _renamed(values: dict[str, Any], entry: Related) -> dict[str, Any]:
    """A standard error goes wherever its output does."""
    ours: dict[str, str | None] = dict.fromkeys([*entry.columns, *entry.ignore])
    ours |= {title: name for name, title in entry.columns.items()}
    ours = {f"{title}_sd": name and f"{name}_sd" for title, name in ours.items()} | ours
    return {
        name: value
        for title, value in values.items()
        if (name := ours.get(title, title)) and value is not None
    }


def _check_options(entry: Related, theirs: Collection[str], problem: Problem) -> None:
    ours = [*problem.trial_space.names, *(output.name for output in problem.measured)]
    if entry.sheet is not None:
        raise ProblemError("sheet: only a workbook has sheets. Leave it out.")
    for key, names, known, owner in [
        ("columns", entry.columns, ours, "this config"),
        ("columns", entry.columns.values(), theirs, "that run"),
        ("ignore", entry.ignore, theirs, "that run"),
    ]:
        if wrong := [name for name in names if name not in known]:
            raise ProblemError(
                f"{key}: {owner} has no input or output {shown(wrong[0])}. {suggestion(wrong[0], known)}"
            )


def _from_run(run: RunView, chosen: list[Evaluation], entry: Related, problem: Problem) -> Found:
    inputs = run.problem.trial_space.names
    extras = dict.fromkeys(name for e in run.history for name in e.extras)
    _check_options(entry, [*inputs, *run.problem.output_names, *extras], problem)
    rows: list[RelatedRow] = [
        {
            "params": _renamed(e.params, entry),
            "outputs": _renamed(e.extras | run.history.outputs_of(e), entry),
        }
        for e in chosen
        if not _why_unusable(e) and (e.readings or e.extras)
    ]
    strangers = [n for n in _renamed(dict.fromkeys(inputs, 0), entry) if n not in problem.trial_space.names]
    return Found(rows, Counter(filter(None, map(_why_unusable, chosen))), strangers)


def from_set_aside(run: RunView, entry: Related) -> Found:
    return _from_run(run, _set_aside(run), entry, run.problem)


def from_folder(folder: Path, entry: Related, problem: Problem) -> Found:
    """Its present results; or those that it set aside, if they are over twice as many."""
    try:
        config = [e for e in Reader(folder / JOURNAL).read() if e.get("event") == "open"][-1]["config"]
    except (ProblemError, OSError, LookupError):
        raise ProblemError("its journal cannot be read. Name its evaluations.csv instead.") from None
    inputs = config["parameters"] | config.get("uncertain", {})
    check_units(_renamed({name: each.get("unit") for name, each in inputs.items()}, entry), problem)
    try:
        run = read_folder(folder)
    except ProblemError:  # a catalogue, a target or a formula's file has changed since
        coarse = [name for name, task in config["tasks"].items() if task.get("approximates")]
        return from_table(folder / "evaluations.csv", entry, problem, coarse)
    present, aside = [e for e in without_stand_ins(run.history) if not e.aside], _set_aside(run)
    chosen = aside if len(aside) > 2 * sum(not _why_unusable(e) for e in present) else present
    found = _from_run(run, chosen, entry, problem)
    found.left_out[OTHER_VERSION] = len(run.history.evaluations) - len(chosen)
    return found


def _check_one_task_each(rows: list[Row]) -> None:
    """A table does not say which of its tasks is the fine one."""
    givers: dict[str, str] = {}
    for row in rows:
        for output in row.outputs if row.task else ():
            if givers.setdefault(output, str(row.task)) != row.task:
                raise ProblemError(
                    f"the tasks {shown(givers[output])} and {shown(row.task)} both give {output}. Remove "
                    "the rows of the coarse one, or name the run's folder instead."
                )


def from_table(path: Path, entry: Related, problem: Problem, coarse: Collection[str] | None = None) -> Found:
    """Unless its `coarse` tasks are known, they are taken to be this problem's."""
    try:
        table = read_table(path, problem, Selection(entry.columns, entry.ignore, entry.sheet), similar=True)
    except ProblemError as error:  # whose remedies are options of `pesmoc tell`
        text = str(error).removeprefix(f"{path}: ")
        raise ProblemError(f"{text} {AS_KEYS}" if "--" in text else text) from None
    left_out, kept, coarse = Counter[str](), [], coarse_tasks(problem) if coarse is None else coarse
    for row in table.rows:
        if row.other_constants or row.task in coarse:
            left_out[COARSE] += 1
        elif row.status not in (None, "done"):
            left_out[UNFINISHED] += 1
        else:
            kept.append(row)
    _check_one_task_each(kept)
    cases = {case.name: case.values for case in problem.conditions.cases}
    rows: list[RelatedRow] = [
        {"params": cases.get(str(row.case), {}) | row.params, "outputs": row.extras | row.outputs}
        for row in kept
    ]
    extras = dict.fromkeys(name for row in kept for name in row.extras)
    return Found(rows, left_out, [n for n in extras if n.removesuffix("_sd") not in problem.output_names])
