"""Whether a failed attempt is followed by another, under its task's `retry`."""

from __future__ import annotations

from collections.abc import Collection

from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import History, Trial

UNPAID = "the budget did not pay for another attempt"


def reason_to_retry(
    history: History, trial: Trial, outcome: Outcome, expected: Collection[str] | None = None
) -> str | None:
    """Why the attempt failed, if the task has constants for another. A lost one says nothing of those."""
    if outcome.lost or trial.attempt > len(history.problem.tasks[trial.task].retry):
        return None
    return history.snapshot().finish(trial.id, outcome.results, error=outcome.error, expected=expected).error


def budget_pays(history: History, trial: Trial, failed: Outcome) -> bool:
    """The attempts are one trial, so only cost and time can run out."""
    if not history.evaluations[trial.id].charged:
        return True
    history = history.snapshot()
    history.fail_attempt(trial.id, "", failed.seconds)
    left = BudgetLeft(history)
    return left.seconds > 0 and left.cost >= 0
