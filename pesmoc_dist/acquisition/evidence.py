"""What a sample is told: the data, and what the next proposal aims at. Arrays only, so it travels well."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition.moves import Domain
from pesmoc_dist.model.compiled import Array, Indices
from pesmoc_dist.model.observations import Observations


@dataclass(frozen=True)
class Evidence:
    """Objectives come first and are minimised; each constraint is an interval."""

    outputs: tuple[Observations, ...]
    objectives: int
    limits: Array  # (outputs, 2), infinite where open
    successes: dict[int, Observations]  # per task that has failed: 1 where it finished, -1 where it failed
    designs: Array  # (n, d) the evaluated designs that matter most
    domain: Domain

    @cached_property
    def constrained(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.limits).any(1))

    @property
    def series(self) -> dict[int, Observations]:
        """Everything that has a GP, by a number that stays the same for the whole run."""
        offset = len(self.outputs)
        return dict(enumerate(self.outputs)) | {offset + task: data for task, data in self.successes.items()}


@dataclass(frozen=True)
class Aim:
    """What candidates are scored against."""

    gains: bool  # whether PESMOC's gains are wanted
    stake: bool  # whether the expected hypervolume improvement is
    front: Array  # (n, K) to be improved on
    unsure: Array  # (m, d) designs that join the front with values not yet known: running, or noisy
    pending: tuple[Array, ...]  # per output, where a measurement is on its way, or cannot be had
    reference: Array  # (K,)
    units: Array  # (K,) the sides of the box that improvements are a share of
    voters: frozenset[int] | None = None  # the samples that score, if not all
    patience: float = 0.0  # the power of a design's novelty that weighs its stake
