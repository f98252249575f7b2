"""How much each output depends on each parameter."""

from __future__ import annotations

from pesmoc_dist.problem.records import CASE
from pesmoc_dist.report.blocks import Cell, Section, Table
from pesmoc_dist.report.data import ReportData


def section(data: ReportData) -> Section | None:
    if data.model.diagnostics is None or data.model.diagnostics.relevance.empty:
        return None
    shares = data.model.diagnostics.relevance
    order = shares.max().sort_values(ascending=False).index
    conditions = data.problem.conditions
    names = {each.name: f"{each.name} (set by the case)" for each in conditions.case_inputs}
    names |= {CASE: "the case's name"} if CASE in names else {}
    names |= {each.name: f"{each.name} (uncertain)" for each in conditions.uncertain}
    unseen = {each.name for each in conditions.case_inputs if not each.width}
    rows = [
        [names.get(name, name), *(Cell(f"{share:.0%}", share) for share in shares[name].fillna(0.0))]
        for name in order
        if name not in unseen
    ]
    word = "input" if names else "parameter"
    text = (
        f"How much each output depends on each {word}, by its model. A column adds up to 100%. "
        "With few evaluations, or a model that fails its check below, take this as a hint only."
    )
    return Section([text], tables=[Table([word, *shares.index], rows, prose=[0])])
