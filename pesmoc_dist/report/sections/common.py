"""What the front's designs have in common, and which parameters move along it."""

from __future__ import annotations

from pesmoc_dist.report.blocks import Section, Table
from pesmoc_dist.report.data import ReportData


def section(data: ReportData) -> Section | None:
    if (found := data.explanation) is None or not found.traits:
        return None
    from pesmoc_dist.report.explanation import front_source, trait

    rows = [[name, trait(data.problem, name, each)] for name, each in found.traits.items()]
    return Section([front_source(found)], tables=[Table(["parameter", "on the front"], rows, prose=[0, 1])])
