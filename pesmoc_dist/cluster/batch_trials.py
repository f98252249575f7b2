"""A run's trials that can outlive its coordinator: those that are detached, and SLURM jobs."""

from __future__ import annotations

import contextlib
import logging
import threading
from pathlib import Path
from typing import Any

from pesmoc_dist.actors.startup import connect, is_embedded
from pesmoc_dist.evaluate.batch.trials import cancel, launched
from pesmoc_dist.evaluate.messages import Program
from pesmoc_dist.evaluate.worker_notes import on_workers, worker_of
from pesmoc_dist.journal.file import BEGINNINGS, Event
from pesmoc_dist.journal.lock import FolderLock
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.wording import counted

log = logging.getLogger("pesmoc_dist")


def going_on(run: RunView) -> list[int]:
    """The trials that were detached or submitted, here or on a worker, and whose results are not yet in."""
    trials = run.folder / "trials"
    here, away = set(launched(trials)), set(on_workers(trials))
    return [
        trial.id
        for trial in run.left_running
        if (folder := trials / str(trial.id)) in here
        or folder in away
        and run.problem.tasks[trial.task].detach
    ]


def outputs_asked_of(events: list[Event], id: int) -> set[str]:
    """The outputs that were measured when a trial's last attempt began. It is not to blame for later ones."""
    tasks: dict[str, Any] = {}
    asked: set[str] = set()
    for event in events:
        if event["event"] == "open":
            tasks = event["config"].get("tasks") or {}
        elif event["event"] in BEGINNINGS and event["trial"] == id:
            own = [tasks[event["task"]]] if event.get("task") in tasks else tasks.values()
            asked = {name for task in own for name in task.get("outputs") or ()}
    return asked


def say_what_goes_on(run: RunView) -> None:
    if trials := going_on(run):
        log.warning(
            "%s will go on without this job. The same command takes the results in, "
            "and `pesmoc cancel` ends the work.",
            counted(len(trials), "trial"),
        )


def cancel_on_workers(out: Path, address: str | None = None) -> dict[int, str]:
    """End the run's trials on worker nodes, and bring back their folders. Hold the run's lock first.

    Args:
        out: The run's folder.
        address: The cluster, as for `optimize`.

    Returns:
        The trials that could not be reached, each with the address of its worker.
    """
    trials = (out / "trials").resolve()
    if on_workers(trials) and not is_embedded(address):
        with connect(address):
            _cancel_on_workers(trials)
    return {int(folder.name): str(worker_of(folder)) for folder in on_workers(trials)}


def _cancel_on_workers(trials: Path) -> None:
    from pesmoc_dist.actors.connection import RayConnection
    from pesmoc_dist.actors.node_evaluators import NodeEvaluators
    from pesmoc_dist.actors.room import Room
    from pesmoc_dist.actors.worker_trials import WorkerTrials

    with contextlib.closing(RayConnection()) as connection:
        evaluators = NodeEvaluators(connection, Program({}, trials, (), {}), trials, parallel=1)
        workers = WorkerTrials(evaluators, Room(trials), threading.Event())
        for folder in on_workers(trials):
            workers.cancel(folder)
        evaluators.close(tidy=not on_workers(trials))


def end_before_moving_aside(problem: Problem, out: Path, address: str | None) -> None:
    """For `--fresh`: nothing of the old run may go on writing where the new one will."""
    if not launched(out / "trials") and not on_workers(out / "trials"):
        return
    lock = FolderLock(out, "run")
    try:
        cancel(launched(out / "trials"))
        unreached = cancel_on_workers(out, address)
    finally:
        lock.release()
    if unreached and any(task.detach for task in problem.tasks.values()):
        hosts = ", ".join(sorted(set(unreached.values())))
        log.warning(
            "Detached trials of the earlier run may still run on %s, which is not in this cluster.", hosts
        )
