"""Running a task's commands, one after another, and saying why one could not start or failed."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pesmoc_dist.evaluate import witness
from pesmoc_dist.evaluate.batch import mpi
from pesmoc_dist.evaluate.clock import Moment
from pesmoc_dist.evaluate.folder import tail
from pesmoc_dist.evaluate.messages import LONGEST_ERROR, STDERR, STDOUT, Outcome, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.placeholders import fill
from pesmoc_dist.evaluate.processes import adopt_orphans, describe_exit, end_descendants, is_termination

if TYPE_CHECKING:
    from pesmoc_dist.evaluate.watch import Watch

# Seconds between looks at `abort_if`: a small share of the time run, within these limits.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.1, 2.0
# What `mpirun` and `srun` say when they could not start the solver, which then has not seen the design.
NO_SLOTS = "There are not enough slots"
NOT_LAUNCHED = re.compile(
    rf"{NO_SLOTS}|(ORTE|PRTE) was unable to reliably start.*"
    r"|srun: error: (Unable to (create step|confirm allocation)|Task launch for|Application launch failed).*"
)
Process = subprocess.Popen[bytes]
MORE_SLOTS = "mpirun has fewer slots than ranks. Ask for a CPU for each, under `resources` or `slurm`"


class Aborted(Exception):
    """A rule under `abort_if` holds."""


def run_steps(
    spec: TaskSpec, request: TrialRequest, began: Moment, save: Callable[[Outcome], None]
) -> Outcome:
    """Run the steps until one fails. The calling process must have no other children.

    An abort is passed to `save` before the solver is signalled, so that no kill from then on can undo it.
    """
    adopt_orphans()
    folder, watch = request.trial_folder, _watch(spec, request)
    note = partial(witness.note_last_command, request=request, began=began)
    try:
        for number, step in enumerate(spec.steps, start=1):
            command = [fill(argument, request.texts) for argument in step]
            stdin = fill(spec.stdin, request.texts) if spec.stdin else None
            last = number == len(spec.steps)
            if stdin and not last and not (folder / stdin).exists():
                stdin = None  # this step may be the one that makes it
            wait = partial(_wait, note=note if last else None, watch=watch)
            if (outcome := _run_step(spec, command, stdin, folder, wait)).error:
                which = f"step {number} ({Path(command[0]).name}): " if len(spec.steps) > 1 else ""
                return replace(outcome, error=f"{which}{outcome.error}")
    except Aborted as cause:
        witness.forget()  # a solver may answer the signal with exit code 0
        save(outcome := Outcome(error=f"aborted, because {cause}", rejected=True))
        return outcome
    finally:
        end_descendants()  # whatever they left in the background
    return Outcome()


def _watch(spec: TaskSpec, request: TrialRequest) -> Watch | None:
    if not spec.abort_if:
        return None
    from pesmoc_dist.evaluate.watch import Watch  # it loads NumPy

    return Watch(spec, request)


def _run_step(
    spec: TaskSpec, command: list[str], stdin: str | None, folder: Path, wait: Callable[[Process], int]
) -> Outcome:
    program = command[0]
    if program in spec.programs and not (folder / program).exists():
        program = str(spec.programs[program])
    if stdin and not (folder / stdin).is_file():
        return Outcome(error=f"stdin: there is no file {stdin!r}. List it under `templates` or `files`")
    with (
        (folder / (stdin or os.devnull)).open("rb") as source,
        (folder / STDOUT).open("ab") as output,
        (folder / STDERR).open("ab") as errors,
        mpi.own_cores(
            command, os.environ, folder, chosen=spec.env, own_job=spec.slurm is not None
        ) as environment,
    ):
        before = output.tell(), errors.tell()
        try:
            # In its own process group, because scripts that clean up with `kill 0` would end the runner too.
            process = subprocess.Popen(
                [program, *command[1:]],
                cwd=folder,
                env=environment,
                stdin=source,
                stdout=output,
                stderr=errors,
                process_group=0,
            )
        except OSError as error:
            return Outcome(error=f"could not start {command[0]!r}: {_why_not(program, error, folder)}")
        code = wait(process)
    if not code:
        return Outcome()
    if failure := NOT_LAUNCHED.search("\n".join(tail(folder / STDERR, 50, start=before[1]))):
        return Outcome(error=MORE_SLOTS if failure[0] == NO_SLOTS else failure[0][:LONGEST_ERROR], lost=True)
    said = tail(folder / STDERR, 1, start=before[1]) or tail(folder / STDOUT, 1, start=before[0])
    cause = ": ".join([describe_exit(code), *said])[:LONGEST_ERROR]
    if script := _windows_script([program, *command[1:]], folder):
        cause += f" ({_line_endings(script)})"
    return Outcome(error=cause, terminated=is_termination(code))


def _wait(process: Process, note: Callable[[int], None] | None, watch: Watch | None) -> int:
    if note is not None:
        note(process.pid)
    began = time.monotonic()
    while watch is not None and process.returncode is None:
        if cause := watch.look():
            raise Aborted(cause)
        pause = min(max((time.monotonic() - began) / 100, SHORTEST_PAUSE), LONGEST_PAUSE)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0 if watch.behind else pause)
    if code := process.wait():
        witness.forget()
    elif note is not None:
        note(witness.SUCCEEDED)
    return code


def _why_not(program: str, error: OSError, folder: Path) -> str:
    path = folder / program if os.sep in program else Path(shutil.which(program) or os.devnull)
    first = _first_line(path)
    if first.startswith(b"#!") and first.endswith(b"\r\n"):
        return _line_endings(program)
    if error.errno in (errno.ENOEXEC, errno.EACCES) and first and b"\0" not in first and first[:2] != b"#!":
        also = " and make it executable" if error.errno == errno.EACCES else ""
        return (
            f"it does not begin with a #! line. Add one such as #!/bin/sh{also}, "
            f"or put its interpreter first in the command, as in [sh, {Path(program).name}]"
        )
    if error.errno == errno.ENOEXEC:
        return "it is no program for this machine. Build it here, or put its interpreter first in the command"
    if error.errno != errno.ENOENT:
        return f"{error.strerror}. Make it executable, or put its interpreter first in the command"
    if first.startswith(b"#!"):
        return f"the interpreter in its first line, {first[2:].strip().decode(errors='replace')}, is missing"
    if first:
        return "the program is there, but the loader that it was built for is not. Build it for this machine"
    if os.sep in program:
        remedy = "A command runs in the trial's folder: list the program under `files`, or give its full path"
    elif (folder / program).exists():
        remedy = f"Write ./{program} for a program in the trial's folder"
    else:
        remedy = f"Install it on every node, or give its path, as ./{program} for one beside the config"
    return f"{error.strerror}. {remedy}"


def _first_line(path: Path) -> bytes:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.readline(256)
    return b""


def _windows_script(command: Sequence[str], folder: Path) -> str | None:
    """A script in this command that its line endings break. Python and most solvers do not mind them."""
    by_a_shell = Path(command[0]).name in ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh")
    for position, name in enumerate(command):
        first = _first_line(folder / name)
        is_script = first.startswith(b"#!") if position == 0 else by_a_shell
        if is_script and first.endswith(b"\r\n"):
            return name
    return None


def _line_endings(script: str) -> str:
    return f"{script} has Windows line endings (CRLF). Save it with Unix ones (LF), as dos2unix does"
