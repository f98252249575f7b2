"""What a command's request comes to, worked out alike by the command itself and by a running job."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.journal import requests, set_values
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.requests import REQUEST, SERVED
from pesmoc_dist.journal.table_changes import Changes
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.errors import about
from pesmoc_dist.problem.records import Budget
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.tables.reader import Row


class Decision(NamedTuple):
    events: list[Event]
    said: str


def plain_rows(rows: Sequence[Row]) -> list[dict[str, Any]]:
    def places(row: Row) -> dict[str, float]:
        cells = row.params | row.outputs | row.extras
        return {name: row.last_place(name) for name, value in cells.items() if isinstance(value, float)}

    return [vars(row) | {"last_place": places(row)} for row in rows]


def tell(run: RunView, request: Event) -> Decision:
    rows = [
        Row(**row | {"last_place": defaultdict(float, row["last_place"]).__getitem__})
        for row in request["rows"]
    ]
    with about(request["file"]):
        changes = Changes(run, rows)
    left = run.elsewhere - {event["trial"] for event in changes.events}
    waiting = f" Still waiting for {counted(len(left), 'trial')}." if left else ""
    return Decision(changes.events, changes.describe() + waiting)


def set_(run: RunView, request: Event) -> Decision:
    values, history = set_values.validated(request["values"]), run.history.snapshot()
    said = [f"{key} is now {set_values.value_in_words(key, value)}." for key, value in values.items()]
    if values.keys() != {set_values.PARALLEL}:
        set_values.check_budget(set_values.with_values(run.problem, values))
    history.problem = set_values.with_values(replace(run.problem, budget=Budget()), values)
    if BudgetLeft(history).spent_up:
        said.append("That budget is used up, so no more trials are started. Running ones are left to finish.")
    config = {key: request["given"][key] for key in values}
    return Decision([{"event": set_values.SET, "values": values, "config": config}], " ".join(said))


def cancel(run: RunView, request: Event) -> Decision:
    """Also of the same command given before: that one may have been killed, and nothing else can stop it."""
    own, due = request["errand"], requests.unserved(run.events)
    alike = [id for id in due if id != own and _subject(run, id) == _subject(run, own)]
    events = [served(id, error="the same command was stopped in another terminal") for id in alike]
    return Decision([*events, served(own)], "A `try` or `verify` was stopped, and gets no more trials.")


def _subject(run: RunView, id: str) -> list[Any]:
    """What a `try` or `verify` has asked to have simulated."""
    event = requests.find(run.events, "verify", id) or requests.find(run.events, REQUEST, id) or {}
    return [event.get(key) for key in ("designs", "design", "constants")]


def designs_within(run: RunView, designs: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    coerced = [run.problem.space.coerce(design) for design in designs]
    for objection in filter(None, map(run.problem.space.objection, coerced)):
        raise ProblemError(f"{objection}. Nothing was simulated. Change the design or the config.")
    return coerced


def served(id: str, **details: Any) -> Event:
    return {"event": SERVED, REQUEST: id} | details
