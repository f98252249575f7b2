"""Whether a failed attempt is followed by another, under its task's `retry`."""

from __future__ import annotations

from collections.abc import Collection

from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import History, Trial
from pesmoc_dist.journal.run import Run

UNPAID = " (the budget did not pay for another attempt)"


def reason_to_retry(
    history: History, trial: Trial, outcome: Outcome, expected: Collection[str] | None = None
) -> str | None:
    """Why the attempt failed, if the task has constants for another. A lost one says nothing of those."""
    if outcome.lost or trial.attempt > len(history.problem.tasks[trial.task].retry):
        return None
    return history.snapshot().finish(trial.id, outcome.results, error=outcome.error, expected=expected).error


def budget_pays(history: History, id: int, seconds: float | None) -> bool:
    """For another, after one of so many seconds. They are one trial, so only cost and time run out."""
    if not history.evaluations[id].charged:
        return True
    history = history.snapshot()
    history.fail_attempt(id, "", seconds)
    left = BudgetLeft(history)
    return left.seconds > 0 and left.cost >= 0


def take_up_unpaid(run: Run) -> None:
    """With a larger budget, trials go on from the attempt that they had reached."""
    for e in [e for e in run.history if e.status == "failed" and (e.error or "").endswith(UNPAID)]:
        seconds = None if e.seconds is None else e.seconds - e.earlier_seconds
        has_more = e.task is not None and e.attempt <= len(run.problem.tasks[e.task].retry)
        if has_more and run.problem.space.contains(e.params) and budget_pays(run.history, e.id, seconds):
            run.fail_attempt(e.id, str(e.error).removesuffix(UNPAID), seconds)
