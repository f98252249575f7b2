"""The best estimates of a run's designs, kept beside its journal so that all commands show one front."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.file import Event
from pesmoc_dist.problem import Problem

FILE = ".estimates.json"
JUDGED_BY = (
    *("parameters", "require", "formulas", "curves", "objectives", "constraints"),
    *("noise", "stand_ins", "cases", "uncertain", "reliability"),
)


class Kept(NamedTuple):
    estimates: Sequence[Estimate] | None = None  # None where the readings are the truth, or nothing is kept
    results: int | None = None  # that the run had then; None if they are only of the designs near the front


def results_in(events: Sequence[Event]) -> int:
    """Without those under changed constants, which no model sees."""
    unseen = {event["trial"] for event in events if event["event"] == "start" and "constants" in event}
    return sum(e["event"] in ("finish", "add", "withdraw") and e["trial"] not in unseen for e in events)


def fingerprint(problem: Problem, events: Sequence[Event]) -> str:
    """Of the run, and of what its config makes of the results."""
    config = problem.to_dict()
    tasks = [sorted(problem.shared_tasks), problem.trial_space.seeds]
    facts = [events[:1], tasks, [config.get(key) for key in JUDGED_BY]]
    facts += (
        [config["related"], [e["at"] for e in events if e["event"] == "related"]] if problem.related else []
    )
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def save(folder: Path, problem: Problem, events: Sequence[Event], kept: Kept) -> None:
    write_atomically(folder / FILE, json.dumps({"of": fingerprint(problem, events)} | kept._asdict()))


def load(folder: Path, problem: Problem, events: Sequence[Event]) -> Kept:
    """Nothing, if they are of another run or config. The models can always make them anew."""
    try:
        kept = json.loads((folder / FILE).read_bytes())
        if kept["of"] == fingerprint(problem, events):
            estimates = kept["estimates"] and [Estimate(*each) for each in kept["estimates"]]
            return Kept(estimates, kept["results"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return Kept()
