"""Constrained multi-objective optimisation of expensive simulations.

Start with `optimize` in job.py, for a whole job, or with `Optimizer` in optimizer.py, for ask and tell.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pesmoc_dist.released import FormerModules

if TYPE_CHECKING:
    from pesmoc_dist.cluster.job import Result
    from pesmoc_dist.history.evaluations import Trial
    from pesmoc_dist.job import optimize
    from pesmoc_dist.optimizer import Optimizer
    from pesmoc_dist.problem import Problem, ProblemError

__all__ = ["Optimizer", "Problem", "ProblemError", "Result", "Trial", "optimize"]

# Loaded on first use, so that `pesmoc --help` and evaluator processes do not pay for the mathematics.
_HOMES = {
    "Optimizer": "optimizer",
    "Problem": "problem",
    "ProblemError": "problem",
    "Result": "cluster.job",
    "Trial": "history.evaluations",
    "optimize": "job",
}

sys.meta_path.append(FormerModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
