"""A launch as a SLURM job: submitted once, followed, and judged by how it ended."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

from pesmoc_dist.evaluate.batch import squeue
from pesmoc_dist.evaluate.batch.launch import CLAIMED, FINISHED, INTERRUPTED, LOG, Launch
from pesmoc_dist.evaluate.batch.squeue import QUEUE, Job, NoAnswer
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.folder import tail
from pesmoc_dist.evaluate.messages import Outcome

log = logging.getLogger("pesmoc_dist")

# Seconds in which an sbatch that gave no answer, or whose caller was killed, may still submit its job.
SUBMITTING = 60.0
# Seconds for which the queue is read more often after a sign of a job's end, and that a shared file
# system may take to show what a job wrote.
ENDING = 60.0
CANCELLING = 20.0  # seconds to wait for cancelled jobs to leave their nodes
BLAMELESS = {
    "CANCELLED": "was cancelled",
    "PREEMPTED": squeue.PREEMPTED,
    "NODE_FAIL": "lost a node",
    "BOOT_FAIL": "lost a node",
    "DEADLINE": "missed its deadline",
}
BLAMED = {
    "TIMEOUT": "timed out at its SLURM job's time limit (`slurm: {time: ...}`)",
    "OUT_OF_MEMORY": "its SLURM job ran out of memory (`slurm: {mem: ...}`)",
}
# What SLURM writes into a job's log, which outlasts its own memory of the job.
LOGGED_ENDS = {
    "DUE TO TIME LIMIT": "TIMEOUT",
    "DUE TO PREEMPTION": "PREEMPTED",
    "DUE TO NODE FAILURE": "NODE_FAIL",
    "oom-kill": "OUT_OF_MEMORY",
    "oom_kill": "OUT_OF_MEMORY",
    "CANCELLED AT": "CANCELLED",
}
# Other limits may be too low for a single job, or nodes down for good. That shows only in a long wait, of
# this many seconds, for something other than the job's turn, while none of the user's jobs runs.
LONG_WAIT = 600.0
ITS_TURN = ("None", "Priority", "Resources", "BeginTime")
REMEDY = "If it should not wait, press Ctrl-C twice, run `pesmoc cancel`, and mend the task's `slurm`."

_submitting = threading.Lock()  # one sbatch at a time


@functools.cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


class BatchJob:
    """The job of one launch, for the thread that waits for it until `closed` is set."""

    def __init__(self, launch: Launch, closed: threading.Event) -> None:
        self.launch, self.closed = launch, closed
        self._known_since = time.monotonic()  # an older answer from SLURM may not list it
        self._ending_since = math.inf
        self._completed_since = math.inf
        self._blocked_since = time.monotonic()

    def submit(self, environment: Mapping[str, str], options: Mapping[str, Any] | None) -> None:
        """Return once SLURM has the job, calling sbatch only if no earlier call gave it one.

        `options` are the task's present ones, if it still has any: those of the launch may have been mended.
        """
        launch = self.launch
        while launch.handle.job_id is None and not launch.has(CLAIMED):
            if launch.handle.submitted is None:
                self._call_sbatch(environment, options)
                continue
            overdue = abs(time.time() - launch.handle.submitted) > SUBMITTING
            jobs = self._fresh_jobs(soon=not overdue)
            if job := jobs.get(str(launch.handle.job_name)):
                launch.note(job_id=job.id)
            elif overdue and not launch.has(CLAIMED):
                self._call_sbatch(environment, options)
        self._known_since = time.monotonic()

    def _fresh_jobs(self, *, soon: bool) -> dict[str, Job]:
        since = time.monotonic()
        while (jobs := QUEUE.jobs(since=since, soon=soon)) is None:
            if self.closed.wait(0.5):
                raise Closed
        return jobs

    def _call_sbatch(self, environment: Mapping[str, str], options: Mapping[str, Any] | None) -> None:
        from pesmoc_dist.evaluate.batch import sbatch

        program, request = self.launch.work()
        if options is None:
            options = program.tasks[request.task].slurm or {}
        with _submitting:
            if self.closed.is_set():
                raise Closed
            self.launch.note(submitted=time.time())
            try:
                job_id = sbatch.submit(self.launch, request.task, options, environment)
            except sbatch.Refused:
                self.launch.remove()
                raise
            except NoAnswer as error:
                _warn_once(f"SLURM does not take jobs now ({error}). They are offered again until it does.")
                return
            with contextlib.suppress(OSError):  # its name is enough to find it
                self.launch.note(job_id=job_id)

    def is_over(self, stored: Outcome | None) -> tuple[bool, Job | None]:
        """Whether the job has ended, and as what. None: SLURM has forgotten it."""
        now, launch = time.monotonic(), self.launch
        if launch.has(FINISHED) or launch.has(INTERRUPTED):
            self._ending_since = min(self._ending_since, now)
        soon = 0 <= now - self._ending_since < ENDING
        if (jobs := QUEUE.jobs(since=self._known_since, soon=soon)) is None:
            return False, None
        job = jobs.get(str(launch.handle.job_name))
        if job is not None and job.waits:
            self._warn_if_stuck(job, jobs)
        if stored is None and (launch.has(FINISHED) or (job is not None and job.state == "COMPLETED")):
            # There is an outcome, which the file system does not show here yet.
            self._completed_since = min(self._completed_since, now)
            return now - self._completed_since > ENDING, job
        return job is None or job.ended, job

    def _warn_if_stuck(self, job: Job, jobs: Mapping[str, Job]) -> None:
        if job.reason in ITS_TURN or any(other.state == "RUNNING" for other in jobs.values()):
            self._blocked_since = time.monotonic()
        if job.stuck or time.monotonic() - self._blocked_since > LONG_WAIT:
            _warn_once(f"SLURM may never start a job, for the reason {job.reason}. {REMEDY}")


def judge(launch: Launch, job: Job | None, stored: Outcome | None) -> Outcome:
    """The outcome of a job that has ended. `stored` is what its supervisor vouches for, if anything."""
    said = tail(launch.path / LOG, 50)
    logged = next((state for words, state in LOGGED_ENDS.items() if words in "\n".join(said)), None)
    state = job.state if job else logged
    if stored is not None and stored.error is None:
        return stored
    if state in BLAMELESS:
        return Outcome(error=f"its SLURM job {BLAMELESS[state]}", lost=True)
    if state in BLAMED and launch.has(CLAIMED) and not (stored and state == "TIMEOUT"):
        return Outcome(error=BLAMED[state], seconds=stored.seconds if stored else launch.seconds)
    if stored is not None:
        return stored
    if job is not None and not launch.has(CLAIMED):
        why = said[-1] if said else job.reason
        needs = "Its nodes must see the run's folder and this Python under the same paths"
        return Outcome(error=f"its SLURM job could not start ({why}). {needs}", lost=True)
    return Outcome(error=": ".join(["its SLURM job ended without a result", *said[-1:]]), lost=True)


def end(launches: Sequence[Launch]) -> None:
    """Cancel their jobs, and wait a while for them to go. Raises `NoAnswer` if SLURM cannot be reached."""
    names = {launch.handle.job_name for launch in launches if not launch.has(FINISHED)}
    if not names:
        return
    if _submitting.acquire(timeout=CANCELLING):  # let an sbatch that is under way finish
        _submitting.release()

    def left() -> list[str]:
        # By name, since after a restart SLURM may give an old id to another job.
        return [job.id for name, job in squeue.query().items() if name in names and not job.ended]

    if ids := left():
        squeue.call("scancel", "--quiet", *ids)
        deadline = time.monotonic() + CANCELLING
        while left() and time.monotonic() < deadline:
            time.sleep(squeue.SHORT_PAUSE)
