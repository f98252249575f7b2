"""A command's way into a run: by the folder's lock or, while a job holds that, by a request to the job."""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Callable, Collection, Iterator
from functools import cache
from pathlib import Path

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.journal import claims, job_config, lock, requests
from pesmoc_dist.journal.claims import Claim, Watch
from pesmoc_dist.journal.file import JOURNAL, Event, Reader
from pesmoc_dist.journal.lock import FolderBusy, is_locked
from pesmoc_dist.journal.requests import REQUEST, SERVED, RequestFile
from pesmoc_dist.journal.run import Run, unusable
from pesmoc_dist.journal.task_changes import SIMULATING
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.wording import duration

LOOK_AGAIN = 0.1  # seconds
CHANGEOVER = 2.0  # seconds in which a job that has the lock makes its claim, or one that has ended lets go
QUIETLY = 5.0  # seconds of waiting before it is mentioned
LOST = "The request was not recorded, and never will be."
UNDECIDED = (
    "The job has taken the request but not recorded it yet, and may still do so. "
    "Giving the same command again does no harm."
)

log = logging.getLogger("pesmoc_dist")


class NoAnswer(OSError):
    """The job is there, but does not do as it is asked."""


def running_job(folder: Path) -> Claim | None:
    jobs = (claim for claim in claims.claims(folder) if claim.command == "run" and not claim.has_died_here)
    return next(jobs, None) if is_locked(folder) else None


class Petition:
    """One request, whose `facts` are plain data. They are worked out only once they are needed."""

    def __init__(
        self,
        problem: Problem,
        out: Path,
        command: str,
        facts: Callable[[], Event],
        flags: Collection[str] = (),
    ) -> None:
        self.problem, self.folder, self.command, self.flags = problem, Path(out), command, flags
        self.id, self.facts = requests.new_id(), cache(facts)
        self.job: Claim | None = None  # the last one that was asked

    def submit(self, prepare: Callable[[], object] = lambda: None) -> Run | str:
        """What a job said when it had recorded the request; or else the run, locked after `prepare`.

        A job may have recorded it and died, so look in such a run for the request before acting on it.
        """
        busy_since = None
        while True:
            if job := running_job(self.folder):
                if (said := self._ask(job)) is not None:
                    return said
                continue
            prepare()
            try:
                return Run.open(self.problem, self.folder, command=self.command, flags=self.flags)
            except FolderBusy:
                if busy_since is None and self.job:
                    log.warning("The job has ended, and another command has %s. This one waits.", self.folder)
                busy_since = busy_since or time.monotonic()
                if time.monotonic() - busy_since > (lock.PATIENCE if self.job else CHANGEOVER):
                    raise
                time.sleep(LOOK_AGAIN)

    def decide(
        self, how: Callable[[Run, Event], tuple[list[Event], str]], then: Callable[[Run], None]
    ) -> str:
        """Have it recorded, and say what that changed. `then` follows if this command has done so itself."""
        if isinstance(run := self.submit(), str):
            return run
        with run:
            if (said := self._said()) is None:
                events, said = how(run, self.facts())
                if not events:
                    return said
                run.record(events, whole=True)
            then(run)
        return said

    def _said(self) -> str | None:
        event = self.job and requests.recorded(self.folder, self.id)
        return event["said"] if event else None

    def _ask(self, job: Claim) -> str | None:
        """None if the job has gone without an answer."""
        file, request = RequestFile(self.folder, job.token, self.id), self.facts() | {"command": self.command}
        if self.command in ("tell", *SIMULATING):
            request["of"] = job_config.description(self.problem, simulating=self.command in SIMULATING)
        self.job = job
        try:
            self._post(file, request)
            self._await(file, job)
        except BaseException as error:
            return self._give_up(file, error)
        is_settled, answer = file.withdraw(), file.collect() or {}
        if answer.get("notice"):
            log.warning("%s", answer["notice"])
        if "refused" in answer:
            raise ProblemError(answer["refused"])
        said: str | None = answer.get("said") or self._said()
        if said is None and is_settled and running_job(self.folder) == job:
            raise NoAnswer(f"The job could not take the request: {answer.get('failed', 'no answer')}. {LOST}")
        return said

    def _post(self, file: RequestFile, request: Event) -> None:
        try:
            file.post(request)
        except PermissionError as error:
            raise unusable(self.folder, error) from None

    def _await(self, file: RequestFile, job: Claim) -> None:
        began, told = time.monotonic(), False
        for _ in self._while_it_lives(job):
            if not file.is_pending():
                return
            if (waited := time.monotonic() - began) > lock.PATIENCE:
                raise NoAnswer(f"pesmoc {job} has not answered for {duration(lock.PATIENCE)}.")
            if waited > QUIETLY and not told:
                log.warning("Waiting for pesmoc %s, which may be starting or ending, to take this in.", job)
                told = True

    def _while_it_lives(self, job: Claim) -> Iterator[None]:
        watch = Watch(job)
        while running_job(self.folder) == job:
            yield
            if watch.has_lapsed() and running_job(self.folder) == job:
                raise NoAnswer(f"pesmoc {job} gives no sign of life. If it is suspended, let it go on.")
            time.sleep(LOOK_AGAIN)

    def _give_up(self, file: RequestFile, error: BaseException) -> str:
        """Withdraw the request, and say truly what became of it."""
        is_settled = isinstance(error, ProblemError) or file.withdraw()  # the former could not post it
        said = self._said()
        file.collect()
        if said is not None and isinstance(error, Exception):
            return said
        fate = LOST if is_settled else UNDECIDED
        if isinstance(error, OSError):
            raise NoAnswer(f"{str(error).rstrip('.')}. {fate}") from None
        if not isinstance(error, Exception):
            log.warning("%s", fate if said is None else f"The request is recorded. {said}")
        raise error

    def follow(self, view: RunView) -> Iterator[tuple[Event, Evaluation | None]]:
        """Bring the view up to date, event by event, until the request is served or its job has gone."""
        assert self.job is not None
        reader, news = Reader(self.folder / JOURNAL), time.monotonic()
        events = reader.read()
        if view.events and [event.get("id") for event in events[:1]] != [view.events[0].get("id")]:
            raise ProblemError(
                f"The run in {self.folder} was started anew meanwhile. Give the command again."
            )
        del events[: len(view.events)]
        for _ in itertools.chain(self._while_it_lives(self.job), [None]):  # and once more when it has gone
            for event, evaluation in view.replaying([*events, *reader.read()]):
                yield event, evaluation
                if event["event"] == SERVED and event[REQUEST] == self.id:
                    return
                news = time.monotonic()
            events = []
            if time.monotonic() - news > lock.PATIENCE:  # it writes a line at least every minute
                raise NoAnswer(f"pesmoc {self.job} has recorded nothing for {duration(lock.PATIENCE)}.")
