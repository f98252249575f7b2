"""The process in which trials run, one after another. It stays warm, so a module is imported once.

A trial has three stages: `prepare` its folder, `Runner.execute` its steps or function, and `Runner.finish`.
"""

from __future__ import annotations

import contextlib
import faulthandler
import math
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from pesmoc_dist.evaluate import disk, functions, outcome_file, witness
from pesmoc_dist.evaluate.batch.allocation import with_slots
from pesmoc_dist.evaluate.clock import Clock
from pesmoc_dist.evaluate.folder import apply_keep, open_folder, tail
from pesmoc_dist.evaluate.inputs import Inputs, place_inputs, record_handed_on
from pesmoc_dist.evaluate.messages import STDERR, STDOUT, Outcome, Program, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.placeholders import fill
from pesmoc_dist.evaluate.processes import fork_guarded
from pesmoc_dist.evaluate.reading.by_function import read_by_function
from pesmoc_dist.evaluate.reading.outputs import add_printed, read_outputs
from pesmoc_dist.evaluate.steps import run_steps

MOST_ERRORS = 3  # outputs that cannot be read, in one trial's message


def prepare(program: Program, request: TrialRequest) -> Outcome | None:
    """Make the trial's folder and put its inputs there. It runs none of the user's code, so any process may.

    Returns:
        None if the folder is ready, else a lost outcome that says why it is not.
    """
    folder, opened = request.trial_folder, False
    try:
        open_folder(folder)
        opened = True
        place_inputs(program.tasks[request.task], request, folder)
    except Exception as error:
        outcome = Outcome(error=f"its folder could not be prepared: {error}", lost=True)
        outcome = unless_disk_full(outcome, folder)
        if opened:  # it holds only copies, which would keep the disk full
            shutil.rmtree(folder, ignore_errors=True)
        return outcome
    return None


def unless_disk_full(failure: Outcome, folder: Path) -> Outcome:
    """A failure as it is, or as a blameless one if a full disk may have caused it."""
    said = [failure.error or "", *tail(folder / STDERR, 20), *tail(folder / STDOUT, 20)]
    return _disk_full(full, failure) if (full := disk.full_disk(folder, said)) else failure


def _disk_full(name: str, attempt: Outcome) -> Outcome:
    return Outcome(error=f"the disk {name} is full", seconds=attempt.seconds, lost=True, full_disk=name)


class Runner:
    """Runs trials in this process, whose folder, output and children it takes over. It has no time-out."""

    def __init__(self, program: Program, clock: Clock, *, being_ended: Callable[[], bool]) -> None:
        self.program, self._clock = program, clock
        self._being_ended = being_ended
        self._signalled = self._shutting_down = False
        self._functions: dict[str | bytes, Callable[[Any], Any]] = {}

    def run(self, request: TrialRequest, announce: Callable[[], None]) -> Outcome:
        """All three stages. `announce` is called as the trial's clock starts, and again as it stops."""
        unread = None if request.folder is None else outcome_file.load(request, outcome_file.UNREAD)
        if request.folder is not None:
            if not (request.prepared or unread) and (failure := prepare(self.program, request)):
                return failure
            _log_into(request.folder)
        if (failure := self.load(request)) or request.folder is None:
            return failure or Outcome()
        announce()
        outcome = unread or self.execute(request)
        with self._putting_off_sigterm():
            # Reading can take longer than that grace. The next attempt then starts from here.
            if self.program.tasks[request.task].steps and not (outcome.error or self._being_ended()):
                outcome_file.save(request, outcome, outcome_file.UNREAD)
            witness.forget()
            with contextlib.suppress(OSError):  # whoever waited has gone, and will find the outcome on disk
                announce()
            return self.finish(request, outcome)

    @contextlib.contextmanager
    def _putting_off_sigterm(self) -> Iterator[None]:
        """A simulation that has ended is read and saved in the grace between SIGTERM and SIGKILL."""

        def note(*_: object) -> None:
            self._signalled = True
            # Our guards signal this process before its children. A shutdown may have reached those first.
            self._shutting_down |= not self._being_ended()

        handler = signal.signal(signal.SIGTERM, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if handler is None else handler)
            if self._signalled:
                self._signalled = self._shutting_down = False
                signal.raise_signal(signal.SIGTERM)

    def load(self, request: TrialRequest) -> Outcome | None:
        """Import the task's functions. A failure is lost, since nothing has seen the design yet."""
        spec = self.program.tasks[request.task]
        try:
            for function in spec.functions:
                self._function(function)
        except BaseException as error:
            cause = functions.describe(error, self.program.base).removeprefix("ProblemError: ")
            return Outcome(error=cause, lost=True)
        return None

    def execute(self, request: TrialRequest) -> Outcome:
        """Run the steps or the function in a prepared folder. The outputs of steps are not read yet."""
        spec, folder = self.program.tasks[request.task], request.trial_folder
        function = None if spec.function is None else self._function(spec.function)
        began = self._clock.now()

        def save(aborted: Outcome) -> None:
            outcome_file.save(request, replace(aborted, seconds=self._clock.since(began), ended=time.time()))

        with _inside(folder, spec, request):
            if function is not None:
                outcome = functions.call(function, request.arguments, spec, self.program.base)
                # A function that handles SIGTERM lives through the start of its end, and may return early.
                if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL and self._being_ended():
                    outcome = replace(outcome, terminated=True)
            else:
                try:
                    outcome = run_steps(spec, request, began, save)
                except (OSError, ValueError) as error:
                    outcome = Outcome(error=functions.describe(error, self.program.base))
        return replace(outcome, seconds=self._clock.since(began))

    def finish(self, request: TrialRequest, executed: Outcome) -> Outcome:
        """Read the outputs, save the outcome in the folder, and apply `keep` if the trial succeeded."""
        spec, folder = self.program.tasks[request.task], request.trial_folder
        outcome = replace(self._read(spec, request, executed), ended=time.time())
        if self._shutting_down or self._signalled and outcome.error:
            outcome = replace(outcome, terminated=True)
        if not _succeeded(outcome, spec):
            outcome = unless_disk_full(outcome, folder)
            outcome_file.save(request, outcome)
            return outcome
        if spec.has_downstream:
            with contextlib.suppress(OSError):  # the list can be worked out again
                record_handed_on(folder)
        saved = outcome_file.save(request, outcome)
        with contextlib.suppress(OSError):
            apply_keep(spec, folder)
        if not saved:  # there may be room now
            outcome_file.save(request, outcome)
        return outcome

    def _read(self, spec: TaskSpec, request: TrialRequest, executed: Outcome) -> Outcome:
        folder = request.trial_folder
        if not spec.steps or executed.rejected:
            return _judged(spec, request, executed, executed, {})
        if not isinstance(spec.read, str | bytes):
            readings = read_outputs(spec, request, folder, failed=bool(executed.error))
        elif executed.error:
            return executed
        else:
            function = self._function(spec.read)
            with _inside(folder, spec, request):
                readings = read_by_function(function, spec, folder, self.program.base)
        if not executed.error:
            add_printed(readings, spec, folder, request)
        relied_on = [*readings.files, *(Inputs(folder).written() if spec.has_downstream else [])]
        if disk.may_have_cut_short(folder, relied_on):
            return _disk_full(disk.mount_point(folder), executed)
        read = replace(
            executed,
            results=readings.values,
            error=executed.error or "; ".join(readings.errors[:MOST_ERRORS]) or None,
            sources=readings.sources,
            warnings=tuple(readings.warnings),
        )
        return _judged(spec, request, executed, read, readings.unread)

    def _function(self, function: str | bytes) -> Callable[[Any], Any]:
        if function not in self._functions:
            self._functions[function] = functions.load(function, self.program.base)
        return self._functions[function]


def _judged(
    spec: TaskSpec, request: TrialRequest, executed: Outcome, read: Outcome, unread: dict[str, str]
) -> Outcome:
    """A simulation that has failed is not known to be valid, whatever it printed."""
    has_curves = any(rule.along for rule in spec.rules.values())
    if not (spec.valid_if or spec.abort_if or spec.formulas or has_curves):
        return read
    from pesmoc_dist.evaluate import verdicts  # it loads NumPy

    if executed.error:
        outcome = replace(read, rejected=read.rejected or bool(spec.valid_if or spec.abort_if))
    else:
        outcome = verdicts.judged(spec, request, read, unread)
    return replace(outcome, results=verdicts.storable(outcome.results, [*spec.needed, *spec.rules]))


def _succeeded(outcome: Outcome, spec: TaskSpec) -> bool:
    values = [outcome.results.get(name) for name in spec.outputs]
    return not outcome.error and all(isinstance(v, int | float) and abs(v) < math.inf for v in values)


@contextlib.contextmanager
def _inside(folder: Path, spec: TaskSpec, request: TrialRequest) -> Iterator[None]:
    """Work in the trial's folder, with its logs and its task's `env`."""
    variables = {name: fill(value, request.texts) for name, value in spec.env.items()}
    if spec.function is not None:  # it may run mpirun. A step is told its slots once its ranks are counted.
        told = with_slots(os.environ | variables, None, own_job=spec.slurm is not None)
        variables = dict(told.items() - os.environ.items()) | variables
    before = {name: os.environ.get(name) for name in variables}
    os.chdir(folder)
    _log_into(folder)
    os.environ.update(variables, PWD=str(folder))
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _log_into(folder: Path) -> None:
    """Send this process's output to the trial's logs."""
    for descriptor, name in ((1, STDOUT), (2, STDERR)):
        with (folder / name).open("ab") as log:
            os.dup2(log.fileno(), descriptor)


def main() -> None:
    lifeline, line, memory = map(int, sys.argv[1:])
    clock = Clock(memory)
    clock.tick()  # a trial may begin, and be paused, before the guard's first count
    del sys.argv[1:]  # the user's module may parse them
    signal.pthread_sigmask(signal.SIG_SETMASK, [])  # Ray's processes hand down blocked signals
    # Two guards, so that either cleans up if the other is killed, as Ray does to an actor's children.
    fork_guarded(lifeline)
    fork_guarded(lifeline, on_exit=partial(witness.save_if_finished, clock=clock), clock=clock)
    for descriptor in (lifeline, line):
        os.set_inheritable(descriptor, False)
    os.setpgid(0, 0)
    faulthandler.enable(2)
    sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    channel = Connection(line)
    with contextlib.suppress(EOFError, ConnectionError):
        program: Program = channel.recv()
        sys.path[:] = dict.fromkeys([*program.import_path, *sys.path])
        runner = Runner(program, clock, being_ended=lambda: bool(wait([lifeline], 0)))
        while True:
            channel.send(runner.run(channel.recv(), lambda: channel.send(None)))
