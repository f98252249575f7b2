"""Jobs that print their progress: what `pesmoc run`, `pesmoc try`, job scripts and `optimize` call."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pesmoc_dist.cli.terminal import say
from pesmoc_dist.cluster.job import run_job
from pesmoc_dist.cluster.listener import Listener
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.journal.petition import Petition
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

    from pesmoc_dist.report.results import Results


def _progress(run: RunView) -> Listener:
    from pesmoc_dist.cli.progress import Progress  # slow to import, and bad input is refused before this

    return Progress(run)


def run_printing(
    problem: Problem,
    out: Path,
    *,
    address: str | None,
    fresh: bool,
    set_aside: Sequence[str] = (),
    flags: Collection[str] = (),
) -> Results:
    problem.check_runnable()
    with (stop := Stop()).on_signals():
        return run_job(
            problem, out, stop, _progress, address=address, fresh=fresh, set_aside=set_aside, flags=flags
        )


def try_designs(
    problem: Problem, out: Path, designs: Sequence[Mapping[str, Any]], *, address: str | None = None
) -> list[int]:
    """Simulate every fine task that these designs lack, and record the trials beyond the run's budget.

    Returns:
        The ids of those trials. It is empty if every design was complete already.
    """
    from pesmoc_dist.cluster.beyond_budget import designs_for
    from pesmoc_dist.cluster.errands import carry_out

    coerced = [problem.space.coerce(design) for design in designs]
    petition = Petition(problem, out, "try", lambda: {"designs": coerced})
    view = RunView(problem, out)
    view.load()
    _, ids = carry_out(petition, view, lambda run: designs_for(run, petition.id, coerced), _progress, address)
    return ids


def tracked_study(
    problems: Mapping[str, Problem],
    out: Path,
    *,
    at_once: int,
    address: str | None = None,
    fresh: bool = False,
) -> None:
    """Run or resume each problem in `out/<its key>`, as children of one MLflow run, and list them.

    Args:
        problems: By the names of their folders, as `members` gives them.
        out: The study's folder, which gets `study.csv`.
        at_once: How many run side by side.
        address: As for `optimize`.
        fresh: As for `optimize`.

    Raises:
        RuntimeError: A run failed. The others were finished first.
    """
    from pesmoc_dist.cli.progress import Progress
    from pesmoc_dist.cluster.studies import run_tracked_study

    def show(table: pd.DataFrame) -> None:
        say(f"\n{table.drop(columns='error').to_string(index=False)}\nWritten to {out / 'study.csv'}.")

    run_tracked_study(
        problems, out, Progress.labelled, at_once=at_once, address=address, fresh=fresh, show=show
    )
