"""What `pesmoc pick` does and says."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from pesmoc_dist.analysis.pick import Choice, Pick, Wishes, pick
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.analysis.risks import margins, risks
from pesmoc_dist.cli import last_pick
from pesmoc_dist.cli.choices import design_lines, trade
from pesmoc_dist.history.front import has_models
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.report.cautions import checked_cautions, warning_lines
from pesmoc_dist.report.verdicts import estimate


def pick_design(problem: Problem, out: Path, where: list[str], best: str | None, *, as_json: bool) -> str:
    wishes = Wishes(problem, where)
    run = read_run(problem, out)
    estimate(run, analysis := Analysis(problem))
    picked, cautions = pick(analysis, run.history, wishes, best), checked_cautions(run, analysis)
    last_pick.save(run, picked.predicted.params if picked.predicted else None, where)
    if as_json:
        return json.dumps(_facts(run, picked) | {"cautions": cautions}, indent=2)
    single = len(problem.objectives) == 1
    aim = f"Best in {best or problem.objectives[0].name}" if best or single else "The knee of the front"
    title = aim + (f", where {' and '.join(where)}" if where else "")
    lines = [title, "", *_simulated(run, picked, wishes), "", *_predicted(run, picked, wishes)]
    return "\n".join([*lines, *warning_lines(cautions)])


def _folders(run: RunView, choice: Choice) -> list[Path]:
    """Of the trials that ran on this design, here; earlier data has none."""
    history, key = run.history, run.history.drawn_key(choice.params)
    trials = [
        e.id for e in history if e.status == "done" and not e.source and history.drawn_key(e.params) == key
    ]
    return [folder for id in trials if (folder := run.folder / "trials" / str(id)).is_dir()]


def _flat(choice: Choice | None) -> dict[str, Any] | None:
    if choice is None:
        return None
    return {
        key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in choice.flat().items()
    }


def _facts(run: RunView, picked: Pick) -> dict[str, Any]:
    both = {"simulated": picked.simulated, "predicted": picked.predicted}
    chosen = {kind: choice for kind, choice in both.items() if choice}
    return {kind: _flat(choice) for kind, choice in both.items()} | {
        "nearest_miss": _flat(picked.nearest_miss),
        "neighbours": list(map(_flat, picked.neighbours)),
        "folders": list(map(str, _folders(run, picked.simulated))) if picked.simulated else [],
        "margins": {
            kind: [m._asdict() for m in margins(run.problem, choice)] for kind, choice in chosen.items()
        },
        "warnings": {kind: risks(run.history, choice) for kind, choice in chosen.items()},
    }


def _whole(run: RunView, choice: Choice) -> list[str]:
    return [
        *design_lines(run.problem, choice),
        *(f"  Warning: {risk}" for risk in risks(run.history, choice)),
    ]


def _named(run: RunView, choice: Choice) -> str:
    folders = ", ".join(map(str, _folders(run, choice)))
    return f"trial {choice.trial}" + (f", in {folders}" if folders else "")


def _breaks(wishes: Wishes, choice: Choice) -> str:
    return " and ".join(wishes.broken(choice.params, choice.values))


def _simulated(run: RunView, picked: Pick, wishes: Wishes) -> list[str]:
    if miss := picked.nearest_miss:
        return [
            f"Simulated: no design meets the wishes. The nearest miss is {_named(run, miss)}.",
            *design_lines(run.problem, miss),
            f"  It breaks {_breaks(wishes, miss)}.",
        ]
    if (chosen := picked.simulated) is None:
        return ["Simulated: no design yet is feasible with every output measured."]
    lines = [f"Simulated: {_named(run, chosen)}", *_whole(run, chosen)]
    if picked.neighbours:
        lines.append("  Its neighbours on the front:")
    for other in picked.neighbours:
        broken = f"; breaks {text}" if (text := _breaks(wishes, other)) else ""
        lines.append(f"    trial {other.trial} is {trade(run.problem, chosen, other)}{broken}")
    return lines


def _predicted(run: RunView, picked: Pick, wishes: Wishes) -> list[str]:
    chosen, simulated = picked.predicted, picked.simulated
    if chosen is None and not has_models(run.history):
        return ["Predicted: there are too few results for a model yet."]
    if chosen is None:
        wanted = "meets the wishes and is" if wishes else "is"
        sure = f"feasible with a probability of {run.problem.method.confidence:g}"
        return [f"Predicted: the model knows of no design that {wanted} {sure}."]
    if simulated and chosen.params == simulated.params:
        return ["Predicted: the same design. The model knows of no better one."]
    lines = ["Predicted (+/- one standard deviation):", *_whole(run, chosen)]
    if simulated:
        lines.append(f"  Against trial {simulated.trial} it is {trade(run.problem, simulated, chosen)}.")
    return [*lines, "", "To simulate the predicted design, run `pesmoc try` with the same config."]
