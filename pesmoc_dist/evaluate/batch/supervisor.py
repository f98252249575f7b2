"""The process that sees one launch to its end: a SLURM job's main process, or a detached one.

It does what an evaluator does for other trials, the time-out included, and needs nobody to be waiting.
"""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch import squeue
from pesmoc_dist.evaluate.batch.launch import FINISHED, INTERRUPTED, Launch
from pesmoc_dist.evaluate.messages import THREADS, Outcome, TrialRequest
from pesmoc_dist.evaluate.processes import adopt_orphans, end_descendants
from pesmoc_dist.evaluate.runner_process import RunnerProcess

HEARTBEAT = 2.0  # seconds between signs of life, and between looks at whether the trial is still wanted
# SLURM signals a job's steps before its main process, and a solver may answer with a half-done result
# and exit code 0. So an outcome holds only if no signal follows within this many seconds.
SIGNAL_LAG = 1.0


class Supervision:
    def __init__(self, launch: Launch) -> None:
        self.launch = launch
        self.interrupted = False
        self._runner: RunnerProcess | None = None

    def run(self) -> bool:
        """Run the trial and store its outcome. False if there is none."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.interrupt())
        signal.pthread_sigmask(signal.SIG_SETMASK, [])  # Ray's processes hand down blocked signals
        adopt_orphans()
        program, request = self.launch.work()
        self._runner = RunnerProcess(
            replace(program, environment=self._environment()), request.granted, request.task
        )
        clock = self._runner.clock
        seconds = functools.partial(clock.since, clock.now())
        threading.Thread(target=self._beat, args=[seconds], daemon=True).start()
        with contextlib.closing(self._runner):
            outcome = Outcome(lost=True) if self.interrupted else self._runner.run(request)
        end_descendants()  # a signal to the whole job may have taken the runner's guards
        time.sleep(0 if self.interrupted else SIGNAL_LAG)
        befell = None if self.interrupted else self._interference()
        if befell == squeue.PREEMPTED or befell and outcome.error:
            outcome = Outcome(error=f"its SLURM job {befell}", lost=True)
        self.launch.note_seconds(seconds())
        return self._store(request, outcome)

    def interrupt(self) -> None:
        self.interrupted = True
        self.launch.mark(INTERRUPTED)
        if self._runner is not None:
            self._runner.interrupt()

    def _interference(self) -> str | None:
        """Where there is a grace time, SLURM signals the steps alone, and later calls the job completed."""
        job_id = os.environ.get("SLURM_JOB_ID") if self.launch.handle.job_name else None
        return None if job_id is None else squeue.interference(job_id)

    def _beat(self, seconds: Callable[[], float]) -> None:
        while self.launch.wanted:
            self.launch.note_seconds(seconds())
            time.sleep(HEARTBEAT)
        self.interrupt()

    def _environment(self) -> dict[str, str]:
        """A job's share of CPUs, for OpenMP and for `srun`, which since SLURM 22.05 must be told again."""
        if not self.launch.handle.job_name:
            return dict(os.environ)
        cpus = os.environ.get("SLURM_CPUS_PER_TASK")
        share = {"SRUN_CPUS_PER_TASK": cpus, THREADS: cpus} if cpus else {}
        # Whatever the job was let inherit, `srun` must hand that on, and the task's `env` with it.
        return share | os.environ | dict.fromkeys(["SLURM_EXPORT_ENV", "SRUN_EXPORT_ENV"], "ALL")

    def _store(self, request: TrialRequest, outcome: Outcome) -> bool:
        """A good result is held for as long as the disk is full."""
        while not self.interrupted:
            with contextlib.suppress(OSError):
                self.launch.folder.mkdir(exist_ok=True)
            if outcome_file.save(request, outcome) and self.launch.mark(FINISHED):
                return True
            if outcome.error:
                break
            time.sleep(HEARTBEAT)
        return False


def main() -> None:
    launch = Launch.open(Path(sys.argv[1]))
    if launch is None or not launch.claim():
        return
    if launch.handle.job_name:
        print(f"SLURM job {os.environ.get('SLURM_JOB_ID')} began on {socket.gethostname()}", flush=True)
        launch.note_supervisor(os.getpid())
    elif child := os.fork():  # it leaves its parent, because Ray kills an actor's children along with it
        launch.note_supervisor(child)
        return
    sys.exit(0 if Supervision(launch).run() else 1)
