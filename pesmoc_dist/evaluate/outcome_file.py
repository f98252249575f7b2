"""A trial's outcome, written into its folder so that it outlives the process that waited for it."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from pesmoc_dist.evaluate.messages import RECORDS, Outcome, TrialRequest
from pesmoc_dist.journal.durable import sync_folder, write_synced

OUTCOME = f"{RECORDS}/outcome.json"
UNREAD = f"{RECORDS}/unread.json"  # the steps have succeeded, and their outputs are still to be read


def _identity(request: TrialRequest) -> dict[str, object]:
    return {"task": request.task, "params": json.loads(json.dumps(request.params))}


def save(request: TrialRequest, outcome: Outcome, name: str = OUTCOME) -> bool:
    """Write the outcome whole or not at all, and flush it to the disk. False if the disk refused it."""
    target = request.trial_folder / name
    draft = target.with_suffix(f".{os.getpid()}.tmp")
    record = (request.started_as or _identity(request)) | {"outcome": asdict(outcome)}
    try:
        target.parent.mkdir(exist_ok=True)
        write_synced(draft, json.dumps(record).encode())
        draft.replace(target)
        sync_folder(target.parent)
        if name == OUTCOME:
            (request.trial_folder / UNREAD).unlink(missing_ok=True)
    except OSError:
        return False
    return True


def discard(folder: Path) -> None:
    (folder / OUTCOME).unlink(missing_ok=True)


def load(request: TrialRequest, name: str = OUTCOME) -> Outcome | None:
    """Whatever outcome the folder holds for this trial."""
    try:
        record = json.loads((request.trial_folder / name).read_bytes())
        outcome = Outcome(**record.pop("outcome"))
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    is_its_own = record in (request.started_as, _identity(request))
    return replace(outcome, warnings=tuple(outcome.warnings)) if is_its_own else None


def collect(request: TrialRequest) -> Outcome | None:
    """The outcome of an earlier attempt that ran to its own end, well or badly. None: run the trial."""
    outcome = load(request)
    return None if outcome is None or outcome.lost or outcome.terminated else outcome
