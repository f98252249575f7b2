"""Starting, adopting and ending the trials of tasks with `detach` or `slurm`."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch import detached, slurm
from pesmoc_dist.evaluate.batch.launch import FINISHED, Launch, find, launches
from pesmoc_dist.evaluate.batch.squeue import NoAnswer
from pesmoc_dist.evaluate.errors import Closed, RunFailed
from pesmoc_dist.evaluate.messages import Outcome, Program, TrialRequest
from pesmoc_dist.evaluate.runner import unless_disk_full

log = logging.getLogger("pesmoc_dist")

# Seconds between looks at a launch's files: a small share of the time waited, within these limits.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.1, 2.0


def outlives_job(program: Program, request: TrialRequest) -> bool:
    """Whether this trial is detached or a SLURM job, or was started as one under an earlier config."""
    spec = program.tasks[request.task]
    return spec.detach or spec.slurm is not None or (request.folder is not None and holds(request.folder))


def holds(folder: Path) -> bool:
    """Whether the trial with this folder was launched, and its outcome has not been taken."""
    return find(folder) is not None


def launched(trials: Path) -> list[Path]:
    """The folders, among those in `trials`, for which `holds` is true."""
    return [launch.folder for launch in launches(trials)]


class BatchTrials:
    """`run` blocks, so each trial in flight has a thread."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._closed = threading.Event()
        self._folders: set[Path] = set()  # of the trials that are waited for, or were when it was closed

    def run(self, request: TrialRequest) -> Outcome:
        """Start a trial, or adopt the one that its folder has, running or finished.

        Args:
            request: The trial. Its folder must outlast this process.

        Returns:
            Its outcome, which unless it is lost is also stored in the folder.

        Raises:
            Closed: `close` was called first.
            RunFailed: SLURM refuses the task's jobs.
        """
        self._folders.add(request.trial_folder)
        try:
            outcome = self._attempt(request, request.trial_folder)
        except OSError as error:
            if self._closed.is_set():
                raise Closed from None
            outcome = Outcome(error=f"its launch failed: {error}", lost=True)
            outcome = unless_disk_full(outcome, request.trial_folder)
        self._folders.discard(request.trial_folder)
        return outcome

    def _attempt(self, request: TrialRequest, folder: Path) -> Outcome:
        if self._closed.is_set():
            raise Closed
        if (launch := find(folder)) is not None and launch.is_copy:
            _abandon(launch)
            launch = None
        if launch is None:
            if collected := outcome_file.collect(request):
                return collected
            outcome_file.discard(folder)
            launch = Launch.create(self.program, request)
        follow = self._follow_job if launch.handle.job_name else self._follow_process
        outcome = follow(launch, request)
        if self._closed.is_set():  # it may be this closing that ended it
            raise Closed
        return _settle(launch, request, outcome)

    def _follow_process(self, launch: Launch, request: TrialRequest) -> Outcome:
        detached.start(launch, self.program.environment)
        for _ in self._looks():
            if launch.has(FINISHED) or not detached.is_running(launch):
                break
        return _vouched(launch, request) or unless_disk_full(detached.loss(launch), launch.folder)

    def _follow_job(self, launch: Launch, request: TrialRequest) -> Outcome:
        job = slurm.BatchJob(launch, self._closed)
        job.submit(self.program.environment, self.program.tasks[request.task].slurm)
        for _ in self._looks():
            if (stored := _vouched(launch, request)) and stored.error is None:
                return stored
            # A failure waits for SLURM's word, since a lost node or a pre-emption may have caused it.
            over, state = job.is_over(stored)
            if over:
                break
        stored = _vouched(launch, request)
        outcome = slurm.judge(launch, state, stored)
        return outcome if outcome is stored else unless_disk_full(outcome, launch.folder)

    def _looks(self) -> Iterator[None]:
        began = time.monotonic()
        while True:
            yield
            if self._closed.wait(min(max((time.monotonic() - began) / 30, SHORTEST_PAUSE), LONGEST_PAUSE)):
                raise Closed

    def close(self, cancel: bool = False) -> None:
        """Stop waiting. The trials go on, except that `cancel` ends the SLURM jobs without `detach`."""
        self._closed.set()
        if cancel:
            found = filter(None, map(find, list(self._folders)))
            try:
                _end([launch for launch in found if not launch.handle.detach])
            except RunFailed as error:
                log.warning("%s", error)


def cancel(folders: Iterable[Path]) -> None:
    """End the launches of these trials, and wait for them to go. A finished one keeps its outcome.

    Args:
        folders: The trials' folders. Those that hold no launch are passed over.

    Raises:
        RunFailed: SLURM cannot be reached, so its jobs go on.
    """
    _end(list(filter(None, map(find, folders))))


def _end(ending: list[Launch]) -> None:
    jobs = [launch for launch in ending if launch.handle.job_name and not launch.is_copy]
    others = [launch for launch in ending if launch not in jobs]
    detached.end([launch for launch in others if not launch.is_copy])
    for launch in others:
        _abandon(launch)
    try:
        slurm.end(jobs)
    except NoAnswer as error:
        raise RunFailed(
            f"The SLURM jobs could not be cancelled ({error}). Run `pesmoc cancel` where SLURM answers."
        ) from None
    for launch in jobs:
        _abandon(launch)


def _vouched(launch: Launch, request: TrialRequest) -> Outcome | None:
    """The stored outcome, if the supervisor saw the trial to its end. Another may be a signal's work."""
    return outcome_file.load(request) if launch.has(FINISHED) else None


def _settle(launch: Launch, request: TrialRequest, outcome: Outcome) -> Outcome:
    """Leave the folder as any other trial's, so that a kill from here on loses nothing."""
    if outcome.lost:
        outcome_file.discard(launch.folder)
    elif outcome.error:
        outcome_file.save(request, outcome)
    launch.remove()
    return outcome


def _abandon(launch: Launch) -> None:
    if not launch.has(FINISHED):
        with contextlib.suppress(NotADirectoryError):
            outcome_file.discard(launch.folder)
    launch.remove()
