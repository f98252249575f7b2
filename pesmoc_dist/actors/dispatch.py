"""Gets one trial to its end somewhere on the cluster, whatever is lost on the way."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ray.exceptions import RayError, RayTaskError

from pesmoc_dist.actors import environment, trial_files
from pesmoc_dist.actors.connection import RayConnection
from pesmoc_dist.actors.evaluator import Evaluator
from pesmoc_dist.actors.node_evaluators import NodeEvaluators
from pesmoc_dist.actors.placement import Placement
from pesmoc_dist.actors.resources import refuse_unmeetable
from pesmoc_dist.actors.retries import RETRIES, SIGNAL_LAG, Retries
from pesmoc_dist.actors.room import Room
from pesmoc_dist.actors.task_specs import trial_request
from pesmoc_dist.actors.worker_trials import WorkerTrials
from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch.trials import holds, outlives_job
from pesmoc_dist.evaluate.disk import is_disk_full
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.folder import set_aside
from pesmoc_dist.evaluate.messages import Outcome, Program, TrialRequest
from pesmoc_dist.evaluate.worker_notes import on_workers, remove_note, worker_of
from pesmoc_dist.history.evaluations import Trial
from pesmoc_dist.problem import Problem

log = logging.getLogger("pesmoc_dist")

# Seconds for which an absent worker is waited for, if it may hold a result or is running a detached trial.
RESULT_WAIT, DETACHED_WAIT = 60.0, 600.0


@dataclass(frozen=True)
class Attempt:
    outcome: Outcome
    host: str | None
    began: float  # by the coordinator's clock, unless it ended while no coordinator was there

    @classmethod
    def of(cls, outcome: Outcome, host: str | None, *, ended: float | None = None) -> Attempt:
        return cls(outcome, host, min(ended or time.time(), time.time()) - (outcome.seconds or 0.0))


class Dispatcher:
    """`run` and `recover` block, so each trial in flight has a thread.

    Both raise `Closed` if the job ends before the trial does.

    Args:
        trials: The folder that holds each trial's.
        can_grow: Whether other nodes can join this Ray.
    """

    def __init__(
        self,
        connection: RayConnection,
        problem: Problem,
        program: Program,
        trials: Path,
        *,
        can_grow: bool = False,
    ) -> None:
        program = replace(program, environment=environment.on_coordinators_node(program.environment))
        self.connection, self.problem, self.program = connection, problem, program
        self.trials, self.can_grow = trials.resolve(), can_grow
        self.draining = threading.Event()  # once set, no attempt begins
        self.started_as: dict[int, dict[str, Any]] = {}  # by id, for the trials of earlier coordinators
        self.room = Room(self.trials.parent)
        self._placement = Placement(connection, self.draining, can_grow=can_grow)
        self._evaluators = NodeEvaluators(connection, program, self.trials, problem.parallel)
        self._workers = WorkerTrials(self._evaluators, self.room, self.draining)
        # What must outlive the job starts from this process: the embedded Ray ends all that lies below it.
        self._outside_ray = Evaluator(program)
        self._checking: dict[int, threading.Lock] = defaultdict(threading.Lock)
        if (first := connection.working_nodes()[0]).id == connection.home:
            self._evaluators.on(first)  # it starts while the first proposal is made

    def make_room(self, parallel: int) -> None:
        """For so many trials at a time."""
        self._evaluators.make_room(parallel)

    def folder(self, trial: Trial) -> Path:
        return self.trials / str(trial.id)

    def run(
        self, trial: Trial, on_loss: Callable[[Attempt], None], upstream: Mapping[str, Trial] | None = None
    ) -> Attempt:
        """The trial's last attempt. `upstream` holds the finished trials that it comes after, in order."""
        before = list((upstream or {}).values())
        for position, earlier in enumerate(before):
            if failure := self._ensure_files(earlier, before[:position]):
                error = f"the files of {earlier.task} could not be made again: {failure}"
                return Attempt.of(Outcome(error=error, lost=True), None)
        return self._until_it_ends(trial, before, on_loss)

    def left_something(self, trial: Trial) -> bool:
        """Whether `recover` may find this trial finished or still running. It is quick."""
        folder = self.folder(trial)
        return holds(folder) or bool(worker_of(folder) or outcome_file.collect(self._request(trial)))

    def recover(self, trial: Trial) -> Attempt | None:
        """The end of an attempt that an earlier coordinator began. If it is lost or None, run the trial."""
        attempt = self._recover(trial, RESULT_WAIT)
        if attempt is not None and attempt.outcome.lost:
            self._pause(0.0)
        return attempt

    def _request(self, trial: Trial, upstream: list[Trial] | None = None) -> TrialRequest:
        folders = map(self.folder, upstream or [])
        request = trial_request(
            self.problem,
            trial.task,
            trial.params,
            self.folder(trial),
            upstream=folders,
            attempt=trial.attempt,
            changed=trial.constants,
        )
        return replace(request, started_as=self.started_as.get(trial.id))

    def _own_host(self) -> str | None:
        return None if self.connection.home is None else self.connection.node(self.connection.home).host

    def _pause(self, seconds: float) -> None:
        if self.draining.wait(seconds):
            raise Closed

    def _until_it_ends(
        self, trial: Trial, upstream: list[Trial], on_loss: Callable[[Attempt], None]
    ) -> Attempt:
        retries = Retries(is_function=not self.program.tasks[trial.task].steps)
        self._pause(0.0)
        while True:
            attempt = self._attempt(trial, self._request(trial, upstream))
            if attempt.outcome.lost or attempt.outcome.terminated:
                self._pause(SIGNAL_LAG)
                attempt = self._recover(trial, 0.0) or attempt  # it may have finished all the same
            if (pause := retries.pause_after(attempt.outcome)) is None:
                return replace(attempt, outcome=retries.final(attempt.outcome))
            on_loss(attempt)
            if attempt.outcome.full_disk:
                self.room.wait(self.draining.is_set)
            self._pause(pause)

    def _attempt(self, trial: Trial, request: TrialRequest) -> Attempt:
        task, host = self.problem.tasks[trial.task], None
        if task.slurm is not None:
            return Attempt.of(self._outside_ray.run(request), None)
        if outcome_file.load(request, outcome_file.UNREAD) and not outlives_job(self.program, request):
            # It has ended here and only has to be read, which needs no other node and no resources.
            return Attempt.of(self._outside_ray.run(request), self._own_host())
        try:
            with self._placement.place(task) as (node, granted):
                host, request = node.host, replace(request, granted=granted)
                if node.id != self.connection.home:
                    outcome = self._workers.run(self._evaluators.on(node), request)
                elif outlives_job(self.program, request):
                    outcome = self._outside_ray.run(request)
                else:
                    outcome = self._evaluators.on(node).run(request)
                if outcome.lost:
                    self.connection.avoid(node)
        except (RayError, OSError) as error:
            outcome = _lost_to(error, host)
        return Attempt.of(outcome, host)

    def _recover(self, trial: Trial, patience: float) -> Attempt | None:
        """Wait for the trial's last attempt if it goes on, or collect its outcome if it left one."""
        request, folder = self._request(trial), self.folder(trial)
        task, host = self.problem.tasks[trial.task], worker_of(folder)
        if holds(folder):
            return self._adopt_here(trial)
        is_away = host is not None and outcome_file.collect(request) is None
        if is_away and (
            adopted := self._recover_from_worker(trial, DETACHED_WAIT if task.detach else patience)
        ):
            return Attempt.of(adopted, host, ended=adopted.ended)
        remove_note(folder)
        stored = outcome_file.collect(request)
        return None if stored is None else Attempt.of(stored, host, ended=stored.ended)

    def _adopt_here(self, trial: Trial) -> Attempt:
        task, host = self.problem.tasks[trial.task], None
        with contextlib.ExitStack() as stack:
            if task.slurm is None and self.connection.home is not None:
                node = self.connection.node(self.connection.home)
                host = node.host
                stack.enter_context(self._placement.adopt(task, node))
            outcome = self._outside_ray.run(self._request(trial))
        return Attempt.of(outcome, host, ended=outcome.ended)

    def _recover_from_worker(self, trial: Trial, patience: float) -> Outcome | None:
        """The outcome of an attempt that can go on. Of any other, the folder comes back as it is."""
        task, folder = self.problem.tasks[trial.task], self.folder(trial)
        for _ in range(RETRIES):
            try:
                evaluator = self._workers.find(folder, patience if self.can_grow else 0.0)
                if evaluator is not None and self._workers.can_go_on(evaluator, self._request(trial)):
                    with self._placement.adopt(task, evaluator.node):
                        return self._workers.attend(evaluator, self._request(trial))
                if evaluator is not None:
                    self._workers.bring_back(evaluator, folder, whole=task.keep is not None)
                return None
            except (RayError, OSError):
                self._pause(SIGNAL_LAG)
        return None

    def _ensure_files(self, trial: Trial, upstream: list[Trial]) -> str | None:
        """Run a finished trial again if later tasks cannot start from its folder. Returns why that failed."""
        folder = self.folder(trial)
        with self._checking[trial.id]:
            if holds(folder) or worker_of(folder):  # an earlier coordinator had begun to
                self.recover(trial)
            reason = trial_files.why_unusable(self.program.tasks[trial.task], self._request(trial))
            if reason is None:
                return None
            log.warning(
                "Trial %d (%s) runs again, uncharged, for its files: %s.", trial.id, trial.task, reason
            )
            set_aside(folder)
            return self._until_it_ends(trial, upstream, on_loss=lambda attempt: None).outcome.error

    def close(self, *, cancel: bool = False) -> None:
        """End the running trials, except those that are detached and, without `cancel`, SLURM jobs."""
        self.draining.set()
        self._evaluators.close(tidy=not on_workers(self.trials))
        self._outside_ray.close(cancel=cancel)


@contextlib.contextmanager
def dispatching(problem: Problem, program: Program, trials: Path, *, embedded: bool) -> Iterator[Dispatcher]:
    """A dispatcher on the connected Ray. Close it within the block, at whose end its actors are killed."""
    with contextlib.closing(RayConnection()) as connection:
        if embedded:
            refuse_unmeetable(problem, connection.nodes())
        yield Dispatcher(connection, problem, program, trials, can_grow=not embedded)


def _lost_to(error: RayError | OSError, host: str | None) -> Outcome:
    """Ray's messages run to many lines, with ids that differ each time, so they are summed up."""
    if isinstance(error, RayTaskError) and not getattr(error, "actor_init_failed", False):
        return Outcome(error=f"its evaluator failed: {error.cause!r}", lost=True)
    if isinstance(error, OSError) and is_disk_full(error):
        return Outcome(
            error=f"the disk of the temporary folder on {host} is full", lost=True, full_disk="TMPDIR"
        )
    if isinstance(error, OSError):
        return Outcome(error=f"its files could not be sent to {host}: {error}", lost=True)
    if getattr(error, "actor_init_failed", False):
        return Outcome(
            error=f"its evaluator could not start: {str(error).strip().splitlines()[-1]}", lost=True
        )
    return Outcome(error=f"its worker or node was lost ({type(error).__name__})", lost=True)
