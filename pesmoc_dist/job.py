"""The whole job, from Python: Ray, MLflow and the run's folder."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from pesmoc_dist.cli.job import run_printing
from pesmoc_dist.cluster.job import Result, result_of
from pesmoc_dist.problem import Problem, ProblemError


def optimize(
    problem: Problem,
    out: str | os.PathLike[str] | None = None,
    *,
    address: str | None = None,
    fresh: bool = False,
    set_aside: str | Sequence[str] = (),
) -> Result:
    """Run the whole job, or resume the one that is in its folder, and print its progress.

    Args:
        problem: What to optimise, with a budget and something to run for each task.
        out: The run's folder; `runs/<name>` by default.
        address: A Ray cluster to join; by default RAY_ADDRESS, else the job starts a Ray of its own.
            A Ray that this process is already connected to comes first.
        fresh: Move an earlier run aside, and start anew.
        set_aside: Tasks that have changed. Their earlier results stay on record, but no longer count.
            `"solve:40"` means those before trial 40.

    Returns:
        The front, the recommendation and every evaluation.

    Raises:
        ProblemError: The input is bad.
        RuntimeError: The job cannot go on.
        KeyboardInterrupt: Ctrl-C was pressed, and the running trials have finished.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem: got {type(problem).__name__}. Make one with Problem.from_file or Problem.from_dict."
        )
    folder = problem.default_out if out is None else Path(out)
    tasks = [set_aside] if isinstance(set_aside, str) else set_aside
    return result_of(run_printing(problem, folder, address=address, fresh=fresh, set_aside=tasks))
