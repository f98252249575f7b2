"""`pesmoc status`: progress, failures and the front, from the journal alone."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pesmoc_dist.history.evaluations import BEYOND_BUDGET
from pesmoc_dist.history.front import STAND_IN, TRIAL, TRIALS
from pesmoc_dist.history.stand_ins import stand_ins
from pesmoc_dist.journal import summary
from pesmoc_dist.journal.file import BEGINNINGS, storable
from pesmoc_dist.journal.view import RunView, read_run
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.columns import RELIABILITY
from pesmoc_dist.problem.wording import counted, duration, number, trials
from pesmoc_dist.report.cautions import cautions, warning_lines
from pesmoc_dist.report.verdicts import estimate_if_needed, kept_verdicts

MOST_SHOWN = 20  # rows of any list in the text
MOST_PARAMETER_COLUMNS = 8  # with more, the front's rows would wrap in any terminal
OWN_HEADINGS = {TRIAL: "trial", STAND_IN: "stand-in", TRIALS: "trials", RELIABILITY: "reliability"}
STATES = {
    "running": "running",
    "waiting": "waiting for results (`pesmoc tell`)",
    "finished": "finished",
    "stopped": "stopped (`pesmoc run` goes on from here)",
    "open": "ready for `pesmoc ask` or `pesmoc run`",
}


def status(
    problem: Problem, out: Path, as_json: bool = False, *, whereabouts: Mapping[int, str] | None = None
) -> str:
    """The state of a run. No model is fitted, unless the front needs estimates that no command has kept.

    Args:
        problem: The config by which the results are judged.
        out: The run's folder.
        as_json: Whether the answer is for another program.
        whereabouts: For each detached trial or batch job, where it is and how it fares.

    Returns:
        The text to print.
    """
    run = read_run(problem, out)
    if run.history.estimates is None or not summary.is_live(run):
        estimate_if_needed(run)
    facts = _facts(run)
    for trial in facts["pending"]:
        trial["where"] = (whereabouts or {}).get(trial["trial"])
    if as_json:
        return json.dumps({key: _strict(value) for key, value in facts.items()}, indent=2)
    lines = [*_progress(run, facts), *_running(facts), *_failures(facts), *_front(problem, facts)]
    lines += warning_lines(facts["cautions"])
    return "\n".join(map(_printable, lines))


def _strict(value: Any) -> Any:
    return [storable(item) for item in value] if isinstance(value, list) else storable(value)


def _facts(run: RunView) -> dict[str, Any]:
    history = run.history
    counts = Counter(evaluation.status for evaluation in history)
    hypervolume, reference = run.hypervolume()
    began = {event["trial"]: event["at"] for event in run.of_kind(*BEGINNINGS)}
    front, poor, rough, checked = kept_verdicts(run)
    return {
        "name": run.problem.name,
        "folder": str(run.folder),
        "state": summary.state(run, summary.is_live(run)),
        "evaluations": len(history.evaluations),
        "trials": history.trials,
        **{key: counts[key] for key in ("done", "failed", "running", "withdrawn")},
        "cost": history.spent,
        "seconds": history.elapsed,
        "budget": asdict(summary.budget(run)),
        "hypervolume": hypervolume,
        "reference": reference,
        "pending": [
            {"trial": e.id, "task": e.task, "since": began[e.id], "asked": e.id in run.elsewhere}
            for e in history.running
        ],
        "failures": [asdict(failure) for failure in summary.failures(history)],
        "front": [_with_exact_parameters(run, row) for row in front.to_dict("records")],
        "stand_ins": [asdict(stand_in) for stand_in in stand_ins(history)],
        "changes": [asdict(change) for change in summary.changes(run)],
        "cautions": [caution.text for caution in cautions(run, front, poor, rough)],
        "models_checked": checked,
    }


def _with_exact_parameters(run: RunView, row: dict[str, Any]) -> dict[str, Any]:
    """A table turns an absent parameter into NaN, and the whole numbers beside it into floats."""
    chance = {"p_feasible": None} if math.isnan(row.get("p_feasible", 0.0)) else {}
    return row | run.problem.trial_space.drawn(run.history.evaluations[row[TRIAL]].params) | chance


def _progress(run: RunView, facts: dict[str, Any]) -> list[str]:
    def used(amount: float, key: str, show: Any) -> str:
        limit = facts["budget"][key]
        return show(amount) + ("" if limit is None else f" of {show(limit)}")

    fates = ", ".join(f"{facts[k]} {k}" for k in ("done", "failed", "running", "withdrawn") if facts[k])
    added = sum(evaluation.task is None for evaluation in run.history)
    aside = sum(evaluation.aside and evaluation.task is not None for evaluation in run.history)
    moves = Counter(evaluation.move for evaluation in run.history if not evaluation.aside)
    reference = ", ".join(f"{name} = {number(value)}" for name, value in facts["reference"].items())
    in_seconds = summary.in_seconds(run)
    cost = used(facts["cost"], "cost", duration if in_seconds else number)
    cost += " (the simulations' run times, added up)" if in_seconds else " (in the config's units)"
    rows = {
        "Trials": used(facts["trials"], "evaluations", str)
        + "".join(f", and {moves[move]} of `pesmoc {move}`" for move in BEYOND_BUDGET if moves[move])
        + (f", and {aside} set aside" if aside else "")
        + (f", and {counted(added, 'row')} of earlier data" if added else "")
        + (f" ({fates})" if fates else ""),
        "Cost": "" if summary.untimed(run) else cost,
        "Time": used(facts["seconds"], "time", duration) + " (on the clock)" if facts["seconds"] else "",
        "Hypervolume": f"{number(facts['hypervolume'])} (reference: {reference})" if reference else "",
    }
    title = f"{facts['name']} in {facts['folder']}: {STATES[facts['state']]}"
    return [title, *(f"  {label:<12} {text}" for label, text in rows.items() if text)]


def _running(facts: dict[str, Any]) -> list[str]:
    own = "Running" if facts["state"] == "running" else "Interrupted, to be run again"
    placed = [trial for trial in facts["pending"] if trial["where"]]
    others = [trial for trial in facts["pending"] if not trial["where"]]
    lines = [f"Trial {trial['trial']}: {trial['where']}" for trial in placed[:MOST_SHOWN]]
    if len(placed) > MOST_SHOWN:
        lines.append(f"and {len(placed) - MOST_SHOWN} more; --json lists them all")
    for label, asked in ((own, False), ("Handed out by `pesmoc ask`", True)):
        if ids := [trial["trial"] for trial in others if trial["asked"] == asked]:
            lines.append(f"{label}: {trials(ids)}")
    return ["", *lines] if lines else []


def _failures(facts: dict[str, Any]) -> list[str]:
    lines = []
    for failure in facts["failures"][:MOST_SHOWN]:
        cause = failure["cause"].partition("\n")[0][:300]
        lines.append(f"  {failure['task'] or 'earlier data'}, {trials(failure['trials'])}: {cause}")
    if len(facts["failures"]) > MOST_SHOWN:
        lines.append(f"  and {len(facts['failures']) - MOST_SHOWN} more causes; --json lists them all")
    return ["", "Failures:", *lines] if lines else []


def _front(problem: Problem, facts: dict[str, Any]) -> list[str]:
    front = facts["front"]
    if not front:
        why = "likely to hold" if problem.robust else "feasible with every output measured"
        return ["", f"Front: no design yet is {why}."]
    count = min(len(front), MOST_SHOWN)
    picked = [front[index * (len(front) - 1) // max(count - 1, 1)] for index in range(count)]
    picked += [row for row in front if row.get(STAND_IN) and row not in picked][:MOST_SHOWN]
    hidden = problem.space.names if len(problem.space.names) > MOST_PARAMETER_COLUMNS else ()
    sds = [f"{name}_sd" for name in problem.output_names]
    names = [TRIAL, *(name for name in front[0] if name not in (TRIAL, *hidden, *sds))]
    rows = [[_heading(problem, name) for name in names]]
    rows += [[_cell(name, row[name]) for name in names] for row in picked]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [("  " + "  ".join(map(str.rjust, row, widths))).rstrip() for row in rows]
    spread = f", of which {len(picked)} are shown" if len(picked) < len(front) else ""
    if hidden:
        table.append(f"  The {len(hidden)} parameters are left out here. `pesmoc status --json` lists them.")
    if any(row.get(name) for row in front for name in sds):
        table.append("  These are the models' best estimates. front.csv has the standard deviation of each.")
    if not problem.exact_limits and "p_feasible" not in names:
        table.append("  Noise may put designs near a limit in doubt. `pesmoc report` works out which.")
    if not facts["models_checked"]:
        table.append("  The models have not been checked on all these results. `pesmoc report` does that.")
    return ["", f"Front: {counted(len(front), 'design')}{spread}", *table]


def _heading(problem: Problem, name: str) -> str:
    unit = problem.unit(name)
    return _printable(OWN_HEADINGS.get(name, f"{name} ({unit})" if unit else name))


def _cell(name: str, value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if name == "p_feasible" else _printable(number(value))


def _printable(text: str) -> str:
    """A simulator's message must not steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
