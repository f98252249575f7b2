"""The sections of the page, one to a file.

To add a plot, write a new file here with a function `section(data: ReportData) -> Section | None`, and list
it below. None leaves the section out. `report/plotting.py` has the parts of a figure; `cost.py` is a short
example with a table, and `agreement.py` one with figures.
"""

from __future__ import annotations

from collections.abc import Callable

from pesmoc_dist.report.blocks import Section
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.sections import (
    acquisition,
    agreement,
    as_built,
    cautions,
    common,
    constraints,
    cost,
    design_table,
    effects,
    failures,
    front,
    model_checks,
    nominal,
    progress,
    related,
    sensitivity,
    timeline,
)

# The anchor, the title and the maker of each, in the page's order.
SECTIONS: list[tuple[str, str, Callable[[ReportData], Section | None]]] = [
    ("front", "The front", front.section),
    ("table", "The designs", design_table.section),
    ("cautions", "Results to treat with care", cautions.section),
    ("as-built", "The chosen design in service", as_built.section),
    ("nominal", "What robustness costs", nominal.section),
    ("effects", "Each output against each parameter", effects.section),
    ("parameters", "Which parameters matter", sensitivity.section),
    ("common", "What the front's designs have in common", common.section),
    ("constraints", "Constraints", constraints.section),
    ("failures", "Failures", failures.section),
    ("progress", "Whether more budget will pay", progress.section),
    ("models", "Leave-one-out checks of the models", model_checks.section),
    ("agreement", "How well coarse and fine results agree", agreement.section),
    ("related", "How much the related studies help", related.section),
    ("acquisition", "Where there is most to learn", acquisition.section),
    ("cost", "Where the cost went", cost.section),
    ("timeline", "Timeline of the workers", timeline.section),
]
