"""The loop that keeps the slots full. It alone writes the journal, and waits on nothing slow but a full disk.

Proposals and trials run on other threads, which hand their ends back through one queue.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import TypeVar

from pesmoc_dist.actors.dispatch import Attempt, Dispatcher
from pesmoc_dist.cluster import attempts, failures
from pesmoc_dist.cluster.batch_trials import outputs_asked_of
from pesmoc_dist.cluster.disk_forecast import DiskForecast
from pesmoc_dist.cluster.listener import Listener
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import BEYOND_BUDGET, History, Trial
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal.run import Run
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.report.live import LiveReport
from pesmoc_dist.search.proposal import Proposal

T = TypeVar("T")
Propose = Callable[[History, int], list[Proposal]]

log = logging.getLogger("pesmoc_dist")

HEARTBEAT = 0.5  # seconds between looks at the clock when nothing happens


class Coordinator:
    def __init__(self, run: Run, dispatcher: Dispatcher, listener: Listener, stop: Stop) -> None:
        self.run, self.dispatcher, self.listener, self.stop = run, dispatcher, listener, stop
        self.inbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.slots: dict[int, int] = {}  # of the trials in flight, by id
        self.waiting: deque[Trial] = deque()  # charged already, and to be run again
        self.proposing = False
        # The trials that one comes after, if they are not simply the latest on its design.
        self.upstream_of: Callable[[Trial], dict[str, int] | None] = lambda trial: None
        self.failure: BaseException | None = None  # ends the run, once the running trials have finished
        self._freed_slots = 0
        self._exhausted_at = -1  # after this many freed slots, there was no more to propose
        self._broken = False
        self._forecast = DiskForecast(run.history, dispatcher.trials)
        self._warnings: set[str] = set()
        for event in run.of_kind("start"):
            dispatcher.started_as[event["trial"]] = {key: event[key] for key in ("task", "params")}

    def resume(self) -> None:
        """Start the run's clock, and take on every trial that an earlier coordinator left running."""
        self._write(lambda: attempts.take_up_unpaid(self.run))
        found = {trial.id for trial in self.run.left_running if self.dispatcher.left_something(trial)}
        self.take_on(self._write(lambda: self.run.interrupted(adopted=found)))

    def take_on(self, trials: Iterable[Trial]) -> None:
        """Finish these running trials: from what their last attempts left, or else by running them again."""
        for trial in trials:
            if self.dispatcher.left_something(trial):
                self._occupy_slot(trial)  # even beyond `parallel`, since it may be running already
                recover = functools.partial(self.dispatcher.recover, trial)
                self._in_background(recover, functools.partial(self._recovered, trial))
            else:
                self.waiting.append(trial)

    def note_samples(self, hosts: list[str]) -> None:
        """Record where the sample actors live. Any thread may call this."""
        self.inbox.put(lambda: self._write(lambda: self.run.note_samples(hosts)))

    def note_estimates(self, estimates: Sequence[Estimate] | None, ended: int) -> None:
        """Let the front rest on these, which saw so many evaluations. Any thread may call this."""
        self.inbox.put(lambda: self.run.keep_estimates(estimates, whole=False, ended=ended))

    def work(self, propose: Propose) -> None:
        """Return when `propose` has no more to offer and no trial runs, or as `stop` asks."""
        waking = self.stop.waking(lambda: self.inbox.put(self._announce_stop))
        with waking, self.listener.working(), LiveReport(self.run) as report:
            while not self.stop.now:
                self.run.tick()
                if self.stop.asked or self.failure or self._broken:
                    self.dispatcher.draining.set()
                else:
                    self._refill(propose)
                if not self.slots and not self.proposing:
                    break
                report.poll()
                self.listener.waiting(len(self.slots), proposing=self.proposing)
                self._take_in(HEARTBEAT)
            self._take_in(0)
        if self._broken:
            raise self._write(lambda: failures.excuse_broken_simulation(self.run))
        if self.failure is not None:
            raise self.failure

    def _write(self, write: Callable[[], T]) -> T:
        """Write to the journal. While its disk is full, trials go on and their results wait in the queue."""
        return self.dispatcher.room.write(write, give_up=lambda: self.stop.now)

    def _take_in(self, timeout: float) -> None:
        """Handle all that has happened, so that slots that came free together are refilled together."""
        with contextlib.suppress(Empty):
            self.inbox.get(timeout=timeout)()
            while True:
                self.inbox.get_nowait()()

    def _announce_stop(self) -> None:
        self.dispatcher.draining.set()
        self.listener.stopping(len(self.slots), now=self.stop.now)

    def _in_background(self, work: Callable[[], T], then: Callable[[T | None], None]) -> None:
        """Do `work` on a thread, and `then` here: with its result, or with None if it has none."""

        def attend() -> None:
            result = None
            try:
                result = work()
            except Closed:
                pass
            except BaseException as error:
                self.failure = self.failure or error
                self.dispatcher.draining.set()
            self.inbox.put(lambda: then(result))

        threading.Thread(target=attend, name="pesmoc", daemon=True).start()

    def _refill(self, propose: Propose) -> None:
        parallel = self.run.problem.parallel
        while self.waiting and len(self.slots) < parallel:
            self._launch(self.waiting.popleft())
        free = parallel - len(self.slots)
        if free > 0 and not self.proposing and self._exhausted_at != self._freed_slots:
            self.proposing = True
            proposing = functools.partial(propose, self.run.history.snapshot(), free)
            self._in_background(proposing, functools.partial(self._start, self._freed_slots))

    def _start(self, freed_slots: int, proposals: list[Proposal] | None) -> None:
        self.proposing = False
        started = 0
        for proposal in proposals or []:
            # Time has passed and costs have been measured since the search looked at the budget.
            self.run.tick()
            affordable = proposal.move in BEYOND_BUDGET or BudgetLeft(self.run.history).affords(
                [proposal.task]
            )
            if affordable and not self.dispatcher.draining.is_set():
                self._launch(self._write(functools.partial(self.run.start, proposal)))
                started += 1
        if not started:
            self._exhausted_at = freed_slots

    def _occupy_slot(self, trial: Trial) -> None:
        self.slots[trial.id] = min(set(range(len(self.slots) + 1)) - set(self.slots.values()))

    def _launch(self, trial: Trial) -> None:
        self._occupy_slot(trial)
        history, ids = self.run.history, dict[str, int]()
        if self.run.problem.upstream(trial.task):
            ids = self.upstream_of(trial) or history.upstream_trials(
                trial.params, trial.task, trial.constants
            )
        upstream = {task: history.trial(id) for task, id in ids.items()}

        def on_loss(attempt: Attempt) -> None:
            self.inbox.put(lambda: self._retry(trial, str(attempt.outcome.error), attempt.host))

        run = functools.partial(self.dispatcher.run, trial, on_loss, upstream)
        self._in_background(run, functools.partial(self._finish, trial))

    def _retry(self, trial: Trial, cause: str, host: str | None) -> None:
        self._write(lambda: self.run.retry(trial.id, cause, host))
        self.listener.retried(trial, cause)

    def _recovered(self, trial: Trial, attempt: Attempt | None) -> None:
        ended = attempt is not None and not attempt.outcome.lost
        self._finish(trial, attempt if ended else None, outputs_asked_of(self.run.events, trial.id))
        if ended or self.dispatcher.draining.is_set():
            return
        if self.run.may_run_again(trial):
            self._retry(trial, str(attempt.outcome.error) if attempt else "the run was stopped", None)
            self.waiting.append(trial)
        else:
            log.warning("Trial %d is withdrawn: the config no longer allows its design.", trial.id)
            self._write(lambda: self.run.record([{"event": "withdraw", "trial": trial.id}]))

    def _finish(self, trial: Trial, attempt: Attempt | None, expected: set[str] | None = None) -> None:
        slot = self.slots.pop(trial.id)
        self._freed_slots += 1
        if attempt is None:  # it stays running in the journal
            return
        outcome = self._unless_misspelt(trial, attempt.outcome)
        if (cause := attempts.reason_to_retry(self.run.history, trial, outcome, expected)) is not None:
            if attempts.budget_pays(self.run.history, trial.id, outcome.seconds):
                self._try_again(trial, cause, attempt, slot)
                return
            outcome = replace(outcome, error=cause + attempts.UNPAID, lost=True)
        finish = functools.partial(
            self.run.finish,
            trial.id,
            outcome.results,
            error=outcome.error,
            seconds=outcome.seconds,
            blameless=outcome.lost,
            host=attempt.host,
            slot=slot,
            began=attempt.began,
            expected=expected,
            rejected=outcome.rejected,
            passed=outcome.passed,
        )
        evaluation = self._write(finish)
        self.listener.finished(evaluation)
        self._warn_once([*outcome.warnings, self._forecast.take(evaluation)])
        first = failures.first_trials(self.run.history)
        if evaluation in first and failures.all_fail_alike(first):
            self._broken = True
            self.dispatcher.draining.set()

    def _unless_misspelt(self, trial: Trial, outcome: Outcome) -> Outcome:
        """A rule over a name that the task has never given ends the run, and is not the design's fault."""
        earlier = (e for e in self.run.history if e.task == trial.task)
        if not outcome.strangers or not set(outcome.strangers).difference(*(e.extras for e in earlier)):
            return outcome
        self.failure = self.failure or ProblemError(
            f"tasks.{trial.task}: {outcome.error}\nMend the name. If only some trials give it, "
            "add a rule for it under `read`, or let the function return it every time."
        )
        self.dispatcher.draining.set()
        return replace(outcome, lost=True)

    def _try_again(self, trial: Trial, cause: str, attempt: Attempt, slot: int) -> None:
        """The journal has the failure before the next attempt begins, so no kill can repeat this one."""
        place = {"host": attempt.host, "slot": slot, "began": attempt.began}
        self._write(lambda: self.run.fail_attempt(trial.id, cause, attempt.outcome.seconds, **place))
        self.listener.attempt_failed(trial, cause)
        self._warn_once(attempt.outcome.warnings)
        self.waiting.appendleft(self.run.history.trial(trial.id))

    def _warn_once(self, warnings: Iterable[str | None]) -> None:
        for warning in warnings:
            if warning and warning not in self._warnings:
                self._warnings.add(warning)
                log.warning("%s", warning)
