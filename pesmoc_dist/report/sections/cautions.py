"""Results that may not be what they seem."""

from __future__ import annotations

from pesmoc_dist.report.blocks import Section
from pesmoc_dist.report.cautions import cautions
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.verdicts import kept_verdicts


def section(data: ReportData) -> Section | None:
    checked = data.model.diagnostics or kept_verdicts(data.run)
    found = cautions(data.run, data.front, checked.poor, checked.rough)
    finding = " ".join(dict.fromkeys(each.headline for each in found if each.headline))
    return Section(alerts=[each.text for each in found], finding=finding, warning=True) if found else None
