"""Which node runs a trial, and whether to wait for one that is about to join."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterator

from pesmoc_dist.actors.connection import Node, RayConnection
from pesmoc_dist.actors.resources import Reservations, request
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.problem import Task

log = logging.getLogger("pesmoc_dist")

# A cluster whose newest node is younger than this many seconds is taken to be still forming.
FORMING = 30.0
# Seconds from the job's start for which a node that SLURM or the launcher promises is waited for.
PROMISED_WAIT = 600.0
LOOK_AGAIN = 0.5  # seconds between looks for new nodes, while a trial is held back


class Arrivals:
    """Whether more nodes are about to join, so that a job's first trials do not all crowd onto the head."""

    def __init__(self, connection: RayConnection) -> None:
        self._connection = connection
        self._promised = connection.usage.promised
        self._began = time.monotonic()
        self._over = self._said = False

    def expected(self) -> bool:
        """Whether to wait for more nodes. Once the answer is no, it stays no."""
        if not self._over:
            self._over = time.monotonic() - self._began > PROMISED_WAIT or not self._expected()
        return not self._over

    def _expected(self) -> bool:
        joined, quiet_for = len(self._connection.nodes()), self._connection.seconds_since_last_join()
        if self._promised == 1 or math.isinf(quiet_for):  # the promise is not about such a Ray
            return quiet_for < FORMING
        if joined < self._promised and not self._said:
            self._said = True
            log.warning(
                "Only %d of %d nodes have joined. For up to %g minutes, each trial waits for a free CPU.",
                joined,
                self._promised,
                PROMISED_WAIT / 60,
            )
        return joined < self._promised


class Placement:
    """Safe to use from any thread. With `can_grow`, other nodes may still join the cluster."""

    def __init__(self, connection: RayConnection, draining: threading.Event, *, can_grow: bool) -> None:
        self._connection, self._draining = connection, draining
        self._reservations = Reservations(connection, draining)
        self._arrivals = Arrivals(connection) if can_grow else None
        self._freed = threading.Condition()
        self._usage = connection.usage

    @contextlib.contextmanager
    def place(self, task: Task) -> Iterator[tuple[Node, dict[str, str]]]:
        """The node, and the variables that name the trial's share of it.

        Ray chooses for a task with resources. Any other goes where there are the fewest trials a CPU.
        """
        with contextlib.ExitStack() as stack:
            reserved, granted = None, dict[str, str]()
            if request(task):
                reserved, granted = stack.enter_context(self._reservations.hold(task))
            with self._freed:
                node = self._connection.node(reserved) if reserved else self._least_busy()
                stack.enter_context(self._counted(node))
            yield node, granted

    @contextlib.contextmanager
    def adopt(self, task: Task, node: Node) -> Iterator[None]:
        """Count a trial that is already running on this node, and reserve its resources there again."""
        reservation = self._reservations.hold_again(task, node) if request(task) else contextlib.nullcontext()
        with reservation, self._counted(node):
            yield

    def _least_busy(self) -> Node:
        """While more nodes are expected, wait for one that has a free CPU."""
        while True:
            node = min(self._connection.working_nodes(), key=self._load)
            if self._usage.running[node.id] < node.cpus or not (self._arrivals and self._arrivals.expected()):
                return node
            self._freed.wait(LOOK_AGAIN)
            if self._draining.is_set():
                raise Closed

    def _load(self, node: Node) -> tuple[float, float]:
        """Equals take turns, unless that would keep nodes in the cluster which it could do without."""
        usage = self._usage
        turn = -usage.last_used[node.id] if self._connection.can_shrink else usage.started[node.id]
        return usage.running[node.id] / max(node.cpus, 1), turn

    @contextlib.contextmanager
    def _counted(self, node: Node) -> Iterator[None]:
        try:
            with self._usage.trial_on(node.id):
                yield
        finally:
            with self._freed:
                self._freed.notify()
