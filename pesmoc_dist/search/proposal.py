"""A task to run on a design, and why."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Proposal:
    params: dict[str, Any]
    task: str
    move: str  # start, initial, learn, confirm or random
    metrics: dict[str, float] = field(default_factory=dict)  # by their names in MLflow
