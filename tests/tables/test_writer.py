import csv
import io
import os

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.history.evaluations import History
from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.tables.writer import evaluations_table, to_csv
from tests.journal.runs import plate


def cells(table):
    return list(csv.reader(io.StringIO(to_csv(table), newline="")))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(allow_nan=False), st.integers(-(10**15), 10**15))
def test_numbers_read_back_exactly(number, whole):
    _, (first, second) = cells(pd.DataFrame({"a": [number], "b": [whole]}))
    assert (float(first), int(second)) == (number, whole)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("=+-@'\t\r\n\",; aé", min_size=1, max_size=5))
def test_text_is_never_a_formula_and_only_gains_an_apostrophe(text):
    (header, _), (cell, _) = cells(pd.DataFrame({text: [text], "next": [1]}))
    assert header == cell and cell[0] not in "=+-@\t\r"
    assert cell == ("'" + text if text.lstrip("'").startswith(tuple("=+-@\t\r")) else text)


def test_an_empty_table_keeps_its_columns():
    (header,) = cells(evaluations_table(History(plate())))
    assert header[:8] == ["trial", "task", "status", "x", "y", "mass", "gain", "stress"]
    assert all(name.startswith("_") for name in header[8:])


def test_extra_outputs_get_columns_but_never_one_of_ours():
    history = History(
        plate(parameters={"n": {"low": 1, "high": 9, "type": "int"}, "k": {"choices": [1, 2.5]}})
    )
    history.start({"n": 3, "k": 1}, "solve", "initial")
    history.finish(0, {"mass": -0.1, "steps": 12, "status": "ok", "N": 1, "wave": [1, 2]}, error="=1+1")
    history.add({"n": 4, "k": 2.5}, {"gain": 1e-300})
    header, *rows = cells(evaluations_table(history))
    failed, added = (dict(zip(header, row, strict=True)) for row in rows)
    expected = {"status": "failed", "n": "3", "k": "1", "mass": "-0.1", "gain": "", "steps": "12"}
    expected |= {"_extra.status": "ok", "_extra.N": "1", "wave": "[1, 2]", "_error": "'=1+1", "_cost": "2.0"}
    assert expected.items() <= failed.items()
    assert (added["task"], added["gain"], added["_cost"]) == ("", "1e-300", "0.0")


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    path = write_atomically(tmp_path / "front.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError):
        write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
