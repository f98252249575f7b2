"""What a reader gives back, and how `take` makes one value of many."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.evaluate.reading.numbers import Value


class Unreadable(Exception):
    """The simulation ended well, but a value cannot be read from what it wrote."""


class NoNumber(Unreadable):
    """It wrote NaN, infinity or text, such as Fortran's stars, which a rule must not pass over."""

    def __init__(self, message: str, value: Value) -> None:
        super().__init__(message)
        self.value = value


@dataclass
class Readout:
    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # in words, for `pesmoc check`
    files: set[str] = field(default_factory=set)  # the text files that values came from
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)  # why each of these extra outputs has no value


@dataclass(frozen=True)
class Taken:
    value: float
    line: int | None  # None for a mean
    count: int


def take(how: str, found: Iterable[tuple[Value, int]]) -> Taken | None:
    """Reduce values, each with its line, to one. None if there are none.

    Raises:
        Unreadable: If one that counts is no number. Skipping it would pass off an earlier value as the last.
    """
    chosen: tuple[Value, int] | None = None
    count, total, best = 0, 0.0, -math.inf
    for count, (value, line) in enumerate(found, start=1):  # noqa: B007
        if how in ("first", "last"):
            chosen = value, line
            if how == "first":
                break
            continue
        number = finite(value, line)
        total += number
        rank = {"min": -number, "absmax": abs(number)}.get(how, number)
        if rank > best:
            best, chosen = rank, (abs(number) if how == "absmax" else number, line)
    if chosen is None:
        return None
    return Taken(total / count, None, count) if how == "mean" else Taken(finite(*chosen), chosen[1], count)


def finite(value: Value, line: int) -> float:
    if isinstance(value, str) or not math.isfinite(value):
        message = f"line {line} gives {value!r}, which is not a finite number"
        raise NoNumber(message, str(value) if isinstance(value, str) else value)
    return value
