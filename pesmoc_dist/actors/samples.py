"""The models' samples, spread over actors. Each depends on its index alone, so where it lives is free."""

from __future__ import annotations

import logging
import math
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Concatenate

from ray.exceptions import RayError, RayTaskError

from pesmoc_dist.actors import usage
from pesmoc_dist.actors.connection import Node, RayConnection
from pesmoc_dist.model.samples import Answer, Arguments, Samples, SamplesLost
from pesmoc_dist.problem.records import Method

log = logging.getLogger("pesmoc_dist")

# After this many losses with no proposal's worth of calls in between, actors are given up.
MOST_LOSSES = 3
# Where proposing is what holds a run up, a node with samples is at work, even without trials. So each second
# of the samples' work keeps their nodes for this many more, up to a limit.
KEPT_FOR, LONGEST_KEPT = 4.0, 300.0


def _group(indices: range, seed: int) -> Samples:
    from pesmoc_dist.acquisition.sample import local_samples  # slow, and the coordinator may never need it

    return local_samples(indices, seed)


class SampleActor:
    """Everything travels pickled: arrays that Ray unpacks are read-only, which compiled loops refuse."""

    def __init__(self, indices: range, seed: int) -> None:
        self.hold(indices, seed)

    def hold(self, indices: range, seed: int) -> None:
        self.group = _group(indices, seed)

    def call(self, request: bytes) -> bytes:
        method, args, kwargs = pickle.loads(request)
        return pickle.dumps(self.group.call(method, *args, **kwargs))

    def ping(self) -> None:
        pass


@dataclass(frozen=True)
class SampleShare:
    """One actor, and the samples that it holds."""

    node: Node
    indices: range
    actor: Any


def spread(nodes: list[Node], samples: int, actors: int | None) -> list[tuple[Node, range]]:
    """A node and a share of the samples for each actor. Every node gets one before any gets two."""
    if actors is None:
        most = max(1, min(samples, int(sum(node.cpus for node in nodes))))
        # A proposal waits for the busiest actor. With 10 samples and 8 CPUs that one has 2, so 5 actors do.
        actors = math.ceil(samples / math.ceil(samples / most))
    actors = min(actors, samples)
    taken: Counter[str] = Counter()
    plan = []
    for position in range(actors):
        node = min(nodes, key=lambda node: taken[node.id] / max(node.cpus, 1))
        taken[node.id] += 1
        plan.append((node, range(position * samples // actors, (position + 1) * samples // actors)))
    return plan


class RaySamples(Samples):
    """The actors start when this is made, and load the mathematics while the initial design runs."""

    def __init__(
        self, connection: RayConnection, method: Method, seed: int, on_move: Callable[[list[str]], None]
    ) -> None:
        self.connection, self.method, self.seed, self.on_move = connection, method, seed, on_move
        self.shares: list[SampleShare] = []
        self._losses = 0
        self._lost_since_update = False
        self._local: Samples | None = None
        self._lock = threading.RLock()  # between the search, and the thread that leaves idle nodes
        self._asked = self._kept_until = time.monotonic()
        self._emptied = False
        self._assign(self._plan())
        connection.on_idle.append(self._leave)

    def before_update(self) -> None:
        if self._local is None:
            self._losses *= self._lost_since_update
            self._lost_since_update = False
            with self._lock:
                self._rebalance()
                self._asked, self._emptied = time.monotonic(), False

    def call(
        self,
        method: Callable[Concatenate[Any, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> list[Answer]:
        if self._local is not None:
            return self._local.call(method, *args, **kwargs)
        request = pickle.dumps((method, args, kwargs))
        with self._lock:
            if self._emptied:
                raise SamplesLost("the samples have left an idle node")
            began = time.monotonic()
            replies = self._gather([self.connection.call(share.actor.call, request) for share in self.shares])
            self._asked = now = time.monotonic()
            self._kept_until = min(max(self._kept_until, now) + KEPT_FOR * (now - began), now + LONGEST_KEPT)
        return [result for reply in replies for result in pickle.loads(reply)]

    def _plan(self) -> list[tuple[Node, range]]:
        nodes, idle = self.connection.working_nodes(), self.connection.idle_nodes()
        holding = [node for node in nodes if any(share.node.id == node.id for share in self.shares)]
        kept = holding if time.monotonic() < self._kept_until else []
        in_use = [node for node in nodes if node.id not in idle or node in kept]
        return spread(in_use or holding[:1] or nodes[:1], self.method.samples, self.method.actors)

    def _leave(self, idle: set[str]) -> None:
        """Move off idle nodes while no proposal comes to do so. The new actors start before the next one."""
        if self._lock.acquire(blocking=False):
            try:
                there = any(share.node.id in idle for share in self.shares)
                if there and time.monotonic() - self._asked > usage.IDLE and (plan := self._new_plan()):
                    self._emptied = True
                    self._assign(plan)
            finally:
                self._lock.release()

    def _new_plan(self) -> list[tuple[Node, range]] | None:
        """None if the samples are where they should be."""
        plan, present = self._plan(), [(share.node.id, share.indices) for share in self.shares]
        return None if [(node.id, indices) for node, indices in plan] == present else plan

    def _gather(self, calls: list[Future[Any]]) -> list[Any]:
        """The answers to one call for each share."""
        for call in calls:
            self.connection.wait(call)
        errors = [call.exception() for call in calls]
        dead = [share for share, error in zip(self.shares, errors, strict=True) if _is_loss(error)]
        if dead:
            self._replace(dead)
            raise SamplesLost(f"a sample actor on {dead[0].node.host} was lost")
        for error in filter(None, errors):
            raise getattr(error, "cause", error) from error  # as it would be raised in this process
        return [call.result() for call in calls]

    def _rebalance(self) -> None:
        """Divide the samples anew if nodes have joined, left or fallen idle."""
        if plan := self._new_plan():
            self._gather([self.connection.call(share.actor.ping) for share in self.shares])  # notes a loss
            self._assign(plan)

    def _assign(self, plan: list[tuple[Node, range]]) -> None:
        """Have the actors of this plan, keeping those that are already on the right node."""
        spare, self.shares = self.shares, []
        for node, indices in plan:
            if kept := next((share for share in spare if share.node.id == node.id), None):
                spare.remove(kept)
                self.connection.call(kept.actor.hold, indices, self.seed)
            actor = kept.actor if kept else self.connection.actor(SampleActor, node, indices, self.seed)
            self.shares.append(SampleShare(node, indices, actor))
        for share in spare:
            self.connection.kill(share.actor)
        self.on_move([share.node.host for share in self.shares])

    def _replace(self, dead: list[SampleShare]) -> None:
        """Start over with empty samples, which the next `update` fits again."""
        for share in dead:
            self.connection.avoid(share.node)
            self.connection.kill(share.actor)
            self.shares.remove(share)
        self._losses += 1
        self._lost_since_update = True
        if self._losses < MOST_LOSSES:
            for host in sorted({share.node.host for share in dead}):
                log.warning("A sample actor on %s was lost; it is rebuilt from the history.", host)
            self._assign(self._plan())
        else:
            log.warning("Sample actors keep dying, so the coordinator does their work from now on.")
            self._assign([])
            self._local = _group(range(self.method.samples), self.seed)


def _is_loss(error: BaseException | None) -> bool:
    died_at_birth = getattr(error, "actor_init_failed", False)
    return died_at_birth or (isinstance(error, RayError) and not isinstance(error, RayTaskError))
