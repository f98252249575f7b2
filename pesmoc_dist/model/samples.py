"""Where the M samples live: in this process, or spread over actors behind the same interface.

A coordinator imports this to start its actors, before it loads any mathematics.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class SamplesLost(RuntimeError):
    """A worker died with its samples. Empty ones took their place: send the data again and start over."""


class Samples:
    """In this process. `RaySamples` overrides both methods."""

    def __init__(self, samples: Sequence[Any]) -> None:
        self.samples = samples

    def before_update(self) -> None:
        """All the data are about to be sent, so samples may now be made anew in other processes."""

    def call(
        self,
        method: Callable[Concatenate[Any, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> list[Answer]:
        """Run a method of every sample; the answers come in the samples' order."""
        from pesmoc_dist.numerics.threads import one_thread

        with one_thread():
            return [method(sample, *args, **kwargs) for sample in self.samples]
