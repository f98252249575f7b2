"""pick.json: the last pick's designs and wishes, kept for `pesmoc try` and `pesmoc verify`."""

from __future__ import annotations

import json
import logging
from typing import Any, NamedTuple

from pesmoc_dist.analysis.pick import Pick, Wishes
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.errors import about

FILE = "pick.json"
OUTDATED = "the last pick no longer fits the config, so pick again"

Params = dict[str, Any]


class Kept(NamedTuple):
    predicted: Params | None
    wishes: list[str]
    trial: int | None  # of the simulated design; earlier releases kept none
    next_trial: int  # when it was picked


def _run_id(run: RunView) -> str | None:
    return run.events[0].get("id") if run.events else None


def save(run: RunView, picked: Pick, wishes: list[str]) -> None:
    """Also when nothing was found, so that no command takes the pick before the last."""
    kept = {
        "run": _run_id(run),
        "design": picked.predicted and picked.predicted.params,
        "where": wishes,
        "trial": picked.simulated and picked.simulated.trial,
        "next_trial": run.history.next_id,
    }
    try:
        write_atomically(run.folder / FILE, json.dumps(kept))
    except OSError as error:
        logging.getLogger("pesmoc_dist").warning("This pick was not kept for `try` and `verify`: %s", error)


def _read(run: RunView, otherwise: str) -> Kept:
    path, remedy = run.folder / FILE, f"Run `pesmoc pick` first, or {otherwise}."
    try:
        kept = json.loads(path.read_text(encoding="utf-8"))
        if kept["run"] == _run_id(run):
            trial = None if kept.get("trial") is None else run.history.evaluations[kept["trial"]].id
            return Kept(kept["design"], list(map(str, kept["where"])), trial, int(kept.get("next_trial", 0)))
    except FileNotFoundError:
        pass
    except (ValueError, KeyError, TypeError):
        raise ProblemError(f"{path} is damaged. {remedy}") from None
    raise ProblemError(f"Nothing has been picked from the run in {run.folder} yet. {remedy}")


def _coerced(run: RunView, design: Params) -> Params:
    with about(OUTDATED):
        return run.problem.space.coerce(design)


def load(run: RunView) -> tuple[Params, Wishes]:
    """The predicted design and the wishes."""
    kept = _read(run, otherwise := "name a table of designs")
    if kept.predicted is None:
        raise ProblemError(f"The last pick predicted no design. Pick with looser wishes, or {otherwise}.")
    design = _coerced(run, kept.predicted)
    with about(OUTDATED):
        return design, Wishes(run.problem, kept.wishes)


def to_verify(run: RunView) -> tuple[Params, str]:
    """The simulated design, unless there is none or the predicted one has been tried since; and which."""
    kept, drawn = _read(run, otherwise := "name a design with --trial"), run.problem.trial_space.drawn
    predicted = kept.predicted and _coerced(run, kept.predicted)
    since = (e for e in run.history if e.move == "try" and e.status == "done" and e.id >= kept.next_trial)
    if predicted and any(drawn(e.params) == predicted for e in since):
        return predicted, "the last pick's predicted design, which `pesmoc try` has simulated"
    if kept.trial is not None:
        design = drawn(run.history.evaluations[kept.trial].params)
        return design, f"the last pick's simulated design (trial {kept.trial})"
    if not predicted:
        raise ProblemError(f"The last pick found no design. Pick with looser wishes, or {otherwise}.")
    return predicted, "the last pick's predicted design"
