"""A verification's outcome, for the terminal and as JSON."""

from __future__ import annotations

import math
import statistics
from typing import Any

from pesmoc_dist.analysis.findings import CaseMargin
from pesmoc_dist.analysis.risks import Margin
from pesmoc_dist.analysis.sequential import RISK, Interval, parts_to_settle
from pesmoc_dist.cli.choices import aligned, design_in_words, margin_in_words, quantity
from pesmoc_dist.cli.terminal import pairs
from pesmoc_dist.history.designs import completing_tasks
from pesmoc_dist.history.evaluations import Evaluation, finite_number
from pesmoc_dist.journal.verification import MOST_UNASKED, Standing
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.columns import RELIABILITY
from pesmoc_dist.problem.wording import counted, duration, trials

MOST_CASES = 8  # of one limit in the text; the tightest
NOUNS = {"parts": "part", "repeats": "repeat", "exact": "run"}
SPARE = 10  # with so many times fewer bad parts than allowed, the default parts mostly give a verdict


def _scope(standing: Standing, most: int) -> str:
    """Such as `321 parts in 3 cases`."""
    cases = standing.verification.problem.conditions.cases
    count = counted(standing.parts_within(most), NOUNS[standing.kind])
    if standing.kind == "exact":
        return f"each of {counted(len(cases), 'case')} once" if cases else "each task once"
    return count + (f" in {counted(len(cases), 'case')}" if cases else "")


def _time(standing: Standing, most: int) -> list[str]:
    """At the pace of the run's trials so far."""
    problem, left = standing.verification.problem, most - standing.spent
    tasks = completing_tasks(problem)
    times = [e.seconds for e in standing.history if e.task in tasks and e.seconds and e.status == "done"]
    seconds = statistics.fmean(times or [0]) * math.ceil(left / problem.parallel)
    return [f"That is up to {duration(seconds)} of simulating."] if seconds >= 60 else []


def _more_room(problem: Problem) -> str:
    share = 1 - (1 - problem.conditions.reliability) / SPARE
    wish = f' "{RELIABILITY} >= {share:.10g}"' if problem.conditions.deviating else ""
    return f"A design with more room to its limits takes fewer: `pesmoc pick --where{wish}` finds one."


def _forecast(standing: Standing, most: int) -> list[str]:
    """The search drives designs onto their reliability, where a verdict costs most."""
    verification = standing.verification
    wanted, expected = verification.problem.conditions.reliability, verification.event["reliability"]
    if standing.kind != "parts" or expected is None or expected < wanted or verification.constants:
        return []
    parts = parts_to_settle(0, 1 - expected, 0.0, wanted)
    if parts is not None and standing.trials_for(parts) <= max(most, standing.fewest):
        return []
    cost = "is out of reach" if parts is None else f"takes about {standing.trials_for(parts):,} trials"
    return [
        f"The models expect a share of {expected:.5g}. To tell that from {wanted:g} {cost}.",
        _more_room(verification.problem),
    ]


def opening(standing: Standing, name: str, most: int | None) -> str:
    """`most` is None if nothing is left to start."""
    verification, done = standing.verification, standing.spent
    lines = [f"Verifying {name}: {design_in_words(verification.problem, verification.design)}"]
    if verification.constants:
        lines.append(
            f"With {pairs(verification.constants)}. These results stay out of the models and the front."
        )
    if most is None:
        return "\n".join(lines)
    whole = f" ({_scope(standing, most)})" if standing.parts_within(most) else ""
    earlier = f" Earlier calls have made {done:,} of them." if done else ""
    lines.append(f"It takes at most {counted(most, 'trial')}{whole}, beyond the budget.{earlier}")
    lines += _time(standing, most)
    if most < (fewest := standing.fewest):
        lines.append(f"To show that it holds takes --runs {fewest} or more ({_scope(standing, fewest)}).")
    return "\n".join([*lines, *_forecast(standing, most)])


def _failed(standing: Standing) -> list[Evaluation]:
    screened = (standing.screened.evaluations[trial.id] for trial in standing.trials)
    return [trial for trial in screened if trial.status == "failed"]


def _more_runs(standing: Standing) -> int | None:
    needed = standing.finding.needed
    if standing.finding.verdict != "undecided" or needed is None:
        return None
    return max(standing.trials_for(needed) - len(standing.trials), 1)


def _ends(interval: Interval | None) -> list[float | None] | None:
    return None if interval is None else [finite_number(end) for end in interval]


def facts(standing: Standing, name: str) -> dict[str, Any]:
    verification, finding = standing.verification, standing.finding
    good, expected = finding.parts - finding.broken - finding.unknown, verification.event["expected"]
    share = {
        "wanted": verification.problem.conditions.reliability,
        "share": good / finding.parts if finding.parts else None,
        "interval": _ends(finding.share),
        "estimated": verification.event["reliability"],
    }
    return {
        "verdict": finding.verdict,
        "runs": len(standing.trials),
        "more_runs": _more_runs(standing),
        "subject": name,
        "design": verification.design,
        "with": verification.constants,
        "kind": finding.kind,
        "parts": {"all": finding.parts, "good": good, "broken": finding.broken, "unknown": finding.unknown},
        "reliability": share if finding.share else None,
        "margins": [m._asdict() | {"interval": _ends(m.interval)} for m in finding.margins],
        "objectives": {
            output.name: {"simulated": finding.objectives.get(output.name)}
            | dict(zip(("estimated", "estimated_sd"), expected.get(output.name, (None, None)), strict=True))
            for output in verification.problem.objectives
        },
        "trials": [trial.id for trial in standing.trials],
        "failed": [trial.id for trial in _failed(standing)],
        "notes": _notes(standing),
    }


def _margin_row(problem: Problem, margin: CaseMargin) -> list[str]:
    row = [margin.output, margin.case or ""]
    if margin.value is None or margin.room is None:
        return [*row, "no result", "", ""]
    note = f"{margin.broken:,} broke it" if margin.broken and problem.conditions.deviating else ""
    if margin.interval is not None:
        low, high = map(finite_number, margin.interval)
        note = (
            "too few repeats to say"
            if low is None or high is None
            else f"margin from {low:.3g} to {high:.3g}"
        )
    words = margin_in_words(Margin(margin.output, margin.kind, margin.limit, margin.room))
    return [*row, quantity(problem, margin.output, margin.value), words, note]


def _margins(standing: Standing) -> list[str]:
    problem, by_limit = standing.verification.problem, dict[tuple[str, str], list[CaseMargin]]()
    for margin in standing.finding.margins:
        by_limit.setdefault((margin.output, margin.kind), []).append(margin)
    rows, left_out = [], 0
    for margins in by_limit.values():
        margins.sort(key=lambda margin: (margin.room is not None, margin.room))
        rows += [_margin_row(problem, margin) for margin in margins[:MOST_CASES]]
        left_out += len(margins[MOST_CASES:])
    title = {"exact": "Limits:", "repeats": "Limits, by the mean:", "parts": "Limits, by the worst part:"}
    more = [f"  and {counted(left_out, 'wider margin')}; --json lists them all"] * bool(left_out)
    return ["", title[standing.kind], *aligned(rows), *more] if rows else []


def _objectives(standing: Standing) -> list[str]:
    problem, found = standing.verification.problem, standing.finding.objectives
    expected = standing.verification.event["expected"]
    rows = [["", "simulated", "estimated before" if expected else ""]]
    for name in (output.name for output in problem.objectives):
        simulated = quantity(problem, name, found[name]) if name in found else "no result"
        rows.append([name, simulated, quantity(problem, name, *expected[name]) if name in expected else ""])
    return ["", "Objectives:", *aligned(rows)]


def _notes(standing: Standing) -> list[str]:
    notes, problem = [], standing.verification.problem
    noun = NOUNS[standing.kind]
    unproven = f"Such a {noun} is not known to be good, so it counts against `holds`, and not for `fails`."
    if failed := _failed(standing):
        cause = str(failed[0].error).strip().partition("\n")[0][:300]
        notes.append(f"No result came from {trials([trial.id for trial in failed])}: {cause}")
        notes.append(unproven)
    elif unknown := standing.finding.unknown:
        notes.append(f"A formula is undefined in {counted(unknown, noun)}. {unproven}")
    limited = {part for output in problem.outputs if output.constraint for part in output.parts}
    if standing.kind == "parts" and (noisy := sorted(standing.noisy & limited)):
        notes.append(f"Each part's reading counts as it is, with its noise ({', '.join(noisy)}).")
    return notes


def _share(standing: Standing) -> list[str]:
    finding, wanted = standing.finding, standing.verification.problem.conditions.reliability
    if finding.share is None or not finding.parts:
        return []
    good, (low, high) = finding.parts - finding.broken - finding.unknown, finding.share
    return [
        f"Good parts: {good:,} of {finding.parts:,} ({good / finding.parts:.5g}). Their true share is "
        f"between {low:.5g} and {high:.5g} (each end {1 - RISK:.0%} sure), and must be at least {wanted:g}."
    ]


def _outlook(standing: Standing) -> str:
    more_room = _more_room(standing.verification.problem)
    if (more := _more_runs(standing)) is not None:
        total = len(standing.trials) + more
        advice = f" {more_room}" * (total > max(MOST_UNASKED, standing.fewest))
        return f" If it goes on as it has, about {more:,} more would tell: give --runs {total}.{advice}"
    if standing.finding.verdict != "undecided":
        return ""
    if standing.finding.unknown:
        return " More runs cannot make up for those without a result. Mend the cause, and verify again."
    return f" It lies too close to a limit for any number of runs to tell. {more_room}"


def text(standing: Standing) -> str:
    runs = counted(len(standing.trials), "run")
    last = f"Verdict: {standing.finding.verdict}, on {runs}.{_outlook(standing)}"
    return "\n".join(
        [*_margins(standing), *_objectives(standing), "", *_share(standing), *_notes(standing), last]
    )
