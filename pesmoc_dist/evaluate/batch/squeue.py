"""SLURM's queue, read by one query for all the jobs of this process. It needs no accounting database."""

from __future__ import annotations

import logging
import math
import os
import re
import subprocess
import threading
import time
from dataclasses import dataclass

from pesmoc_dist.evaluate.errors import RunFailed

log = logging.getLogger("pesmoc_dist")

# Seconds between queries: as a rule, and while a job is known to be ending.
USUAL_PAUSE, SHORT_PAUSE = 30.0, 2.0
LONGEST_ANSWER = 60.0
PREEMPTED, STOPPED = "was pre-empted", "was stopped"
# Any other state, such as one that a later SLURM adds, counts as not over: a job is never run twice for it.
ENDS = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "PREEMPTED", "NODE_FAIL"}
ENDS |= {"BOOT_FAIL", "DEADLINE"}
# Reasons for waiting that do not pass by themselves. For some, SLURM gives a sentence in place of the name.
STUCK = re.compile(
    # The job asks for too much, too little, or what is not there.
    r"Partition(Node|Time|Config|Inactive)|Max\w*Per(Job|Node|Limit)|QOSMin|(QOS|Association)TimeLimit"
    r"|Invalid|BadConstraints|NeverSatisfied|Reservation.*(Deleted|ended)|DeadLine|BurstBufferOperation"
    # The user may not run it.
    r"|NotAllowed|not.permitted|not.in.group|not known|AccountingPolicy|Held|JobHold"
    # The allocation is spent. RunMinutes come back as running jobs end.
    r"|Grp\w*(?<!Run)Minutes|GrpWall|UsageThreshold",
    re.IGNORECASE,
)


class NoAnswer(RunFailed):
    """A SLURM command failed, which says nothing of the jobs."""


@dataclass(frozen=True)
class Job:
    id: str
    state: str
    reason: str

    @property
    def ended(self) -> bool:
        return self.state in ENDS

    @property
    def waits(self) -> bool:
        return self.state in ("PENDING", "RESV_DEL_HOLD", "REQUEUE_HOLD", "SPECIAL_EXIT")

    @property
    def stuck(self) -> bool:
        return self.waits and bool(STUCK.search(self.reason))


def call(*command: str, timeout: float = LONGEST_ANSWER) -> str:
    """What `squeue` or `scancel` prints. The user's variables for them could hide a job, and are left out."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=timeout,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"{command[0]} gave no answer in {timeout:g} s") from None
    except OSError as error:
        raise NoAnswer(f"{command[0]} could not be started: {error.strerror}") from None
    if done.returncode:
        raise NoAnswer(f"{command[0]} failed: {' '.join(done.stderr.decode(errors='replace').split())}")
    return os.fsdecode(done.stdout)


def query(timeout: float = LONGEST_ANSWER) -> dict[str, Job]:
    """The user's jobs by name. SLURM remembers one for some minutes after its end."""
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"]
    jobs: dict[str, Job] = {}
    for line in call("squeue", *options, timeout=timeout).split("\n"):
        if len(fields := line.split("|", 3)) == 4:
            *facts, name = fields
            if name not in jobs or jobs[name].ended:
                jobs[name] = Job(*facts)
    return jobs


def interference(job_id: str) -> str | None:
    """What SLURM is doing to a running job's steps, of which its main process gets no signal."""
    try:
        answer = call("squeue", "--noheader", f"--jobs={job_id}", "--Format=State,PreemptTime")
    except NoAnswer:
        return None
    if any(map(str.isdigit, answer)):  # a time, and not N/A
        return PREEMPTED
    return STOPPED if "STOPPED" in answer else None


class Queue:
    """The latest answer, shared by all threads."""

    def __init__(self) -> None:
        self._asking = threading.Lock()
        self._tried = -math.inf
        self._latest: tuple[float, dict[str, Job]] = (-math.inf, {})
        self._silent = False

    def jobs(self, *, since: float, soon: bool = False) -> dict[str, Job] | None:
        """The jobs as they were at some time after `since`, by `time.monotonic`. None: not known yet."""
        if self._asking.acquire(blocking=False):
            try:
                pause = SHORT_PAUSE if soon and not self._silent else USUAL_PAUSE
                if time.monotonic() - self._tried >= pause:
                    self._ask()
            finally:
                self._asking.release()
        asked, jobs = self._latest
        return jobs if asked >= since else None

    def _ask(self) -> None:
        asked = time.monotonic()
        try:
            self._latest, self._silent = (asked, query()), False
        except NoAnswer as error:
            if not self._silent:
                log.warning("SLURM does not answer (%s). Its jobs are left alone until it does.", error)
            self._silent = True
        self._tried = time.monotonic()


QUEUE = Queue()
