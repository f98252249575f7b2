"""A formula that is given as a Python function of one design."""

from __future__ import annotations

import logging
import math
import pickle
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.errors import ProblemError, shown
from pesmoc_dist.problem.expressions.term import Term
from pesmoc_dist.problem.functions import describe_function, load_function, pickle_by_value
from pesmoc_dist.problem.space.table import Table

REMEMBERED = 20_000  # results, since a search asks for the same designs again and again

_unpickled = lru_cache(maxsize=64)(pickle.loads)


class FunctionFormula:
    """Calls the function for each design of a table. Where it fails, the formula is undefined."""

    def __init__(
        self, name: str, given: str | Callable[..., Any], base: Path, visible: Mapping[str, Term]
    ) -> None:
        """`visible` holds the formulas that the function finds in its dict."""
        self.name = name
        self.description = describe_function(given)
        self.visible = dict(visible)
        self.failure: str | None = None  # the first one
        self._function = load_function(given, base)
        self._pickled: bytes | None = None
        self._results: dict[tuple[Any, ...], float] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The function travels by value, since other nodes need not have its file."""
        if self._pickled is None:
            try:
                self._pickled = pickle_by_value(self._function)
            except Exception as error:  # whatever an object that it uses raises when it is pickled
                raise ProblemError(
                    f"formulas.{self.name}: the function cannot be sent to other processes ({error}). "
                    "Let it use plain data only."
                ) from error
        return vars(self) | {"_function": None, "_results": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=_unpickled(state["_pickled"]))

    def __call__(self, table: Table) -> Array:
        return np.array([self.result(record) for record in table.records(self.visible)], dtype=float)

    def result(self, record: dict[str, Any]) -> float:
        """What the function returns for one design, still an int if it was one."""
        key = tuple(record.values())
        if (result := self._results.get(key)) is None:
            if len(self._results) >= REMEMBERED:
                self._results.clear()
            result = self._results[key] = self._call(record)
        return result

    def _call(self, record: dict[str, Any]) -> float:
        try:
            result = values.python_scalar(self._function(dict(record)))
            if not isinstance(result, Number):
                raise TypeError(f"it returned {shown(result)}, which is not a number")
            if not math.isfinite(number := float(result)):  # type: ignore[arg-type]
                return math.nan
            return int(result) if isinstance(result, int) else number
        except Exception as error:
            if self.failure is None:
                self.failure = f"{type(error).__name__}: {error}"
                logging.getLogger("pesmoc_dist").warning(
                    "formulas.%s failed for %s (%s). It is undefined for such designs.",
                    *(self.name, record, self.failure),
                )
            return math.nan
