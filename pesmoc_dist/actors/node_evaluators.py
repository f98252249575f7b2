"""The evaluator actors of one job, and the coordinator's handle on each."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import socket
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import replace
from pathlib import Path
from typing import Any

from ray.exceptions import RayError, RayTaskError

from pesmoc_dist.actors import environment, shipping, transfer
from pesmoc_dist.actors.connection import Node, RayConnection
from pesmoc_dist.actors.evaluator import Evaluator
from pesmoc_dist.actors.transfer import Answer, Arguments
from pesmoc_dist.evaluate.errors import Closed, RunFailed
from pesmoc_dist.evaluate.messages import THREADS, Outcome, Program, TrialRequest
from pesmoc_dist.evaluate.worker_notes import on_workers, worker_of

CLOSING = 5.0  # seconds that evaluators get to end their trials before they are killed
STARTING = 30.0  # further seconds for one that must first start, on a node that the job had left
SPARE_THREADS = 4  # beside one for each trial, so that a ping or `close` never waits for one


def work_folder(name: str) -> Path:
    """A run's folder on this node. It outlasts the job, so that the next can collect what finished here."""
    parent = Path(tempfile.gettempdir(), f"pesmoc-work-{os.getuid()}")
    parent.mkdir(mode=0o700, exist_ok=True)
    if parent.lstat().st_uid != os.getuid():
        raise PermissionError(
            f"{parent} belongs to another user. Delete it, or start Ray with another TMPDIR"
        )
    return parent.resolve() / name


class EvaluatorActor:
    """An `Evaluator` on some node, and a way to reach that node's files."""

    def __init__(self) -> None:
        self._evaluator: Evaluator | None = None

    def load(self, program: Program, files: Path | None) -> None:
        """Take the tasks. A worker node has the user's files in `files`, and an environment of its own."""
        if files is not None:
            variables = environment.on_worker_node(program.environment)
            program = replace(shipping.relocated(program, files), environment=variables)
        self._evaluator = Evaluator(program)

    def run(self, request: TrialRequest) -> Outcome:
        assert self._evaluator is not None
        return self._evaluator.run(request)

    def call(self, function: Callable[[], Answer]) -> Answer:
        return function()

    def ping(self) -> None:
        pass

    def close(self, tidy: str | None) -> None:
        """End its trials, and delete the work folder of that name."""
        if self._evaluator is not None:
            self._evaluator.close()
        if tidy is not None:
            transfer.remove(work_folder(tidy))


class NodeEvaluator:
    """One node's actor. Calls block. They raise RayError if it is lost, and whatever was raised there."""

    def __init__(self, pool: NodeEvaluators, node: Node, actor: Any) -> None:
        self.node, self.actor, self._pool = node, actor, pool
        # Nodes that share a temporary folder, as on a network drive, must not share a work folder.
        self.folder_name = hashlib.sha256(os.fsencode(f"{pool.run_key} {node.host}")).hexdigest()[:16]
        self._loaded = False

    @property
    def is_worker(self) -> bool:
        """Whether it is on another node than the coordinator, and so has none of its files."""
        return self.node.id != self._pool.connection.home

    def work_folder(self) -> Path:
        return self.call(work_folder, self.folder_name)

    def call(
        self, function: Callable[Arguments, Answer], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Answer:
        """Run one of this package's functions on that node."""
        return self._ask(self.actor.call, functools.partial(function, *args, **kwargs))

    def run(self, request: TrialRequest) -> Outcome:
        """Run a trial whose paths are that node's."""
        self.load()
        return self._ask(self.actor.run, request)

    def load(self) -> None:
        """Give it the tasks, once. A worker is first sent whichever of the user's files it lacks."""
        program, files = self._pool.program, None
        with self._pool.sending_to(self.node.host):
            if self._loaded:
                return
            if self.is_worker:
                shipment, files = self._pool.shipment(), self.work_folder() / "files"
                lacking = self.call(transfer.outdated, files, shipment.entries, shipment.listed)
                transfer.copy(lacking, (transfer.here, shipping.ROOT), (self.call, files))
                threads = {name: value for name, value in program.environment.items() if name == THREADS}
                program = replace(program, import_path=shipment.import_path, environment=threads)
            self._ask(self.actor.load, program, files)
            self._loaded = True

    def _ask(self, method: Any, *arguments: Any) -> Any:
        connection = self._pool.connection
        try:
            return connection.result(connection.call(method, *arguments))
        except RayTaskError as error:  # the actor lives, and so do its other trials
            if isinstance(error.cause, OSError):
                raise error.cause from None
            raise
        except RayError:
            self._pool.discard(self)
            raise


class NodeEvaluators:
    """Starts a node's actor when it is first needed. `trials` is the run's folder of that name."""

    def __init__(self, connection: RayConnection, program: Program, trials: Path, parallel: int) -> None:
        self.connection, self.program = connection, program
        # What tells this run's work folders from others'. Clients on two machines may have one path.
        self.run_key = str(trials) if connection.home else f"{socket.gethostname()}:{trials}"
        self._threads = parallel + SPARE_THREADS
        self._lock = threading.RLock()
        self._evaluators: dict[str, NodeEvaluator] = {}
        self._outgrown: list[NodeEvaluator] = []  # they finish their trials, and are given no more
        self._sending: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._closed = self._said = False
        self._trials = trials
        self._left: set[str] = set()  # the ids of the nodes whose actors were ended for want of trials
        connection.on_idle.append(self._leave)

    def on(self, node: Node) -> NodeEvaluator:
        with self._lock:
            if self._closed:
                raise Closed
            if node.id not in self._evaluators:
                actor = self.connection.actor(EvaluatorActor, node, threads=self._threads)
                self._evaluators[node.id] = NodeEvaluator(self, node, actor)
            return self._evaluators[node.id]

    def make_room(self, parallel: int) -> None:
        """An actor's threads are fixed when it starts, so more trials at a time need new actors."""
        with self._lock:
            if parallel + SPARE_THREADS > self._threads:
                self._threads = max(parallel + SPARE_THREADS, 2 * self._threads)
                self._outgrown += self._evaluators.values()
                self._evaluators.clear()

    def _all(self) -> list[NodeEvaluator]:
        return [*self._evaluators.values(), *self._outgrown]

    def _end(self, evaluator: NodeEvaluator) -> None:
        if self._evaluators.get(evaluator.node.id) is evaluator:
            del self._evaluators[evaluator.node.id]
        elif evaluator in self._outgrown:
            self._outgrown.remove(evaluator)
        else:
            return
        self.connection.kill(evaluator.actor)

    def _leave(self, idle: set[str]) -> None:
        """End these nodes' actors. One stays while its node has a trial's folder, which would go with it."""
        with self._lock, contextlib.suppress(OSError):
            holding = set(map(worker_of, on_workers(self._trials)))
            for evaluator in (each for each in self._all() if each.node.id in idle):
                # A trial may have been placed there just now.
                if self.connection.usage.is_idle(evaluator.node.id) and evaluator.node.host not in holding:
                    self._end(evaluator)
                    self._left.add(evaluator.node.id)

    def sending_to(self, host: str) -> threading.Lock:
        with self._lock:
            return self._sending[host]

    def shipment(self) -> shipping.Shipment:
        """Listed anew for each node, since a file may have changed. What stays behind is said once."""
        shipment = shipping.shipment(self.program, quiet=self._said)
        self._said = True
        return shipment

    def discard(self, evaluator: NodeEvaluator) -> None:
        """Kill it, in case it was only cut off: its trials are about to run elsewhere."""
        self.connection.avoid(evaluator.node)
        with self._lock:
            self._end(evaluator)

    def close(self, *, tidy: bool) -> None:
        """End every trial that is not detached. With `tidy`, delete the work folders too."""
        left: list[Node] = []
        if tidy and self._left and not self._closed:
            with contextlib.suppress(RunFailed):
                left = [node for node in self.connection.nodes() if node.id in self._left]
        with self._lock:  # these nodes are still idle, so `_leave` would end their new actors
            for node in left:
                self.on(node)
            self._closed = True
            closing = [
                self.connection.call(e.actor.close, e.folder_name if tidy and e.is_worker else None)
                for e in self._all()
            ]
            self._evaluators, self._outgrown = {}, []
        wait(closing, CLOSING + STARTING if left else CLOSING)
