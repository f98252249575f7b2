"""What a job tells whoever watches it. The job prints nothing; cli/progress.py does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from pesmoc_dist.history.evaluations import Evaluation, Trial
    from pesmoc_dist.journal.view import RunView
    from pesmoc_dist.report.results import Results
    from pesmoc_dist.search.engine import Search
    from pesmoc_dist.tracking.tracker import Tracker


@dataclass(frozen=True)
class Ending:
    """A job that has ended without an error, with its files written and its MLflow run closed."""

    search: Search
    results: Results
    tracker: Tracker
    stopped: bool  # by a signal, before its budget was used up


class Listener(Protocol):
    """Called on the coordinator's thread, so each method must return at once."""

    def opened(self) -> None:
        """The run's folder is locked, and its journal has been read."""

    def working(self) -> AbstractContextManager[object]:
        """Held while trials may run."""

    def waiting(self, running: int, *, proposing: bool) -> None:
        """The coordinator has nothing to do for a moment."""

    def finished(self, evaluation: Evaluation) -> None:
        """A result is in the journal."""

    def retried(self, trial: Trial, cause: str) -> None:
        """An attempt was lost through no fault of its design."""

    def attempt_failed(self, trial: Trial, cause: str) -> None:
        """An attempt has failed, and the task's `retry` allows another."""

    def steered(self, command: str, said: str) -> None:
        """A request of another command is in the journal."""

    def stopping(self, running: int, *, now: bool) -> None:
        """A signal has asked the job to stop."""

    def writing(self) -> None:
        """No trial runs any more, and the models are asked for the last time."""

    def ended(self, ending: Ending) -> None:
        """The last call."""


Listen = Callable[["RunView"], Listener]
