"""Finding the recorded results that a told row repeats, exactly or as a spreadsheet rounded them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from pesmoc_dist.history.evaluations import finite_number
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.tables.reader import Row

# A spreadsheet that opens and saves a CSV file may keep only ten digits.
SAME = 1e-9
# A whole number that lies further than this share from the recorded value was typed to correct it.
COARSEST_WHOLE = 0.05
# Without a trial's number, a row might match by chance. It is a copy only if it has three good digits
# throughout, or if this many of its numbers are rounded copies.
THREE_DIGITS, ENOUGH_ROUNDED = 0.005, 3


class Result(NamedTuple):
    id: int
    params: dict[str, Any]
    values: dict[str, float]
    failed: bool
    source: str | None


def _close(one: Any, other: Any, share: float = SAME) -> bool:
    floats = isinstance(one, float) and isinstance(other, float)
    return math.isclose(one, other, rel_tol=share) if floats else one == other


def agree(part: Mapping[str, Any], whole: Mapping[str, Any]) -> bool:
    return all(name in whole and _close(part[name], whole[name]) for name in part)


def equal(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return len(one) == len(other) and agree(one, other)


def rounded_copies(row: Row, told: Mapping[str, Any], recorded: Mapping[str, Any]) -> dict[str, float]:
    """The recorded numbers that differ from the told ones, but equal them to the digits given."""
    exact = {}
    for name, value in told.items():
        known = recorded.get(name)
        if isinstance(value, float) and isinstance(known, float) and not _close(value, known):
            place = row.last_place(name)
            plausible = place < 1 or _close(value, known, COARSEST_WHOLE)
            if plausible and abs(value - known) <= place / 2 * (1 + SAME):
                exact[name] = known
    return exact


def measured_values(run: RunView, outputs: Mapping[str, Any]) -> dict[str, float]:
    numbers = {output.name: finite_number(outputs.get(output.name)) for output in run.problem.measured}
    return {name: value for name, value in numbers.items() if value is not None}


class KnownResults:
    """Every result that was ever recorded: an old file must not bring back a row corrected since."""

    def __init__(self, run: RunView) -> None:
        self._history = run.history
        self._results = []
        self._by_design: dict[tuple[Any, ...], list[Result]] = defaultdict(list)
        for event in run.of_kind("add", "finish"):
            now = run.history.evaluations[event["trial"]]
            params = run.problem.space.coerce(event["params"]) if "params" in event else now.params
            values, failed = measured_values(run, event["outputs"]), event["status"] == "failed"
            self._results.append(Result(now.id, params, values, failed, now.source))
            self._by_design[self._design(params)].append(self._results[-1])

    def _design(self, params: Mapping[str, Any]) -> tuple[Any, ...]:
        """A key that is coarse enough to be the same after a spreadsheet's rounding."""
        return tuple(f"{v:.6g}" if isinstance(v, float) else v for v in self._history.key(params))

    def of_design(self, params: Mapping[str, Any]) -> list[Result]:
        return [r for r in self._by_design.get(self._design(params), []) if equal(r.params, params)]

    def rounded_to(self, row: Row, values: Mapping[str, float]) -> list[Result]:
        """Those of which the row, with these values, is a rounded copy."""
        told = row.params | dict(values)
        name = next((name for name in self._sorted if isinstance(told.get(name), float)), None)
        if name is None:
            return []
        (numbers, results), reach = self._sorted[name], row.last_place(name)
        near = results[bisect_left(numbers, told[name] - reach) : bisect_right(numbers, told[name] + reach)]
        return [result for result in near if _is_copy(row, told, result.params | result.values)]

    @cached_property
    def _sorted(self) -> dict[str, tuple[list[float], list[Result]]]:
        """The results in the order of each column, with the column that tells them apart best first."""
        columns = defaultdict(list)
        for result in self._results:
            for name, value in (result.params | result.values).items():
                if isinstance(value, float):
                    columns[name].append((value, result))
        ordered = {}
        for name in sorted(columns, key=lambda name: -len({value for value, _ in columns[name]})):
            pairs = sorted(columns[name], key=lambda pair: pair[0])
            ordered[name] = [value for value, _ in pairs], [result for _, result in pairs]
        return ordered


def _is_copy(row: Row, told: dict[str, Any], recorded: dict[str, Any]) -> bool:
    exact = rounded_copies(row, told, recorded)
    precise = all(_close(told[name], value, THREE_DIGITS) for name, value in exact.items())
    return (precise or len(exact) >= ENOUGH_ROUNDED) and equal(told | exact, recorded)
