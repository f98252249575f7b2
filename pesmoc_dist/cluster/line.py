"""A private socket to a process on this machine, for calls that are too many and too short for Ray.

A proposal asks its sample actors about ten questions in a row, and through Ray each costs milliseconds.
"""

from __future__ import annotations

import contextlib
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Client, Connection, Listener


class LineCut(ConnectionError):
    """The process at the other end is gone."""


class Line:
    """The asking end. Every `send` is followed by one `receive`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @classmethod
    def open(cls, invite: Callable[[str], bool]) -> Line | None:
        """`invite` has the other process call `answer_at` with a path, and says whether that worked.

        Only our user may enter the socket's folder, which is gone again when this returns.
        """
        try:
            with (
                tempfile.TemporaryDirectory(prefix="pesmoc-") as folder,
                Listener(f"{folder}/line", "AF_UNIX") as listener,
            ):
                return cls(listener.accept()) if invite(listener.address) else None
        except OSError:  # such as a path that is too long for a socket
            return None

    def send(self, request: bytes) -> None:
        with contextlib.suppress(OSError):  # `receive` reports it
            self._connection.send_bytes(request)

    def receive(self) -> Future[bytes]:
        """Wait for the answer or the error. It comes as a future, like that of a call through Ray."""
        outcome: Future[bytes] = Future()
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            answer = LineCut()
        if isinstance(answer, Exception):
            outcome.set_exception(answer)
        else:
            outcome.set_result(answer)
        return outcome

    def close(self) -> None:
        self._connection.close()


def answer_at(path: str, respond: Callable[[bytes], bytes]) -> None:
    """Join the line at `path`, and answer on a thread until its other end closes."""
    connection = Client(path, "AF_UNIX")
    threading.Thread(target=_answer, args=(connection, respond), name="pesmoc-line", daemon=True).start()


def _answer(connection: Connection, respond: Callable[[bytes], bytes]) -> None:
    with connection, contextlib.suppress(EOFError, OSError):
        while True:
            request = connection.recv_bytes()
            try:
                answer: bytes | Exception = respond(request)
            except Exception as error:
                error.add_note(traceback.format_exc())  # a traceback is not pickled
                answer = error
            connection.send(answer)
