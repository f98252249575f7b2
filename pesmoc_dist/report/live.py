"""Keeping the report and the tables current during a run, so that a long job can be watched."""

from __future__ import annotations

import logging
import threading
import time
from typing import Self

from pesmoc_dist.journal.view import RunView

FIRST_WAIT = 5.0  # seconds; a run that is over by then needs no refresh
SHORTEST_WAIT = 20.0  # seconds between refreshes
TIME_SHARE, HURRIED_SHARE = 0.02, 0.25  # of the run's time, at most


def refresh(run: RunView) -> None:
    """Rewrite evaluations.csv, front.csv and report.html, without the parts that need the model."""
    from pesmoc_dist.report.data import ModelResults, ReportData
    from pesmoc_dist.report.results import write_measured, write_page

    no_model = ModelResults(absent='The model is left out during a run. "pesmoc report" adds it.')
    write_page(ReportData(run, write_measured(run)[1], no_model, live=True))


def _snapshot(run: RunView) -> RunView:
    """A copy that another thread can read while the run goes on."""
    twin = RunView(run.problem, run.folder)
    for name in vars(twin):
        value = getattr(run, name)
        setattr(twin, name, value.copy() if isinstance(value, list | dict | set) else value)
    twin.history = run.history.snapshot()
    return twin


class LiveReport:
    """Refreshes a run's files in a thread. Leave the `with` block before writing the final ones."""

    def __init__(self, run: RunView) -> None:
        self._run = run
        self._due = time.monotonic() + FIRST_WAIT
        self._earliest = 0.0
        self._hurried = False
        self._events_shown = 0
        self._thread: threading.Thread | None = None
        self._warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._thread is not None:
            self._thread.join()

    def hurry(self) -> None:
        """Someone has just changed the run, and will look for that."""
        self._hurried = True

    def poll(self) -> None:
        """Start a refresh if there is news and one is due. Call it from the thread that writes the run."""
        busy = self._thread is not None and self._thread.is_alive()
        due = min(self._due, self._earliest) if self._hurried else self._due
        if busy or time.monotonic() < due or len(self._run.events) == self._events_shown:
            return
        self._events_shown, self._hurried = len(self._run.events), False
        self._thread = threading.Thread(target=self._refresh, args=(_snapshot(self._run),), daemon=True)
        self._thread.start()

    def _refresh(self, run: RunView) -> None:
        began = time.thread_time()
        try:
            refresh(run)
        except Exception as error:
            if not self._warned:
                self._warned = True
                logging.getLogger("pesmoc_dist").warning(
                    "report.html could not be refreshed (%r). The run goes on, and will try again.", error
                )
        took = time.thread_time() - began
        self._earliest = time.monotonic() + took / HURRIED_SHARE
        self._due = time.monotonic() + max(SHORTEST_WAIT, took / TIME_SHARE)
