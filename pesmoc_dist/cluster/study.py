"""Several jobs side by side in one process, on one Ray."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from pesmoc_dist.cluster.connection import connect
from pesmoc_dist.cluster.job import Result, run_job
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.problem import Problem


def run_study(
    problems: Mapping[str, Problem],
    out: Path,
    *,
    at_once: int,
    parent: str | None = None,
    address: str | None = None,
    fresh: bool = False,
) -> dict[str, Result | BaseException]:
    """Run or resume each problem in `out/<its key>`, as children of the MLflow run `parent`.

    A job that fails gives its error and leaves the others alone. A signal stops them all, and is raised.
    """
    for problem in problems.values():
        problem.check_runnable()
    stop = Stop()

    def run(label: str) -> Result:
        stop.raise_if_asked()
        return run_job(problems[label], out / label, stop, fresh=fresh, parent=parent, label=label)

    # Listening keeps a second signal from unwinding this thread while the jobs still use Ray.
    with stop.on_signals(), connect(address), stop.waking(lambda: None), ThreadPoolExecutor(at_once) as pool:
        jobs = {label: pool.submit(run, label) for label in problems}
        while wait(jobs.values(), timeout=0.5).not_done:  # wakes, since any thread may be handed a signal
            pass
    stop.raise_if_asked()
    return {label: job.exception() or job.result() for label, job in jobs.items()}
