"""The report's sections, put together as one page that loads nothing."""

from __future__ import annotations

import json
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from importlib import resources
from importlib.metadata import version
from typing import Any

import jinja2
import yaml
from markupsafe import Markup

from pesmoc_dist.journal import summary
from pesmoc_dist.problem.wording import counted, duration, number
from pesmoc_dist.report.blocks import Cell, Section
from pesmoc_dist.report.data import ReportData, pass_on_interruption
from pesmoc_dist.report.explorer import explorer_data
from pesmoc_dist.report.sections import SECTIONS

# They share one scope, so each comes after those whose names it uses as it loads.
SCRIPTS = (
    *("text", "selection", "link", "pointing", "plots", "download"),
    *("filters", "tradeoffs", "table", "exhibits", "card", "effects", "as_built", "main"),
)
BEYOND_BUDGET = {"try": "tried", "verify": "to verify"}


def _section(data: ReportData, title: str, make: Callable[[ReportData], Section | None]) -> Section | None:
    try:
        return make(data)
    except Exception as error:
        pass_on_interruption(error)
        logging.getLogger("pesmoc_dist").warning("The report lacks its section %r: %r", title, error)
        alert = f"This section could not be made: {error!r}"
        return Section(alerts=[alert], finding=f"The section “{title}” could not be made.", warning=True)


def _tiles(data: ReportData) -> list[tuple[str, str, str]]:
    """The headline figures: a name, a value and a note for each."""
    run, history, budget = data.run, data.history, summary.budget(data.run)
    fates = Counter(evaluation.status for evaluation in history)
    added = sum(evaluation.task is None for evaluation in history)
    moves = Counter(evaluation.move for evaluation in history)
    notes = [f"of {budget.evaluations:,}"] if budget.evaluations else []
    notes += [f"{fates[fate]:,} {fate}" for fate in ("failed", "running", "withdrawn") if fates[fate]]
    notes += [f"plus {counted(added, 'earlier row')}"] * bool(added)
    notes += [f"plus {moves[move]:,} {words}" for move, words in BEYOND_BUDGET.items() if moves[move]]
    tiles = [
        ("Designs", f"{len(data.best):,}", "on the front"),
        ("Hypervolume", number(float(data.hypervolume[0])), "of that front"),
        ("Trials", f"{history.trials:,}", ", ".join(notes)),
    ]
    if not summary.in_seconds(run):
        tiles.append(("Cost", number(history.spent), f"of {number(budget.cost)}" if budget.cost else ""))
    elif not summary.untimed(run):
        limit = f"of {duration(budget.cost)}" if budget.cost else "added up"
        tiles.append(("Simulations", duration(history.spent), limit))
    if history.elapsed:
        limit = f"of {duration(budget.time)}" if budget.time else "on the clock"
        tiles.append(("Time", duration(history.elapsed), limit))
    return tiles


def _with_gaps(value: Any) -> Any:
    """With null, which Plotly draws as a gap, for the numbers that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _with_gaps(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_gaps(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _script_json(value: Any) -> Markup:
    return Markup(json.dumps(_with_gaps(value), separators=(",", ":")).replace("<", "\\u003c"))


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def render(data: ReportData, on_step: Callable[[str], None]) -> str:
    """The page's HTML. `on_step` is told of each section before it is made."""
    sections = []
    for anchor, title, make in SECTIONS:
        on_step(f"Drawing: {title}")
        if made := _section(data, title, make):
            sections.append((anchor, title, made))
    loader = jinja2.FunctionLoader(_asset)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["script_json"] = _script_json
    environment.filters["cell"] = lambda value: value if isinstance(value, Cell) else Cell(number(value))
    config = data.problem.to_dict()
    del config["tracking"]  # its URI may hold a password, and the page is for sharing
    for task in config["tasks"].values():  # and so may a task's variables
        task |= {"env": dict.fromkeys(task["env"], "…")} if "env" in task else {}
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    return environment.get_template("page.html").render(
        problem=data.problem,
        tiles=_tiles(data),
        sections=sections,
        explorer=explorer_data(data),
        config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        made=time.strftime("%Y-%m-%d %H:%M %Z"),
        version=version("pesmoc-dist"),
        style=Markup(_asset("page.css")),
        script=Markup("\n".join(_asset(f"{name}.js") for name in SCRIPTS)),
        plotly=Markup(plotly.read_text("utf-8") if data.shown else ""),
    )
