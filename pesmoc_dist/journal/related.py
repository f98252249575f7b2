"""Taking the studies under `related` into a run: the results that fit it, and notes on the rest."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.evaluations import History, RelatedRow, finite_number, stated_sd
from pesmoc_dist.history.related import as_design, lacking_parameters, study_history
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.edits import can_work_out
from pesmoc_dist.journal.file import JOURNAL, Event, decode
from pesmoc_dist.journal.related_sources import Found, check_units, from_folder, from_set_aside, from_table
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError, limits
from pesmoc_dist.problem.errors import about, listed, shown
from pesmoc_dist.problem.records import Related
from pesmoc_dist.problem.wording import counted

log = logging.getLogger("pesmoc_dist")

FEWEST_RESULTS = 3
LONG_FORM = "{path: PATH, columns: {NAME: ITS_NAME}}"
NOTHING_ASIDE = "It is this run's own folder, which has too few earlier results that fit."
KEPT = "It cannot be read any more, so these are the results that the run has kept."


class Study(NamedTuple):
    path: str  # as the config gives it
    rows: list[RelatedRow]
    notes: list[str]  # what was matched, and what was left out
    kept: bool = False  # whether it comes from an earlier event, and not from its source


def _readings(outputs: dict[str, Any], design: dict[str, Any], problem: Problem) -> dict[str, float]:
    """With their standard errors. A formula over curves is worked out anew: its target may be another."""
    if anew := [name for name in problem.curves.formulas if can_work_out(name, outputs, problem)]:
        outputs = (
            outputs | History(problem).add(design, {k: outputs[k] for k in outputs if k not in anew}).values
        )
    values = {o.name: v for o in problem.measured if (v := finite_number(outputs.get(o.name))) is not None}
    return values | {f"{name}_sd": sd for name in values if (sd := stated_sd(outputs, name)) is not None}


def _fitting(found: Found, problem: Problem) -> list[RelatedRow]:
    """The rows that are results of designs of this problem. The others are counted in `found.left_out`."""
    lacking, rows, reasons = lacking_parameters(found.rows, problem), list[RelatedRow](), dict[str, str]()
    for row in found.rows:
        try:
            design = as_design(row["params"], lacking, problem)
        except ProblemError as error:  # the first for each parameter stands for the others
            example = reasons.setdefault(str(error).partition(":")[0], str(error).partition(". ")[0])
            found.left_out[f"with no design of this problem ({example.rstrip('.')})"] += 1
            continue
        if outputs := _readings(row["outputs"], design, problem):
            given = {name: v for name, v in design.items() if v is not None and name not in lacking}
            rows.append({"params": given, "outputs": outputs})
        else:
            found.left_out["without any of these outputs"] += 1
    return rows


def _in_known_settings(rows: list[RelatedRow], problem: Problem, left_out: Counter[str]) -> list[RelatedRow]:
    """If too few are, all are kept, and count as of no setting in particular."""
    placed = [problem.trial_space.is_placed(row["params"]) for row in rows]
    if sum(placed) < FEWEST_RESULTS:
        return rows
    kept = [
        r
        for r, known in zip(rows, placed, strict=True)
        if known or problem.shared_outputs & r["outputs"].keys()
    ]
    left_out["of a case that this problem lacks"] += len(rows) - len(kept)
    return kept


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
    if rows:
        matched = (listed(name for name in names if name in given) for names in (inputs, outputs))
        yield "Its inputs {} and its outputs {} are matched by name.".format(*matched)
    if rows and (absent := [name for name in (*inputs, *outputs) if name not in given]):
        yield f"It says nothing of {listed(absent)}."
    if found.strangers:
        yield f"This problem has no {listed(map(shown, found.strangers))}; any effect of it counts as noise."
    if left_out := +found.left_out:
        yield f"Results left out: {'; '.join(f'{n:,} {reason}' for reason, n in left_out.most_common(8))}."


def _matched(entry: Related, found: Found, problem: Problem) -> Study:
    if found.rows and len(lacking_parameters(found.rows, problem)) == len(problem.space.names):
        raise ProblemError(
            f"it has none of the parameters {listed(problem.space.names)}. "
            f"If it has them under other names, write {LONG_FORM}."
        )
    rows = _in_known_settings(_fitting(found, problem), problem, found.left_out)
    rows = _most_telling(rows, problem, found.left_out)
    return Study(entry.path, rows, list(_notes(rows, found, problem)))


def _place(entry: Related, problem: Problem) -> Path:
    """By `os.path`, because Path's own methods raise on an unknown ~name or a name that is too long."""
    return Path(os.path.realpath(problem.base / os.path.expanduser(entry.path)))  # noqa: PTH111


def _foreign(entry: Related, problem: Problem) -> Study:
    path = _place(entry, problem)
    if os.path.isfile(path / JOURNAL):  # noqa: PTH113
        study = _matched(entry, from_folder(path, entry, problem), problem)
    elif os.path.isfile(path) and path.name != JOURNAL:  # noqa: PTH113
        study = _matched(entry, from_table(path, entry, problem), problem)
    else:
        raise ProblemError(
            f"{path} is neither a run's folder nor a table. Paths count from the config's folder."
        )
    if len(study.rows) < FEWEST_RESULTS:
        raise ProblemError(
            " ".join(
                [
                    f"{len(study.rows)} of its results fit this problem, and {FEWEST_RESULTS} are needed.",
                    *study.notes,
                ]
            )
            + f" Take it out, or match its names with {LONG_FORM}."
        )
    return study


def read_studies(problem: Problem, former: Path | None = None) -> list[Study]:
    """For a new run. The one that it replaces, in the folder `former`, may be among them or of no use."""
    studies = []
    for entry in problem.related:
        try:
            with about(f"related: {entry.path}"):
                studies.append(_foreign(entry, problem))
        except ProblemError as error:
            if former is None or _place(entry, problem) != former.resolve():
                raise
            log.warning("The new run does without %s", error)
            studies.append(Study(entry.path, [], [NOTHING_ASIDE]))
    return studies


def _is_own(path: Path, run: RunView) -> bool:
    """Whether it is the run's folder, or a copy of that."""
    if path == run.folder.resolve() / "evaluations.csv":
        raise ProblemError("these are the run's own results. Its folder stands for those that it set aside.")
    with suppress(OSError), (path / JOURNAL).open("rb") as journal:
        if run.events and (decode(journal.readline()) or {}).get("id") == run.events[0]["id"]:
            return True
    return path == run.folder.resolve()


def _kept(entry: Related, run: RunView) -> Study | None:
    """What the run last read from the source, as far as that fits the config as it is now."""
    events = (e for e in reversed(run.of_kind("related")) if e["path"] == entry.path)
    if (event := next((e for e in events if e["rows"] and not e["kept"]), None)) is None:
        return None
    check_units(event["units"], run.problem)
    ignored = {name for name in event["units"] if event["columns"].get(name, name) in entry.ignore}
    rows = [
        {part: {k: v for k, v in row[part].items() if k not in ignored} for part in row}
        for row in event["rows"]
    ]
    study = _matched(entry, Found(rows, Counter(), []), run.problem)
    return study._replace(notes=event["notes"] if study.rows == event["rows"] else study.notes, kept=True)


def _present(entry: Related, run: RunView) -> Study:
    path = _place(entry, run.problem)
    if _is_own(path, run):
        study, kept = _matched(entry, from_set_aside(run, entry), run.problem), _kept(entry, run)
        study = kept if kept and len(kept.rows) > len(study.rows) else study  # as after --fresh
        return study if len(study.rows) >= FEWEST_RESULTS else Study(entry.path, [], [NOTHING_ASIDE])
    try:
        return _foreign(entry, run.problem)
    except ProblemError as error:
        if (kept := _kept(entry, run)) is None:
            raise
        if os.path.lexists(path):  # to have moved is no fault
            log.warning("The run keeps what it took from %s, which it cannot use now: %s", entry.path, error)
        return kept._replace(notes=[*kept.notes, KEPT])


def present_studies(run: RunView) -> list[Study]:
    """Each source as it is now; or, if that is gone or of no use, what the run took from it earlier."""
    studies = []
    for entry in run.problem.related:
        with about(f"related: {entry.path}"):
            studies.append(_present(entry, run))
    return studies


def taking(run: RunView, studies: list[Study]) -> list[Event]:
    """The events for those that the run does not have as they are."""
    problem, events = run.problem, []
    units = {name: problem.unit(name) for name in (*problem.trial_space.names, *problem.output_names)}
    for entry, study in zip(problem.related, studies, strict=True):
        if study.rows == (before := run.history.related.get(study.path)):
            continue
        events.append({"event": "related", **study._asdict(), "units": units, "columns": entry.columns})
        if before:
            log.warning(
                "The study %s or the config has changed. The run now takes %s from it, in place of %d.",
                *(study.path, counted(len(study.rows), "result"), len(before)),
            )
    return events
