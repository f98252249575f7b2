"""What `pesmoc explain` says."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable
from pathlib import Path

from pesmoc_dist.analysis.explain.costs import DROPPED, PERCENT, Cost, Gain
from pesmoc_dist.analysis.explain.explanation import Explanation, Index
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cli.choices import aligned
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.report import explanation as words
from pesmoc_dist.report.blocks import listing, percent
from pesmoc_dist.report.explanation import amount, rough

WIDTH = 110
MOST_INPUTS = 12  # of an output


def explain_run(problem: Problem, out: Path, *, as_json: bool) -> str:
    found = Analysis(problem).explain(read_run(problem, out).history)
    return json.dumps(found.to_dict(), indent=2, allow_nan=False) if as_json else "\n".join(lines(found))


def lines(found: Explanation) -> list[str]:
    return [*_inputs(found), *_front(found), *_costs(found)]


def _paragraphs(texts: Iterable[str]) -> list[str]:
    return [line for text in texts for line in ("", *textwrap.wrap(text, WIDTH, break_on_hyphens=False))]


def _cells(index: Index | None) -> list[str]:
    return [words.share(*index[:3]), words.share(*index[3:])] if index else ["", ""]


def _output(found: Explanation, output: str) -> list[str]:
    own = {key: region.indices[output] for key, region in found.regions.items() if output in region.indices}
    totals = {
        name: max(each[name].total for each in own.values() if name in each)
        for key in own
        for name in own[key]
    }
    names = sorted(totals, key=lambda name: -totals[name])
    rows = [
        [output, *(cell for key in own for cell in (words.TITLES[key], ""))],
        ["", *["total", "first-order"] * len(own)],
        *(
            [
                f"  {words.input_name(found.problem, name)}",
                *(cell for each in own.values() for cell in _cells(each.get(name))),
            ]
            for name in names[:MOST_INPUTS]
        ),
    ]
    rest = names[MOST_INPUTS:]
    more = (
        [f"    and {len(rest)} more, each with at most {totals[rest[0]]:.0%}; --json has them all"]
        if rest
        else []
    )
    return ["", *aligned(rows), *more] if own else []


def _inputs(found: Explanation) -> list[str]:
    tables = [line for output in found.problem.output_names for line in _output(found, output)]
    first = "The first-order index is the share that it explains by itself."
    notes = (
        [f"{words.MEANING} {first} {words.TRUST}", words.distribution(found), *words.ties(found)]
        if tables
        else []
    )
    return ["Which inputs matter", *tables, *_paragraphs([*words.reservations(found), *notes])]


def _front(found: Explanation) -> list[str]:
    if not found.designs:
        return ["", words.NO_FRONT]
    rows = [[name, words.trait(found.problem, name, each)] for name, each in found.traits.items()]
    source = words.front_source(found)
    if binding := list(dict.fromkeys(cost.output for cost in found.costs if cost.binds)):
        source += f" It is held back by the limit{'s' * (len(binding) > 1)} on {listing(binding)}."
    return ["", "What the front's designs have in common", "", *aligned(rows), *_paragraphs([source])]


def _gain(problem: Problem, gain: Gain) -> str:
    name = gain.objective
    held = [f"{o} = {amount(problem, o, rough(value, 4))}" for o, value in gain.at.items()]
    ends = f"({rough(gain.low)} to {rough(gain.high)})"
    size = f", or {percent(gain.gain / abs(gain.value))}" if 0 < gain.gain < abs(gain.value) else ""
    where = f"at {listing(held, 3)}" if held else "at its best"
    by = f"{amount(problem, name, rough(gain.gain))} {ends}{size}"
    by = by if gain.gain else f"at most {amount(problem, name, rough(gain.high))}"
    return f"{name} better by {by}, {where}" + "; extrapolated" * gain.extrapolated


def _cost(problem: Problem, cost: Cost) -> list[str]:
    loosened = f"to {amount(problem, cost.output, rough(cost.loosened, 5))}"
    change = DROPPED if cost.loosened is None else loosened + f" ({cost.rule})" * (cost.rule != PERCENT)
    title = f"  {cost.output}, {cost.end} {rough(cost.limit, 5)} {change}:"
    if cost.unknown:
        return [f"{title} not known, since {cost.unknown}"]
    free = "probably " * bool(cost.gains) + "costs nothing"
    free += " by itself, though the front comes up against it" * cost.reached
    said = [title if cost.binds else f"{title} {free}"]
    for output in problem.objectives:
        own = [each for each in cost.gains if each.objective == output.name and (each.gain or not cost.binds)]
        by_share = all(each.gain < abs(each.value) for each in own)
        if largest := max(
            own, key=lambda g: (g.gain / abs(g.value) if by_share else g.gain, g.high), default=None
        ):
            said.append(f"    {_gain(problem, largest)}")
    return said


def _costs(found: Explanation) -> list[str]:
    if not (found.designs and found.costs):
        return []
    said = [line for cost in found.costs for line in _cost(found.problem, cost)]
    notes = ["The gains are the models' predictions."] if any(cost.gains for cost in found.costs) else []
    if notes and len(found.problem.objectives) > 1:
        notes.append(
            "Each is the largest found along the front, in percent where that is given, with the other "
            "objectives no worse."
        )
    if not all(cost.unknown for cost in found.costs):
        notes += words.resting(found, "These costs")
    if any(line.endswith("; extrapolated") for line in said):
        notes.append(
            "An extrapolated one lies beyond the simulated designs, so test it before you rely on it."
        )
    title = "What each limit costs: the gain if it were 5% looser"
    return ["", title, "", *said, *_paragraphs([" ".join(notes)] if notes else [])]
