"""Figures as Plotly's JSON, in the look that all share.

Plotly reads its labels as a kind of HTML, so any of the user's text in one goes through `label`.
"""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.problem.wording import number

BLUE, ORANGE, GREY, RED, INK = "#1f63b5", "#e08214", "#98a2ad", "#c23b32", "#1d2733"
TEAL, PURPLE = "#2a9d8f", "#8060b0"
SERIES = (BLUE, ORANGE, TEAL, PURPLE, "#56b4e9", "#8c6d31", "#cc79a7", "#5b6770")
AXIS = {
    "gridcolor": "#e9edf1",
    "linecolor": "#c5ccd3",
    "zeroline": False,
    "automargin": True,
    "exponentformat": "e",
    "minexponent": 5,
}
LAYOUT = {
    "margin": {"l": 60, "r": 30, "t": 36, "b": 48},
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
    "modebar": {"orientation": "v"},
    "hovermode": "closest",
    "hoverlabel": {"bgcolor": "white", "align": "left", "font": {"color": INK}},
}
MOST_CHOICE_TICKS = 24
MOST_HOVER_LINES = 24
LONGEST_TICK = 5  # characters

Trace = dict[str, Any]
Item = TypeVar("Item")


def label(text: Any, most: int = 60) -> str:
    text = number(text)
    return html.escape(text if len(text) <= most else text[: most - 1] + "…", quote=False)


def hover(title: str, values: Mapping[str, Any]) -> str:
    """The text that shows when the reader points at a mark."""
    known = {name: value for name, value in values.items() if value is not None and number(value)}
    lines = [f"{label(name)} = {label(value)}" for name, value in known.items()]
    return "<br>".join([f"<b>{label(title)}</b>", *lines[:MOST_HOVER_LINES]])


def axis(title: str, **settings: Any) -> dict[str, Any]:
    return {"title": {"text": label(title, 80), "standoff": 8}} | AXIS | settings


def span(values: Iterable[float], margin: float = 0.06) -> list[float]:
    """A range for an axis that holds these values."""
    finite = [value for value in values if abs(value) < float("inf")] or [0.0]
    low, high = min(finite), max(finite)
    pad = margin * (high - low or abs(high) or 1.0)
    return [low - pad, high + pad]


def log_axis_settings(values: Iterable[float], margin: float) -> dict[str, Any]:
    """For `axis`: a log scale that holds these positive values, with a few labels that fit a small plot."""
    ends = span(np.log10(list(values)), margin)
    powers = range(int(np.floor(ends[0])), int(np.ceil(ends[1])) + 1)
    leads = (1,) if ends[1] - ends[0] > 2 else (1, 3) if ends[1] - ends[0] > 1.2 else (1, 2, 5)
    rounds = [float(f"{lead}e{power}") for power in powers for lead in leads]
    ticks = thinned([tick for tick in rounds if ends[0] <= np.log10(tick) <= ends[1]], 4)
    texts = [label(tick) for tick in ticks]
    if any(len(text) > LONGEST_TICK for text in texts):
        texts = [np.format_float_scientific(tick, trim="-", exp_digits=1).replace("+", "") for tick in ticks]
    marked = {"tickvals": ticks, "ticktext": texts} if len(ticks) > 1 else {}
    return {"type": "log", "range": ends} | marked


def parameter_axis(parameter: Parameter, title: str) -> dict[str, Any]:
    """An axis over a parameter's bounds or choices, for values that went through `placed`."""
    if not isinstance(parameter, Numeric):
        ticks = [label(choice, 24) for choice in parameter.choices[: MOST_CHOICE_TICKS + 1]]
        if len(ticks) > MOST_CHOICE_TICKS:
            return axis(f"{title}, by its place in the list", showgrid=False)
        ends = [-0.5, len(ticks) - 0.5]
        named = {"tickvals": list(range(len(ticks))), "ticktext": ticks, "ticklabeloverflow": "allow"}
        return axis(title, range=ends, showgrid=False, **named)
    bounds = [float(parameter.low), float(parameter.high)]
    scale = log_axis_settings(bounds, 0.02) if parameter.log else {"range": span(bounds, 0.02)}
    return axis(title, showgrid=False, **scale)


def placed(parameter: Parameter, values: Iterable[Any]) -> list[Any]:
    """A parameter's values as places on its axis; None where it is absent."""
    if isinstance(parameter, Numeric):
        return list(values)
    places = {choice: place for place, choice in enumerate(parameter.choices)}
    return [places.get(value) for value in values]


def thinned(items: Sequence[Item], most: int) -> Sequence[Item]:
    """At most this many, evenly picked."""
    return items[:: -(-len(items) // most) or 1]


def rounded(values: Iterable[float], digits: int = 6) -> list[float]:
    """To keep the page small."""
    return [float(f"{value:.{digits}g}") for value in values]


def points(
    name: str,
    x: Iterable[Any],
    y: Iterable[Any],
    text: Iterable[str],
    rows: Iterable[int | None] | None = None,
    **marker: Any,
) -> Trace:
    """Marks. With their designs' `rows`, from `ReportData.row_of`, they follow the ranges and take clicks."""
    data = {"x": list(x), "y": list(y), "text": list(text), "hoverinfo": "text"}
    linked = {} if rows is None else {"customdata": list(rows)}
    return {"type": "scatter", "mode": "markers", "name": label(name), "marker": marker} | data | linked


def line(name: str, x: Iterable[Any], y: Iterable[Any], **look: Any) -> Trace:
    """With no name it stays out of the legend."""
    data = {"x": list(x), "y": list(y), "hoverinfo": "skip", "showlegend": bool(name)}
    return {"type": "scatter", "mode": "lines", "name": label(name), "line": look} | data


def figure(traces: Iterable[Trace], height: int = 420, **layout: Any) -> dict[str, Any]:
    """A figure for a section. Empty traces are left out."""
    return {"data": [trace for trace in traces if trace["x"]], "layout": LAYOUT | {"height": height} | layout}


def against_diagonal(
    title: str, marks: Trace, values: list[float], axes: tuple[str, str], *, log: bool
) -> dict[str, Any]:
    """A small figure of marks that should lie on the diagonal. Both axes span the `values`."""
    scale = log_axis_settings(values, 0.1) if log else {"range": span(values, 0.1), "nticks": 4}
    ends = [10**end for end in span(np.log10(values), 0.1)] if log else span(values, 0.1)
    return figure(
        [line("", ends, ends, color=GREY, width=1, dash="dot"), marks],
        240,
        xaxis=axis(axes[0], tickangle=0, **scale),
        yaxis=axis(axes[1], **scale),
        showlegend=False,
        title={"text": label(title, 26), "font": {"size": 14}},
    )
