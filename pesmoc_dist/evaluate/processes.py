"""Process trees that end whole, whatever their members do and however their owner dies."""

from __future__ import annotations

import contextlib
import ctypes
import os
import select
import shutil
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

from pesmoc_dist.evaluate.clock import TICK, Clock

PR_SET_CHILD_SUBREAPER = 36
# Seconds between SIGTERM and SIGKILL, in which a solver can hand back its licence.
GRACE = 1.0
# A process stuck in the kernel, as on a dead network drive, outlives SIGKILL; do not wait for ever.
GIVE_UP = 20.0


def python_command(module: str, *arguments: object) -> list[str]:
    """The command that runs a module's `main`, with nothing of the working folder on the import path."""
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.append({root!r}); from {module} import main; main()"
    return [sys.executable, "-P", "-c", code, *map(str, arguments)]


def adopt_orphans() -> None:
    """Become the parent of any descendant whose own parent ends, so that no daemon leaves the tree."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def reap() -> tuple[dict[int, int], bool]:
    """Collect the children that have ended: their exit codes by pid, and whether any is still alive."""
    codes: dict[int, int] = {}
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    except ChildProcessError:
        return codes, False
    return codes, True


def _signal_descendants(number: signal.Signals) -> None:
    import psutil

    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            process.send_signal(number)


def end_descendants(grace: float = GRACE) -> None:
    """End every process below this one. Only for processes of ours, which have called `adopt_orphans`."""
    if grace and reap()[1]:
        _signal_descendants(signal.SIGTERM)
    start = time.monotonic()
    while reap()[1] and (waited := time.monotonic() - start) < GIVE_UP:
        if waited >= grace:
            _signal_descendants(signal.SIGKILL)
        time.sleep(0.01)


def _watch(child: int, lifeline: int, clock: Clock | None) -> dict[int, int]:
    """Wait for the child to end, and return the latest exit codes; none if the lifeline closes first."""
    wakeups, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    if clock is not None:
        # SLURM begins a pause with this signal, which stops the child, but which an orphaned group ignores.
        signal.signal(signal.SIGTSTP, lambda *_: signal.raise_signal(signal.SIGSTOP))
    watched = select.poll()  # select.select refuses descriptors from 1,024 on
    for descriptor in (lifeline, wakeups):
        watched.register(descriptor, select.POLLIN)
    while child not in (codes := reap()[0]):
        ready = dict(watched.poll(None if clock is None else 1000 * TICK))
        if clock is not None:
            clock.tick()
        if lifeline in ready:
            return {}
        if wakeups in ready:
            os.read(wakeups, 4096)
    return codes


def fork_guarded(
    lifeline: int,
    *,
    on_exit: Callable[[dict[int, int]], None] | None = None,
    grace: float = GRACE,
    remove: Path | None = None,
    clock: Clock | None = None,
) -> None:
    """Fork, and return in the child alone. The parent stays behind as its guard.

    When the child ends, or the lifeline's other end closes (which the kernel sees to, even after
    `kill -9`), the guard ends everything below it and deletes the folder `remove`. If the child ended,
    it first calls `on_exit` with all the exit codes that it has, and writes the child's to the lifeline.
    Until then it keeps the `clock` going.
    """
    adopt_orphans()
    if not (child := os.fork()):
        return
    try:
        codes = _watch(child, lifeline, clock)
        if on_exit and codes:
            with contextlib.suppress(Exception):  # nothing may keep the guard from cleaning up
                on_exit(codes)
            with contextlib.suppress(OSError):
                os.write(lifeline, str(codes[child]).encode())
        end_descendants(grace)
        if remove is not None:
            shutil.rmtree(remove, ignore_errors=True)
    finally:
        os._exit(0)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"killed by {names.get(-code, f'signal {-code}')}"


def is_termination(code: int) -> bool:
    """Whether a process was told to end, as in a shutdown. A shell passes signal n on as 128 + n."""
    return any(code in (-n, 128 + n) for n in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL))
