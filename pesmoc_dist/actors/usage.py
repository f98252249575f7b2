"""Which nodes the job can do without. Ray's autoscaler removes a node only once no actor is left on it."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

IDLE = 30.0  # seconds without a trial, after which a node is left


def promised_nodes(environment: Mapping[str, str], home: Path) -> int:
    """How many nodes the SLURM allocation has, or Ray's launcher was asked for; 1 if neither says."""
    if (allocated := environment.get("SLURM_JOB_NUM_NODES", "")).isdecimal():
        return int(allocated)
    # The launcher leaves its config on the head, with the defaults filled in.
    with contextlib.suppress(OSError, yaml.YAMLError, LookupError, TypeError, AttributeError, ValueError):
        config = yaml.safe_load((home / "ray_bootstrap_config.yaml").read_text())
        return 1 + sum(kind.get("min_workers", 0) for kind in config["available_node_types"].values())
    return 1


class Usage:
    """The job's trials on each node, by the node's id. Safe to use from any thread."""

    def __init__(self) -> None:
        self.promised = promised_nodes(os.environ, Path("~").expanduser())
        self.running: Counter[str] = Counter()
        self.started: Counter[str] = Counter()
        self.last_used: dict[str, float] = {}  # or first seen, by the monotonic clock
        self._lock = threading.Lock()

    def note_nodes(self, ids: list[str]) -> None:
        now = time.monotonic()
        with self._lock:
            self.last_used = dict.fromkeys(ids, now) | self.last_used

    @contextlib.contextmanager
    def trial_on(self, id: str) -> Iterator[None]:
        with self._lock:
            self.running[id] += 1
            self.started[id] += 1
        try:
            yield
        finally:
            with self._lock:
                self.last_used[id] = time.monotonic()
                self.running[id] -= 1

    def is_idle(self, id: str) -> bool:
        with self._lock:
            return not self.running[id] and time.monotonic() - self.last_used[id] > IDLE
