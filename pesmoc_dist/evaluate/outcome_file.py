"""A trial's outcome, written into its folder so that it outlives the process that waited for it."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from pathlib import Path

from pesmoc_dist.evaluate.messages import RECORDS, Outcome, TrialRequest
from pesmoc_dist.journal.durable import sync_folder, write_synced

OUTCOME = f"{RECORDS}/outcome.json"
UNREAD = f"{RECORDS}/unread.json"  # the steps have succeeded, and their outputs are still to be read


def _identities(request: TrialRequest) -> list[dict[str, object]]:
    """What marks an outcome as that of this attempt. The first is the one that is written."""
    now = {"task": request.task, "params": json.loads(json.dumps(request.params))}
    attempt = {"attempt": request.attempt} if request.attempt > 1 else {}
    return [identity | attempt for identity in (request.started_as, now) if identity]


def save(request: TrialRequest, outcome: Outcome, name: str = OUTCOME) -> bool:
    """Write the outcome whole or not at all, and flush it to the disk. False if the disk refused it."""
    target = request.trial_folder / name
    draft = target.with_suffix(f".{os.getpid()}.tmp")
    record = _identities(request)[0] | {"outcome": asdict(outcome)}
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
        fields = record.pop("outcome").items()
        outcome = Outcome(**{key: tuple(v) if isinstance(v, list) else v for key, v in fields})  # type: ignore[arg-type]
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    return outcome if record in _identities(request) else None


def collect(request: TrialRequest) -> Outcome | None:
    """The outcome of an earlier attempt that ran to its own end, well or badly. None: run the trial."""
    outcome = load(request)
    return None if outcome is None or outcome.lost or outcome.terminated else outcome
