"""The parts of a problem, as frozen records. An internal value is sign * the user's value."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Output:
    """An objective (minimised, internally), a constraint (an internal interval), or both."""

    name: str
    sign: float = 1.0
    objective: bool = False
    low: float = -math.inf
    high: float = math.inf
    reference: float | None = None  # internal
    noise: float | None = None  # sd in the user's units; None when it is learnt

    @property
    def goal(self) -> str:
        """An objective's direction, as a config writes it."""
        return "minimize" if self.sign > 0 else "maximize"

    @property
    def constraint(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def thresholds(self) -> dict[str, float]:
        """The constraint as the user wrote it: `min`, `max`, both or neither."""
        ends = zip(["min", "max"], sorted([self.sign * self.low, self.sign * self.high]), strict=True)
        return {key: value for key, value in ends if math.isfinite(value)}


@dataclass(frozen=True)
class Task:
    """One simulation, and the outputs that it gives."""

    name: str
    outputs: tuple[str, ...]
    cost: float | None = None
    function: str | Callable[..., Any] | None = None
    command: tuple[str, ...] | None = None
    templates: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    timeout: float | None = None  # seconds
    resources: dict[str, float] = field(default_factory=dict)  # cpus, gpus, memory in bytes, custom ones


@dataclass(frozen=True)
class Budget:
    evaluations: int | None = None
    cost: float | None = None
    time: float | None = None  # seconds


@dataclass(frozen=True)
class Method:
    samples: int = 10
    pareto_points: int = 20
    confidence: float = 0.95
    actors: int | None = None


@dataclass(frozen=True)
class Tracking:
    uri: str | None = None
    experiment: str | None = None
