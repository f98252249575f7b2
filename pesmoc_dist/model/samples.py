"""Where the M samples live: in this process, or spread over actors behind the same interface."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Concatenate, ParamSpec, Protocol, TypeVar

if TYPE_CHECKING:
    from pesmoc_dist.acquisition.sample import Sample

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class SamplesLost(RuntimeError):
    """A worker died with its samples. Empty ones took their place: send the data again and start over."""


class Samples(Protocol):
    def before_update(self) -> None:
        """All the data are about to be sent, so samples may now move to other processes."""

    def call(
        self,
        method: Callable[Concatenate[Sample, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> list[Answer]:
        """Run a method of `Sample` on every sample; the answers come in the samples' order."""


class SampleGroup:
    """Some of the samples, in this process. A sample depends on its index, never on its group."""

    def __init__(self, indices: Iterable[int], seed: int) -> None:
        from pesmoc_dist.acquisition.sample import Sample

        self.states = [Sample(index, seed) for index in indices]

    def before_update(self) -> None:
        """These samples stay where they are."""

    def call(
        self,
        method: Callable[Concatenate[Sample, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> list[Answer]:
        from pesmoc_dist.numerics.threads import one_thread

        with one_thread():
            return [method(state, *args, **kwargs) for state in self.states]
