"""Telling a broken simulation from one that fails on some designs."""

from __future__ import annotations

import itertools
from pathlib import Path

from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.folder import last_words
from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.journal.requests import REQUEST
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import kind_of

FIRST = 8


def first_trials(run: Run) -> list[Evaluation]:
    """A step without outputs counts only if it failed: its success leaves open whether the rest works.

    What another command has asked of a job does not count, since it may have other constants or odd designs.
    """
    tasks, asked = run.problem.tasks, {e["trial"] for e in run.of_kind("start") if REQUEST in e}
    trials = (
        e
        for e in run.history
        if e.task is not None and e.status != "withdrawn" and e.id not in asked
        if tasks[e.task].outputs or e.status == "failed"
    )
    return list(itertools.islice(trials, FIRST))


def all_fail_alike(trials: list[Evaluation]) -> bool:
    """Each task in its own one way, since two broken tasks seldom say the same."""
    failed = [trial for trial in trials if trial.status == "failed"]
    ways = {(trial.task, kind_of(trial.error)) for trial in failed}
    return len(failed) == FIRST and len(ways) == len({trial.task for trial in failed})


def excuse_broken_simulation(run: Run) -> RunFailed:
    """Excuse its failures, so that their designs are not shunned once it is mended. Gives the error."""
    first = first_trials(run)
    ways = {kind_of(trial.error) for trial in first}
    run.excuse([e.id for e in run.history if e.task and e.status == "failed" and kind_of(e.error) in ways])
    examples = {trial.task: trial for trial in first}.values()
    shown = [show_failure(e.error, run.folder / "trials" / str(e.id)) for e in examples]
    return RunFailed(
        "\n".join([f"The first {FIRST} trials all failed in the same way:", *shown])
        + "\nMend the cause, or not if such failures are expected: the same command goes on from here."
    )


def show_failure(error: str | None, folder: Path) -> str:
    """The cause, the end of the trial's own log, and where the rest is."""
    lines = [f"  {error}", *(f"  | {line}" for line in last_words(folder, 15))]
    return "\n".join([*lines, f"  The trial's files are in {folder}"] if folder.exists() else lines)
