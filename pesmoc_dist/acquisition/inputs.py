"""What a sample is told: the data, and what to score candidates against."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.moves import Domain
from pesmoc_dist.problem import Space
from pesmoc_dist.problem.space.formulas import Formula

FIRST_COARSE_KEY = 1_000_000  # above those of outputs and tasks


@dataclass(frozen=True)
class OutputFormula:
    """An objective or constraint that is worked out from the parameters and the measured outputs."""

    formula: Formula
    sign: float  # -1 if it is maximised
    parts: tuple[int, ...]  # among the measured outputs
    part_signs: tuple[float, ...]
    space: Space

    def __call__(self, points: Array, parts: Sequence[Array]) -> Array:
        """From its parts' values (..., n). Both they and the result have the signs of minimised values."""
        outputs = {
            name: sign * values
            for name, sign, values in zip(self.formula.parts, self.part_signs, parts, strict=True)
        }
        shape = parts[0].shape if parts else len(points)
        return self.sign * np.broadcast_to(self.formula(self.space.table(points), outputs), shape)


@dataclass(frozen=True)
class CoarseOutput:
    """One output of a task that approximates another."""

    measurement: int
    output: int  # among the measured outputs
    task: int
    data: Observations | None

    @property
    def key(self) -> int:
        return FIRST_COARSE_KEY + self.measurement


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Among all outputs, the objectives come first and are minimised; each constraint is an interval.

    A *measurement* is one output of one task: first the measured outputs themselves, then the coarse ones.
    """

    outputs: tuple[Observations, ...]  # the measured ones
    positions: list[int]  # their places among all outputs
    formulas: dict[int, OutputFormula]  # the others, by their places
    coarse: tuple[CoarseOutput, ...]  # the coarsest first
    task_measurements: Mask  # (tasks, measurements): which task makes which
    objectives: int
    limits: Array  # (all outputs, 2), infinite where open
    successes: dict[int, Observations]  # per task that has failed: 1 where it finished, -1 where it failed
    designs: Array  # (n, d) the evaluated designs that matter most
    domain: Domain

    @cached_property
    def constrained(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.limits).any(1))

    @property
    def exact(self) -> list[int]:
        """The outputs that follow from the parameters alone."""
        return [o for o, formula in self.formulas.items() if not formula.parts]

    @property
    def has_uncertain_formulas(self) -> bool:
        return any(formula.parts for formula in self.formulas.values())

    def measured_for(self, outputs: Collection[int]) -> Mask:
        """Which measured outputs are among these outputs, or are parts of their formulas."""
        parts = {p for o, formula in self.formulas.items() if o in outputs for p in formula.parts}
        return np.array([o in outputs or p in parts for p, o in enumerate(self.positions)])

    def success_key(self, task: int) -> int:
        return len(self.outputs) + task

    @property
    def series(self) -> dict[int, Observations]:
        """Everything that has a GP, by a number that stays the same for the whole run."""
        successes = {self.success_key(task): labels for task, labels in self.successes.items()}
        coarse = {each.key: each.data for each in self.coarse if each.data is not None}
        return dict(enumerate(self.outputs)) | successes | coarse


@dataclass(frozen=True, kw_only=True)
class AcquisitionSpec:
    """Which terms of the score (see `score.py`) are wanted, and what they are measured against."""

    with_gains: bool
    with_ehvi: bool
    front: Array  # (n, K) to be improved on
    fantasy_points: Array  # (m, d) designs that join that front with drawn values: running, or noisy
    pending: tuple[Array, ...]  # per measurement, where it is on its way, or cannot be had
    reference: Array  # (K,)
    units: Array  # (K,) the sides of the box that improvements are a share of
    novelty_exponent: float = 0.0
    success_exponent: float = 1.0
    sd_share: float = 1.0  # of the objectives' sd, that the improvement counts on
    long_shot_chance: float = 0.0  # see `ehvi.constrained.log_holds`
    scoring_samples: frozenset[int] | None = None  # by index, if not all
