"""Simulating designs that the user gives, in a run's folder and beyond its budget."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pesmoc_dist.actors.startup import connect
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.cluster.job import coordinating, rehearsed_program, write_when_there_is_room
from pesmoc_dist.cluster.listener import Listen
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.history.designs import Design, designs_of, fine_tasks, with_upstream
from pesmoc_dist.history.evaluations import History, Trial
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.summary import state
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tracking.tracker import Tracker


class GivenDesigns:
    """Proposes, once each, the fine tasks that these designs lack and the tasks that those come after.

    A task that failed on a design earlier is tried again, since the user has asked for that design.
    """

    def __init__(self, history: History, designs: Sequence[Mapping[str, Any]]) -> None:
        problem, known = history.problem, designs_of(history)
        self._open: list[Proposal] = []
        for key, params in {history.key(params): dict(params) for params in designs}.items():
            design = known.get(key) or Design(params)
            lacking = [task for task in fine_tasks(problem) if design.lacks(task, problem)]
            steps = [s for s in with_upstream(lacking, problem) if s in lacking or s not in design.finished]
            self._open += [Proposal(params, task, "try") for task in steps]

    @property
    def remain(self) -> bool:
        return bool(self._open)

    def take_over(self, trial: Trial) -> bool:
        """Whether this running trial is one of those wanted. If so, it will not be proposed."""
        same = Proposal(trial.params, trial.task, "try")
        if wanted := same in self._open:
            self._open.remove(same)
        return wanted

    def propose(self, history: History, n: int) -> list[Proposal]:
        """Up to n of those whose upstream trials are done."""

        def is_ready(proposal: Proposal) -> bool:
            upstream = history.problem.upstream(proposal.task)
            return not upstream or len(history.upstream_trials(proposal.params, proposal.task)) == len(
                upstream
            )

        ready = list(filter(is_ready, self._open))[:n]
        self._open = [proposal for proposal in self._open if proposal not in ready]
        return ready


def simulate_designs(
    problem: Problem,
    out: Path,
    designs: Sequence[Mapping[str, Any]],
    stop: Stop,
    listen: Listen,
    *,
    address: str | None = None,
) -> list[int]:
    """Complete each design, propose nothing else, and bring the tables, the report and MLflow up to date.

    Returns:
        The ids of the trials that this ran or finished.
    """
    problem.check_tasks()
    program = rehearsed_program(problem, address)
    designs = [problem.space.coerce(design) for design in designs]
    with Run.open(problem, out, command="try") as run:
        given, first_id = GivenDesigns(run.history, designs), run.history.next_id
        taken_over = list(filter(given.take_over, run.left_running))
        if given.remain or taken_over:
            listener = listen(run)
            with (
                connect(address) as embedded,
                coordinating(run, program, listener, stop, embedded=embedded) as coordinator,
            ):
                for trial in itertools.filterfalse(coordinator.dispatcher.left_something, taken_over):
                    run.retry(trial.id, "the run was stopped")  # its result will be of this config
                coordinator.take_on(taken_over)
                coordinator.work(given.propose)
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
