"""pick.json: the last pick's prediction and wishes, kept for `pesmoc try`."""

from __future__ import annotations

import json
import logging
from typing import Any

from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.errors import about

FILE = "pick.json"


def _run_id(run: RunView) -> str | None:
    return run.events[0].get("id") if run.events else None


def save(run: RunView, design: dict[str, Any] | None, wishes: list[str]) -> None:
    """Also when nothing was predicted, so that `try` never simulates the pick before the last."""
    try:
        write_atomically(
            run.folder / FILE, json.dumps({"run": _run_id(run), "design": design, "where": wishes})
        )
    except OSError as error:
        logging.getLogger("pesmoc_dist").warning("This pick was not kept for `pesmoc try`: %s", error)


def load(run: RunView) -> tuple[dict[str, Any], list[str]]:
    """The design and the wishes."""
    path, remedy = run.folder / FILE, "Run `pesmoc pick` first, or name a table of designs."
    try:
        kept = json.loads(path.read_text(encoding="utf-8"))
        same_run, design, wishes = kept["run"] == _run_id(run), kept["design"], list(map(str, kept["where"]))
    except FileNotFoundError:
        same_run = False
    except (ValueError, KeyError, TypeError):
        raise ProblemError(f"{path} is damaged. {remedy}") from None
    if not same_run:
        raise ProblemError(f"Nothing has been picked from the run in {run.folder} yet. {remedy}")
    if design is None:
        raise ProblemError(
            "The last pick predicted no design. Pick with looser wishes, or name a table of designs."
        )
    with about("the last pick no longer fits the config, so pick again"):
        return run.problem.space.coerce(design), wishes
