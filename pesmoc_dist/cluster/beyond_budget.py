"""The trials that `try` and `verify` want, beyond a run's budget."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from pesmoc_dist.analysis.findings import is_futile
from pesmoc_dist.history.designs import design_in, designs_of, fine_tasks, with_upstream
from pesmoc_dist.history.evaluations import DesignKey, History, Trial
from pesmoc_dist.journal import requests
from pesmoc_dist.journal.decisions import designs_within
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.requests import REQUEST
from pesmoc_dist.journal.verification import MOVE, Params, Standing, Step, Verification
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.search.proposal import Proposal

BELIEFS = ("of", "noisy", "expected", "reliability")  # the models', in a `verify` event


class Wanted(Protocol):
    """Trials that take the search's place."""

    def take_over(self, trial: Trial) -> bool:
        """Whether this running trial is one of them. If so, it will not be proposed."""

    def remain(self, history: History) -> bool:
        """Whether any has yet to be started."""

    def propose(self, history: History, n: int) -> list[Proposal]:
        """Up to n of those whose upstream trials are done."""

    def upstream_of(self, trial: Trial) -> dict[str, int] | None:
        """As `Coordinator.upstream_of`."""


class GivenDesigns:
    """Proposes, once each, the fine tasks that these designs lack in any case, and those before them.

    A task that failed on a design earlier is tried again, since the user has asked for that design.
    """

    def __init__(self, history: History, designs: Sequence[Mapping[str, Any]]) -> None:
        problem, known = history.problem, designs_of(history)
        self._key = history.key
        self._open: dict[tuple[str, DesignKey], Proposal] = {}
        for drawn, case in itertools.product(designs, range(len(problem.conditions.weights))):
            params = problem.trial_space.trial(drawn, case)
            design = design_in(known, params, problem)
            lacking = [task for task in fine_tasks(problem) if design.lacks(task, problem)]
            for task in with_upstream(lacking, problem):
                if task in lacking or task not in design.finished:
                    own = dict(drawn) if task in problem.shared_tasks else params
                    self._open[task, history.key(own)] = Proposal(own, task, "try")

    def take_over(self, trial: Trial) -> bool:
        return not trial.constants and self._open.pop((trial.task, self._key(trial.params)), None) is not None

    def remain(self, history: History) -> bool:
        return bool(self._open)

    def propose(self, history: History, n: int) -> list[Proposal]:
        def is_ready(key: tuple[str, DesignKey]) -> bool:
            params, task = self._open[key].params, key[0]
            upstream = history.problem.upstream(task)
            return not upstream or len(history.upstream_trials(params, task)) == len(upstream)

        return [self._open.pop(key) for key in list(itertools.islice(filter(is_ready, self._open), n))]

    def upstream_of(self, trial: Trial) -> None:
        return None


class Parts:
    """Proposes a verification's parts in their order, until it has a verdict or `most` trials."""

    def __init__(self, run: RunView, verification: Verification, runs: int | None) -> None:
        self._run, self._verification, self._runs = run, verification, runs
        self._look(run.history)
        self._judged: tuple[str, int] | None = None  # the kind and the number of parts behind `_settled`
        self._settled = False

    def _look(self, history: History) -> Standing:
        """A reading may have shown noise, or that there is none, and another call may have begun parts."""
        standing = self._verification.look(history)
        self.most: int = self._runs or standing.default_runs
        self._own = {trial.id for part in standing.begun for trial in part.trials.values()}
        return standing

    def take_over(self, trial: Trial) -> bool:
        return trial.id in self._own

    def remain(self, history: History) -> bool:
        return bool(self.propose(history, 1))

    def propose(self, history: History, n: int) -> list[Proposal]:
        standing = self._look(history)
        if self._is_settled(standing):
            return []
        found: dict[tuple[Any, ...], Proposal] = {}
        for number, task, step in self._ready(standing):
            key = (step.key, number if task in standing.random else None)
            found[key] = Proposal(step.params, task, MOVE, constants=self._verification.constants)
            if len(found) == n:
                break
        return list(found.values())

    def _ready(self, standing: Standing) -> Iterator[tuple[int, str, Step]]:
        """Trials that are alike are matched to the parts in order, so none may overtake another."""
        parts, waiting = standing.parts_within(self.most), set()
        for number, part in enumerate(itertools.islice(standing.parts(), max(parts, 1))):
            affordable = part.steps if parts else list(part.steps)[: self.most]
            for slot in (slot for slot in part.open if slot in affordable):
                if not all(trial and trial.status == "done" for trial in part.before(slot).values()):
                    waiting.add(part.steps[slot].key)
                elif part.steps[slot].key not in waiting:
                    yield number, slot[0], part.steps[slot]

    def _is_settled(self, standing: Standing) -> bool:
        """Where nothing is random, every case is run even once one has failed, for its margin."""
        if standing.kind == "exact":
            return False
        if self._judged != (now := (standing.kind, len(standing.counted))):
            finding, reliability = standing.finding, self._run.problem.conditions.reliability
            self._settled = finding.verdict != "undecided" or is_futile(finding, reliability)
            self._judged = now
        return self._settled

    def upstream_of(self, trial: Trial) -> dict[str, int] | None:
        return self._verification.look(self._run.history).upstream_of(trial.id)


def verify_event(run: RunView, design: Params, constants: Params, beliefs: Mapping[str, Any]) -> Event:
    facts = {"event": MOVE, "design": design, "constants": constants, "first": run.history.next_id}
    return facts | {key: beliefs[key] for key in BELIEFS}


def verification_for(run: RunView, request: str) -> Verification:
    """That which a job has recorded, with the tasks as the latest job has them."""
    event = requests.find(run.events, MOVE, request)
    assert event is not None
    return Verification(run, event, [e for e in run.of_kind("open") if e["command"] == "run"][-1])


def trials_of(run: RunView, request: str) -> set[int]:
    """Those that a job has started for it."""
    return {event["trial"] for event in run.of_kind("start") if event.get(REQUEST) == request}


def designs_for(run: RunView, request: str, designs: Sequence[Params]) -> GivenDesigns:
    """Without the trials that have ended for this very request, so that no failure is repeated."""
    given = GivenDesigns(run.history, designs_within(run, designs))
    for id in trials_of(run, request):
        if run.history.evaluations[id].status == "failed":
            given.take_over(run.history.trial(id))
    return given


class Errand:
    """What a `try` or `verify` has asked of a job. It is made from the journal, and so outlasts a resume."""

    def __init__(self, run: RunView, request: Event) -> None:
        id = request[REQUEST]
        self._run, self._id, self._at_once = run, id, request.get("parallel")
        self.trials: set[int] = set()
        self.wanted: Wanted = (
            Parts(run, verification_for(run, id), request["runs"])
            if request["command"] == MOVE
            else designs_for(run, id, request["designs"])
        )

    def propose(self, free: int) -> list[Proposal] | None:
        """None once its trials have ended, and no more are due."""
        history = self._run.history
        room = min(free, (self._at_once or math.inf) - self._running())
        proposals = self.wanted.propose(history, int(room)) if room > 0 else []
        is_due = bool(proposals) or room <= 0 and self.wanted.remain(history)
        return proposals if is_due or self._running() else None

    def started(self) -> set[int]:
        return trials_of(self._run, self._id)

    def _running(self) -> int:
        """Of its own trials, and of those that the search or another request has started in their place."""
        running = self._run.left_running
        self.trials |= self.started() | {t.id for t in running if self.wanted.take_over(t)}
        return sum(trial.id in self.trials for trial in running)
