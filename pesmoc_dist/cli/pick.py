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
from pesmoc_dist.cli.terminal import pairs
from pesmoc_dist.history.front import has_models
from pesmoc_dist.journal.verification import MOVE, Standing, standings
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.report.cautions import checked_cautions, warning_lines
from pesmoc_dist.report.verdicts import estimate

MOST_FOLDERS = 6


def pick_design(problem: Problem, out: Path, where: list[str], best: str | None, *, as_json: bool) -> str:
    wishes = Wishes(problem, where)
    run = read_run(problem, out)
    estimate(run, analysis := Analysis(problem))
    picked, cautions = pick(analysis, run.history, wishes, best), checked_cautions(run, analysis)
    last_pick.save(run, picked, where)
    tested = standings(run)
    if as_json:
        return json.dumps(_facts(run, picked, wishes, tested) | {"cautions": cautions}, indent=2)
    single = len(problem.objectives) == 1
    aim = f"Best in {best or problem.objectives[0].name}" if best or single else "The knee of the front"
    title = aim + (f", where {' and '.join(where)}" if where else "")
    lines = [
        title,
        "",
        *_simulated(run, picked, wishes, tested),
        "",
        *_predicted(run, picked, wishes, tested),
    ]
    lines += _next_steps(run, picked, tested)
    return "\n".join([*lines, *warning_lines(cautions)])


def _folders(run: RunView, choice: Choice) -> list[Path]:
    """Of the trials that ran on this design, here; earlier data has none."""
    history, key = run.history, run.history.drawn_key(choice.params)
    trials = [
        e.id for e in history if e.status == "done" and not e.source and history.drawn_key(e.params) == key
    ]
    # A verification has hundreds.
    trials = [id for id in trials if id == choice.trial or history.evaluations[id].move != MOVE]
    return [folder for id in trials if (folder := run.folder / "trials" / str(id)).is_dir()]


def _flat(choice: Choice | None) -> dict[str, Any] | None:
    if choice is None:
        return None
    return {
        key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in choice.flat().items()
    }


def _facts(run: RunView, picked: Pick, wishes: Wishes, tested: list[Standing]) -> dict[str, Any]:
    both = {"simulated": picked.simulated, "predicted": picked.predicted}
    chosen = {kind: choice for kind, choice in both.items() if choice}
    return {kind: _flat(choice) for kind, choice in both.items()} | {
        "nearest_miss": _flat(picked.nearest_miss),
        "neighbours": list(map(_flat, picked.neighbours)),
        "folders": list(map(str, _folders(run, picked.simulated))) if picked.simulated else [],
        "margins": {
            kind: [m._asdict() for m in margins(run.problem, choice)] for kind, choice in chosen.items()
        },
        "warnings": {kind: risks(run.history, choice, wishes) for kind, choice in chosen.items()},
        "verified": {
            kind: [
                {"verdict": s.finding.verdict, "runs": len(s.trials), "with": s.verification.constants}
                for s in _verified(tested, choice)
            ]
            for kind, choice in chosen.items()
        },
    }


def _verified(tested: list[Standing], choice: Choice) -> list[Standing]:
    return [each for each in tested if each.verification.design == choice.params]


def _verdict(standing: Standing) -> str:
    changed = f" with {pairs(constants)}" if (constants := standing.verification.constants) else ""
    runs = counted(len(standing.trials), "run")
    return f"  Verdict of `pesmoc verify`{changed}: {standing.finding.verdict}, on {runs}."


def _whole(run: RunView, choice: Choice, wishes: Wishes, tested: list[Standing]) -> list[str]:
    return [
        *design_lines(run.problem, choice),
        *map(_verdict, _verified(tested, choice)),
        *(f"  Warning: {risk}" for risk in risks(run.history, choice, wishes)),
    ]


def _named(run: RunView, choice: Choice) -> str:
    found = _folders(run, choice)
    more = f" and {len(found) - MOST_FOLDERS} more" if found[MOST_FOLDERS:] else ""
    folders = ", ".join(map(str, found[:MOST_FOLDERS])) + more
    return f"trial {choice.trial}" + (f", in {folders}" if folders else "")


def _breaks(wishes: Wishes, choice: Choice) -> str:
    return " and ".join(wishes.broken(choice))


def _simulated(run: RunView, picked: Pick, wishes: Wishes, tested: list[Standing]) -> list[str]:
    if miss := picked.nearest_miss:
        return [
            f"Simulated: no design meets the wishes. The nearest miss is {_named(run, miss)}.",
            *design_lines(run.problem, miss),
            f"  It breaks {_breaks(wishes, miss)}.",
        ]
    if (chosen := picked.simulated) is None:
        why = "likely to hold" if run.problem.robust else "feasible with every output measured"
        return [f"Simulated: no design yet is {why}."]
    lines = [f"Simulated: {_named(run, chosen)}"]
    if any(chosen.sd.values()):
        behind = counted(chosen.trials or 1, "trial")
        lines.append(f"  Best estimates (+/- one standard deviation), from its {behind} and the models:")
    lines += _whole(run, chosen, wishes, tested)
    if picked.neighbours:
        lines.append("  Its neighbours on the front:")
    for other in picked.neighbours:
        broken = f"; breaks {text}" if (text := _breaks(wishes, other)) else ""
        lines.append(f"    trial {other.trial} is {trade(run.problem, chosen, other)}{broken}")
    return lines


def _predicted(run: RunView, picked: Pick, wishes: Wishes, tested: list[Standing]) -> list[str]:
    chosen, simulated = picked.predicted, picked.simulated
    if chosen is None and not has_models(run.history):
        return ["Predicted: there are too few results for a model yet."]
    if chosen is None:
        wanted = "meets the wishes and is" if wishes else "is"
        sure = f"feasible with a probability of {run.problem.method.confidence:g}"
        return [f"Predicted: the model knows of no design that {wanted} {sure}."]
    if simulated and chosen.params == simulated.params:
        return ["Predicted: the same design. The model knows of no better one."]
    lines = ["Predicted (+/- one standard deviation):", *_whole(run, chosen, wishes, tested)]
    if simulated:
        lines.append(f"  Against trial {simulated.trial} it is {trade(run.problem, simulated, chosen)}.")
    return lines


def _next_steps(run: RunView, picked: Pick, tested: list[Standing]) -> list[str]:
    simulated, predicted, steps = picked.simulated, picked.predicted, []
    if predicted and not (simulated and simulated.params == predicted.params):
        steps.append("To simulate the predicted design, run `pesmoc try` with the same config.")
    chosen, kind = (simulated, "simulated") if simulated else (predicted, "predicted")
    if chosen and run.history.estimates is not None and not _verified(tested, chosen):
        steps.append(f"The {kind} design is not verified. Before you build it, run `pesmoc verify`.")
    return ["", *steps] if steps else []
