"""Markdown tables, and the machine that their figures come from."""

from __future__ import annotations

import math
import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd


def with_error(mean: float, error: float, digits: int = 2) -> str:
    if math.isnan(mean):
        return ""
    return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ± {error:.{digits}f}")


def summary(values: pd.Series, digits: int = 2) -> str:
    """The mean and its standard error."""
    return with_error(values.mean(), values.sem(), digits)


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def markdown(title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """A heading, and a table with a column for each key."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [columns, ["---"] * len(columns), *([str(row.get(name, "")) for name in columns] for row in rows)]
    lines = [f"| {' | '.join(line)} |" for line in cells] if rows else ["No runs are stored yet."]
    return "\n".join([f"### {title}", "", *lines, ""])


def machine() -> dict[str, Any]:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", details.read_text()) if details.exists() else None
    return {
        "processor": model[1] if model else platform.machine(),
        "load_average": round(os.getloadavg()[0], 1),
        "python": platform.python_version(),
        **{name: version(name) for name in ("pesmoc-dist", "numpy", "numba")},
    }
