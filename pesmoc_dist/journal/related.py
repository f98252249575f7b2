"""Taking the studies under `related` into a run: their results, matched by name, and notes on the rest."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pesmoc_dist.history.designs import coarse_tasks, designs_of
from pesmoc_dist.history.evaluations import Evaluation, History, RelatedRow, finite_number, stated_sd
from pesmoc_dist.history.related import as_design, filled_in, lacking_parameters, study_history
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.edits import can_work_out
from pesmoc_dist.journal.file import JOURNAL, Event
from pesmoc_dist.journal.view import RunView, read_folder
from pesmoc_dist.problem import Problem, ProblemError, limits
from pesmoc_dist.problem.errors import about, listed, shown
from pesmoc_dist.problem.records import Related
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.tables.reader import Row, read_table
from pesmoc_dist.tables.titles import Selection
from pesmoc_dist.tables.units import same_unit

log = logging.getLogger("pesmoc_dist")

FEWEST_RESULTS = 3
UNFINISHED, COARSE = "failed, withdrawn or unfinished", "coarse or under other constants"
NOTHING_ASIDE = "It is this run's own folder, and none of its results has been set aside."
OPTIONS = "Here, the options are keys: {path: FILE, columns: {NAME: TITLE}, ignore: [TITLE], sheet: NAME}."


class Found(NamedTuple):
    """What a source holds, under this problem's names."""

    rows: list[RelatedRow]
    left_out: Counter[str]  # of its other results, by the reason
    strangers: list[str]  # its inputs, or a table's columns, that this problem lacks


class Study(NamedTuple):
    name: str  # its path, as the config gives it
    rows: list[RelatedRow]
    notes: list[str]  # what was matched, and what was left out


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


def _from_run(run: RunView, evaluations: list[Evaluation], entry: Related, problem: Problem) -> Found:
    theirs = run.problem
    if unknown := entry.columns.keys() - {*problem.trial_space.names, *(o.name for o in problem.measured)}:
        raise ProblemError(
            f"columns: {shown(min(unknown))} is no parameter or measured output of this config."
        )
    if unknown := set(entry.columns.values()) - {*theirs.trial_space.names, *theirs.output_names}:
        raise ProblemError(f"columns: that run has no parameter or output {shown(min(unknown))}.")
    ours = {title: name for name, title in entry.columns.items()}

    def renamed(values: dict[str, Any]) -> dict[str, Any]:
        kept = (name for name in values if name in ours or name not in (*entry.columns, *entry.ignore))
        return {ours.get(name, name): values[name] for name in kept if values[name] is not None}

    inputs = renamed({name: name for name in theirs.trial_space.names})
    for name in inputs.keys() & set(problem.trial_space.names):
        if (then := theirs.unit(inputs[name])) and (now := problem.unit(name)) and not same_unit(then, now):
            raise ProblemError(
                f"{name} is in {shown(then)} there and in {shown(now)} here, and nothing is converted. "
                "Convert that column of its evaluations.csv, and name that file instead."
            )
    rows: list[RelatedRow] = [
        {"params": renamed(e.params), "outputs": renamed(e.extras | run.history.outputs_of(e))}
        for e in evaluations
        if not _why_unusable(e) and (e.readings or e.extras)
    ]
    strangers = [name for name in inputs if name not in problem.trial_space.names]
    return Found(rows, Counter(filter(None, map(_why_unusable, evaluations))), strangers)


def _from_folder(folder: Path, entry: Related, problem: Problem) -> Found:
    try:
        run = read_folder(folder)
    except ProblemError as error:
        raise ProblemError(f"{error} Or name its evaluations.csv instead.") from None
    present = [e for e in without_stand_ins(run.history) if not e.aside]
    usable = any(e.readings and not _why_unusable(e) for e in present)
    return _from_run(run, present if usable else _set_aside(run), entry, problem)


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


def _from_table(path: Path, entry: Related, problem: Problem) -> Found:
    try:
        table = read_table(path, problem, Selection(entry.columns, entry.ignore, entry.sheet), similar=True)
    except ProblemError as error:
        text = str(error).removeprefix(f"{path}: ")
        raise ProblemError(f"{text} {OPTIONS}" if "--" in text else text) from None
    left_out, kept, conditions = Counter[str](), [], problem.conditions
    for row in table.rows:
        if row.other_constants or row.task in coarse_tasks(problem):
            left_out[COARSE] += 1
        elif row.status not in (None, "done"):
            left_out[UNFINISHED] += 1
        else:
            kept.append(row)
    _check_one_task_each(kept)
    cases = {case.name: case.values for case in conditions.cases}
    rows: list[RelatedRow] = [
        {"params": cases.get(str(row.case), {}) | row.params, "outputs": row.extras | row.outputs}
        for row in kept
    ]
    extras = dict.fromkeys(name for row in kept for name in row.extras)
    return Found(
        rows, left_out, [name for name in extras if name.removesuffix("_sd") not in problem.output_names]
    )


def _readings(outputs: dict[str, Any], design: dict[str, Any], problem: Problem) -> dict[str, float]:
    """With their standard errors. A formula over curves is worked out anew: its target may be another."""
    anew = [name for name in problem.curves.formulas if can_work_out(name, outputs, problem)]
    if anew:
        outputs = (
            outputs | History(problem).add(design, {k: outputs[k] for k in outputs if k not in anew}).values
        )
    values = {o.name: v for o in problem.measured if (v := finite_number(outputs.get(o.name))) is not None}
    return values | {f"{name}_sd": sd for name in values if (sd := stated_sd(outputs, name)) is not None}


def _fitting(found: Found, problem: Problem) -> list[RelatedRow]:
    """The rows that are results of designs of this problem. The others are counted in `found.left_out`."""
    lacking, rows, reasons = lacking_parameters(found.rows, problem), list[RelatedRow](), dict[str, str]()
    for params, row in zip(filled_in(found.rows, problem), found.rows, strict=True):
        try:
            design = as_design(params, problem)
        except ProblemError as error:  # the first for each parameter stands for the others
            example = reasons.setdefault(str(error).partition(":")[0], str(error).partition(". ")[0])
            found.left_out[f"outside this space ({example.rstrip('.')})"] += 1
            continue
        if outputs := _readings(row["outputs"], design, problem):
            given = {name: v for name, v in design.items() if v is not None and name not in lacking}
            rows.append({"params": given, "outputs": outputs})
        else:
            found.left_out["without any of these outputs"] += 1
    return rows


def _most_telling(rows: list[RelatedRow], problem: Problem, left_out: Counter[str]) -> list[RelatedRow]:
    """Without stand-ins; and of too many, the best designs and a spread of the others."""
    history = without_stand_ins(study_history(rows, problem))
    sound = [e.id for e in history if e.status == "done"]
    left_out["with a stand-in value"] += len(rows) - len(sound)
    most = limits.RELATED_READINGS
    if max(Counter(name for id in sound for name in rows[id]["outputs"]).values(), default=0) <= most:
        return [rows[id] for id in sound]
    from pesmoc_dist.model.encoded import EncodedHistory, Encoder  # slow, and every command opens a run

    encoded = EncodedHistory(problem, designs_of(history), Encoder(problem))
    places, counts, kept = dict(zip(encoded.by_key, encoded.places, strict=True)), Counter[str](), []
    for id in sorted(sound, key=lambda id: places.get(history.key(history.evaluations[id].params), 0)):
        if any(counts[name] < most for name in rows[id]["outputs"]):
            counts.update(rows[id]["outputs"].keys())
            kept.append(id)
    left_out[f"beyond the {most} that tell most"] += len(sound) - len(kept)
    return [rows[id] for id in sorted(kept)]


def _notes(rows: list[RelatedRow], found: Found, problem: Problem) -> Iterator[str]:
    given = {name for row in rows for part in ("params", "outputs") for name in row[part]}
    inputs, outputs = problem.trial_space.names, [output.name for output in problem.measured]
    matched = (listed(name for name in names if name in given) for names in (inputs, outputs))
    yield "Its inputs {} and its outputs {} are matched by name.".format(*matched)
    if absent := [name for name in (*inputs, *outputs) if name not in given]:
        yield f"It says nothing of {listed(absent)}."
    if found.strangers:
        yield f"This problem has no {listed(map(shown, found.strangers))}; any effect of it counts as noise."
    if left_out := +found.left_out:
        yield f"Left out: {'; '.join(f'{count:,} {reason}' for reason, count in left_out.most_common(8))}."


def _matched(name: str, found: Found, problem: Problem) -> Study:
    if found.rows and len(lacking_parameters(found.rows, problem)) == len(problem.space.names):
        raise ProblemError(
            f"it has none of the parameters {listed(problem.space.names)}. If it has them under other "
            "names, write {path: PATH, columns: {NAME: ITS_NAME}}."
        )
    rows = _most_telling(_fitting(found, problem), problem, found.left_out)
    if len(rows) < FEWEST_RESULTS:
        reasons = "".join(f" It has {n:,} {reason}." for reason, n in (+found.left_out).most_common(3))
        raise ProblemError(
            f"only {len(rows)} of its results fit this problem, and {FEWEST_RESULTS} are needed.{reasons} "
            "Take it out, or match its names with {path: PATH, columns: {NAME: ITS_NAME}}."
        )
    return Study(name, rows, list(_notes(rows, found, problem)))


def _read(entry: Related, problem: Problem, run: RunView | None) -> Study:
    """The folder of the `run` that it is for stands for the results that this run has set aside."""
    path = (problem.base / Path(entry.path).expanduser()).resolve()
    with about(f"related: {entry.path}"):
        if run and path == run.folder.resolve():
            if not (aside := _set_aside(run)):
                return Study(entry.path, [], [NOTHING_ASIDE])
            return _matched(entry.path, _from_run(run, aside, entry, problem), problem)
        if run and path == run.folder.resolve() / "evaluations.csv":
            raise ProblemError("these are the run's own results. Its folder stands for those set aside.")
        if path.is_file() and path.name != JOURNAL:
            return _matched(entry.path, _from_table(path, entry, problem), problem)
        if not (path / JOURNAL).is_file():
            raise ProblemError(
                f"{path} is neither a run's folder nor a table. Paths count from the config's folder."
            )
        return _matched(entry.path, _from_folder(path, entry, problem), problem)


def read_studies(problem: Problem) -> list[Study]:
    """For a run that has no folder, or is about to begin anew."""
    return [_read(entry, problem, None) for entry in problem.related]


def _present(entry: Related, run: RunView) -> Study:
    kept = next((e for e in reversed(run.of_kind("related")) if e["path"] == entry.path and e["rows"]), None)
    try:
        study = _read(entry, run.problem, run)
    except (ProblemError, OSError) as error:
        if kept is None:
            raise
        if (run.problem.base / Path(entry.path).expanduser()).exists():  # to have moved is no fault
            log.warning("The run keeps what it took earlier, since it cannot use %s", error)
    else:
        if study.rows or kept is None:
            return study
    return Study(entry.path, kept["rows"], kept["notes"])


def present_studies(run: RunView) -> list[Study]:
    """Each source as it is now; or, if that is gone or of no use, what the run took from it earlier."""
    return [_present(entry, run) for entry in run.problem.related]


def taking(run: RunView, studies: list[Study]) -> list[Event]:
    """The events for those that the run does not have as they are."""
    changed = [study for study in studies if study.rows != run.history.related.get(study.name)]
    for study in (study for study in changed if run.history.related.get(study.name)):
        log.warning(
            "The related study %s has changed. The run now takes %s from it, in place of %d.",
            *(study.name, counted(len(study.rows), "result"), len(run.history.related[study.name])),
        )
    return [{"event": "related", "path": s.name, "rows": s.rows, "notes": s.notes} for s in changed]
