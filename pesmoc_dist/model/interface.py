"""All that the rest of the package may know of a model.

A `Model` is fitted once for each Monte Carlo sample, and gives a `Posterior` of each measured output. That is
normal on a warped scale, on which the prior's variance is about 1. Subclass the two protocols: the methods
that have a body here are optional. tests/model/test_interface.py has a whole model in a few lines.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pesmoc_dist.history.readings import Source
from pesmoc_dist.model.data import TrainingData
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array

RESOLUTION = 1e-09  # a variance on the warped scale, below which lies rounding error

NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)
Fallbacks = Counter[str]  # numerical failures that were worked around, by the kinds in `ensemble.REMEDIES`
Memory = dict[Any, Any]  # what a sample's next fit goes on from; plain data, since pickles hold it
RngFor = Callable[..., np.random.Generator]  # the same whole numbers always give the same generator


class Belief(Protocol):
    """A normal belief about one warped output at n points, without the noise of a reading."""

    @property
    def means(self) -> Array:
        """(draws, n); more than one row only after `Posterior.condition`."""

    @property
    def variance(self) -> Array:
        """(n,)"""

    def covariance(self, other: Any) -> Array:
        """(n, m), with a belief of the same posterior at m points."""


class LeftOut(NamedTuple):
    """Each observation, predicted from all the others on the warped scale."""

    data: Observations
    mean: Array
    variance: Array  # noise included


class Posterior(Protocol):
    """Of one output. It must pickle, since samples live on other processes.

    Points may have more inputs than its observations, as when an output is the same in every case. Those come
    last, and make no difference.
    """

    warp: Warp  # between the values of `Observations` and the scale of everything here; see `Warp`
    noise: float  # the variance that a new reading would add
    noisy: bool  # whether that is more than jitter, so that a reading is not the truth

    @abstractmethod
    def at(self, points: Array) -> Belief:
        """The prediction at points (n, d) of the unit cube."""

    @abstractmethod
    def condition(
        self, points: Array, noise: float, normals: Array, fallbacks: Fallbacks
    ) -> tuple[Posterior, Array]:
        """The posterior after made-up readings at `points`, and its means there (draws, n).

        `normals` (draws, n) are standard normal for a joint sample. Zeros leave the mean as it is.
        """

    @abstractmethod
    def path(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """A drawn function, from points (n, d) to values (n,)."""

    @abstractmethod
    def left_out(self) -> LeftOut:
        """Of the output's fine observations, and of none that `condition` has added."""

    def noise_at(self, points: Array) -> Array:
        """(n,): `noise`, where it varies over the space."""
        return np.full(len(points), self.noise)

    def before_conditioning(self, points: Array, after: Any) -> Belief:
        """`at`, which may reuse the belief at these points of a posterior that `condition` returned."""
        return self.at(points)

    def seen_from(self, source: Source) -> Posterior | None:
        """The same posterior, of what that source would read; None if it makes no use of the source."""
        return None

    def covariance_between(self, one: Any, other: Any) -> Array:
        """(n,), of two sources' beliefs at the same points."""
        return np.diag(one.covariance(other))


class Help(NamedTuple):
    """What another source does for the model of an output."""

    error_ratio: float  # the typical error on left-out readings with it, over that without
    correlation: float  # of what it alone predicts with the readings
    used: float  # 1 if this sample makes use of it; of an ensemble, the share that do


class Fit(NamedTuple):
    outputs: list[Posterior]  # of `TrainingData.outputs`
    successes: dict[int, Posterior]  # of `TrainingData.successes`
    helps: dict[tuple[int, Source], Help] = {}  # by measured output and source
    memory: Memory = {}


class GpyModel(NamedTuple):
    regression: Any  # GPy.models.GPRegression
    inputs: Callable[[Array], Array]  # its X, for points of the unit cube
    warp: Warp


class Model(Protocol):
    """The ensemble has one instance, and so has each sample. One may keep work to reuse, but no state."""

    @abstractmethod
    def fit(
        self, data: TrainingData, starts: Any, memory: Memory, rng_for: RngFor, fallbacks: Fallbacks
    ) -> Fit:
        """One sample's. `memory` is that of its fit for the last proposal, and empty at first."""

    def starts(self, data: TrainingData, memories: Sequence[Memory], fallbacks: Fallbacks) -> Any:
        """Whatever is worked out once, for all the samples' fits."""
        return None

    def to_gpy(self, posteriors: Sequence[Any]) -> GpyModel:
        """One model that stands for several samples' posteriors of an output."""
        raise NotImplementedError(f"{type(self).__name__} has no form in GPy")
