"""What a section is made of. All text here is plain, and the page escapes it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cell:
    """A table cell with a bar behind it, `share` of its width, or marked as a warning."""

    text: str
    share: float | None = None
    warning: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of values or of `Cell`s."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""  # a table with a title is folded away under it
    prose: Sequence[int] = ()  # the columns that hold words, which are set left and may wrap


@dataclass
class Section:
    """One section of the page. It shows its alerts, text, template, figures and tables, in that order."""

    text: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)  # paragraphs in red
    figures: list[dict[str, Any]] = field(default_factory=list)  # from `plotting.figure`
    small: bool = False  # whether the figures stand side by side
    caption: str = ""
    tables: list[Table] = field(default_factory=list)
    template: str = ""  # a file of assets/ that scripts fill in; the tables then show only without scripts
    script_data: dict[str, Any] = field(default_factory=dict)  # for that template
    finding: str = ""  # a sentence for the top of the page
    warning: bool = False  # whether the finding is one


def percent(share: float) -> str:
    if 0.99 < share < 1:
        return "over 99%"
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def sharp_percent(share: float) -> str:
    """For a reliability, whose nines matter. It is rounded down, as assets/text.js does."""
    digits = 0 if share < 0.9 else 1 if share < 0.999 else 3
    return f"{math.floor(round(share * 10 ** (digits + 2), 6)) / 10**digits:g}%"


def listing(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and 3 more"."""
    shown = [*items[:most], *([f"{len(items) - most} more"] if len(items) > most else [])]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"
