"""What MLflow shows of a run at first sight: a description with the front, and a picture of it."""

from __future__ import annotations

import io
import itertools
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from pesmoc_dist.history.designs import Design, designs_of
from pesmoc_dist.history.front import (
    STAND_IN,
    estimated_design,
    evaluated_front,
    feasible_designs,
    front_designs,
    in_doubt,
)
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.wording import counted, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS, MOST_COLUMNS = 12, 14
LONGEST_DESCRIPTION = 4000  # characters of ours
LONGEST_TAG, OLDER_LONGEST_TAG = 8000, 5000  # that MLflow's stores take
BEGIN, END = "[//]: # (pesmoc rewrites from here)", "[//]: # (to here)"  # Markdown's comments
MOST_PLOTTED = 4  # objectives, which make six pairs
FRONT, FEASIBLE, OTHER = "#d1495b", "#30638e", "#b8b8b8"


def _label(problem: Problem, name: str) -> str:
    return f"{name} [{unit}]" if (unit := problem.unit(name)) else name


def _markdown(value: Any) -> str:
    """The user's text as text: every sign that Markdown or HTML could act on is a character reference."""
    text = "" if value is None else number(value)
    return re.sub(r"[][\\`*_<>&|~#!$@:\n]", lambda sign: f"&#{ord(sign[0])};", text[:60])


def description(run: RunView) -> str:
    """The hypervolume and the front, in Markdown."""
    problem, front = run.problem, evaluated_front(run.history)
    if front.empty:
        return f"No design is feasible yet, after {counted(run.history.trials, 'trial')}."
    volume, reference = run.hypervolume()
    point = ", ".join(f"{_markdown(name)} = {number(value)}" for name, value in reference.items())
    names = [*(o.name for o in problem.objectives), *problem.space.names, *problem.output_names]
    names = list(dict.fromkeys(names))[:MOST_COLUMNS]
    shown = front.iloc[np.unique(np.linspace(0, len(front) - 1, MOST_ROWS).round().astype(int))]
    rows = [["trial", *(_label(problem, name) for name in names)]]
    rows += [[row["_trial"], *(row[name] for name in names)] for row in shown.to_dict("records")]
    doubtful = STAND_IN in front or in_doubt(front, problem).any()
    text = (
        f"**Hypervolume {number(volume)}** after {counted(run.history.trials, 'trial')} "
        f"(reference: {point}). The front has {counted(len(front), 'design')}"
        + (f", of which {len(shown)} are shown" if len(shown) < len(front) else "")
        + ". Under **Artifacts**, front.png draws it, front.csv holds it whole, and report.html has the rest."
        + (" Some rows are in doubt: see the report." if doubtful else "")
        + "\n"
    )
    # MLflow leaves no room between a table's cells, hence the wide spaces.
    header, *body = ("\n| " + "".join(f"{_markdown(cell)}&emsp; | " for cell in row).rstrip() for row in rows)
    for line in (header + "\n|" + " --: |" * len(rows[0]), *body):
        if len(text) + len(line) > LONGEST_DESCRIPTION:
            break
        text += line
    return text[:LONGEST_DESCRIPTION]


def with_description(existing: str, ours: str) -> str:
    """The run's description, with all that the user has written above or below ours, which gives way."""
    before, _, rest = existing.partition(BEGIN)
    before, after = before.strip(), rest.partition(END)[2] if END in rest else rest
    own, lines = len(before + after), ours.split("\n")
    longest = OLDER_LONGEST_TAG if own < LONGEST_DESCRIPTION else LONGEST_TAG
    while lines:
        whole = "\n\n".join([before, BEGIN, "\n".join(lines), END + after]).lstrip()
        if len(whole) <= longest:
            return whole
        lines.pop()
    return before + after


def front_picture(run: RunView) -> bytes | None:
    """A PNG of each pair of objectives; of one objective, its value by design. None with nothing to draw."""
    from matplotlib.figure import Figure

    problem, history = run.problem, without_stand_ins(run.history)
    objectives = problem.objectives[:MOST_PLOTTED]
    designs = list(designs_of(history).values())
    if history.estimates is not None:
        designs = [
            estimated_design(history, each) for each in history.estimates if each.trial in history.evaluations
        ]
    measured = [d for d in designs if all(o.name in d.values for o in objectives)]
    if not measured:
        return None
    colours = dict.fromkeys((history.key(d.params) for d in feasible_designs(history)), FEASIBLE)
    colours |= dict.fromkeys((history.key(d.params) for d in front_designs(history)), FRONT)
    groups = np.array([colours.get(history.key(design.params), OTHER) for design in measured])
    pairs: list[tuple[Output | None, Output]] = [*itertools.combinations(objectives, 2)] or [
        (None, objectives[0])
    ]
    across = min(len(pairs), 3)
    figure = Figure(
        (7, 4.8) if len(pairs) == 1 else (4 * across, 3.6 * len(pairs) / across), layout="constrained"
    )
    for axes, pair in zip(
        figure.subplots(len(pairs) // across, across, squeeze=False).flat, pairs, strict=True
    ):
        _scatter(axes, problem, measured, groups, pair)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _scatter(
    axes: Axes, problem: Problem, designs: list[Design], groups: Any, pair: tuple[Output | None, Output]
) -> None:
    x, y = (
        np.array([d.values[o.name] for d in designs]) if o else np.arange(1.0, len(designs) + 1) for o in pair
    )
    for colour, label in ((FRONT, "front"), (FEASIBLE, "feasible"), (OTHER, "infeasible or incomplete")):
        size, layer = (30, 3) if colour == FRONT else (14, 2 if colour == FEASIBLE else 1)
        axes.scatter(x[groups == colour], y[groups == colour], s=size, c=colour, label=label, zorder=layer)
    in_view = groups != OTHER if (groups != OTHER).sum() > 1 else np.ones(len(groups), dtype=bool)
    for side, output, values in zip("xy", pair, (x, y), strict=True):
        title = f"{_label(problem, output.name)} ({output.goal})" if output else "design, in order"
        getattr(axes, f"set_{side}label")(title, parse_math=False)
        low, high = values[in_view].min(), values[in_view].max()
        if output and low > 0 and high > 30 * low:
            axes.set(**{f"{side}scale": "log", f"{side}lim": (low / 1.5, high * 1.5)})
        elif output and high > low:  # a wild infeasible design must not squeeze the front into a corner
            axes.set(**{f"{side}lim": (low - 0.1 * (high - low), high + 0.1 * (high - low))})
    axes.grid(alpha=0.25)
