"""A job's side of steering: it takes in what `tell`, `set`, `try` and `verify` ask of it while it runs."""

from __future__ import annotations

import logging
from collections.abc import Callable, Container

from pesmoc_dist.cluster.beyond_budget import Errand, verify_event
from pesmoc_dist.history.evaluations import Trial
from pesmoc_dist.journal import decisions, job_config, requests
from pesmoc_dist.journal.decisions import Decision, designs_within, served
from pesmoc_dist.journal.estimates import fingerprint
from pesmoc_dist.journal.file import ROBUST_FORMAT, Event
from pesmoc_dist.journal.lock import FolderBusy
from pesmoc_dist.journal.requests import REQUEST, RequestFile
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.set_values import SET
from pesmoc_dist.journal.task_changes import SIMULATING
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.problem.wording import trials
from pesmoc_dist.search.proposal import Proposal

AHEAD = "Its trials go ahead of new proposals, and are not charged."
LEFT_OVER = (
    "The job first goes on with the trials that `pesmoc %s` asked of an earlier one. "
    "Give that command again to see their results, or to stop them with Ctrl-C."
)
STOPPING = "The job is stopping and starts no more trials, so this takes effect only after it has ended."

log = logging.getLogger("pesmoc_dist")


class Steering:
    """Used on the coordinator's thread. Nothing that is wrong with a request ends the job."""

    def __init__(self, run: Run, in_flight: Container[int]) -> None:
        self._run, self._in_flight = run, in_flight
        self._errands: dict[str, Errand] = {}  # by request, the oldest first
        requests.sweep(run.folder, run.token)
        for command in sorted({event["command"] for event in requests.unserved(run.events).values()}):
            log.warning(LEFT_OVER, command)

    def take_requests(self, *, stopping: bool = False) -> list[Event]:
        """Answer those that wait. Returns the events of the ones that were recorded."""
        known = len(self._run.events)
        for file in filter(RequestFile.take, requests.waiting(self._run.folder, self._run.token)):
            try:
                file.answer(self._record(file.id, file.read(), stopping))
            except FolderBusy:
                raise
            except ProblemError as error:
                file.answer({"refused": str(error)})
            except Exception as error:
                cause = str(error) if isinstance(error, OSError) else repr(error)
                log.warning("A request could not be recorded: %s. The run goes on.", cause)
                file.answer({"failed": cause})
        return [event for event in self._run.events[known:] if event["event"] == REQUEST]

    def _record(self, id: str, request: Event, stopping: bool) -> Event:
        run, command, notice = self._run, request["command"], None
        if earlier := requests.find(run.events, REQUEST, id):  # by a job that died before it could answer
            return {"said": earlier["said"]}
        if "of" in request:
            opened = run.of_kind("open")[-1]
            notice = job_config.compare(request["of"], run.problem, opened, simulating=command in SIMULATING)
        (events, said), details = self._decide(id, request)
        if events or details:
            event = {"event": REQUEST, REQUEST: id, "command": command, "said": said} | details
            run.record([*events, event], whole=True)
        late = STOPPING if stopping and command in (SET, *SIMULATING) else None
        return {"said": said, "notice": " ".join(filter(None, [notice, late]))}

    def _decide(self, id: str, request: Event) -> tuple[Decision, Event]:
        """Also what a later job needs to go on with the request."""
        run = self._run
        match request["command"]:
            case "tell":
                return self._tell(request), {}
            case "set":
                return decisions.set_(run, request), {}
            case "cancel":
                return decisions.cancel(run, request), {}
            case "try":
                return Decision([], AHEAD), {"designs": designs_within(run, request["designs"])}
            case "verify":
                limits = {key: request[key] for key in ("runs", "parallel")}
                return Decision([self._verify_event(request) | {REQUEST: id}], AHEAD), limits
        raise ValueError(f"{request['command']!r} is no command")

    def _verify_event(self, request: Event) -> Event:
        run = self._run
        (design,) = designs_within(run, [request["design"]])
        known = {name for task in run.problem.tasks.values() for name in task.constants}
        if new := listed(request["constants"].keys() - known):
            raise ProblemError(f"--with: the running job has no constant {new}. Start the job again.")
        # Later calls find these beliefs by a checksum, which covers the format that this event raises.
        config = fingerprint(run.problem, [run.events[0] | {"format": ROBUST_FORMAT}, *run.events[1:]])
        return verify_event(run, design, request["constants"], request["beliefs"] | {"of": config})

    def _tell(self, request: Event) -> Decision:
        events, said = decisions.tell(self._run, request)
        if running := [event for event in events if event["trial"] in self._in_flight]:
            self._refuse_unfinished_files(running)
            ids = trials([event["trial"] for event in running])
            said += f" Still being simulated: {ids}. What you told stands, whatever the simulation gives."
        return Decision(events, said)

    def _refuse_unfinished_files(self, told: list[Event]) -> None:
        problem = self._run.problem
        steps = {step for task in problem.tasks for step in problem.upstream(task)}
        for id in (event["trial"] for event in told if event.get("status") == "done"):
            if self._run.history.evaluations[id].task in steps:
                raise ProblemError(
                    f"Trial {id} is still running, and later tasks start from its files. Nothing was "
                    "recorded. Tell its result once it has ended, or give it the status withdrawn."
                )

    def serve(self, free: Callable[[], int], start: Callable[[Proposal, str], None]) -> None:
        """Start the trials that are due to `try` and `verify`, and note the requests that need no more."""
        run = self._run
        due = requests.unserved(run.events)
        self._errands = {id: errand for id, errand in self._errands.items() if id in due}
        for id in due:
            try:
                errand = self._errands[id] = self._errands.get(id) or Errand(run, due[id])
                proposals = errand.propose(free())
            except Exception as error:  # as when the config was edited before a resume
                log.warning("What `pesmoc %s` asked for is given up: %s", due[id]["command"], error)
                run.record([served(id, error=str(error))])
                continue
            for proposal in proposals or ():
                start(proposal, id)
            if proposals is None:
                run.record([served(id, trials=sorted(errand.trials))])

    def upstream_of(self, trial: Trial) -> dict[str, int] | None:
        own = (each for each in self._errands.values() if trial.id in each.trials | each.started())
        return next(filter(None, (each.wanted.upstream_of(trial) for each in own)), None)


def still_valid(run: Run, seen: int, proposals: list[Proposal]) -> list[Proposal]:
    """Without those that a request since event `seen` has forestalled, or left with nothing to start from."""
    history, later = run.history, run.events[seen:]
    if not any(REQUEST in event for event in later):
        return proposals
    new = {history.key(event["params"]) for event in later if "params" in event}
    return [
        each
        for each in proposals
        if history.key(each.params) not in new
        and len(history.upstream_trials(each.params, each.task)) == len(run.problem.upstream(each.task))
    ]
