"""What the user asks for: space, outputs, tasks and budget. Names, units and directions end here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pesmoc_dist.problem.errors import ProblemError
from pesmoc_dist.problem.records import Output, Task

if TYPE_CHECKING:
    from pesmoc_dist.problem.problem import Problem
    from pesmoc_dist.problem.space import Space

__all__ = ["Output", "Problem", "ProblemError", "Space", "Task"]


def __getattr__(name: str) -> Any:
    """Load NumPy and pydantic on first use: evaluator processes come here only for `functions`."""
    if name not in ("Problem", "Space"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.lower()}"), name)
