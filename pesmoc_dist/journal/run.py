"""A run that is being written. Every change is on the disk before the history, or anyone else, has it."""

from __future__ import annotations

import contextlib
import logging
import socket
import time
import uuid
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from pesmoc_dist.history.evaluations import Evaluation, Trial
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.journal.changed_rules import valid_now
from pesmoc_dist.journal.file import (
    COARSE_FORMAT,
    FIRST_FORMAT,
    JOURNAL,
    MORE,
    ROBUST_FORMAT,
    Event,
    Writer,
    decode,
    encode,
    storable,
)
from pesmoc_dist.journal.lock import FolderBusy, FolderLock
from pesmoc_dist.journal.related import present_studies, read_studies, taking
from pesmoc_dist.journal.resume import goals, move_aside
from pesmoc_dist.journal.set_aside import setting_aside, withdrawal
from pesmoc_dist.journal.set_values import SET, STARTS, SetValues, values_of
from pesmoc_dist.journal.sources import catalogue_rows, checksums
from pesmoc_dist.journal.stored_config import stored_config
from pesmoc_dist.journal.summary import warn_of_edits
from pesmoc_dist.journal.task_changes import SIMULATING, task_changes
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.search.proposal import Proposal

log = logging.getLogger("pesmoc_dist")


def result_event(evaluation: Evaluation, **details: Any) -> Event:
    """The event that records a finished trial, or a row of the user's own data."""
    extras = {str(name): storable(value) for name, value in evaluation.extras.items()}
    event = {
        "event": "add" if evaluation.task is None else "finish",
        "trial": evaluation.id,
        "status": evaluation.status,
        "outputs": evaluation.values | extras,
        "error": evaluation.error,
    }
    if evaluation.task is None:
        fidelity = {"fidelity": evaluation.source} if evaluation.source else {}
        return event | {"params": evaluation.params} | fidelity
    if evaluation.rejected:
        event |= {"outputs": {}, "rejected": extras}
    return event | {"seconds": evaluation.seconds, "blameless": evaluation.blameless} | details


def unusable(folder: Path, error: OSError) -> ProblemError:
    remedy = "Choose another folder."
    if isinstance(error, PermissionError):
        remedy = "Only someone who may write there can start or steer its run."
    return ProblemError(f"--out: cannot use {folder} as a run folder ({error.strerror}). {remedy}")


class Run(RunView):
    """Made by `Run.open`, and used by one thread.

    A method that raises OSError, as on a full disk, has changed nothing, and may be called again.
    """

    def __init__(self, problem: Problem, folder: Path, command: str) -> None:
        super().__init__(problem, folder)
        self.command = command
        self._lock = FolderLock(folder, command)
        self.token = self._lock.token
        self._given: Event = {}  # for the `open` event: where the budget and `parallel` have come from
        self._writer: Writer | None = None
        self._whole = 0
        self._opened = False  # whether this command's `open` event is on the disk
        self._clock: float | None = None  # the monotonic time at which `elapsed` would have been 0

    @classmethod
    def open(
        cls,
        problem: Problem,
        out: Path,
        fresh: bool = False,
        *,
        command: str = "run",
        set_aside: Collection[str] = (),
        flags: Collection[str] = (),
    ) -> Self:
        """Lock the folder and replay its journal, for one of the commands that write to it.

        The earlier results of the tasks in `set_aside` are withdrawn. `flags` are the keys, of those that
        `pesmoc set` takes, which the problem has from the command line.
        """
        folder = Path(out)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            run = cls(problem, folder, command)
        except OSError as error:
            raise unusable(folder, error) from None
        try:
            # A related study may be the very run that is about to be moved aside.
            studies = read_studies(problem, folder) if fresh and (folder / JOURNAL).exists() else None
            if fresh and (aside := move_aside(folder)):
                log.warning("The earlier run was moved to %s.", aside)
            run._whole = run.load()
            run._keep_set_values(flags)
            if command in SIMULATING:
                run._write(valid_now(run))
                for task in set_aside:
                    run._write(setting_aside(run, task))
                run.record([])
                _warn_of_changes(run)
            if command != "report" and (events := taking(run, studies or present_studies(run))):
                run._write(events)
            warn_of_edits(run)
        except BaseException:
            run._release()
            raise
        return run

    def _keep_set_values(self, flags: Collection[str]) -> None:
        given, earlier = values_of(self.problem), SetValues.of(self.events)
        holding = earlier.holding(self.problem, flags, self.command)
        self.use(holding)
        if self.command in STARTS:
            facts = {"flags": sorted(flags), "overruled": {key: given[key] for key in holding}}
            self._given = {key: value for key, value in facts.items() if value}
            for notice in earlier.notices(given, holding, flags):
                log.warning("%s", notice)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if self._opened:
                with contextlib.suppress(OSError, FolderBusy):  # it carries only the clock's last seconds
                    self._write([{"event": "close"}])
        finally:
            self._release()

    def _release(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._lock.release()

    def interrupted(self, adopted: Container[int] = ()) -> list[Trial]:
        """The trials that an earlier coordinator left running, to be finished under the same ids.

        The `adopted` ones went on without it, and are not run again. Of the others, those that the config
        no longer allows are withdrawn. Call it once, when work can begin: it starts the clock, so that
        waiting for Ray is not charged to the time budget.
        """
        self._clock = time.monotonic() - self.history.elapsed
        left = self.left_running
        events: list[Event] = []
        for trial in left:
            if trial.id in adopted:
                events.append({"event": "adopt", "trial": trial.id})
            elif trial.id in self.outdated:
                events.append(withdrawal(trial.id))
            elif self.may_run_again(trial):
                events.append({"event": "retry", "trial": trial.id, "cause": "the run was stopped"})
            else:
                log.warning("Trial %d is withdrawn: the config no longer allows its design.", trial.id)
                events.append({"event": "withdraw", "trial": trial.id})
        self.record(events)
        return self.left_running

    def may_run_again(self, trial: Trial) -> bool:
        """Whether the config still allows its design, and asks for no input that it lacks."""
        problem, seed = self.problem, self.problem.tasks[trial.task].seed
        placed = trial.task in problem.shared_tasks or problem.trial_space.is_placed(trial.params)
        allowed = self.history.evaluations[trial.id].move == "verify" or problem.space.contains(trial.params)
        return placed and allowed and (seed is None or seed in trial.params)

    def keep_estimates(self, found: Sequence[Estimate] | None, *, whole: bool = True, ended: int = 0) -> None:
        """Their hypervolume is recorded too, for MLflow. Unless `whole`, they saw `ended` evaluations."""
        before = self.history.estimates
        if whole or found is not None or before is not None:
            super().keep_estimates(found, whole=whole)
        if self._opened and (found is not None or before is not None):
            volume = None if found is None else self.hypervolume()[0]
            event = {
                "event": "estimate",
                "hypervolume": volume,
                "ended": self.history.ended if whole else ended,
            }
            with contextlib.suppress(OSError):  # no result rests on it
                self._write([event])

    def start(self, proposal: Proposal, request: str | None = None) -> Trial:
        id = self.history.next_id
        params = self.problem.trial_params(proposal.params, proposal.task, id)
        event = {"event": "start", "trial": id, "task": proposal.task, "params": params}
        event |= {"constants": proposal.constants} if proposal.constants else {}
        event |= {"request": request} if request else {}
        if rows := catalogue_rows([proposal.params], self.problem):
            event["rows"] = rows
        self.record([event | {"move": proposal.move, "metrics": proposal.metrics}])
        return self.history.trial(id)

    def finish(
        self,
        id: int,
        results: Mapping[str, Any],
        *,
        error: str | None = None,
        seconds: float | None = None,
        blameless: bool = False,
        host: str | None = None,
        slot: int | None = None,
        began: float | None = None,
        expected: Collection[str] | None = None,
        rejected: bool = False,
        passed: Sequence[str] | None = None,
    ) -> Evaluation:
        """Record a result. `seconds` and `began`, by this machine's clock, are of its last attempt."""
        if earlier := self.history.evaluations[id].earlier_seconds:
            seconds = earlier + (seconds or 0.0)
        draft = self.history.snapshot().finish(
            id,
            results,
            error=error,
            seconds=seconds,
            blameless=blameless,
            expected=expected,
            rejected=rejected,
        )
        rules = {} if passed is None else {"passed": list(passed)}
        events = [result_event(draft, host=host, slot=slot, began=began, **rules)]
        if id in self.outdated:
            events.append(withdrawal(id))
        self.record(events)
        return self.history.evaluations[id]

    def supersede(self, id: int, results: Mapping[str, Any], **details: Any) -> None:
        """Keep on record, and out of the history, what a trial gave after `pesmoc tell` had spoken for it."""
        stored = {str(name): storable(value) for name, value in results.items()}
        self._write([{"event": "superseded", "trial": id, "results": stored} | details])

    def fail_attempt(self, id: int, error: str, seconds: float | None, **place: Any) -> None:
        """Record and charge an attempt after which the task's `retry` allows another."""
        self._write([{"event": "attempt", "trial": id, "error": error, "seconds": seconds} | place])

    def retry(self, id: int, cause: str, host: str | None = None) -> None:
        """Note that an attempt was lost through no fault of its design. The trial stays running."""
        self._write([{"event": "retry", "trial": id, "cause": cause, "host": host}])

    def note_samples(self, hosts: Sequence[str]) -> None:
        """Note where the sample actors live now, one host for each."""
        self._write([{"event": "samples", "hosts": list(hosts)}])

    def excuse(self, ids: Iterable[int]) -> None:
        """Declare that these failures say nothing of their designs, as when the function itself is broken."""
        self._write([{"event": "excuse", "trial": id} for id in ids])

    def tick(self) -> None:
        """Keep `history.elapsed` current, and now and then write it down in case the process is killed."""
        self._advance_clock()
        with contextlib.suppress(OSError):
            self._lock.confirm()
        limit = self.problem.budget.time
        interval = 60.0 if limit is None else min(max(limit / 200, 1.0), 60.0)
        if self._clock is not None and self.history.elapsed - self.events[-1]["elapsed"] >= interval:
            with contextlib.suppress(OSError):  # the next event carries the time too
                self._write([{"event": "tick"}])

    def record(self, events: Sequence[Event], *, whole: bool = False) -> None:
        """Write events that may complete the initial design. If `whole`, a crash leaves all or none."""
        self._write([*(event | {MORE: True} for event in events[:-1]), *events[-1:]] if whole else events)
        with contextlib.suppress(OSError):  # the events are safe, and the next call tries this again
            self._fix_reference(final=False)

    def complete(self) -> None:
        """Note that the budget or the space is used up."""
        self._fix_reference(final=True)
        if self.command == "run":
            self._write([{"event": "complete"}])
            self._clock = None  # writing the results is not charged to the time budget

    def _fix_reference(self, final: bool) -> None:
        """Fix the reference point for good, once a design is feasible and the initial design is over."""
        if self.reference is not None or not self.history.evaluations:
            return
        from pesmoc_dist.history.reference import reference_to_fix

        history = self.history.snapshot()
        if self.command == "run":  # a trial that `ask` handed out may never come back
            history.evaluations = {e.id: e for e in history if e.id not in self.elsewhere}
        point = reference_to_fix(history, final=final)
        if point is not None:
            pairs = zip(self.problem.objectives, point, strict=True)
            derived = {o.name: o.sign * float(value) for o, value in pairs if o.reference is None}
            self._write([{"event": "reference", "point": derived | self.derived}])

    def _advance_clock(self) -> None:
        if self._clock is not None:
            self.history.elapsed = time.monotonic() - self._clock

    def _write(self, events: Sequence[Event]) -> None:
        self._lock.confirm()
        if self._writer is None:  # a command that has nothing to record leaves the journal as it is
            self._writer = Writer(self.folder / JOURNAL, self._whole)
        needed = self._format_for(events)
        if self.events and self.events[0]["format"] < needed:
            self._writer.raise_format(needed)
            self.events[0] = self.events[0] | {"format": needed}
        if not self._opened:
            header = [] if self.events else [{"event": "journal", "format": needed, "id": uuid.uuid4().hex}]
            events = [*header, _opening_event(self, self.command) | self._given, *events]
        self._advance_clock()
        stamp = {"at": round(time.time(), 3), "elapsed": round(self.history.elapsed, 3)}
        lines = [encode(event | stamp) for event in events]
        self._writer.append(lines)
        self._opened = True
        for event in filter(None, map(decode, lines)):
            self.apply(event)
            if event["event"] == SET:
                self.use(event["values"])

    def _format_for(self, events: Sequence[Event]) -> int:
        if self.problem.robust or "verify" in (self.command, *(event["event"] for event in events)):
            return ROBUST_FORMAT
        return (
            COARSE_FORMAT if any(task.approximates for task in self.problem.tasks.values()) else FIRST_FORMAT
        )


def _opening_event(run: RunView, command: str) -> Event:
    """The `open` event: where and under which config a command begins to write."""
    problem = run.problem
    opened: Event = {
        "event": "open",
        "command": command,
        "version": version("pesmoc-dist"),
        "host": socket.gethostname(),
        "cwd": str(Path.cwd()),
        "folder": str(run.folder.resolve()),
        "base": str(problem.base),
        "objectives": goals(problem),
        "config": stored_config(problem),
    }
    if problem.curves.checksums:
        opened["curve_formulas"] = problem.curves.checksums
    if command in SIMULATING:
        opened |= checksums(problem, (e.params for e in run.history))
        changes = task_changes([*run.events, opened], {e.id: e.task for e in run.history}, latest_only=True)
        opened["changed"] = {change.task: change.what for change in changes}
    return opened


def _warn_of_changes(run: RunView) -> None:
    for change in task_changes(run.events, {e.id: e.task for e in run.history}, latest_only=True):
        log.warning(
            "Task %s has changed since its earlier trials: %s. The run goes on, and takes old and new "
            "results for those of one simulation. If the change alters results, stop it and run it again %s",
            change.task,
            listed(change.what, 8),
            change.remedy,
        )
