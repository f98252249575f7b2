"""Which of a trial's files travel: back from the worker node that ran it, and out to the tasks after it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from pesmoc_dist.actors import transfer
from pesmoc_dist.actors.transfer import Entry
from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.inputs import HANDED_ON, Inputs, handed_on
from pesmoc_dist.evaluate.messages import PARAMS, RECORDS, STDERR, STDOUT, TaskSpec, TrialRequest

MB = 2**20
# What comes back unasked: the end of each log, and other files while they fit.
LOG_TAIL, OTHER_FILES = 8 * MB, 32 * MB
NOT_COPIED = "not-copied.txt"


def returning(
    folder: Path, *, whole: bool, pictures: Iterable[tuple[str, ...]] = ()
) -> tuple[list[Entry], list[Entry]]:
    """On the worker: what goes back, in order, and what is too large. Unchanged inputs are in neither.

    `pictures` and what later tasks start with go whatever their size, and with `whole` so do all the others.
    """
    if not folder.is_dir():
        return [], []
    entries = {entry.name: entry for entry in transfer.listing(folder)}
    entries.pop(outcome_file.UNREAD, None)  # outputs must never be read from a copy that may lack some
    needed = {PARAMS, *(handed_on(folder) if HANDED_ON in entries else [])}
    inputs = Inputs(folder)
    made = [entries[name] for name in {*needed, *inputs.made()} & entries.keys()]
    needed.update(name for patterns in pictures for name in inputs.pictures(patterns))
    taken, left, room = [], [], OTHER_FILES
    for entry in sorted(made, key=lambda entry: (entry.size, entry.name)):
        if whole or entry.name in needed or (room := room - entry.size) >= 0:
            taken.append(entry)
        else:
            left.append(entry)
    logs = [_tail(entries[name]) for name in (STDOUT, STDERR) if name in entries]
    # The records go last, and the outcome last of all: they vouch that the rest has arrived.
    records = [entry for name, entry in entries.items() if name.startswith(f"{RECORDS}/")]
    return [*logs, *taken, *sorted(records, key=lambda entry: entry.name == outcome_file.OUTCOME)], left


def _tail(log: Entry) -> Entry:
    size = min(log.size, LOG_TAIL)
    return replace(log, size=size, skip=log.size - size)


def note_left_behind(folder: Path, entries: list[Entry]) -> None:
    if entries:
        folder.mkdir(parents=True, exist_ok=True)
        lines = "".join(f"{entry.name}\t{entry.size} bytes\n" for entry in entries)
        (folder / NOT_COPIED).write_bytes(os.fsencode(lines))


def outgoing(folder: Path) -> list[Entry]:
    """What a worker needs of an upstream trial's folder. There, all of it counts as made by that trial."""
    names = {*handed_on(folder), HANDED_ON}
    return [entry for entry in transfer.listing(folder) if entry.name in names]


def why_unusable(spec: TaskSpec, upstream: TrialRequest) -> str | None:
    """Why a finished trial's folder cannot serve the tasks after it, if that is so."""
    folder = upstream.trial_folder
    if (folder / HANDED_ON).exists():
        gone = [name for name in handed_on(folder) if not os.path.lexists(folder / name)]
        return f"{folder / gone[0]} is gone" if gone else None
    # It ran before any task came after it, or elsewhere, or its copy was cut short.
    if not (folder / STDOUT).exists():
        return f"its files are not in {folder}"
    if (folder / NOT_COPIED).exists():
        return "some of its files were too large to come back from the node that ran it"
    if spec.keep is not None:
        return "`keep` may have deleted files that are needed now"
    outcome = outcome_file.collect(upstream)
    if (folder / RECORDS).exists() and (outcome is None or outcome.error):
        return f"the files in {folder} are not those of a finished attempt"
    return None
