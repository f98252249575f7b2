"""Where the M sample states live: in this process, or spread over workers behind the same interface."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol


class SamplesLost(RuntimeError):
    """A worker died with its samples. Empty ones took their place: send the data again and start over."""


class Samples(Protocol):
    def call(self, method: str, *args: Any) -> list[Any]:
        """Run a method of every sample state; the results come in the samples' order."""


class SampleGroup:
    """Some of the sample states, in this process. A state depends on its index, never on its group.

    A group can be pickled. Every proposal starts with `update`, which carries all the data, so a new
    group can take over at that call.
    """

    def __init__(self, indices: Iterable[int], seed: int) -> None:
        from pesmoc_dist.acquisition.sample import Sample

        self.states = [Sample(index, seed) for index in indices]

    def call(self, method: str, *args: Any) -> list[Any]:
        from pesmoc_dist.model.threads import one_thread

        with one_thread():
            return [getattr(state, method)(*args) for state in self.states]
