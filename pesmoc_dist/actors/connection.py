"""One job's use of Ray: its nodes, its actors and its waiting threads, all of which `close` ends."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pesmoc_dist.actors.usage import Usage
from pesmoc_dist.evaluate.errors import Closed, RunFailed

# Seconds for which the list of nodes is taken as current.
NODE_LIST_LIFETIME = 1.0
# Ray takes up to a minute to declare a silent node dead; until then, new work avoids it if it can.
AVOIDANCE = 60.0
# After a cut, an actor may have dropped its connection, and an answer with it, while this end still waits.
# Ray finds that out only when it next sends something, so every actor is sent something this often.
PING_INTERVAL = 10.0


@dataclass(frozen=True)
class Node:
    id: str
    host: str
    resources: dict[str, float]

    @property
    def cpus(self) -> float:
        return self.resources.get("CPU", 0.0)


def _is_client() -> bool:
    return ray.util.client.ray.is_connected()


class RayConnection:
    """Safe to use from any thread."""

    def __init__(self) -> None:
        # The coordinator's node. A `ray://` client is on none, and shares its files with none.
        self.home: str | None = None if _is_client() else ray.get_runtime_context().get_node_id()
        self._lock = threading.RLock()
        self._closed: Future[None] = Future()
        self._actors: list[Any] = []
        self._groups: list[Any] = []
        self._nodes: list[Node] = []
        self._listed = -NODE_LIST_LIFETIME
        self._avoided_until: dict[str, float] = {}
        self.usage = Usage()
        self.on_idle: list[
            Callable[[set[str]], None]
        ] = []  # each takes its actors off the nodes of these ids
        threading.Thread(target=self._ping, name="pesmoc-ping", daemon=True).start()

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        """Wraps every call of Ray, which would start a cluster of its own if called after shutdown."""
        with self._lock:
            if self._closed.done():
                raise Closed
            yield

    def _ping(self) -> None:
        while not wait([self._closed], PING_INTERVAL).done:
            with contextlib.suppress(Closed), self.open():
                for actor in self._actors:
                    actor.ping.remote()
            with contextlib.suppress(Closed, RunFailed, RayError):  # the job's own threads meet these too
                if idle := self.idle_nodes():
                    for leave in self.on_idle:
                        leave(idle)

    @property
    def can_shrink(self) -> bool:
        """Whether there are more nodes than the SLURM allocation or the launcher keeps in any case."""
        return len(self.nodes()) > self.usage.promised

    def idle_nodes(self) -> set[str]:
        """The ids of those that the autoscaler might remove, if no actor were on them."""
        workers = [node.id for node in self.nodes() if node.id != self.home]
        return set(filter(self.usage.is_idle, workers)) if self.can_shrink else set()

    def nodes(self) -> list[Node]:
        """Every living node, the coordinator's last."""
        with self.open():
            if time.monotonic() - self._listed >= NODE_LIST_LIFETIME:
                alive = [node for node in ray.nodes() if node["Alive"]]
                nodes = [Node(n["NodeID"], n["NodeManagerAddress"], n["Resources"]) for n in alive]
                self._nodes = sorted(nodes, key=lambda node: (node.id == self.home, node.id))
                self._listed = time.monotonic()
                self.usage.note_nodes([node.id for node in nodes])
            if not self._nodes:
                raise RunFailed("Ray has stopped. Run the same command to go on.")
            return self._nodes

    def node(self, id: str) -> Node:
        """A node that Ray has just named, and that may have joined or died a moment ago."""
        with self.open():
            if all(node.id != id for node in self._nodes):
                self._listed = -NODE_LIST_LIFETIME
            return next((node for node in self.nodes() if node.id == id), Node(id, "unknown", {}))

    def seconds_since_last_join(self) -> float:
        """The age of the newest node. Infinite for a Ray that this process started, or cannot ask."""
        with self.open():
            worker = ray._private.worker.global_worker
            if self.home is None or worker.node.head:
                return math.inf
            started = max(node.start_time_ms for node in worker.gcs_client.get_all_node_info().values())
        return abs(time.time() - started / 1000)  # its clock may be ahead of this one

    def working_nodes(self) -> list[Node]:
        """Where new work goes. A node with no CPUs, as heads often are, is used only if it must be."""
        nodes = self.nodes()
        working = [node for node in nodes if node.cpus] or nodes
        now = time.monotonic()
        return [node for node in working if self._avoided_until.get(node.id, now) <= now] or working

    def avoid(self, node: Node) -> None:
        """Send new work elsewhere for a while, after trouble there. The coordinator's own node is exempt."""
        self._listed = -NODE_LIST_LIFETIME
        if node.id != self.home:
            self._avoided_until[node.id] = time.monotonic() + AVOIDANCE

    def actor(self, kind: type, node: Node, *arguments: Any, threads: int = 1) -> Any:
        """An actor on this node. It must have a method `ping`. It holds no CPU, so it delays no trial."""
        there = NodeAffinitySchedulingStrategy(node.id, soft=False)
        with self.open():
            remote = ray.remote(num_cpus=0, max_concurrency=threads, scheduling_strategy=there)(kind)
            self._actors.append(remote.remote(*arguments))
            return self._actors[-1]

    def kill(self, actor: Any) -> None:
        with self.open():
            if actor in self._actors:
                self._actors.remove(actor)
                ray.kill(actor)

    @contextlib.contextmanager
    def reserving(self, resources: dict[str, float]) -> Iterator[Any]:
        """A placement group, which holds these resources on one node from when Ray can grant them."""
        with self.open():
            group = ray.util.placement_group([resources])
            self._groups.append(group)
        try:
            yield group
        finally:
            with self.open():
                self._groups.remove(group)
                ray.util.remove_placement_group(group)

    def call(self, method: Any, *arguments: Any) -> Future[Any]:
        with self.open():
            return method.remote(*arguments).future()

    def wait(self, future: Future[Any], timeout: float | None = None) -> bool:
        """Whether the call has ended, well or badly."""
        wait([future, self._closed], timeout, FIRST_COMPLETED)
        if self._closed.done():
            raise Closed
        return future.done()

    def result(self, future: Future[Any]) -> Any:
        self.wait(future)
        return future.result()

    def close(self) -> None:
        with self.open():
            self._closed.set_result(None)
            for actor in self._actors:
                ray.kill(actor)
            for group in self._groups:
                ray.util.remove_placement_group(group)
