"""A task's `resources`: Ray reserves them for each trial, and takes them back when the trial ends."""

from __future__ import annotations

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from typing import Any

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from pesmoc_dist.actors.connection import Node, RayConnection
from pesmoc_dist.actors.environment import GPU_VARIABLES
from pesmoc_dist.evaluate.errors import Closed, RunFailed
from pesmoc_dist.evaluate.messages import RESERVED_CPUS, THREADS
from pesmoc_dist.problem import Problem, ProblemError, Task

log = logging.getLogger("pesmoc_dist")

RAY_NAMES = {"cpus": "CPU", "gpus": "GPU"}
NODE_SHARE = 0.001  # of the resource that Ray names after each node, to tie a reservation to it
# Seconds that a cluster gets to bring up a node that fits, and after which a busy one is mentioned.
PATIENCE, LONG_WAIT = 900.0, 60.0


def request(task: Task) -> dict[str, float]:
    return {RAY_NAMES.get(name, name): amount for name, amount in task.resources.items() if amount}


def shortage(task: Task, nodes: list[Node]) -> str | None:
    """Why no node could run this task even when idle, if that is so."""
    if any(all(n.resources.get(name, 0) >= amount for name, amount in request(task).items()) for n in nodes):
        return None
    most = {
        name: max(node.resources.get(RAY_NAMES.get(name, name), 0) for node in nodes)
        for name in task.resources
    }
    return f"tasks.{task.name}.resources: no node has {_listed(task.resources)} (at most {_listed(most)})."


def _listed(amounts: Mapping[str, float]) -> str:
    return ", ".join(
        f"memory: {amount / 2**30:.3g} GiB" if name == "memory" else f"{name}: {amount:g}"
        for name, amount in amounts.items()
    )


def refuse_unmeetable(problem: Problem, nodes: list[Node]) -> None:
    """For a Ray that cannot grow."""
    for task in problem.tasks.values():
        if task.slurm is None and (missing := shortage(task, nodes)):
            raise ProblemError(f"{missing} Ask for less, or join a cluster that has it with --address.")


def _inspect_reservation() -> tuple[str, dict[str, str]]:
    """Runs inside a reservation, to learn its node and the variables by which Ray names its GPUs."""
    gpus = {name: os.environ[name] for name in GPU_VARIABLES if os.environ.get(name)}
    return ray.get_runtime_context().get_node_id(), gpus


class Reservations:
    def __init__(self, connection: RayConnection, draining: threading.Event) -> None:
        self.connection = connection
        self.draining = draining
        self._said: set[str] = set()
        self._inspect_reservation = ray.remote(max_calls=0, max_retries=0)(_inspect_reservation)

    @contextlib.contextmanager
    def hold(self, task: Task) -> Iterator[tuple[str, dict[str, str]]]:
        """Wait for the task's resources. Yields their node's id, and the variables that name them."""
        wanted = request(task)
        with self.connection.reserving(wanted) as group:
            inside = PlacementGroupSchedulingStrategy(group, placement_group_bundle_index=0)
            probe = self._inspect_reservation.options(
                num_cpus=0, num_gpus=wanted.get("GPU"), scheduling_strategy=inside
            )
            answer = self.connection.call(probe)
            self._wait(task, answer)
            node, gpus = answer.result()
            granted = gpus if "GPU" in wanted else {}
            if "CPU" in wanted:
                granted |= dict.fromkeys([THREADS, RESERVED_CPUS], str(max(1, int(wanted["CPU"]))))
            yield node, granted

    def hold_again(self, task: Task, node: Node) -> contextlib.AbstractContextManager[object]:
        """Reserve the resources of a trial that is already running on `node`, without waiting for them."""
        return self.connection.reserving(request(task) | {f"node:{node.host}": NODE_SHARE})

    def _wait(self, task: Task, answer: Future[Any]) -> None:
        asked = possible = time.monotonic()
        while not self.connection.wait(answer, 0.5) and not self.draining.is_set():
            now = time.monotonic()
            if (missing := shortage(task, self.connection.nodes())) is None:
                possible = now
                if now - asked > LONG_WAIT:
                    self._say(f"Trials of {task.name} wait for {_listed(task.resources)}, now in use.")
            elif now - possible < PATIENCE:
                self._say(f"{missing} Waiting up to {PATIENCE / 60:g} minutes for such a node to join.")
            else:
                raise RunFailed(f"{missing} Add such a node or ask for less, then run the same command.")
        if self.draining.is_set():
            raise Closed

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)
