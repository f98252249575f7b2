import errno
import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.journal.file import Reader, Writer, decode, encode
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.tracking.steps import Steps
from tests.journal.runs import NO_REFERENCE, begin, contents, evaluate, plate, recorded, solve, strict_lines

STORED = Path(__file__).parent / "format1"

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(values)
def test_any_value_is_one_line_and_reads_back_exactly(value):
    line = encode({"value": value})
    assert line.count(b"\n") == 1
    assert repr(decode(line)) == repr({"value": value})


def test_odd_outputs_survive_as_strict_json(tmp_path):
    loop = []
    loop.append(loop)
    odd = {"wave": np.array([[1.0, np.nan]]), "peak": np.float32("inf"), "file": Path("a"), 7: {(1, 2): 1j}}
    odd |= {"loop": loop, "huge": np.zeros(400_000), "long": np.longdouble(2), "mass": np.array([0.5])}
    odd["text"] = "a" * 2_000_000
    with Run.open(plate(), tmp_path) as run:
        trial = begin(run)
        live = run.finish(trial.id, solve(trial.params) | odd)
    assert strict_lines(tmp_path)[0]["format"] == 1
    replayed = read_run(plate(), tmp_path).history.evaluations[0]
    assert repr(replayed) == repr(live)
    assert (replayed.status, replayed.values["mass"]) == ("done", 0.5)
    extras = replayed.extras
    assert extras["wave"][0][0] == 1 and math.isnan(extras["wave"][0][1])
    assert (extras["peak"], extras["file"], extras["7"], extras["long"]) == (
        math.inf,
        "a",
        {"(1, 2)": "1j"},
        2,
    )
    assert "[[...]]" in str(extras["loop"]) and extras["huge"] == "an array of 400000 values"
    assert "not recorded" in extras["text"]


def test_a_result_that_is_not_finite_replays_as_the_same_failure(tmp_path):
    with Run.open(plate(), tmp_path) as run:
        run.finish(begin(run).id, {"mass": 1.0, "gain": float("nan")})
    replayed = read_run(plate(), tmp_path).history.evaluations[0]
    assert (replayed.status, replayed.values) == ("failed", {"mass": 1.0})
    assert replayed.error == "output 'gain' is nan; output 'stress' is missing"


def test_a_journal_cut_at_any_byte_keeps_every_whole_result(tmp_path):
    recorded(tmp_path / "whole", 2)
    whole = (tmp_path / "whole" / "journal.jsonl").read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == 10]
    for cut in sorted({0, 5, *ends, *(end + 1 for end in ends), *(end - 9 for end in ends)}):
        folder = tmp_path / str(cut)
        folder.mkdir()
        (folder / "journal.jsonl").write_bytes(whole[:cut])
        lines = whole[:cut].split(b"\n")
        kept = sum(b'"finish"' in line and whole.count(line + b"\n") for line in lines)
        with Run.open(plate(), folder) as run:
            assert sum(e.status == "done" for e in run.history) == kept
            evaluate(run, 1)
        assert sum(line["event"] == "finish" for line in strict_lines(folder)) == kept + 1
        if lines[-1] and cut not in ends:
            assert (folder / "journal.torn").read_bytes() == lines[-1] + b"\n"


def test_a_reader_waits_for_the_rest_of_a_line(tmp_path):
    path = tmp_path / "journal.jsonl"
    reader = Reader(path)
    path.write_bytes(b'{"format": 1}\n{"a": ')
    assert reader.read() == [{"format": 1}]
    path.write_bytes(b'{"format": 1}\n{"a": 1}\n')
    assert reader.read() == [{"a": 1}]
    assert reader.read() == []


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (3, b'{"event": "fini\n', "line 4 is damaged"),
        (2, b"", "a line is missing"),
        (0, b'{"event": "journal", "format": 4}\n', "format 4.*Upgrade"),
        (0, b'{"other": "program"}\n', "line 1 is damaged"),
    ],
)
def test_damage_or_a_newer_format_is_refused_and_left_alone(tmp_path, line, text, message):
    folder = tmp_path / "run"
    recorded(folder, 3)
    lines = (folder / "journal.jsonl").read_bytes().splitlines(keepends=True)
    lines[line] = text
    (folder / "journal.jsonl").write_bytes(b"".join(lines))
    before = contents(folder)
    with pytest.raises(ProblemError, match=message):
        Run.open(plate(), folder)
    assert contents(folder) == before
    with Run.open(plate(), folder, fresh=True) as run:
        assert not run.history.evaluations


def test_a_result_is_synced_before_the_history_has_it(tmp_path, monkeypatch):
    seen = []
    with Run.open(plate(), tmp_path) as run:
        trial = begin(run)
        note = lambda _: seen.append((strict_lines(tmp_path)[-1]["event"], len(run.history.running)))  # noqa: E731
        monkeypatch.setattr(os, "fsync", note)
        run.finish(trial.id, solve(trial.params))
        assert seen[0] == ("finish", 1)


def test_a_full_disk_leaves_neither_half_a_line_nor_a_changed_history(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with Run.open(plate(), tmp_path) as run:
        trial = begin(run)
        before = strict_lines(tmp_path)
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*journal.jsonl"):
            patch.setattr(os, "fsync", full)
            run.finish(trial.id, solve(trial.params))
        assert strict_lines(tmp_path) == before
        assert len(run.history.running) == 1


def test_a_write_that_a_full_disk_cuts_short_can_be_repeated(tmp_path):
    import resource

    with Run.open(plate(**NO_REFERENCE), tmp_path) as run:
        first, second = begin(run, 0.1, move="initial"), begin(run, 0.7, move="learn")
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        size, refusals = (tmp_path / "journal.jsonl").stat().st_size, 0
        for room in range(0, 1000, 20):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size + room, limits[1]))
            try:
                run.finish(first.id, solve(first.params))
                break
            except OSError:
                refusals += 1
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        run.finish(second.id, solve(second.params))
    assert refusals > 5
    assert [line["trial"] for line in strict_lines(tmp_path) if line["event"] == "finish"] == [0, 1]
    assert read_run(run.problem, tmp_path).reference is not None


def test_a_first_write_that_fails_leaves_a_journal_that_can_be_used(tmp_path, monkeypatch):
    def full(writer, lines):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        Run.open(plate(), tmp_path, command="ask") as run,
        monkeypatch.context() as patch,
        pytest.raises(OSError, match="No space"),
    ):
        patch.setattr(Writer, "append", full)
        begin(run)
    assert recorded(tmp_path, 1).history.trials == 1


def test_a_stored_run_of_format_1_still_resumes(tmp_path):
    """The stored folder stands for users' runs: it is never made anew."""
    folder = shutil.copytree(STORED, tmp_path / "run")
    problem = Problem.from_file(folder / "problem.yaml")
    with Run.open(problem, folder) as run:
        fates = [(e.task, e.status) for e in run.history]
        assert fates == [
            (None, "done"),
            ("solve", "done"),
            ("solve", "failed"),
            ("solve", "done"),
            ("solve", "withdrawn"),
            ("solve", "running"),
            ("solve", "running"),
        ]
        assert run.history.evaluations[2].blameless
        assert math.isnan(run.history.evaluations[1].extras["trace"][1])
        assert run.elsewhere == {6} and [trial.id for trial in run.interrupted()] == [5]
        assert run.history.spent == 12
        assert run.hypervolume() == (pytest.approx(1.0 * 1.2 + 0.1 * 1.0), {"mass": 1.5, "gain": -1.0})
    steps = list(Steps().take(Reader(folder / "journal.jsonl").read()))
    assert [step.metrics["cost"] for step in steps] == [2, 4, 6, 8]
