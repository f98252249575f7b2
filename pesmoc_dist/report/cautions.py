"""All in a run that should not be taken at its word. Every command and the report show these same ones."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from pesmoc_dist.history.evaluations import unusable_sds
from pesmoc_dist.history.front import (
    STAND_IN,
    TRIAL,
    TRIALS,
    better_but_in_doubt,
    has_models,
    in_doubt,
    needs_estimates,
)
from pesmoc_dist.history.stand_ins import stand_ins
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.verification import standings
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.wording import SAY_WHICH, counted, may_be_noisy, number, trials
from pesmoc_dist.report.blocks import listing
from pesmoc_dist.report.verdicts import estimate, keep_verdicts, kept_verdicts

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis

MOST_OF_A_KIND = 20


class Caution(NamedTuple):
    text: str
    headline: str = ""  # for the top of the report; those of one kind share it


def _on_the_front(front: pd.DataFrame, run: RunView) -> Iterator[Caution]:
    low, robust = f"p_feasible is below {run.problem.method.confidence:g}", run.problem.robust
    if doubtful := front.loc[in_doubt(front, run.problem), TRIAL].tolist():
        why = (
            "The best estimates meet the limits, but"
            if TRIALS in front
            else "The readings meet the limits, but with the noise"
        )
        yield Caution(
            f"In doubt: {trials(sorted(doubtful))}. {why} {low}.",
            f"{'By the models' if robust else 'With the noise'}, "
            f"{counted(len(doubtful), 'design')} of the front may not be feasible.",
        )
    if better := [design.estimate.trial for design in better_but_in_doubt(run.history) if design.estimate]:
        yield Caution(
            f"Kept off the front by doubt alone: {trials(sorted(better))}. Each may beat a design on it, but "
            f"{low}. More budget, or `pesmoc verify --trial N`, can settle that."
        )
    if TRIALS in front and not needs_estimates(run.history.with_estimates(None)):
        outputs = [o.name for o in run.problem.measured if (front.get(f"{o.name}_sd", pd.Series()) > 0).any()]
        yield Caution(
            f"The models find noise in {listing(outputs or ['an output'])}, so the front has their "
            f"estimates in place of the readings. {SAY_WHICH}"
        )
    if STAND_IN in front:
        yield Caution(
            f"Not to be trusted: {trials(sorted(front.loc[front[STAND_IN] != '', TRIAL]))}. A value there "
            "looks like a stand-in for a missing result, and adds no hypervolume."
        )


def _on_the_results(run: RunView) -> Iterator[Caution]:
    found, changes = stand_ins(run.history), summary.changes(run)
    for stand_in in found[:MOST_OF_A_KIND]:
        outputs = listing(list(dict.fromkeys(each.output for each in found)))
        yield Caution(str(stand_in), f"Some readings of {outputs} look like stand-ins for missing results.")
    for change in changes[-MOST_OF_A_KIND:]:
        tasks = listing(list(dict.fromkeys(each.task for each in changes)))
        yield Caution(
            str(change), f"The simulation changed during the run ({tasks}), so results may not compare."
        )
    for name, ids in unusable_sds(run.history).items():
        yield Caution(
            f"{name} is no standard error in {trials(ids)}, so it was passed over. Give a number, 0 or more."
        )
    for text in summary.edits(run)[:MOST_OF_A_KIND]:
        yield Caution(text, "The config was edited in a way that bears on earlier results.")


def _refuted(run: RunView) -> Iterator[Caution]:
    history = run.history
    for standing in standings(run)[-MOST_OF_A_KIND:]:
        each, finding = standing.verification, standing.finding
        if finding.verdict != "fails":
            continue
        own = [e.id for e in history if history.drawn_key(e.params) == history.drawn_key(each.design)]
        named = [f"{name} = {number(value)}" for name, value in each.design.items() if value is not None]
        broken = (m.output for m in finding.margins if (m.interval.high < 0 if m.interval else m.broken))
        yield Caution(
            f"The design {listing(named)}{f' ({trials(own)})' * bool(own)} has failed "
            f"`{each.command}`: it breaks the limit on {listing(list(dict.fromkeys(broken)))}.",
            "A design has failed its verification.",
        )


def cautions(run: RunView, front: pd.DataFrame, poor: Sequence[str], rough: Sequence[str]) -> list[Caution]:
    """`front`, `poor` and `rough` are as in `Verdicts`."""
    found = [*_refuted(run), *_on_the_front(front, run), *_on_the_results(run)]
    if rough:
        found.append(Caution(may_be_noisy(listing(rough))))
    if poor:
        models = f"models of {listing(poor)} are" if len(poor) > 1 else f"model of {poor[0]} is"
        headline = f"The {models} poor: do not rely on the predicted front."
        reasons = (
            "The evaluated front still stands, because it was simulated. The usual causes are too few "
            "evaluations, noise, jumps in the output, or a parameter that needs a log scale."
        )
        if TRIALS in front:
            reasons = reasons.replace(
                "still stands, because it was simulated",
                "rests on the models too, so check it with `pesmoc verify`",
            )
        found.append(Caution(f"{headline} {reasons}", headline))
    return found


def warning_lines(texts: Sequence[str]) -> list[str]:
    """As the last paragraph of what a command prints."""
    return ["", *(f"Warning: {text}" for text in texts)] if texts else []


def checked_cautions(run: RunView, analysis: Analysis) -> list[str]:
    """With the models' verdicts brought up to date, if they are not."""
    estimate(run, analysis)
    front, poor, rough, current = kept_verdicts(run)
    if not current and has_models(run.history):
        front, poor = analysis.front(run.history), analysis.poor_models(run.history)
        rough = analysis.rough_outputs(run.history)
        with contextlib.suppress(OSError):  # a run may be read by someone who may not write there
            keep_verdicts(run, front, poor, rough)
    return [caution.text for caution in cautions(run, front, poor, rough)]
