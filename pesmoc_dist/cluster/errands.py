"""Getting the trials of `try` and `verify` run: by the folder's running job, or else by the command."""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator
from functools import cache

from pesmoc_dist.actors.startup import connect
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cluster.beyond_budget import Wanted, trials_of
from pesmoc_dist.cluster.job import coordinating, rehearsed_program, write_when_there_is_room
from pesmoc_dist.cluster.listener import Listen, Listener
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.messages import Program
from pesmoc_dist.journal import decisions, requests
from pesmoc_dist.journal.decisions import served
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.petition import NoAnswer, Petition, running_job
from pesmoc_dist.journal.requests import REQUEST, SERVED
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import state
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.tracking.tracker import Tracker

log = logging.getLogger("pesmoc_dist")


def carry_out(
    petition: Petition,
    view: RunView,
    want: Callable[[Run], Wanted],
    listen: Listen,
    address: str | None,
    accepted: Callable[[RunView], None] = lambda run: None,
) -> tuple[RunView, list[int]]:
    """Return when the request's trials have ended, with the run as it is then and with their ids.

    Args:
        view: The run before the request. It follows the job.
        want: Gives the trials, if this command is to run them itself.
        accepted: Gets the run once that holds a job's record of the request.
    """

    @cache
    def program() -> Program:
        petition.problem.check_tasks()
        return rehearsed_program(petition.problem, address)

    with _cancelled_by_a_signal(petition):
        while isinstance(run := petition.submit(prepare=program), str):
            _follow(petition, view, listen, accepted)
            if ending := requests.find(view.events, SERVED, petition.id):
                return view, _trials(ending)
    with run, (stop := Stop()).on_signals():
        if ending := requests.find(run.events, SERVED, petition.id):  # the job's last act
            accepted(run)
            return run, _trials(ending)
        with _taking_over(run, petition):
            earlier = trials_of(run, petition.id)
            return run, sorted({*earlier, *_simulate(run, want(run), program(), stop, listen, address)})


def _trials(ending: Event) -> list[int]:
    if "error" in ending:
        raise RunFailed(f"The job has given these trials up: {ending['error']}")
    return list(ending.get("trials", ()))


def _follow(petition: Petition, view: RunView, listen: Listen, accepted: Callable[[RunView], None]) -> None:
    listener: Listener | None = listen(view) if requests.find(view.events, REQUEST, petition.id) else None
    own = trials_of(view, petition.id)
    try:
        for event, evaluation in petition.follow(view):
            if event.get(REQUEST) == petition.id and event["event"] == REQUEST:
                accepted(view)
                log.warning(
                    "The running job (pesmoc %s) has taken this in. It waits for slots.", petition.job
                )
                listener = listen(view)
            elif event.get(REQUEST) == petition.id and event["event"] == "start":
                own.add(event["trial"])
            elif listener and evaluation and event["event"] == "finish" and evaluation.id in own:
                listener.finished(evaluation)
    except NoAnswer as error:
        raise NoAnswer(f"{error} The request is recorded, so its trials run when the job goes on.") from None


@contextlib.contextmanager
def _cancelled_by_a_signal(petition: Petition) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if petition.job and requests.recorded(petition.folder, petition.id):
            _cancel(petition)
        raise


def _cancel(petition: Petition) -> None:
    cancel = Petition(petition.problem, petition.folder, "cancel", lambda: {"errand": petition.id})
    try:
        cancel.decide(decisions.cancel, then=lambda run: None)
    except (OSError, ProblemError):
        log.warning("The job could not be told to stop, and will still run these trials.")
        return
    rest = " The job finishes those that are running." * bool(running_job(petition.folder))
    log.warning("No more of these trials are started.%s", rest)


@contextlib.contextmanager
def _taking_over(run: Run, petition: Petition) -> Iterator[None]:
    """A job has perhaps left the request unfinished. Unless this command is killed, the next need not."""
    if not requests.find(run.events, REQUEST, petition.id):
        yield
        return
    log.warning("The job has ended, so this command runs the remaining trials itself.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            run.record([served(petition.id)])


def _simulate(
    run: Run, wanted: Wanted, program: Program, stop: Stop, listen: Listen, address: str | None
) -> list[int]:
    """Run these trials and no others, and bring the tables, the report and MLflow up to date.

    Returns:
        The ids of the trials that this ran or finished.
    """
    first_id, taken_over = run.history.next_id, list(filter(wanted.take_over, run.left_running))
    if taken_over or wanted.remain(run.history):
        listener = listen(run)
        with (
            connect(address) as embedded,
            coordinating(run, program, listener, stop, embedded=embedded) as coordinator,
        ):
            coordinator.upstream_of = wanted.upstream_of
            for trial in itertools.filterfalse(coordinator.dispatcher.left_something, taken_over):
                run.retry(trial.id, "the run was stopped")  # its result will be of this config
            coordinator.take_on(taken_over)
            coordinator.work(wanted.propose)
        if run.history.evaluations:
            listener.writing()
            _publish(run, stop)
    stop.raise_if_asked()
    return [*(trial.id for trial in taken_over), *range(first_id, run.history.next_id)]


def _publish(run: Run, stop: Stop) -> None:
    with Tracker(run) as tracker:
        results = write_when_there_is_room(
            run, None if stop.asked else Analysis(run.problem), stop, final=False
        )
        status = "KILLED" if state(run, live=False) == "stopped" else "FINISHED"
        tracker.close(status, results.files, hurry=stop.now)
