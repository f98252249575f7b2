"""Trials on worker nodes: sending them there, bringing their folders back, and finding them again.

A trial's folder stays on its worker until the run's folder has a copy. Meanwhile `trials/.nodes/<id>` names
the worker, so that a result survives the loss of the evaluator or of the coordinator.
"""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from dataclasses import replace
from pathlib import Path

from ray.exceptions import RayError

from pesmoc_dist.actors import transfer, trial_files
from pesmoc_dist.actors.node_evaluators import NodeEvaluator, NodeEvaluators
from pesmoc_dist.actors.room import Room
from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch.trials import cancel, holds
from pesmoc_dist.evaluate.disk import is_disk_full
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.folder import set_aside
from pesmoc_dist.evaluate.messages import Outcome, TrialRequest
from pesmoc_dist.evaluate.worker_notes import note_worker, remove_note, worker_of

log = logging.getLogger("pesmoc_dist")

LOOK_AGAIN = 1.0  # seconds between looks for a node that has yet to join


class WorkerTrials:
    """Requests name folders of the run. Calls block, and may come from many threads."""

    def __init__(self, evaluators: NodeEvaluators, room: Room, draining: threading.Event) -> None:
        self._evaluators, self._room, self._draining = evaluators, room, draining
        self._said: set[str] = set()

    def run(self, evaluator: NodeEvaluator, request: TrialRequest) -> Outcome:
        """Start a trial on a worker, with the files of its upstream trials, and see it to its end."""
        home, work = request.trial_folder, evaluator.work_folder()
        evaluator.load()
        upstream = [work / "upstream" / home.name / folder.name for folder in request.upstream]
        evaluator.call(_clear, *_folders(work, home))
        for folder, copy in zip(request.upstream, upstream, strict=True):
            evaluator.call(copy.mkdir, parents=True)
            transfer.copy(trial_files.outgoing(folder), (transfer.here, folder), (evaluator.call, copy))
        set_aside(home)
        self._room.write(lambda: note_worker(home, evaluator.node.host), self._draining.is_set)
        return self.attend(evaluator, replace(request, upstream=tuple(upstream)))

    def attend(self, evaluator: NodeEvaluator, request: TrialRequest) -> Outcome:
        """Run a trial there, or go on with the attempt that is there, and bring its folder back."""
        home = request.trial_folder
        outcome = evaluator.run(replace(request, folder=evaluator.work_folder() / "trials" / home.name))
        if outcome.lost and self._draining.is_set():  # it may be detached, and go on
            raise Closed
        if outcome.lost and self.can_go_on(evaluator, request):  # only the worker has all its files
            return outcome
        # The user has chosen the files of a task with `keep`, but a failed trial keeps all of them.
        chosen = self._evaluators.program.tasks[request.task].keep is not None and not outcome.error
        try:
            try:
                self.bring_back(evaluator, home, whole=chosen)
            except RayError:  # the node may have outlived its evaluator
                self.bring_back(self._evaluators.on(evaluator.node), home, whole=chosen)
        except (OSError, RayError) as error:
            cause = str(error).strip().partition("\n")[0]
            log.warning("The files of trial %s did not come back from its node: %s", home.name, cause)
            # On a full disk the result may miss the journal too, and then the worker has the only copy.
            if not (isinstance(error, OSError) and is_disk_full(error)):
                remove_note(home)
        return outcome

    def bring_back(self, evaluator: NodeEvaluator, home: Path, *, whole: bool) -> None:
        """Copy a trial's folder into the run's, and delete it from the worker."""
        there, upstream = _folders(evaluator.work_folder(), home)
        pictures = [spec.pictures for spec in self._evaluators.program.tasks.values()]
        entries, left = evaluator.call(trial_files.returning, there, whole=whole, pictures=pictures)

        def copy() -> None:
            trial_files.note_left_behind(home, left)
            transfer.copy(entries, (evaluator.call, there), (transfer.here, home))

        self._room.write(copy, self._draining.is_set)
        remove_note(home)
        with contextlib.suppress(RayError):
            evaluator.call(transfer.remove, there, upstream)

    def find(self, home: Path, patience: float) -> NodeEvaluator | None:
        """The evaluator of the worker that has this trial's last attempt, if it is in the cluster.

        A worker that is not gets `patience` seconds to join.
        """
        if (host := worker_of(home)) is None:
            return None
        connection, deadline = self._evaluators.connection, time.monotonic() + patience
        while not (nodes := [node for node in connection.nodes() if node.host == host]):
            if time.monotonic() >= deadline:
                return None
            if host not in self._said:
                self._said.add(host)
                log.warning("Waiting up to %g s for %s to join, since it may hold results.", patience, host)
            if self._draining.wait(LOOK_AGAIN):
                raise Closed
        for evaluator in map(self._evaluators.on, nodes):
            if evaluator.call(_has_attempt, evaluator.work_folder() / "trials" / home.name):
                return evaluator
        return None

    def cancel(self, home: Path) -> bool:
        """End a trial that a worker has, and bring back what it left. False if that worker is not there."""
        if worker_of(home) not in [node.host for node in self._evaluators.connection.nodes()]:
            return False
        if evaluator := self.find(home, 0.0):
            evaluator.call(cancel, [evaluator.work_folder() / "trials" / home.name])
            self.bring_back(evaluator, home, whole=False)
        remove_note(home)
        return True

    def can_go_on(self, evaluator: NodeEvaluator, request: TrialRequest) -> bool:
        """Whether its attempt there is detached, or has ended well and only has to be read."""
        there = evaluator.work_folder() / "trials" / request.trial_folder.name
        return evaluator.call(_can_go_on, replace(request, folder=there))


def _can_go_on(request: TrialRequest) -> bool:
    return holds(request.trial_folder) or outcome_file.load(request, outcome_file.UNREAD) is not None


def _folders(work: Path, home: Path) -> tuple[Path, Path]:
    """On the worker: the trial's own folder, and that of the copies of its upstream trials."""
    return work / "trials" / home.name, work / "upstream" / home.name


def _clear(folder: Path, upstream: Path) -> None:
    """Make way for a new attempt. An old one is there only if its node was given up for lost."""
    cancel([folder])
    transfer.remove(folder, upstream)


def _has_attempt(folder: Path) -> bool:
    return folder.exists() or holds(folder)
