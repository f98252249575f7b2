"""Finding the recorded results that a told row repeats, exactly or as a spreadsheet rounded them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from pesmoc_dist.history.evaluations import finite_number, stated_sd
from pesmoc_dist.journal.edits import Record, recorded_params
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
    sds: dict[str, float]


def _close(one: Any, other: Any, share: float = SAME) -> bool:
    floats = isinstance(one, float) and isinstance(other, float)
    return math.isclose(one, other, rel_tol=share) if floats else one == other


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def agree(part: Mapping[str, Any], whole: Mapping[str, Any]) -> bool:
    return all(name in whole and _close(part[name], whole[name]) for name in part)


def equal(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return len(one) == len(other) and agree(one, other)


def rounded_copies(row: Row, told: Mapping[str, Any], recorded: Mapping[str, Any]) -> dict[str, float]:
    """The recorded numbers that differ from the told ones, but equal them to the digits given."""
    exact = {}
    for name, value in told.items():
        known: Any = recorded.get(name)
        if isinstance(value, float) and _is_number(known) and not _close(value, float(known)):
            place = row.last_place(name)
            plausible = place < 1 or _close(value, float(known), COARSEST_WHOLE)
            if plausible and abs(value - known) <= place / 2 * (1 + SAME):
                exact[name] = known
    return exact


def measured_values(run: RunView, outputs: Mapping[str, Any]) -> dict[str, float]:
    numbers = {output.name: finite_number(outputs.get(output.name)) for output in run.problem.measured}
    return {name: value for name, value in numbers.items() if value is not None}


def stated_sds(results: Mapping[str, Any], outputs: Iterable[str]) -> dict[str, float]:
    """The standard errors of these outputs, by the names of their columns."""
    return {f"{name}_sd": sd for name in outputs if (sd := stated_sd(results, name)) is not None}


class KnownResults:
    """Every result that was ever recorded: an old file must not bring back a row corrected since."""

    def __init__(self, run: RunView) -> None:
        self._history = run.history
        self._results = []
        self._by_design: dict[tuple[Any, ...], list[Result]] = defaultdict(list)
        self._space = run.problem.trial_space
        for event in run.of_kind("open", "add", "finish"):
            if event["event"] == "open":
                opened = event
                continue
            now = run.history.evaluations[event["trial"]]
            is_data = "params" in event
            params = (
                recorded_params(Record(event, opened), now.source, run.problem) if is_data else now.params
            )
            values, failed = measured_values(run, event["outputs"]), event["status"] == "failed"
            result = Result(now.id, params, values, failed, now.source, stated_sds(event["outputs"], values))
            self._results.append(result)
            for key in {self._design(params), self._design(self._space.drawn(params))}:
                self._by_design[key].append(result)

    def _design(self, params: Mapping[str, Any]) -> tuple[Any, ...]:
        """A key that is coarse enough to be the same after a spreadsheet's rounding."""
        params = params if params.keys() >= set(self._space.names) else self._space.drawn(params)
        return tuple(f"{v:.6g}" if isinstance(v, float) else v for v in self._history.key(params))

    def _inputs(self, result: Result, told: Mapping[str, Any]) -> dict[str, Any]:
        """Those to compare with the told ones. A table may be older than a setting, and a run than a seed."""
        seeds = {name: told[name] for name in self._space.seeds if name in told}
        return seeds | {name: value for name, value in result.params.items() if name in told}

    def of_design(self, params: Mapping[str, Any]) -> list[Result]:
        alike = self._by_design.get(self._design(params), [])
        return [result for result in alike if equal(self._inputs(result, params), params)]

    def rounded_to(self, row: Row, values: Mapping[str, float]) -> list[Result]:
        """Those of which the row, with these values, is a rounded copy."""
        told = row.params | dict(values)
        name = next((name for name in self._sorted if isinstance(told.get(name), float)), None)
        if name is None:
            return []
        (numbers, results), reach = self._sorted[name], row.last_place(name)
        near = results[bisect_left(numbers, told[name] - reach) : bisect_right(numbers, told[name] + reach)]
        return [
            result for result in near if _is_copy(row, told, self._inputs(result, row.params) | result.values)
        ]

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
    precise = all(_close(told[name], float(value), THREE_DIGITS) for name, value in exact.items())
    return (precise or len(exact) >= ENOUGH_ROUNDED) and equal(told | exact, recorded)
