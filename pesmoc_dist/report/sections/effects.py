"""Each output against each parameter. assets/effects.js draws them."""

from __future__ import annotations

from pesmoc_dist.report.blocks import Section
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.explorer import opening_row


def section(data: ReportData) -> Section | None:
    if not any(row.outputs for row in data.shown):
        return None
    text = "The marks are the simulated designs, as in the plot of the front. Very poor ones lie out of view."
    if data.model.analysis is None:
        return Section([f"{text} {data.model.absent}"], template="effects.html")
    from pesmoc_dist.report.explorer.sweeps import sweeps_of  # a page without the model loads none

    text += (
        " The orange line is the model's prediction as one parameter of the chosen design moves and the "
        "others stay, in a band of two standard deviations. It is dotted where the design is not allowed."
    )
    if data.problem.space.systems:
        text += " Parameters that an equality ties to the moving one move with it."
    sweeps = sweeps_of(data, data.model.analysis, opening_row(data))
    if sweeps.pop("rough", False):
        text += (
            " To save time, the line rests on a few of the model's samples and cases, and may miss the mark."
        )
    return Section([text], template="effects.html", script_data=sweeps)
