"""The evaluator: one per node and job, running any number of trials, each in a runner process.

A Ray worker for each trial would cost a second to start and some 100 MB; a runner costs a tenth of that.
"""

from __future__ import annotations

import itertools
import threading
from collections import defaultdict
from collections.abc import Hashable

from pesmoc_dist.actors.environment import GPU_VARIABLES
from pesmoc_dist.evaluate.batch.trials import BatchTrials, outlives_job
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.messages import Outcome, Program, TrialRequest
from pesmoc_dist.evaluate.runner_process import RunnerProcess

CLOSED = Outcome(error="its evaluator was closed", lost=True)


class Evaluator:
    """Runs trials on this machine. `run` blocks, and may be called from many threads."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._batch = BatchTrials(program)
        self._changed = threading.Condition()
        self._idle: dict[Hashable, list[RunnerProcess]] = defaultdict(list)
        self._busy: set[RunnerProcess] = set()
        self._closed = False

    def run(self, request: TrialRequest) -> Outcome:
        """Run a trial, or wait for it if it was detached or submitted earlier."""
        try:
            if outlives_job(self._program, request):
                return self._batch.run(request)
            return self._run_in_runner(request)
        except Closed:
            return CLOSED

    def _run_in_runner(self, request: TrialRequest) -> Outcome:
        spec = self._program.tasks[request.task]
        with self._changed:
            if self._closed:
                raise Closed
            # A command's runner ends all its children after each trial; a function may keep some.
            idle = self._idle[bool(spec.steps), tuple(spec.env.items()), tuple(request.granted.items())]
            while idle and not idle[-1].alive:
                idle.pop().close()
            runner = idle.pop() if idle else RunnerProcess(self._program, request.granted, request.task)
            self._busy.add(runner)
        reusable = False
        try:
            outcome = runner.run(request)
            # Only the end of its process gives a GPU's memory back.
            reusable = runner.alive and request.granted.keys().isdisjoint(GPU_VARIABLES)
        finally:
            if not reusable:
                runner.close()
            with self._changed:
                self._busy.remove(runner)
                if reusable:
                    idle.append(runner)
                self._changed.notify_all()
        return outcome

    def close(self, *, cancel: bool = False) -> None:
        """End every runner and its trial. If this process is killed instead, their guards do the same.

        Detached trials go on. So do SLURM jobs, unless `cancel` is set.
        """
        with self._changed:
            self._closed = True
            for runner in itertools.chain(self._busy, *self._idle.values()):
                runner.interrupt()
            self._changed.wait_for(lambda: not self._busy)
            for runner in itertools.chain(*self._idle.values()):
                runner.close()
            self._idle.clear()
        self._batch.close(cancel=cancel)
