"""A trial's last command may succeed just as its runner is killed. The runner's guard then saves that fact.

The guard inherits the orphaned command, and so learns its exit code. It knows which trial that was from a
note in memory that the two have shared since the guard forked the runner.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import pickle
import signal
from dataclasses import replace

from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.clock import Clock, Moment
from pesmoc_dist.evaluate.messages import Outcome, TrialRequest

NOTE_BYTES = 2**18
SUCCEEDED = 0  # in place of a process id: the runner has seen the command end well

_note = mmap.mmap(-1, NOTE_BYTES)


def note_last_command(pid: int, request: TrialRequest, began: Moment) -> None:
    """In the runner. `began` is when the trial did."""
    bare = replace(request, inputs={}, placeholders={}, upstream=(), fields=())
    written = pickle.dumps((pid, bare, began))
    if len(written) <= NOTE_BYTES:
        _note[: len(written)] = written


def forget() -> None:
    _note[0] = 0


def _has_succeeded(pid: int) -> bool:
    """Freeze it first, so that an exit code of 0 cannot be its answer to the SIGTERM that follows."""
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGSTOP)
        _, status = os.waitpid(pid, os.WUNTRACED)
        if not os.WIFSTOPPED(status):
            return status == 0
        os.killpg(pid, signal.SIGTERM)
        os.kill(pid, signal.SIGCONT)
    return False


def save_if_finished(exit_codes: dict[int, int], clock: Clock) -> None:
    """In the guard, once the runner has died. `exit_codes` are of the children that it has collected."""
    # A runner that died of SIGTERM met a shutdown, to which the command may have answered by ending early.
    if not _note[0] or -signal.SIGKILL not in exit_codes.values():
        return
    pid, request, began = pickle.loads(_note)
    if pid == SUCCEEDED or (exit_codes[pid] == 0 if pid in exit_codes else _has_succeeded(pid)):
        outcome_file.save(request, Outcome(seconds=clock.since(began)), outcome_file.UNREAD)
