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
from pesmoc_dist.cluster.steering import Steering, still_valid
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.errors import Closed
from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.evaluations import BEYOND_BUDGET, History, Trial
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.run import Run
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.report.live import LiveReport
from pesmoc_dist.search.proposal import Proposal

T = TypeVar("T")
Propose = Callable[[History, int], list[Proposal]]

log = logging.getLogger("pesmoc_dist")

HEARTBEAT = 0.5  # seconds between looks at the clock and for requests, when nothing happens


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
        self._steering: Steering | None = None  # only a job that searches takes requests
        self._news = 0  # counts the slots that came free, and the requests
        self._exhausted_at = -1  # at this count, there was no more to propose
        self._served_at = -1  # and at this one, the requests' trials were last looked at
        self._broken = False
        self._forecast = DiskForecast(run.history, dispatcher.trials)
        self._warnings: set[str] = set()
        for event in run.of_kind("start"):
            dispatcher.started_as[event["trial"]] = {key: event[key] for key in ("task", "params")}

    def resume(self) -> None:
        """Start the run's clock, and take on every trial that an earlier coordinator left running."""
        self._steering = Steering(self.run, self.slots)
        self.upstream_of = self._steering.upstream_of
        self._write(lambda: attempts.take_up_unpaid(self.run))
        found = {trial.id for trial in self.run.left_running if self.dispatcher.left_something(trial)}
        self.take_on(self._write(lambda: self.run.interrupted(adopted=found)))
        # Some of those may be of a request, which knows the trials that they come after.
        self._write(functools.partial(self._steering.serve, lambda: 0, self._begin))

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
                if stopping := bool(self.stop.asked or self.failure or self._broken):
                    self.dispatcher.draining.set()
                for request in self._steering.take_requests(stopping=stopping) if self._steering else ():
                    self._follow(request)
                    report.hurry()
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

    def _follow(self, request: Event) -> None:
        """It may have changed `parallel`, paid for further attempts, or answered a trial that waits."""
        self._news += 1
        self.listener.steered(request["command"], request["said"])
        self.dispatcher.make_room(self.run.problem.parallel)
        known = len(self.run.events)
        if request["command"] == "set":
            self._write(lambda: attempts.take_up_unpaid(self.run))
        paid = (
            self.run.history.trial(e["trial"]) for e in self.run.events[known:] if e["event"] == "attempt"
        )
        self.waiting = deque(trial for trial in (*self.waiting, *paid) if self._is_awaited(trial))

    def _is_awaited(self, trial: Trial) -> bool:
        """Not once `pesmoc tell` has answered or withdrawn it."""
        return self.run.history.evaluations[trial.id].status == "running"

    def _free(self) -> int:
        return 0 if self.dispatcher.draining.is_set() else max(self.run.problem.parallel - len(self.slots), 0)

    def _start_due(self) -> None:
        """Start what goes ahead of new proposals."""
        while self.waiting and self._free() > 0:
            self._launch(self.waiting.popleft())
        if self._steering and self._served_at != self._news:
            self._served_at = self._news
            self._write(functools.partial(self._steering.serve, self._free, self._begin))

    def _refill(self, propose: Propose) -> None:
        self._start_due()
        if self._free() > 0 and not self.proposing and self._exhausted_at != self._news:
            self.proposing, history = True, self.run.history.snapshot()
            proposing = functools.partial(propose, history, self._free())
            self._in_background(proposing, functools.partial(self._start, self._news, len(self.run.events)))

    def _start(self, news: int, seen: int, proposals: list[Proposal] | None) -> None:
        """They were made at that count of news, from so many events."""
        self.proposing = False
        if self._steering:
            self._start_due()
        started, valid = 0, still_valid(self.run, seen, proposals or [])
        for proposal in valid[: self._free()]:
            # Time has passed and costs have been measured since the search looked at the budget.
            self.run.tick()
            affordable = proposal.move in BEYOND_BUDGET or BudgetLeft(self.run.history).affords(
                [proposal.task]
            )
            if affordable and not self.dispatcher.draining.is_set():
                self._begin(proposal)
                started += 1
        if not started and len(valid) == len(proposals or []):
            self._exhausted_at = news

    def _begin(self, proposal: Proposal, request: str | None = None) -> None:
        self._launch(self._write(lambda: self.run.start(proposal, request)))

    def _is_guest(self, trial: Trial) -> bool:
        """Whether it is another command's. Nothing that goes wrong with it ends the job."""
        return self._steering is not None and self.run.history.evaluations[trial.id].move in BEYOND_BUDGET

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

        def run(is_guest: bool = self._is_guest(trial)) -> Attempt:
            try:
                return self.dispatcher.run(trial, on_loss, upstream)
            except Exception as error:
                if not is_guest or isinstance(error, Closed):
                    raise
                return Attempt.of(Outcome(error=str(error), lost=True), None)

        self._in_background(run, functools.partial(self._finish, trial))

    def _retry(self, trial: Trial, cause: str, host: str | None) -> None:
        if self._is_awaited(trial):
            self._write(lambda: self.run.retry(trial.id, cause, host))
            self.listener.retried(trial, cause)

    def _recovered(self, trial: Trial, attempt: Attempt | None) -> None:
        ended = attempt is not None and not attempt.outcome.lost
        self._finish(trial, attempt if ended else None, outputs_asked_of(self.run.events, trial.id))
        if ended or self.dispatcher.draining.is_set() or not self._is_awaited(trial):
            return
        if self.run.may_run_again(trial):
            self._retry(trial, str(attempt.outcome.error) if attempt else "the run was stopped", None)
            self.waiting.append(trial)
        else:
            log.warning("Trial %d is withdrawn: the config no longer allows its design.", trial.id)
            self._write(lambda: self.run.record([{"event": "withdraw", "trial": trial.id}]))

    def _finish(self, trial: Trial, attempt: Attempt | None, expected: set[str] | None = None) -> None:
        slot = self.slots.pop(trial.id)
        self._news += 1
        if attempt is None:  # it stays running in the journal
            return
        if not self._is_awaited(trial):
            self._keep_on_record(trial, attempt, slot)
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
        first = failures.first_trials(self.run)
        if evaluation in first and failures.all_fail_alike(first):
            self._broken = True
            self.dispatcher.draining.set()

    def _keep_on_record(self, trial: Trial, attempt: Attempt, slot: int) -> None:
        outcome, place = attempt.outcome, {"host": attempt.host, "slot": slot, "began": attempt.began}
        fate = {"error": outcome.error, "seconds": outcome.seconds}
        self._write(lambda: self.run.supersede(trial.id, outcome.results, **fate, **place))
        given = [
            f"{name} = {outcome.results[name]!s:.40}" for name in trial.outputs if name in outcome.results
        ]
        log.warning(
            "Trial %d has ended (%s). That is in the journal, but what `pesmoc tell` said of it stands.",
            trial.id,
            outcome.error or ", ".join(given) or "done",
        )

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
