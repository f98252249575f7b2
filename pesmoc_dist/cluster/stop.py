"""Ctrl-C and SIGTERM: the first lets running trials finish, the second stops now."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop:
    """Requests to stop, shared by all the jobs of a process."""

    def __init__(self) -> None:
        self.signals: list[int] = []
        self._listeners: list[Callable[[], None]] = []

    @property
    def asked(self) -> bool:
        return bool(self.signals)

    @property
    def now(self) -> bool:
        return len(self.signals) > 1

    def request(self, number: int) -> None:
        self.signals.append(number)
        for wake in list(self._listeners):
            wake()

    def raise_if_asked(self) -> None:
        """Pass the signal on to the caller, as Python would have without us."""
        if self.signals:
            raise (
                KeyboardInterrupt if self.signals[-1] == signal.SIGINT else SystemExit(128 + self.signals[-1])
            )

    @contextlib.contextmanager
    def waking(self, wake: Callable[[], None]) -> Iterator[None]:
        """`wake` runs inside a signal handler, so it may take no lock."""
        self._listeners.append(wake)
        try:
            yield
        finally:
            self._listeners.remove(wake)

    def _handle(self, number: int, frame: object) -> None:
        self.request(number)
        if self.now and not self._listeners:  # starting up or writing the report: nobody else would notice
            self.raise_if_asked()

    @contextlib.contextmanager
    def on_signals(self) -> Iterator[None]:
        """Take the signals for a while. Only the main thread can; on any other this does nothing."""
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in SIGNALS:
                    stack.callback(
                        signal.signal, number, signal.signal(number, self._handle) or signal.SIG_DFL
                    )
            yield
