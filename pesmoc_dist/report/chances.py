"""The front's `p_feasible`, kept beside the journal for the commands that ask no model."""

from __future__ import annotations

import hashlib
import json

import pandas as pd

from pesmoc_dist.history.front import TRIAL
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.view import RunView

FILE = ".p_feasible.json"


def _fingerprint(run: RunView) -> str:
    """Of all that the chances depend on: the results, and what the config makes of them."""
    config = run.problem.to_dict()
    judged_by = [config.get(key) for key in ("parameters", "formulas", "constraints", "noise")]
    results = len(run.of_kind("finish", "add", "withdraw"))
    return hashlib.sha256(json.dumps([run.events[:1], results, judged_by]).encode()).hexdigest()


def keep_chances(run: RunView, front: pd.DataFrame) -> None:
    """Store the column `p_feasible` of the run's front as it is now."""
    kept = {"of": _fingerprint(run), "trials": front[TRIAL].tolist(), "chances": front["p_feasible"].tolist()}
    write_atomically(run.folder / FILE, json.dumps(kept))


def with_kept_chances(run: RunView, front: pd.DataFrame) -> pd.DataFrame:
    """The front with the stored `p_feasible`; as it is, if there is none or the run has moved on since."""
    try:
        kept = json.loads((run.folder / FILE).read_bytes())
        if kept["of"] != _fingerprint(run) or kept["trials"] != front[TRIAL].tolist():
            return front
        chances = pd.Series(kept["chances"], index=front.index, dtype=float)
    except (OSError, ValueError, KeyError, TypeError):
        return front
    front = front.copy()
    front.insert(front.columns.get_loc(TRIAL), "p_feasible", chances)
    return front
