"""The socket between the coordinator and an actor on its machine."""

import stat
import tempfile
import threading
from multiprocessing.connection import Client
from pathlib import Path

import pytest

from pesmoc_dist.cluster.line import Line, LineCut, answer_at
from tests.waiting import until


def line_to(respond):
    return Line.open(lambda path: answer_at(path, respond) or True)


def ask(line, request):
    line.send(request)
    return line.receive().result()


def test_answers_of_any_size_come_in_order_and_closing_ends_the_other_side():
    before = set(threading.enumerate())
    line = line_to(lambda request: request[::-1])
    [answering] = [thread for thread in set(threading.enumerate()) - before if thread.name == "pesmoc-line"]
    for request in (b"", b"abc", bytes(range(256)) * 40_000):
        assert ask(line, request) == request[::-1]
    line.close()
    until(lambda: not answering.is_alive())


def test_an_error_arrives_as_itself_with_its_traceback_and_the_line_goes_on():
    def halve(request):
        return bytes([100 // request[0]])

    line = line_to(halve)
    with pytest.raises(ZeroDivisionError) as raised:
        ask(line, b"\0")
    assert "in halve" in raised.value.__notes__[0]
    assert ask(line, b"\2") == bytes([50])


def test_a_side_that_ends_cuts_the_line_for_this_call_and_the_next():
    line = Line.open(lambda path: Client(path).close() or True)
    for _ in range(2):
        with pytest.raises(LineCut):
            ask(line, b"anyone?")


def test_the_socket_is_private_and_gone_once_the_line_is_open():
    folders = {}

    def invite(path):
        folders[Path(path).parent] = stat.S_IMODE(Path(path).parent.stat().st_mode)
        answer_at(path, bytes)
        return True

    assert ask(Line.open(invite), b"x") == b"x"
    [(folder, mode)] = folders.items()
    assert mode == 0o700 and not folder.exists()


def test_there_is_no_line_if_the_other_side_cannot_join_or_the_path_is_too_long(tmp_path, monkeypatch):
    assert Line.open(lambda path: False) is None
    deep = tmp_path / ("deep" * 30)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert line_to(bytes) is None
    assert not list(deep.iterdir())
