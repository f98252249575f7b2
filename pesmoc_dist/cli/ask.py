"""`pesmoc ask`: trials as a table, for work done elsewhere."""

from __future__ import annotations

import logging
from pathlib import Path

import pandas as pd

from pesmoc_dist.cli.tell import refresh_tables
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.journal.run import Run
from pesmoc_dist.problem import Problem, ProblemError, limits
from pesmoc_dist.problem.columns import CASE_COLUMN
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.search.engine import Search
from pesmoc_dist.tables.writer import to_csv


def ask_for_trials(problem: Problem, out: Path, n: int) -> str:
    """Hand out up to n trials, as CSV with an empty column for each output."""

    if not 1 <= n <= limits.PARALLEL:
        raise ProblemError(f"-n: cannot hand out {n} trials. Ask for 1 to {limits.PARALLEL:,}.")
    with Run.open(problem, out, command="ask") as run:
        search = Search(run.problem)
        trials = [run.start(proposal) for proposal in search.propose(run.history, n)]
        if len(trials) < n:
            reason = (
                "every design has been handed out"
                if search.exhausted
                else (search.why_ended or _why_no_more(run)).rstrip(".")
            )
            logging.getLogger("pesmoc_dist").warning(
                "Handed out %d of %s: %s.", len(trials), counted(n, "trial"), reason
            )
        if trials:
            refresh_tables(run)
    rows = [
        {"trial": trial.id, "task": trial.task, **trial.params, CASE_COLUMN: trial.case} for trial in trials
    ]
    columns = ["trial", "task", *problem.trial_space.all_names, *(output.name for output in problem.measured)]
    if not all(task.outputs for task in problem.tasks.values()):
        columns.append("status")  # the only way to answer such a task
    if problem.conditions.cases:
        columns.append(CASE_COLUMN)
    return to_csv(pd.DataFrame(rows, columns=columns, dtype=object))


def _why_no_more(run: Run) -> str:

    if run.history.running and not BudgetLeft(run.history).spent_up:
        return "the next ones depend on results that have not been told yet"
    return "the budget is used up. Raise it in the config to go on"
