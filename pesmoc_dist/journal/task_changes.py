"""Where a task's code, files or settings changed in the course of a run."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pesmoc_dist.journal.file import BEGINNINGS, Event
from pesmoc_dist.problem.errors import listed

SIMULATING = ("run", "try", "verify")  # the commands that run tasks
SETTINGS = ("function", "command", "steps", "stdin", "read", "env", "after", "constants")
FILE_LISTS = ("templates", "files", "links")


@dataclass(frozen=True)
class TaskChange:
    """Results before `first_trial` were made with other versions of `what` than those from it on."""

    task: str
    what: list[str]  # files, and settings such as "its command"
    first_trial: int

    def __str__(self) -> str:
        return (
            f"Task {self.task} changed before trial {self.first_trial}: {listed(self.what, 8)}. Old and new "
            "results are taken for those of one simulation. "
            f"If the change alters results, run again {self.remedy}"
        )

    @property
    def remedy(self) -> str:
        return (
            f"with --set-aside {shlex.quote(self.task)}, which keeps the old ones on record but out of the "
            "models and the front. Or start anew with --fresh."
        )


def task_changes(
    events: Sequence[Event], tasks: Mapping[int, str | None], *, latest_only: bool = False
) -> list[TaskChange]:
    """The changes between each task's results, and since its last one. `tasks` gives each trial's task."""
    found: list[TaskChange] = []
    made_under: dict[str, Event] = {}  # per task, the `open` event of its latest result
    rows: dict[tuple[str | None, str], str] = {}  # per task and catalogue row, the checksum that it last used
    opened, latest = {"command": ""}, None
    first_trial = next_trial = 0
    made_at = _attempts_that_succeeded(events)

    def compare(task: str, now: Event) -> None:
        if made_under.get(task, now) is not now:
            edited = {
                row: new for row, new in now.get("rows", {}).items() if rows.get((task, row), new) != new
            }
            rows.update({(task, row): new for row, new in edited.items()})
            if what := [*differences(made_under[task], now, task), *edited]:
                found.append(TaskChange(task, what, first_trial))
        made_under[task] = now

    for event in events:
        if event["event"] == "open":
            opened = event
            if event["command"] in SIMULATING:
                latest, first_trial = event, next_trial
        elif event["event"] in ("start", "add"):
            next_trial = max(next_trial, event["trial"] + 1)
            for row, checksum in event.get("rows", {}).items():
                rows.setdefault((tasks.get(event["trial"]), row), checksum)
        if made_at.get(event.get("trial")) is event and opened is latest:
            compare(tasks.get(event["trial"]) or "", opened)
    if latest_only:
        found.clear()
    for task in made_under:
        compare(task, latest or opened)
    return found


def _attempts_that_succeeded(events: Sequence[Event]) -> dict[int | None, Event]:
    """By trial, the event that began it. An adopted result is of the task as it was then, not at its end."""
    began: dict[int, Event] = {}
    succeeded: dict[int | None, Event] = {}
    for event in events:
        if event["event"] == "open":
            simulating = event["command"] in SIMULATING
        elif event["event"] in BEGINNINGS:
            began[event["trial"]] = event
        elif event["event"] == "finish" and event["status"] == "done" and simulating:
            succeeded[event["trial"]] = began[event["trial"]]
        elif event["event"] == "withdraw":
            succeeded.pop(event["trial"], None)
    return succeeded


def differences(before: Event, now: Event, task: str) -> list[str]:
    settings, sources, formats = definition(before, task)
    new_settings, new_sources, new_formats = definition(now, task)
    if not new_settings:
        return []
    # The first release kept no checksums, so only the lists of its files can be compared.
    keys = SETTINGS if "sources" in before else (*SETTINGS, *FILE_LISTS)
    what = [f"its {key}" for key in keys if settings.get(key) != new_settings.get(key)]
    if "sources" in before and "sources" in now:
        what += [name for name in sources | new_sources if sources.get(name) != new_sources.get(name)]
    # Earlier releases kept no formats, and a name that comes or goes shows as a change of its template.
    what += [f"the format of {name}" for name, new in new_formats.items() if formats.get(name, new) != new]
    return list(dict.fromkeys(what))


def definition(opened: Event, task: str) -> tuple[Event, dict[str, str], dict[str, str]]:
    """The task's settings, checksums and formats at an `open` event."""
    tasks = opened["config"].get("tasks") or {}
    if task and task not in tasks and len(tasks) == 1:  # the only task has been renamed since
        (task,) = tasks
    return (
        tasks.get(task, {}),
        opened.get("sources", {}).get(task, {}),
        opened.get("formats", {}).get(task, {}),
    )
