"""The columns that tables of results hold beside the user's own names."""

from __future__ import annotations

from collections.abc import Iterable

OWN_COLUMNS = ("trial", "task", "status")
RESERVED = (*OWN_COLUMNS, "p_feasible")
RELIABILITY = "_reliability"


def prediction_columns(outputs: Iterable[str]) -> list[str]:
    return [column for name in outputs for column in (name, f"{name}_sd")] + ["p_feasible"]
