"""Steering: the real coordinator on a thread and without Ray, then random kills, and then one real job."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from benchmarks.soak_steering import coordinate
from pesmoc_dist import Problem, ProblemError
from pesmoc_dist.cli import app, try_, verify
from pesmoc_dist.cli.ask import ask_for_trials
from pesmoc_dist.cli.job import try_designs
from pesmoc_dist.cli.set_ import set_values
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.cluster import coordinator, errands
from pesmoc_dist.cluster.steering import Steering
from pesmoc_dist.cluster.stop import Stop
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.evaluate.messages import Outcome
from pesmoc_dist.journal import claims, lock, petition, requests
from pesmoc_dist.journal.file import Writer
from pesmoc_dist.journal.petition import NoAnswer, Petition
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.verification import design_of
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.report.results import write_measured
from pesmoc_dist.search.engine import Search
from pesmoc_dist.search.proposal import Proposal
from tests.cluster.jobs import PESMOC, background, config, events, said, shell
from tests.waiting import until

OUT, REPOSITORY = Path("runs/job"), Path(__file__).parents[2]

pytestmark = pytest.mark.usefixtures("workplace")


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(coordinator, "HEARTBEAT", 0.01)
    monkeypatch.setattr(coordinator.LiveReport, "poll", lambda report: None)
    monkeypatch.setattr(petition, "LOOK_AGAIN", 0.01)
    for module in (verify, try_):
        monkeypatch.setattr(module, "has_models", lambda history: False)


def problem(evaluations=9, **changes):
    return Problem.from_dict(config(evaluations, {"cost": 1}, noise="none") | changes)


def table(text):
    Path("told.csv").write_text(text)
    return Path("told.csv")


def ids(kind):
    return [event["trial"] for event in events(kind)]


def written():
    """Without the ticks, which only a slow machine has time for."""
    return [event for event in read_run(problem(), OUT).events if event["event"] != "tick"]


class Job:
    """Its trials end as they are let go, or at once if they are of a move in `prompt`."""

    def __init__(self, problem, prompt=(), propose=None):
        self.problem, self.prompt, self.free, self.stop = problem, set(prompt), set(), Stop()
        self.run, self.all_free = Run.open(problem, OUT), False
        self._pool = ThreadPoolExecutor()
        self._work = self._pool.submit(self._coordinate, propose or Search(problem).propose)

    def _coordinate(self, propose):
        with self.run:
            coordinate(self.run, self._simulate, propose, self.stop)

    def _simulate(self, trial):
        move, x = self.run.history.evaluations[trial.id].move, trial.params["x"]
        until(lambda: self.all_free or trial.id in self.free or move in self.prompt)
        if trial.constants.get("cells") == 0:
            raise ProblemError("no cells")
        return Outcome(error="too small") if x == 0.125 else Outcome({"a": x, "b": 1 - x}, seconds=1.0)

    def beside(self, command, *arguments, **options):
        return self._pool.submit(command, self.problem, OUT, *arguments, **options)

    def set(self, *words):
        return set_values(self.problem, OUT, words)

    def tell(self, text):
        return tell_results(self.problem, OUT, table(text))

    def kill(self):
        self.stop.request(signal.SIGINT), self.stop.request(signal.SIGINT)
        self._work.result()

    def __enter__(self):
        return self

    def __exit__(self, kind, *rest):
        self.all_free = True
        self._work.result()
        self._pool.shutdown()


def verdict(problem, out, **options):
    given = {"trial": 0, "runs": None, "changes": (), "as_json": True, "address": None}
    return verify.verify_design(problem, out, **given | options)


def test_raising_takes_effect_at_once_and_lowering_ends_no_trial():
    with Job(problem(2)) as job:
        until(lambda: ids("start") == [0])
        assert "The running job has it" in job.set("parallel=4")
        until(lambda: ids("start") == [0, 1])
        job.set("budget.evaluations=9")  # the search had nothing more to offer
        until(lambda: ids("start") == [0, 1, 2, 3])
        job.set("parallel=2")
        job.free |= {0, 1, 2}
        until(lambda: 4 in ids("start"))
        assert [e["event"] for e in events("start", "finish")][4:] == ["finish"] * 3 + ["start"]
        assert "used up" in job.set("budget.evaluations=1")
    assert sorted(ids("finish")) == ids("start") == [0, 1, 2, 3, 4]


def test_a_larger_budget_pays_for_a_further_attempt_which_an_old_table_does_not_undo():
    task = {"cost": 1, "constants": {"relax": 1}, "retry": [{"relax": 2}]}
    changes = {"tasks": {"sim": task}, "budget": {"cost": 2}, "parallel": 2, "start": [{"x": 0.125}]}
    with Job(problem(**changes)) as job:
        until(lambda: ids("start") == [0, 1])
        job.free.add(0)
        until(lambda: ids("finish") == [0])
        job.free.clear()
        old = write_measured(read_run(job.problem, OUT))[0].to_csv(index=False)
        job.set("budget.cost=3")
        assert job.tell(old).startswith("Nothing changed")
        job.free.add(0)
        until(lambda: ids("finish") == [0, 0])
    assert ids("attempt") == [0] and ids("start") == [0, 1]


def test_proposals_that_were_overtaken_are_dropped_and_told_data_wakes_the_search():
    asked, answer = [], threading.Event()

    def propose(history, n):
        asked.append(len(history.evaluations))
        answer.wait()
        return [Proposal({"x": x}, "sim", "random") for x in (0.5, 0.6, 0.7, 0.8) if asked == [0]]

    with Job(problem(parallel=4), propose=propose) as job:
        until(lambda: asked)
        job.tell("x,a,b\n0.5,1,1\n"), job.set("parallel=2")
        answer.set()
        until(lambda: len(ids("start")) == 2)
        job.set("parallel=3")
        until(lambda: asked == [0, 3])
        job.tell("x,a,b\n0.9,1,1\n")
        until(lambda: asked == [0, 3, 4])
    assert [event["params"]["x"] for event in events("start")] == [0.6, 0.7]


def test_tell_answers_asked_and_running_trials_and_its_word_stands(caplog):
    ask_for_trials(problem(), OUT, 2)
    with Job(problem(4, parallel=2)) as job:
        until(lambda: len(ids("start")) == 4)
        rows = "trial,a,b,status\n0,7,7,\n2,8,8,\n3,,,withdrawn\n"
        answer = job.tell(rows)
        assert answer.startswith("2 results recorded, 1 row withdrawn. Still waiting for 1 trial.")
        assert "Still being simulated: trials 2" in answer
        assert job.tell(rows).startswith("Nothing changed")
        with pytest.raises(ProblemError, match="in use"):
            ask_for_trials(problem(), OUT, 1)
    fates = [(e.status, e.values.get("a")) for e in read_run(problem(), OUT).history]
    assert fates == [("done", 7), ("running", None), ("done", 8), ("withdrawn", None)]
    x, kept = events("start")[2]["params"]["x"], {e["trial"]: e["results"] for e in events("superseded")}
    assert kept.keys() == {2, 3} and kept[2] == {"a": x, "b": 1 - x}
    assert f"Trial 2 has ended (a = {x}, b = {1 - x}). That is in the journal, but what" in caplog.text


def test_a_mesh_that_is_being_made_cannot_be_told_done():
    tasks = {"mesh": {"cost": 1, "outputs": []}, "solve": {"cost": 1, "after": "mesh", "outputs": ["a", "b"]}}
    with Job(problem(2, tasks=tasks)) as job:
        until(lambda: ids("start"))
        with pytest.raises(ProblemError, match="Trial 0 is still running"):
            job.tell("trial,status\n0,done\n")


def test_bad_input_and_damaged_requests_leave_the_job_alone():
    with Job(problem(1)) as job:
        until(lambda: ids("start"))
        before = written()
        with pytest.raises(ProblemError) as steered:
            job.tell("trial,x,a\n,0.5,1\n70,,1\n")
        with pytest.raises(ProblemError, match="no limit at all"):
            job.set("budget.evaluations=none")
        stem = f"{OUT}/.request-{job.run.token}"
        Path(f"{stem}-1.waiting").write_text('{"command": "set", "values": {"parallel": 2')
        Path(f"{stem}-2.waiting").mkdir(), os.mkfifo(f"{stem}-3.waiting")
        requests.RequestFile(OUT, job.run.token, "4").post({"command": "try", "designs": 7})
        until(lambda: len(list(OUT.glob(".request-*.answered"))) == 4)
        assert written() == before
    with pytest.raises(ProblemError) as alone:
        tell_results(problem(), OUT, Path("told.csv"))
    assert str(steered.value) == str(alone.value) and ids("finish") == [0]


def test_a_request_that_a_full_disk_keeps_out_is_not_recorded_later(monkeypatch):
    def full(writer, lines):
        raise OSError(errno.ENOSPC, "No space left on device")

    with Job(problem(1)) as job:
        until(lambda: ids("start"))
        with monkeypatch.context() as patch, pytest.raises(NoAnswer, match="No space.*not recorded"):
            patch.setattr(Writer, "append", full)
            job.set("budget.evaluations=2")
    assert not events("set") and ids("finish") == [0]


def test_an_edited_config_is_refused_or_named(caplog):
    rows, limited = table("x,a,b\n0.5,1,1\n"), problem(constraints={"a": {"max": 3}})
    with Job(problem(1)):
        until(lambda: ids("start"))
        with pytest.raises(ProblemError, match="differs from the running job's in parameters"):
            tell_results(problem(parameters={"x": {"low": 0, "high": 1, "unit": "m"}}), OUT, rows)
        with pytest.raises(ProblemError, match="differs from the running job's in constraints"):
            verdict(limited, OUT)
        assert not events("request")
        assert tell_results(limited, OUT, rows).startswith("1 row of earlier data added")
    assert "that it started with, which differs in constraints" in caplog.text


def test_a_config_may_have_another_name_for_the_jobs_only_task():
    other = problem(1, tasks={"other": {"cost": 1}})
    with Job(problem(1, parallel=2), prompt=["try", "verify"]):
        until(lambda: ids("start"))
        assert try_designs(other, OUT, [{"x": 0.25}]) == [1] and verdict(other, OUT, trial=1)


def test_two_tries_go_first_share_a_design_and_keep_the_job_from_ending():
    with Job(problem(2)) as job:
        until(lambda: ids("start"))
        first = job.beside(try_designs, [{"x": 0.25}, {"x": 0.125}])
        until(lambda: events("request"))
        second = job.beside(try_designs, [{"x": 0.25}, {"x": 0.75}])
        until(lambda: len(events("request")) == 2)
        job.free |= {0, 1, 2, 3}
        assert (first.result(), second.result()) == ([1, 2], [1, 3])
        until(lambda: len(ids("start")) == 5)
        last = job.beside(try_designs, [{"x": 0.5}])
        until(lambda: len(events("request")) == 3)
    assert last.result() == [5] and read_run(problem(), OUT).history.trials == 2
    assert [event["move"] == "try" for event in events("start")] == [False, True, True, True, False, True]


def test_a_resumed_job_goes_on_with_a_try_whose_command_is_gone(caplog):
    with Job(problem(1, parallel=2)) as job:
        until(lambda: ids("start"))
        Petition(job.problem, OUT, "try", lambda: {"designs": [{"x": x} for x in (0.125, 0.5, 1)]}).submit()
        job.free.add(1)
        until(lambda: 2 in ids("start"))
        job.kill()
    with Job(problem(1)):
        pass
    assert [event["params"]["x"] for event in events("start")[1:]] == [0.125, 0.5, 1]
    assert sorted(ids("finish")) == [0, 1, 2, 3] and len(events("served")) == 1
    assert caplog.text.count("goes on with the trials that `pesmoc try` asked of an earlier one") == 1


def test_ctrl_c_also_stops_the_same_command_given_before():
    def asked(x):
        (call := Petition(job.problem, OUT, "try", lambda: {"designs": [{"x": x}]})).submit()
        return call

    with Job(problem(1)) as job:
        until(lambda: ids("start"))
        earlier = job.beside(try_designs, [{"x": 0.25}])
        until(lambda: events("request"))
        asked(0.75), errands._cancel(asked(0.25))
        with pytest.raises(RunFailed, match="stopped in another terminal"):
            earlier.result()
    assert [event["params"]["x"] for event in events("start")[1:]] == [0.75]


def test_a_try_does_not_hide_that_the_simulation_is_broken():
    job = Job(
        problem(20), prompt=["try"], propose=lambda history, n: [Proposal({"x": 0.125}, "sim", "random")]
    )
    until(lambda: ids("start"))
    call = job.beside(try_designs, [{"x": 0.25}])
    until(lambda: events("request"))
    with pytest.raises(RunFailed, match="The first 8 trials all failed"), job:
        pass
    assert call.result() == [1] and len(ids("finish")) == 9


def test_a_job_that_is_stopping_says_so(caplog):
    with Job(problem(1)) as job:
        until(lambda: ids("start"))
        job.stop.request(signal.SIGINT)
        job.set("parallel=2"), job.set("budget.evaluations=2")  # the first may overtake the signal
        assert "The job is stopping and starts no more trials" in caplog.text
    assert ids("start") == [0]


def test_verify_raises_the_format_says_what_it_would_alone_and_cannot_end_the_job(capsys):
    task = {"cost": 1, "command": ["true"], "constants": {"cells": 3}}
    with Job(problem(1, parallel=2, tasks={"sim": task}), prompt=["verify"]) as job:
        until(lambda: ids("start"))
        assert events("journal")[0]["format"] == 1
        assert not verdict(job.problem, OUT, changes=["cells=0"])
        capsys.readouterr()
        assert verdict(job.problem, OUT)
        steered = json.loads(capsys.readouterr().out)
        assert events("journal")[0]["format"] == 3 and steered["runs"] == 1
    assert verdict(job.problem, OUT) and json.loads(capsys.readouterr().out) == steered
    assert read_run(job.problem, OUT).history.trials == 1
    assert len({event["of"] for event in events("verify")}) == 1


def test_two_designs_are_verified_at_once_each_with_its_own_parts():
    changes = {"parameters": {"x": {"low": 0, "high": 1, "scatter": 0.01}}, "reliability": 0.6, "parallel": 2}
    changes |= {"constraints": {"a": {"max": 0.5}}, "start": [{"x": 0.25}, {"x": 0.75}]}
    with Job(problem(2, **changes)) as job:
        until(lambda: len(ids("start")) == 2)
        calls = [job.beside(verdict, trial=trial, parallel=1, as_json=False) for trial in (0, 1, 0)]
        until(lambda: len(events("request")) == 3)
    assert [call.result() for call in calls] == [True, False, True]
    run = read_run(job.problem, OUT)
    parts = [e for e in run.history if e.move == "verify"]
    assert len({e.params["x"] for e in parts}) == len(parts) > 2
    assert all(abs(design_of(run, e)["x"] - e.params["x"]) < 0.2 for e in parts)


def test_a_request_that_a_job_does_not_take_is_withdrawn_for_good(monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE", 0.1)
    with Run.open(problem(), OUT) as run:
        with pytest.raises(NoAnswer, match="has not answered.*not recorded, and never will be"):
            set_values(problem(), OUT, ["parallel=2"])
        assert not Steering(run, ()).take_requests() and not list(OUT.glob("*request*"))


def test_a_request_that_a_job_has_taken_is_not_said_to_be_lost(monkeypatch):
    with Run.open(problem(), OUT) as run, ThreadPoolExecutor() as pool:
        call = pool.submit(set_values, problem(), OUT, ["parallel=2"])
        assert until(lambda: requests.waiting(OUT, run.token))[0].take()
        monkeypatch.setattr(lock, "PATIENCE", 0.0)
        with pytest.raises(NoAnswer, match="may still do so"):
            call.result()


@pytest.mark.parametrize("recorded", [False, True])
def test_a_command_whose_job_ends_without_an_answer_has_its_way_once(monkeypatch, recorded):
    monkeypatch.setattr(requests.RequestFile, "answer", lambda file, answer: None)
    with ThreadPoolExecutor() as pool, Run.open(problem(), OUT) as run:
        call = pool.submit(set_values, problem(), OUT, ["parallel=2"])
        until(lambda: requests.waiting(OUT, run.token))
        assert not recorded or Steering(run, ()).take_requests()
    assert call.result().startswith("parallel is now 2.")
    assert (len(events("set")), len(events("request"))) == (1, recorded)


def test_a_told_table_that_is_cut_anywhere_counts_whole_or_not_at_all():
    tell_results(problem(), OUT, table("x,a,b\n0,1,1\n"))
    journal = OUT / "journal.jsonl"
    before = journal.stat().st_size
    tell_results(problem(), OUT, table("x,a,b\n0.1,1,1\n0.2,1,1\n0.3,1,1\n"))
    whole, counts = journal.read_bytes(), set()
    ends = [index for index, byte in enumerate(whole) if byte == 10 and index > before]
    for cut in sorted(end + shift for end in ends for shift in (-9, 0, 1)):
        journal.write_bytes(whole[:cut])
        counts.add(len(read_run(problem(), OUT).history.evaluations))
        tell_results(problem(), OUT, Path("told.csv"))
        assert [event["trial"] for event in read_run(problem(), OUT).of_kind("add")] == [0, 1, 2, 3]
    assert counts == {1, 4}


def test_someone_who_may_not_write_there_cannot_steer():
    code = (
        "import os, sys; from pesmoc_dist.cli import main, set_\n"
        "from pesmoc_dist import Problem; Problem.from_file('job.json')\n"
        "os.getuid() or os.setuid(65534); sys.argv[1:] = 'set job.json parallel=2 --out .'.split()\n"
        "sys.modules['pesmoc_dist.cli.main'].main()"
    )
    with tempfile.TemporaryDirectory() as folder, Run.open(problem(), Path(folder)) as run:
        Path(folder, "job.json").write_text(json.dumps(config(9, {"cost": 1})))
        run.folder.chmod(0o555)
        ended = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
        run.folder.chmod(0o755)
    assert ended.returncode == 2 and "Only someone who may write there" in ended.stderr


@pytest.mark.slow
def test_kills_at_random_moments_lose_and_repeat_nothing():
    command = [sys.executable, "-m", "benchmarks.soak_steering", "--rounds", "20"]
    ended = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    counts = {name: int(count) for name, count in (line.split(": ") for line in ended.stdout.splitlines())}
    assert ended.returncode == 0 and counts["recorded by a job"] and counts["commands killed"], ended


def pesmoc(command, *words, code=0):
    ended = CliRunner().invoke(app, [command, "job.json", *words], catch_exceptions=False)
    assert ended.exit_code == code
    return ended.stdout


def at_gate():
    return len(list(Path("gate").iterdir()))


@contextlib.contextmanager
def beside(*words):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # if it is ignored here, it would be there too
    with subprocess.Popen(
        [*PESMOC, *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as call:
        try:
            yield call
        finally:
            call.kill()


def test_a_real_job_is_steered_suspended_killed_and_resumed(shared_ray, store, monkeypatch):
    gate = Path("gate").resolve()
    wait = f"touch {gate}/{{x}}; while [ -e {gate}/{{x}} ]; do sleep 0.1; done"
    script = f"case {{x}} in 0.25|0.5) ;; *) {wait} ;; esac; echo a = {{x}}; echo b = -{{x}}"
    Path("job.json").write_text(json.dumps(config(7, shell(script, cost=1), noise="none")))
    gate.mkdir()
    with background(*PESMOC, "run", "job.json") as job:
        until(lambda: events("open"))  # Ray has, most likely, yet to answer
        assert "1 row of earlier data added" in pesmoc("tell", str(table("x,a,b\n0.5,0.5,-0.5\n")))
        until(at_gate)
        pesmoc("set", "parallel=9", "budget.evaluations=8")
        until(lambda: at_gate() == 8)  # more than the first evaluator has threads for
        until(lambda: (OUT / "front.csv").exists() and "0.5" in (OUT / "front.csv").read_text())
        assert "It is feasible, and on the front." in pesmoc("try", str(table("x\n0.25\n")))
        facts = json.loads(pesmoc("verify", "--trial", str(ids("add")[0]), "--json"))
        assert (facts["verdict"], facts["runs"]) == ("holds", 1)
        assert "8 of 8, and 1 of `pesmoc try`, and 1 of `pesmoc verify`" in pesmoc("status")

        with beside("try", "job.json", str(table("x\n0.625\n0.875\n"))) as call:
            until(lambda: at_gate() == 9)
            call.send_signal(signal.SIGINT)
            assert "No more of these trials are started" in call.communicate()[0] and call.returncode == 130
        (gate / "0.625").unlink()
        until(lambda: len(events("finish")) == 3)

        psutil.Process(job.pid).suspend()
        with monkeypatch.context() as patch, pytest.raises(NoAnswer, match="no sign of life.*not recorded"):
            patch.setattr(claims, "LONGEST_SILENCE", 0.5)
            pesmoc("set", "parallel=1")
        psutil.Process(job.pid).resume()

        pesmoc("set", "parallel=2")
        assert "From `pesmoc set`: parallel is now 9." in said()
        with beside("try", "job.json", str(table("x\n0.375\n"))) as call:
            until(lambda: events("request")[-1]["command"] == "try")
            job.kill()
            until((gate / "0.375").exists), (gate / "0.375").unlink()
            assert "runs the remaining trials itself" in call.communicate()[0] and call.returncode == 0
    Path("job.json").write_text(Path("job.json").read_text().replace("sleep 0.1", "break"))
    with background(*PESMOC, "run", "job.json") as job:
        assert job.wait() == 0, said()
    assert "budget.evaluations is 8, from `pesmoc set`, and not 7" in said() and "2 at a time" in said()
    assert "8 of 8, and 3 of `pesmoc try`" in said() and not list(OUT.glob(".request*"))
    assert [event["values"]["parallel"] for event in events("set")] == [9, 2]

    from mlflow import MlflowClient

    logged = MlflowClient(store).get_run(said().split("MLflow: run ")[1].split()[0]).data
    for key, value in {"parallel": "2", "budget.evaluations": "8"}.items():
        assert logged.tags.get(f"changed.{key}", logged.params[key]) == value
