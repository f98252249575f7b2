"""`pesmoc report`: its progress, and stopping it at any moment."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from pesmoc_dist.cli.terminal import say
from pesmoc_dist.problem import Problem

QUIET_SECONDS = 5.0  # between two lines of progress, where they go to a file


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Shows the current step: in one line on a terminal, and elsewhere in a line now and then."""
    began = said = time.monotonic()

    def log(step: str) -> None:
        nonlocal said
        if time.monotonic() - said >= QUIET_SECONDS:
            said = time.monotonic()
            say(f"[{said - began:.0f} s] {step}", sys.stderr)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        line = display.add_task("", total=None)
        yield lambda step: display.update(line, description=step)


@contextlib.contextmanager
def _stopping() -> Iterator[Callable[[], None]]:
    """SIGTERM and Ctrl-C raise SystemExit at once, and again whenever the yielded function is called.

    Python drops an exception that is raised in a finaliser or in a callback from C, so once is not enough.
    """
    received: list[int] = []

    def raise_if_stopped() -> None:
        if received:
            raise SystemExit(128 + received[0])

    def handle(number: int, frame: object) -> None:
        received.append(number)
        raise_if_stopped()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL)
        stack.callback(raise_if_stopped)
        yield raise_if_stopped


def rebuild_report(problem: Problem, folder: Path) -> None:
    with _progress() as show, _stopping() as raise_if_stopped:
        from pesmoc_dist.report.results import rebuild  # slow, so the progress shows first

        def on_step(step: str) -> None:
            raise_if_stopped()
            show(step)

        outcome = rebuild(problem, folder, on_step)
    say(outcome)
