"""The evaluator's handle on one runner and all the processes below it."""

from __future__ import annotations

import contextlib
import math
import os
import socket
import subprocess
import time
from dataclasses import replace
from multiprocessing.connection import Pipe, wait

from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.clock import TICK, Clock, new_memory
from pesmoc_dist.evaluate.messages import THREADS, Outcome, Program, TrialRequest
from pesmoc_dist.evaluate.processes import describe_exit, is_termination, python_command
from pesmoc_dist.evaluate.runner import unless_disk_full

# Where a task has a time-out, importing the user's module may take that long and this much more.
IMPORT_ALLOWANCE = 120.0
LONGEST_WAIT = 86_400.0  # the system's wait overflows at 24 days


def _environment(program: Program, granted: dict[str, str], task: str | None) -> dict[str, str]:
    """A reservation sets the threads only if the user has not. The task's `env` has the last word."""
    users_threads = {THREADS: threads} if (threads := program.environment.get(THREADS)) else {}
    return program.environment | granted | users_threads | (program.tasks[task].env if task else {})


class RunnerProcess:
    """A runner with the `granted` share of a node. Given a `task`, it starts in that task's `env`."""

    def __init__(self, program: Program, granted: dict[str, str], task: str | None = None) -> None:
        self.program = program
        self.usable = True
        self._stage = "importing"
        self._channel, far_channel = Pipe()
        self._lifeline, far_lifeline = socket.socketpair()
        with far_channel, far_lifeline, os.fdopen(new_memory(), "rb") as memory:
            self.clock = Clock(os.dup(memory.fileno()))
            descriptors = far_lifeline.fileno(), far_channel.fileno(), memory.fileno()
            self._root = subprocess.Popen(
                python_command("pesmoc_dist.evaluate.runner", *descriptors),
                env=_environment(program, granted, task),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,
            )
        with contextlib.suppress(OSError):  # `run` finds out
            self._channel.send(program)

    @property
    def alive(self) -> bool:
        return self.usable and not wait([self._channel, self._lifeline], 0)

    def run(self, request: TrialRequest) -> Outcome:
        """Run a trial. After a crash or a time-out the runner is no longer `alive`, and must be closed."""
        outcome = self._follow(request)
        if self.usable or request.folder is None:
            return outcome
        if self._stage != "importing" and (finished := outcome_file.collect(request)):
            return finished
        if not outcome.lost:
            outcome = replace(unless_disk_full(outcome, request.folder), ended=time.time())
            outcome_file.save(request, outcome)
        return outcome

    def _follow(self, request: TrialRequest) -> Outcome:
        spec = self.program.tasks[request.task]
        timeout = math.inf if spec.timeout is None else spec.timeout
        reads_by_function = isinstance(spec.read, str | bytes)  # our own readers always come to an end
        began, self._stage = self.clock.now(), "importing"
        try:
            self._channel.send(request)
            if (outcome := self._receive(timeout + IMPORT_ALLOWANCE)) is None:
                began, self._stage = self.clock.now(), "running"
                self._receive(timeout)
                self._stage = "reading"
                outcome = self._receive(timeout + IMPORT_ALLOWANCE if reads_by_function else math.inf)
        except TimeoutError:
            self.usable = False
            if self._stage == "importing":  # nothing has seen the design yet
                return Outcome(error=f"its import hung for {timeout + IMPORT_ALLOWANCE:g} s", lost=True)
            error = f"timed out after {timeout:g} s"
            if self._stage == "reading":
                error = f"its read function timed out after {timeout + IMPORT_ALLOWANCE:g} s"
            return Outcome(error=error, seconds=self.clock.since(began))
        except (EOFError, OSError):
            self.usable = False
            code = self._exit_code()
            in_users_code = not spec.steps or self._stage == "reading" and reads_by_function
            if code is None or not in_users_code:  # with no code, a guard died
                return Outcome(error="its worker process was killed", lost=True)
            error = f"the interpreter crashed ({describe_exit(code)})"
            return Outcome(error=error, seconds=self.clock.since(began), terminated=is_termination(code))
        assert outcome is not None
        return outcome

    def _receive(self, timeout: float) -> Outcome | None:
        began = self.clock.now()
        while (left := timeout - self.clock.since(began)) > 0:
            if ready := wait([self._channel, self._lifeline], min(max(left, TICK), LONGEST_WAIT)):
                if self._channel not in ready:
                    raise EOFError
                return self._channel.recv()
        raise TimeoutError

    def _exit_code(self) -> int | None:
        try:
            return int(self._lifeline.recv(16))
        except (OSError, ValueError):
            return None

    def interrupt(self) -> None:
        """Tell the guards to end the tree. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """End the tree, and wait until it has gone."""
        self.interrupt()
        with self._lifeline, self._channel, contextlib.suppress(OSError):
            while self._lifeline.recv(16):
                pass
        self._root.wait()
