"""Simulating designs that the user gives, in a run's folder and beyond its budget."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from pesmoc_dist.actors.startup import connect
from pesmoc_dist.analysis.findings import is_futile
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cluster.job import coordinating, rehearsed_program, write_when_there_is_room
from pesmoc_dist.cluster.listener import Listen
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.messages import Program
from pesmoc_dist.history.designs import design_in, designs_of, fine_tasks, with_upstream
from pesmoc_dist.history.evaluations import DesignKey, History, Trial
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import state
from pesmoc_dist.journal.verification import MOVE, Standing, Step, Verification
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tracking.tracker import Tracker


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
        standing = verification.look(run.history)
        self.most = runs or standing.default_runs
        self._own = {trial.id for part in standing.begun for trial in part.trials.values()}
        self._judged: tuple[str, int] | None = None  # the kind and the number of parts behind `_settled`
        self._settled = False

    def take_over(self, trial: Trial) -> bool:
        return trial.id in self._own

    def remain(self, history: History) -> bool:
        return bool(self.propose(history, 1))

    def propose(self, history: History, n: int) -> list[Proposal]:
        standing = self._verification.look(history)
        self.most = (
            self._runs or standing.default_runs
        )  # a reading may have shown noise, or that there is none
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


def simulate(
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


def simulate_designs(
    problem: Problem,
    out: Path,
    designs: Sequence[Mapping[str, Any]],
    stop: Stop,
    listen: Listen,
    *,
    address: str | None = None,
) -> list[int]:
    """`simulate` what these designs lack."""
    problem.check_tasks()
    program = rehearsed_program(problem, address)
    designs = [problem.space.coerce(design) for design in designs]
    with Run.open(problem, out, command="try") as run:
        return simulate(run, GivenDesigns(run.history, designs), program, stop, listen, address)


def _publish(run: Run, stop: Stop) -> None:
    with Tracker(run) as tracker:
        results = write_when_there_is_room(
            run, None if stop.asked else Analysis(run.problem), stop, final=False
        )
        status = "KILLED" if state(run, live=False) == "stopped" else "FINISHED"
        tracker.close(status, results.files, hurry=stop.now)
