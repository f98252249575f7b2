"""Several jobs side by side in one process, on one Ray."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pandas as pd

from pesmoc_dist.actors.startup import connect
from pesmoc_dist.cluster.job import Result, result_of, run_job
from pesmoc_dist.cluster.listener import Listener
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.tables.writer import to_csv
from pesmoc_dist.tracking.tracker import ParentRun


def members(problems: Sequence[Problem], seeds: int) -> dict[str, Problem]:
    """Each problem with its own seed and the next ones, by the name of its folder."""
    names = [problem.default_out.name for problem in problems]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ProblemError(f"name: two configs are called {twice!r}. Give each a `name` of its own.")
    return {
        f"{name}-seed{seed}": problem.override(seed=seed)
        for name, problem in zip(names, problems, strict=True)
        for seed in range(problem.seed, problem.seed + seeds)
    }


def run_study(
    problems: Mapping[str, Problem],
    out: Path,
    listen: Callable[[str, RunView], Listener],
    *,
    at_once: int,
    parent: str | None = None,
    address: str | None = None,
    fresh: bool = False,
) -> dict[str, Result | BaseException]:
    """Run or resume each problem in `out/<its key>`, as children of the MLflow run `parent`.

    `listen` gets that key too. A job that fails gives its error and leaves the others alone.
    A signal stops them all, and is raised.
    """
    stop = Stop()

    def run(label: str) -> Result:
        stop.raise_if_asked()
        listen_to_it = functools.partial(listen, label)
        return result_of(
            run_job(problems[label], out / label, stop, listen_to_it, fresh=fresh, parent=parent)
        )

    # Listening keeps a second signal from unwinding this thread while the jobs still use Ray.
    with stop.on_signals(), connect(address), stop.waking(lambda: None), ThreadPoolExecutor(at_once) as pool:
        jobs = {label: pool.submit(run, label) for label in problems}
        while wait(jobs.values(), timeout=0.5).not_done:  # wakes, since any thread may be handed a signal
            pass
    stop.raise_if_asked()
    return {label: job.exception() or job.result() for label, job in jobs.items()}


def run_tracked_study(
    problems: Mapping[str, Problem],
    out: Path,
    listen: Callable[[str, RunView], Listener],
    *,
    at_once: int,
    address: str | None = None,
    fresh: bool = False,
    show: Callable[[pd.DataFrame], None],
) -> None:
    """`run_study` under an MLflow run of its own, where the first problem is tracked.

    The table of the runs is written to `out/study.csv` and given to `show`. If any run failed, this raises.
    """
    for problem in problems.values():
        problem.check_runnable()
    tracking, folder = next(iter(problems.values())).tracking, out.resolve()
    with ParentRun(folder.name, tracking.uri, tracking.experiment, key=_key(folder, fresh)) as parent:
        ends = run_study(
            problems, out, listen, at_once=at_once, parent=parent.link, address=address, fresh=fresh
        )
        table = pd.DataFrame([_row(label, problems[label], end) for label, end in ends.items()])
        write_atomically(folder / "study.csv", to_csv(table))
        parent.log_artifact(folder / "study.csv")
        results = {label: end for label, end in ends.items() if isinstance(end, Result)}
        parent.log_metrics({f"hypervolume/{label}": end.hypervolume for label, end in results.items()})
        show(table)
        if failed := [f"{label}: {end}" for label, end in ends.items() if label not in results]:
            raise RunFailed("\n".join([f"{len(failed)} of {len(ends)} runs failed.", *failed]))


def _key(folder: Path, fresh: bool) -> str:
    """What finds the study's MLflow run again, wherever the folder is moved."""
    file = folder / "study.id"
    if fresh or not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(uuid.uuid4().hex)
    return file.read_text()


def _row(label: str, problem: Problem, end: Result | BaseException) -> dict[str, object]:
    row = {"run": f"./{label}", "seed": problem.seed}  # as a path, which no spreadsheet takes for a formula
    if isinstance(end, BaseException):
        return row | {"error": f"{type(end).__name__}: {end}"}
    counts = {"evaluations": len(end.evaluations), "front": len(end.front)}
    return row | counts | {"hypervolume": end.hypervolume, "error": ""}
