"""The chosen design in each case, and over its built parts. assets/as_built.js draws it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pesmoc_dist.problem.records import MEAN, WORST
from pesmoc_dist.report.blocks import Section, Table, listing, sharp_percent
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.explorer import opening_row
from pesmoc_dist.report.plotting import rounded

if TYPE_CHECKING:
    from pesmoc_dist.analysis.as_built import Outcome, Spread

BINS = 32
SLIGHT = 0.01  # of a margin: scatter that is not worth a word, and may be the model's own error
SHOWN = (0.0005, 0.9995)  # quantiles of the parts; those beyond are counted in the outer bins


def _histogram(spread: Spread, limit: float | None) -> dict[str, Any]:
    ends = np.quantile(spread.values, SHOWN)
    if limit is not None and ends[0] < limit < ends[1]:  # so that no bin holds both good and bad parts
        width = np.ptp(ends) / (BINS - 1)
        ends = limit - np.ceil((limit - ends[0]) / width) * width + np.array([0, BINS * width])
    counts, _ = np.histogram(spread.values.clip(*ends), BINS, tuple(ends))
    return {"ends": ends.tolist(), "bins": rounded(counts / counts.sum(), 3)}


def _parts(outcome: Outcome, spread: Spread) -> dict[str, Any]:
    found: dict[str, Any] = {"tail": spread.tail}
    limit = outcome.output.thresholds[outcome.kind] if outcome.kind else None
    if limit is not None:
        excess = spread.values - limit
        found["broken"] = float(np.mean(excess > 0 if outcome.kind == "max" else excess < 0))
    if spread.shares.any():
        found |= _histogram(spread, limit) | {"shares": rounded(spread.shares, 3)}
    return found


def _governing(data: ReportData, outcome: Outcome) -> str:
    if outcome.case is not None:
        return data.problem.conditions.cases[outcome.case].name
    return "their mean" if outcome.by_case else "all alike"


def _basis(outcome: Outcome) -> str:
    """Of its value as drawn."""
    cases = slice(None) if outcome.case is None else [outcome.case]
    if not outcome.output.parts:
        return "by its formula"
    if not outcome.simulated[cases].any():
        return "predicted"
    return "estimated from trials" if outcome.sd[cases].any() else "simulated"


def _for_script(data: ReportData, outcome: Outcome) -> dict[str, Any]:
    found: dict[str, Any] = {
        "output": outcome.output.name,
        "side": outcome.kind,
        "value": outcome.value,
        "governing": _governing(data, outcome),
        "decides": outcome.case is not None,
        "basis": _basis(outcome),
        "parts": outcome.spread and _parts(outcome, outcome.spread),
    }
    if outcome.kind is not None and outcome.by_case:
        found["cases"] = {
            "values": rounded(outcome.values),
            "sd": rounded(outcome.sd, 2),
            "simulated": np.flatnonzero(outcome.simulated).tolist(),
            "tails": outcome.spread.case_tails if outcome.spread else {},
        }
    return found


def _main_cause(data: ReportData, outcome: Outcome) -> str:
    if outcome.spread is None or not outcome.spread.shares.any():
        return ""
    margin = abs(outcome.value - outcome.output.thresholds[outcome.kind]) if outcome.kind else 0.0
    if outcome.spread.values.std() < SLIGHT * margin:
        return ""
    return list(data.problem.conditions.deviating)[outcome.spread.shares.argmax()]


def _plain_table(data: ReportData, found: list[Outcome]) -> Table:
    """For a reader without scripts."""
    header = ["output", "limit", "case", "as drawn", "which is", "with scatter", "most scatter from"]
    rows = [
        [
            data.heading(each.output.name),
            each.output.thresholds[each.kind] if each.kind else "",
            _governing(data, each) if data.problem.conditions.cases else "",
            each.value,
            _basis(each),
            each.spread.tail if each.spread else "",
            _main_cause(data, each),
        ]
        for each in found
    ]
    return Table(header, rows, prose=[0, 2, 4, 6])


def _title(outcome: Outcome) -> str:
    limits = outcome.output.thresholds
    side = f"the {'upper' if outcome.kind == 'max' else 'lower'} limit on " if len(limits) > 1 else ""
    return side + outcome.output.name


def _finding(data: ReportData, found: list[Outcome]) -> str:
    """Of the opening design, if that is the knee."""
    limits = [each for each in found if each.kind is not None]
    governed = [
        f"“{_governing(data, each)}” governs {_title(each)}"
        for each in limits
        if each.case is not None and each.output.limit_over == WORST
    ]
    causes = {f"{cause} for {each.output.name}": 0 for each in limits if (cause := _main_cause(data, each))}
    clauses = [listing(governed, 3)] if governed else []
    clauses += [f"the main cause of scatter is {listing([*causes], 3)}"] if causes else []
    where = "At the front's knee" if len(data.problem.objectives) > 1 else "In the best design"
    return f"{where}, {'; '.join(clauses)}." if data.best and clauses else ""


def _text(data: ReportData) -> list[str]:
    conditions, text = data.problem.conditions, []
    if conditions.cases:
        text.append("The case with the least margin governs a limit.")
        if any(o.constraint and o.limit_over != WORST for o in data.problem.outputs):
            text[0] += f" Where the config's over names a case or the {MEAN}, only that counts."
    if conditions.deviating:
        text.append(
            f"The models build each design many times over, with its scatter. "
            f"{sharp_percent(conditions.reliability)} of those parts must meet every limit. "
            "Their spread leaves out the models' own doubt."
        )
    return [" ".join([*text, "To test these figures by simulation, run pesmoc verify."])]


def section(data: ReportData) -> Section | None:
    conditions = data.problem.conditions
    if not (conditions.cases or conditions.deviating) or not data.shown:
        return None
    if data.robustness is None:
        return Section([f"This needs the model. {data.model.absent}"])
    by_row = data.robustness.outcomes
    opening = by_row.get(opening_row(data), [])
    script_data = {
        "cases": [case.name for case in conditions.cases],
        "inputs": list(conditions.deviating),
        "designs": {row: [_for_script(data, each) for each in found] for row, found in by_row.items()},
    }
    return Section(
        _text(data),
        tables=[_plain_table(data, opening)],
        template="as_built.html",
        script_data=script_data,
        finding=_finding(data, opening),
    )
