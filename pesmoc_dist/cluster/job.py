"""The whole job: the journal, MLflow, Ray and the coordinator, set up and taken down in the right order."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pesmoc_dist.actors.room import Room
from pesmoc_dist.actors.startup import connect, is_embedded
from pesmoc_dist.actors.task_specs import build_program, rehearse
from pesmoc_dist.cluster import batch_trials, templates
from pesmoc_dist.cluster.listener import Ending, Listen, Listener
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.messages import Program
from pesmoc_dist.journal.lock import FolderBusy
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.set_aside import parse
from pesmoc_dist.problem import Problem
from pesmoc_dist.tracking.tracker import Tracker

if TYPE_CHECKING:
    import pandas as pd

    from pesmoc_dist.analysis.questions import Analysis
    from pesmoc_dist.cluster.coordinator import Coordinator
    from pesmoc_dist.history.evaluations import History
    from pesmoc_dist.report.results import Results
    from pesmoc_dist.search.engine import Search
    from pesmoc_dist.search.proposal import Proposal


@dataclass(frozen=True)
class Result:
    """What a job found. The same tables are in its folder.

    Attributes:
        front: The evaluated designs that are feasible and non-dominated, with every output measured.
        recommended: The model's Pareto set.
        evaluations: A row for each trial, and for each row of earlier data.
        hypervolume: That of `front`.
    """

    front: pd.DataFrame
    recommended: pd.DataFrame
    evaluations: pd.DataFrame
    hypervolume: float


def result_of(results: Results) -> Result:
    return Result(results.front, results.recommended, results.evaluations, results.hypervolume)


def run_job(
    problem: Problem,
    out: Path,
    stop: Stop,
    listen: Listen,
    *,
    address: str | None = None,
    fresh: bool = False,
    set_aside: Collection[str] = (),
    flags: Collection[str] = (),
    parent: str | None = None,
) -> Results:
    """Run or resume one job, of perhaps several in this process. The caller has done `check_runnable`.

    Args:
        stop: Takes the signals.
        listen: Makes whatever follows the job's progress.
        set_aside: The tasks whose earlier results are to be withdrawn.
        flags: As for `Run.open`.
        parent: The `link` of the MLflow run that this one is a child of.
    """
    for given in set_aside:
        parse(given, problem)  # a slip is refused before anything is written
    program = rehearsed_program(problem, address)
    if fresh:
        batch_trials.end_before_moving_aside(problem, out, address)
    with (
        Run.open(problem, out, fresh, set_aside=set_aside, flags=flags) as run,
        Tracker(run, parent=parent) as tracker,
    ):
        listener = listen(run)
        listener.opened()
        with connect(address, preload=["pesmoc_dist.search.engine"]) as embedded:
            search, results, failure = _work(run, program, listener, stop, embedded=embedded)
        status = "FAILED" if failure else "KILLED" if stop.asked else "FINISHED"
        tracker.close(status, results.files, hurry=stop.now)
    if failure is not None:
        raise failure
    listener.ended(Ending(search, results, tracker, stopped=stop.asked))
    stop.raise_if_asked()
    return results


def rehearsed_program(problem: Problem, address: str | None) -> Program:
    """The tasks as evaluators take them. On one machine, a function that fails to import is refused."""
    program = build_program(problem)
    for warning in templates.review(problem, program):
        logging.getLogger("pesmoc_dist").warning("%s", warning)
    if is_embedded(address):  # on a cluster, what the function imports may be on the workers alone
        rehearse(program)
    return program


@contextlib.contextmanager
def coordinating(
    run: Run, program: Program, listener: Listener, stop: Stop, *, embedded: bool
) -> Iterator[Coordinator]:
    """A coordinator on the connected Ray. However the block ends, no actor is left alive."""
    from pesmoc_dist.actors.dispatch import dispatching
    from pesmoc_dist.cluster.coordinator import Coordinator

    with dispatching(run.problem, program, run.folder / "trials", embedded=embedded) as dispatcher:
        try:
            yield Coordinator(run, dispatcher, listener, stop)
        finally:
            dispatcher.close(cancel=stop.now)
            batch_trials.say_what_goes_on(run)


def _work(
    run: Run, program: Program, listener: Listener, stop: Stop, *, embedded: bool
) -> tuple[Search, Results, Exception | None]:
    """All that needs Ray. An error of the coordinator's is returned, so that the tables are written first."""
    from pesmoc_dist.actors.samples import RaySamples

    problem, failure = run.problem, None
    with coordinating(run, program, listener, stop, embedded=embedded) as coordinator:
        connection = coordinator.dispatcher.connection
        samples = RaySamples(connection, problem.method, problem.seed, coordinator.note_samples)

        from pesmoc_dist.search.engine import Search  # slow, so the actors start first

        search = Search(problem, samples)

        def propose(history: History, n: int) -> list[Proposal]:
            if (proposals := search.propose(history, n)) and search.estimates:
                coordinator.note_estimates(search.estimates.best, history.ended)
            return proposals

        try:
            coordinator.resume()
            coordinator.work(propose)
        except FolderBusy:  # the tables are now another's to write
            raise
        except Exception as error:
            failure = error
        coordinator.dispatcher.close(cancel=stop.now)
        analysis = None if failure or stop.now else search.analysis
        if analysis is not None:
            listener.writing()
        return (
            search,
            write_when_there_is_room(run, analysis, stop, final=not (failure or stop.asked)),
            failure,
        )


def write_when_there_is_room(run: Run, analysis: Analysis | None, stop: Stop, *, final: bool) -> Results:
    """`write_results`, which a full disk delays until it has room or a signal comes."""
    from pesmoc_dist.report.results import write_results

    room = Room(run.folder)
    room.wait(give_up=lambda: stop.asked)
    return room.write(lambda: write_results(run, analysis, final=final), give_up=lambda: stop.asked)
