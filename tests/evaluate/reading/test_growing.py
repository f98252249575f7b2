"""Reading a file while it grows gives what reading it whole would."""

import contextlib
import json
import math
import os
import random

import pytest

from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.reading import growing
from pesmoc_dist.evaluate.reading.growing import Printed, Ruled, Tail
from pesmoc_dist.problem.records import Read

FORMS = {
    "pattern": ("banner\n", lambda i, v: f"step {i}\n  p = {v}\n", {"pattern": r"step \d+\n +p = (\S+)"}),
    "name": ("# i p q\n", lambda i, v: f"{i} {v} 7\n" + "a remark\n" * (i % 7 == 3), {"column": "p"}),
    "number": ("i,p\r\n", lambda i, v: f"{i},{v}\r\n", {"column": 2}),
    "where": ("i f p\n", lambda i, v: f"{i} k 7\n{i} U {v}\n", {"column": "p", "where": {"f": "U"}}),
    "two tables": ("", lambda i, v: f"i p q\n{i} {v} 7\ni u w\n" + "1 99 99\n" * 3, {"column": "p"}),
    "wrapped": ("i a b\np\n", lambda i, v: f"{i} 1 2\n{v}\n", {"column": "p", "lines": 2}),
    "key": ("", lambda i, v: json.dumps({"i": i, "r": {"p": v}}) + "\n", {"key": "r.p"}),
}
TAKES = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "min": min,
    "absmax": lambda values: max(map(abs, values)),
    "mean": lambda values: sum(values) / len(values),
}


def follow(folder, file="log", **rule):
    return Ruled(Read(**rule), Tail(file, Inputs(folder)))


def append(path, text):
    path.parent.mkdir(exist_ok=True)
    with path.open("ab") as file:
        file.write(text.encode())


def caught_up(reader):
    value = reader.look()
    while reader.tail.behind:
        value = reader.look()
    return value


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(10))
def test_however_a_file_is_cut_only_whole_values_are_seen(tmp_path, form, seed):
    chance = random.Random(seed)
    header, row, rule = FORMS[form]
    take, last = list(TAKES)[seed % 5], [None, 4][seed // 5]
    values = [round(chance.uniform(-900, 900), 3) for _ in range(120)]
    text = header + "".join(row(i, value) for i, value in enumerate(values))
    allowed = [TAKES[take](values[:end][-(last or 0) :]) for end in range(1, len(values) + 1)]
    reader = follow(tmp_path, take=take, last=last, **rule)
    while text:
        size = chance.choice([1, 5, 40, 300])
        append(tmp_path / "log", text[:size])
        text, seen = text[size:], reader.look()
        assert seen is None or any(math.isclose(seen, value, abs_tol=1e-9) for value in allowed)
    assert seen == pytest.approx(allowed[-1])


def test_a_half_written_line_is_no_value(tmp_path):
    ruled, printed = follow(tmp_path, pattern=r"p = (\S+)"), Printed("p", (), Tail("log", Inputs(tmp_path)))
    for text, value in [("p = 1234567", None), ("e-6\np = 99", 1.234567), ("\r", 99), ("p = nan", 99)]:
        append(tmp_path / "log", text)
        assert ruled.look() == printed.look() == value
    append(tmp_path / "log", "\n")
    assert math.isnan(ruled.look()) and math.isnan(printed.look())


def test_a_file_that_is_written_anew_or_followed_by_a_later_one_is_read_from_its_start(tmp_path):
    reader = follow(tmp_path, "*/log", column="p", take="max")
    assert reader.look() is None
    append(tmp_path / "9/log", "i p\n1 50\n")
    assert reader.look() == 50
    (tmp_path / "9/log").write_text("i p\n1 20\n2 30\n")
    assert reader.look() == 30
    append(tmp_path / "10/log", "i p\n1 4\n")
    assert reader.look() == 4


@pytest.fixture
def bytes_read(monkeypatch):
    counts, real = [], growing.TextFile.between
    monkeypatch.setattr(growing, "STRIDE", 2000)
    monkeypatch.setattr(growing, "BACKLOG", 16000)
    monkeypatch.setattr(growing.TextFile, "between", lambda f, a, b: counts.append(b - a) or real(f, a, b))
    return counts


def test_a_growing_log_is_read_once(tmp_path, bytes_read):
    reader = follow(tmp_path, column=2, take="mean")
    for _ in range(50):
        append(tmp_path / "log", "1 2\n1 4\n" * 400)
        assert caught_up(reader) == reader.look() == pytest.approx(3)
    assert sum(bytes_read) == (tmp_path / "log").stat().st_size


@pytest.mark.parametrize(("after", "skips"), [("", True), ("chatter\n" * 9000, False)])
def test_a_reader_that_falls_behind_skips_ahead_but_misses_no_last_value(tmp_path, bytes_read, after, skips):
    append(tmp_path / "log", "i p\n" + "1 2\n" * 30_000 + "1 5\n" + after)
    assert caught_up(follow(tmp_path, column="p")) == 5
    assert (sum(bytes_read) < 10_000) == skips


def test_a_line_without_an_end_does_not_hold_up_what_follows(tmp_path, bytes_read):
    append(tmp_path / "log", "." * 9000 + "\np = 3\n")
    assert caught_up(follow(tmp_path, pattern=r"p = (\S+)")) == 3


def test_a_file_may_vanish(tmp_path):
    reader = follow(tmp_path, column=2)
    append(tmp_path / "log", "1 2\n")
    assert reader.look() == 2
    (tmp_path / "log").unlink()
    with contextlib.suppress(OSError):
        reader.look()
    append(tmp_path / "log", "1 3\n")
    assert reader.look() == 3


@pytest.mark.parametrize(
    ("column", "looks"),
    [
        (2, [("cells 250000\n", None), ("1 0.5\n", 0.5), ("cells 250000\n", 0.5)]),
        (
            "p",
            [
                ("i p f\n1 0.5 900\n", 0.5),
                ("i f p\n2 900 0.1\n", 0.1),
                ("p is very low\n3 900 0.2\n", 0.2),
                ("4 900 0.3\n", 0.3),
            ],
        ),
    ],
)
def test_neither_a_banner_nor_an_earlier_header_gives_a_wrong_value(tmp_path, column, looks):
    reader = follow(tmp_path, column=column)
    for text, value in looks:
        append(tmp_path / "log", text)
        assert reader.look() == value


def test_a_status_file_is_read_again_though_its_size_and_its_end_stay(tmp_path):
    reader = follow(tmp_path, pattern=r"p = (\S+)")
    for value in (1, 9):
        (tmp_path / "log").write_text(f"p = {value}\n" + "the same\n" * 99)
        os.utime(tmp_path / "log", (value, value))
        assert reader.look() == value
