"""What `status` and the report both say of a run."""

from __future__ import annotations

import logging
import re
from collections import Counter
from dataclasses import dataclass, replace

from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.journal.changed_rules import doubtful
from pesmoc_dist.journal.edits import misreadings, reinterpretations, worded
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.lock import is_locked
from pesmoc_dist.journal.resume import trial_tasks
from pesmoc_dist.journal.set_values import PARALLEL, SET, SetValues, Values, with_values
from pesmoc_dist.journal.settings import changed_settings
from pesmoc_dist.journal.sources import IN_PYTHON, checksums
from pesmoc_dist.journal.stored_config import stored_config
from pesmoc_dist.journal.task_changes import SIMULATING, TaskChange, task_changes
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.records import Budget
from pesmoc_dist.problem.wording import counted

CLOCK_SLACK = 60.0  # seconds by which a file server's clock may be behind
# A number that is no part of a name such as f2. Exit codes and signals are matched first, to be kept.
NUMBER = re.compile(
    r"(?P<code>\b(?:code|status|signal|errno) -?\d+)|0x[0-9a-f]+|(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Failure:
    """Evaluations of one task that failed alike."""

    task: str | None
    cause: str  # the first one's
    trials: list[int]


def kind_of(error: str | None) -> str:
    """A cause's first line without its numbers, which often repeat the design or the trial's folder."""
    return NUMBER.sub(lambda match: match["code"] or "#", (error or "").strip().partition("\n")[0])


def failures(history: History) -> list[Failure]:
    """Grouped by task and by `kind_of` their cause, the commonest first."""
    groups: dict[tuple[str | None, str], Failure] = {}
    for evaluation in history:
        if evaluation.status == "failed":
            cause = (evaluation.error or "").strip()
            key = (evaluation.task, kind_of(cause))
            groups.setdefault(key, Failure(evaluation.task, cause, [])).trials.append(evaluation.id)
    return sorted(groups.values(), key=lambda failure: -len(failure.trials))


def changes(run: RunView) -> list[TaskChange]:
    """Where a task's code, files or settings changed, so that its results may not be comparable.

    That includes edits since the last run.
    """
    tasks = {evaluation.id: evaluation.task for evaluation in run.history}
    return task_changes([*run.events, *_next_opening(run)], tasks)


def present_opening(run: RunView) -> Event:
    """The `open` event that describes the tasks as they are now. Some command must have run them."""
    return [*(e for e in run.of_kind("open") if e["command"] in SIMULATING), *_next_opening(run)][-1]


def _next_opening(run: RunView) -> list[Event]:
    """The `open` event that a run would write now, if the config says in full how its tasks are run.

    A file that is not at hand, as beside a copy of the run, counts as unchanged.
    """
    problem, runs = run.problem, [e for e in run.of_kind("open") if e["command"] in SIMULATING]
    known = runs[-1].get("sources", {}) if runs else {}
    in_python = any(label in sources for sources in known.values() for label in IN_PYTHON)
    if not runs or in_python:
        return []
    if not all(
        task.command or task.steps or isinstance(task.function, str) for task in problem.tasks.values()
    ):
        return []
    now = checksums(problem, (e.params for e in run.history), since=runs[-1]["at"] - CLOCK_SLACK)
    now["sources"] = {name: known.get(name, {}) | found for name, found in now["sources"].items()}
    return [{"event": "open", "command": "run", "config": stored_config(problem)} | now]


def edits(run: RunView) -> list[str]:
    """Sentences on what other edits of the config have made of earlier results."""
    problem, tasks = run.problem, trial_tasks(run.problem, run.events)
    found = [*misreadings(problem, run.events, tasks), *reinterpretations(problem, run.events, tasks)]
    found += changed_settings(problem, run.events, tasks)
    done = (e for e in run.history if e.task is not None and e.status == "done")
    lacking = Counter(n for e in done for n in problem.tasks[str(e.task)].outputs if n not in e.values)
    return (
        [f"Since an edit of the config, {text}." for text in worded(found)]
        + doubtful(run)
        + [
            f"The related study {each.path} is not used yet. `pesmoc run`, `ask` or `tell` takes it in."
            for each in problem.related
            if each.path not in run.history.related
        ]
        + [
            f"{counted(count, 'earlier trial')} did not record the output {name}, which is needed now. Their "
            "other outputs inform the model, and their designs stay off the front until it is measured."
            for name, count in lacking.items()
        ]
    )


def warn_of_edits(run: RunView) -> None:
    for sentence in edits(run):
        logging.getLogger("pesmoc_dist").warning("%s", sentence)


def last_values(run: RunView) -> Values:
    """The budget and `parallel` of the last run or ask, which its flags and `pesmoc set` may have changed."""
    found = SetValues.of(run.events)
    return found.given | found.values


def budget(run: RunView) -> Budget:
    return with_values(run.problem, last_values(run)).budget


def is_live(run: RunView) -> bool:
    """Whether a coordinator is at work. An ask, tell or report holds the lock too."""
    last = run.of_kind("open", "close")[-1:]
    return bool(last) and last[0].get("command") in SIMULATING and is_locked(run.folder)


def state(run: RunView, live: bool) -> str:
    """running; waiting (for `tell`); finished; stopped (a run that can go on); or open (to ask and tell)."""
    if live:
        return "running"
    if len(run.history.running) > len(run.elsewhere):
        return "stopped"
    if run.elsewhere:
        return "waiting"
    history = run.history.snapshot()
    history.problem = replace(run.problem, budget=budget(run))
    if BudgetLeft(history).spent_up:
        return "finished"
    found = "open"
    for event in run.of_kind("open", "complete", SET):
        is_new_budget = event["event"] == SET and event["values"].keys() != {PARALLEL}
        if event["event"] == "complete":
            found = "finished"
        elif event.get("command") == "run" or is_new_budget and found == "finished":
            found = "stopped"
    return found


def in_seconds(run: RunView) -> bool:
    """Whether costs are measured run times."""
    return any(task.cost is None for task in run.problem.tasks.values())


def untimed(run: RunView) -> bool:
    """Whether nothing is known of the costs: none is configured, and no result came with its run time."""
    return in_seconds(run) and all(evaluation.seconds is None for evaluation in run.history)
