"""A trial's time, without the pauses in which a batch system had stopped or frozen its processes.

No clock of the system leaves those out. So a runner's guard, which is paused along with it and is otherwise
idle, counts the time that it has been awake, in memory that it shares with the runner and the evaluator.
"""

from __future__ import annotations

import mmap
import os
import tempfile
import time
from dataclasses import dataclass

TICK = 0.1  # seconds between the guard's counts
LONGEST_TICK = 0.25  # the rest of a longer one was a pause
DOUBLE = 8  # bytes


def new_memory() -> int:
    """The descriptor of a clock's memory. Where the system allows, it needs no room on a disk."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("pesmoc-clock")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.write(descriptor, bytes(DOUBLE))
    return descriptor


@dataclass(frozen=True)
class Moment:
    monotonic: float
    awake: float


class Clock:
    def __init__(self, memory: int) -> None:
        """It takes over the descriptor."""
        self._awake = memoryview(mmap.mmap(memory, DOUBLE)).cast("d")
        os.close(memory)
        self._ticked = time.monotonic()

    def tick(self) -> None:
        """For one process alone: the guard, and before it the one that it is forked from."""
        before, self._ticked = self._ticked, time.monotonic()
        self._awake[0] += min(self._ticked - before, LONGEST_TICK)

    def now(self) -> Moment:
        return Moment(time.monotonic(), self._awake[0])

    def since(self, began: Moment) -> float:
        """Exact if there was no pause, and otherwise a fraction of a second too long."""
        now = self.now()
        passed = now.monotonic - began.monotonic
        # Until the first tick, nothing is known of pauses.
        return min(passed, now.awake - began.awake + LONGEST_TICK) if now.awake else passed
