"""Counts, values and times, written for people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

SAY_WHICH = "If the simulator is exact, set `noise: none`. If it is random, give its task a `seed`."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: Any) -> str:
    """A value for reading; the tables hold it in full."""
    if not isinstance(value, float):
        return str(value)
    return "" if value != value else f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 1 or not seconds else f"{1000 * seconds:.3g} ms"


def some(ids: list[int], most: int = 12) -> str:
    return ", ".join(map(str, ids[:most])) + (f" and {len(ids) - most:,} more" if len(ids) > most else "")


def trials(ids: Sequence[int]) -> str:
    return f"trial{'s' if len(ids) > 1 else ''} {some(list(ids))}"


def may_be_noisy(outputs: str) -> str:
    return (
        f"The models cannot tell noise from roughness in {outputs}, so a lucky reading may pass for the "
        f"truth. {SAY_WHICH}"
    )
