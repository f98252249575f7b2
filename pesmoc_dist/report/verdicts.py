"""What the models last said of a run, kept beside its journal for the commands that fit none."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from pesmoc_dist.history.front import TRIAL, evaluated_front, needs_estimates
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.estimates import fingerprint, results_in
from pesmoc_dist.journal.view import RunView

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis

FILE = ".p_feasible.json"


class Verdicts(NamedTuple):
    front: pd.DataFrame  # the evaluated one, with `p_feasible` if that is current and the limits are noisy
    poor: list[str]  # the outputs whose models failed their latest check
    rough: list[str]  # those that may be noisy, though the front has their readings
    current: bool  # whether that check saw these results, under this config


def _fingerprint(run: RunView) -> str:
    """Of all that the verdicts depend on: the results, and what the config makes of them."""
    return f"{fingerprint(run.problem, run.events)} {results_in(run.events)}"


def estimate(run: RunView, analysis: Analysis) -> None:
    """Let the run's front and the analysis rest on the same estimates, which have seen every result."""
    if run.is_estimated:
        analysis.adopt(run.history)
    else:
        run.keep_estimates(analysis.estimated(run.history).estimates)


def estimate_if_needed(run: RunView) -> None:
    """For the commands that fit no model while the readings can pass for the truth."""
    if not run.is_estimated and needs_estimates(run.history):
        from pesmoc_dist.analysis.questions import Analysis

        estimate(run, Analysis(run.problem))


def keep_verdicts(run: RunView, front: pd.DataFrame, poor: Sequence[str], rough: Sequence[str]) -> None:
    """Store those on the run as it is now."""
    chances = front["p_feasible"].tolist() if "p_feasible" in front else None
    kept = {"of": _fingerprint(run), "trials": front[TRIAL].tolist(), "chances": chances, "poor": poor}
    write_atomically(run.folder / FILE, json.dumps(kept | {"rough": rough}))


def kept_verdicts(run: RunView) -> Verdicts:
    """A poor model stays so until it is checked again, but the chances hold only for their own results."""
    front = evaluated_front(run.history)
    try:
        kept = json.loads((run.folder / FILE).read_bytes())
        poor = [output.name for output in run.problem.measured if output.name in kept["poor"]]
        current = kept["of"] == _fingerprint(run) and kept["trials"] == front[TRIAL].tolist()
        rough = [
            output.name for output in run.problem.measured if current and output.name in kept.get("rough", ())
        ]
        if current and kept["chances"] is not None and "p_feasible" not in front:
            chances = pd.Series(kept["chances"], index=front.index, dtype=float)
            front.insert(front.columns.get_loc(TRIAL), "p_feasible", chances)
    except (OSError, ValueError, KeyError, TypeError):
        return Verdicts(front, [], [], current=False)
    return Verdicts(front, poor, rough, current)
