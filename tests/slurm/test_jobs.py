"""One trial at a time as a job of a real SLURM, whose commands are lent to this process."""

import os
import time
from dataclasses import replace

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.dry_run import dry_run
from pesmoc_dist.evaluate import outcome_file
from pesmoc_dist.evaluate.batch import slurm as jobs
from pesmoc_dist.evaluate.batch import squeue
from pesmoc_dist.evaluate.batch.launch import INTERRUPTED, Launch, find
from pesmoc_dist.evaluate.batch.survey import survey
from pesmoc_dist.evaluate.batch.trials import BatchTrials, cancel, holds
from pesmoc_dist.evaluate.errors import Closed, RunFailed
from tests.cluster.jobs import config
from tests.evaluate.batch.long_trials import Gate, in_background, trial
from tests.waiting import until

pytestmark = pytest.mark.slow

URGENT_JOB = "sbatch --partition=urgent --nodes=2 --exclusive --output=/dev/null --wrap=true"


@pytest.fixture
def gate(slurm, tmp_path, monkeypatch):
    slurm.lend_commands(tmp_path / "bin")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(jobs, "QUEUE", squeue.Queue())
    monkeypatch.setattr(squeue, "USUAL_PAUSE", 2.0)
    monkeypatch.setattr(squeue, "SHORT_PAUSE", 0.5)
    return Gate(tmp_path)


def job(gate, id=0, options=None, x=0.5, **keys):
    task = {"command": ["srun", "--ntasks=1", *gate.command], "slurm": options or {}} | keys
    return trial(gate.folder / "trials", task, x=x, id=id)


def start(program, request):
    trials = BatchTrials(program)
    return trials, in_background(trials.run, request)


def leave(trials, waiting):
    trials.close()
    assert isinstance(waiting.exception(), Closed)


def calls(gate, command):
    return (gate.folder / "bin/calls").read_text().split().count(command)


def test_every_key_of_a_task_works_in_a_job_and_text_stays_text(slurm, gate, monkeypatch):
    odd = 'a\'b "c" $(touch x) `id` #\\ %j'
    trials = gate.folder / "run %20 it's $HOME" / "trials"
    (gate.folder / "deck.in").write_text("a is {x}\n")
    monkeypatch.setenv("SBATCH_PARTITION", "none-such")  # the config has the last word
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    monkeypatch.setenv("SLURM_EXPORT_ENV", "NONE")
    monkeypatch.setenv("INHERITED", "yes")
    task = {
        "steps": [
            ["cat"],
            ["srun", "--output=inherited", "printenv", "INHERITED"],
            ["sh", "-c", "mpirun --allow-run-as-root -n 4 printenv OMP_NUM_THREADS >ranks"],
            ["sh", "-c", 'srun hostname >hosts; printf %s "$ODD" >odd; echo b $OMP_NUM_THREADS'],
        ],
        "stdin": "deck.in",
        "templates": [str(gate.folder / "deck.in")],
        "env": {"ODD": odd},
        "read": {"a": {"pattern": r"a is (\S+)"}, "b": {"pattern": r"b (\d+)"}},
        "slurm": {"partition": "batch", "nodes": 2, "cpus_per_task": 2, "exclusive": True, "comment": odd},
    }
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    program, request = trial(trials, task)
    outcome = BatchTrials(program).run(request)
    assert (outcome.error, outcome.results) == (None, {"a": 0.5, "b": 2})
    assert sorted((request.folder / "hosts").read_text().split()) == ["node1", "node2"]
    assert (request.folder / "odd").read_text() == odd
    assert (request.folder / "inherited").read_text().split() == ["yes"] * 2
    assert (request.folder / "ranks").read_text().split() == ["1"] * 4
    (id,) = slurm.new_jobs()
    assert slurm.run("squeue", "-h", "-t", "all", "-j", id, "-o", "%k") == odd + "\n"
    assert f"SLURM job {id} began on node1" in (request.folder / "slurm.log").read_text()


def test_the_queue_and_a_suspension_are_neither_cost_nor_time_out_and_one_query_serves_all(slurm, gate):
    began = time.monotonic()
    waiting = [start(*job(gate, 0, x=0.25, timeout=8))[1]]
    until(gate.began)
    (suspended,) = slurm.new_jobs()
    slurm.run("scontrol", "suspend", suspended)
    waiting += [start(*job(gate, id, {"hold": True}, timeout=8))[1] for id in (1, 2, 3)]
    until(lambda: len(slurm.new_jobs()) == 4)
    time.sleep(8)
    assert calls(gate, "squeue") <= (time.monotonic() - began) / squeue.USUAL_PAUSE + 1
    where = survey(gate.folder / "trials")
    assert "suspended" in where[0] and "pending (JobHeld" in where[3] and "may never start" in where[3]
    gate.open()
    slurm.run("scontrol", "release", ",".join(slurm.new_jobs("pending")))
    slurm.run("scontrol", "resume", suspended)
    assert all(future.result().error is None and future.result().seconds < 8 for future in waiting)


def test_a_time_out_ends_the_job_and_is_the_designs_failure(slurm, gate):
    program, request = job(gate, timeout=1)
    outcome = BatchTrials(program).run(request)
    assert (outcome.error, outcome.lost) == ("timed out after 1 s", False)
    assert not slurm.new_jobs("pending,running")


def test_a_simulations_own_failure_is_not_retried(slurm, gate):
    program, request = job(gate, command=["sh", "-c", "echo diverged >&2; exit 3"])
    outcome = BatchTrials(program).run(request)
    assert (outcome.error, outcome.lost) == ("exit code 3: diverged", False)


@pytest.mark.parametrize(
    ("partition", "event", "said"),
    [
        ("batch", "scancel {id}", "was cancelled"),
        ("batch", URGENT_JOB, "was pre-empted"),
        ("gentle", URGENT_JOB, "was pre-empted"),
        ("batch", "scontrol update nodename=node2 state=down reason=test", "lost a node"),
    ],
)
def test_what_befalls_the_job_blames_no_design_and_gives_no_result(slurm, gate, partition, event, said):
    program, request = job(gate, options={"nodes": 2, "partition": partition})
    _, waiting = start(program, request)
    until(gate.began)
    slurm.run(*event.format(id=next(iter(slurm.new_jobs()))).split())
    outcome = waiting.result()
    assert (outcome.error, outcome.lost, outcome.results) == (f"its SLURM job {said}", True, {})
    assert outcome_file.load(request) is None
    if "down" in event:
        slurm.run("scontrol", "update", "nodename=node2", "state=resume")
    slurm.wait_until_idle()


def test_slurms_own_time_limit_is_a_time_out_even_once_it_has_forgotten_the_job(slurm, gate):
    program, request = job(gate, options={"time": 10})
    started = start(program, request)
    until(gate.began)
    leave(*started)
    (id,) = slurm.new_jobs()
    slurm.run("scontrol", "update", f"jobid={id}", "endtime=now+2")
    until(lambda: slurm.jobs()[id] == "TIMEOUT")
    launch = find(request.folder)
    assert launch.has(INTERRUPTED)
    forgotten = jobs.judge(launch, None, None)
    outcome = BatchTrials(program).run(request)
    assert outcome == forgotten
    assert "time limit" in outcome.error and not outcome.lost and outcome.seconds > 0


def test_a_job_is_adopted_even_if_its_id_was_never_recorded(slurm, gate):
    program, request = job(gate, options={"hold": True})
    started = start(program, request)
    until(lambda: holds(request.folder) and find(request.folder).handle.job_id)
    leave(*started)
    find(request.folder).note(job_id=None, submitted=0.0)
    _, waiting = start(program, request)
    slurm.run("scontrol", "release", until(lambda: find(request.folder).handle.job_id))
    gate.open()
    assert waiting.result().error is None
    assert calls(gate, "sbatch") == 1


def test_a_launch_that_never_reached_sbatch_waits_out_a_drained_partition(slurm, gate, monkeypatch, caplog):
    monkeypatch.setattr(jobs, "SUBMITTING", 1.0)
    Launch.create(*job(gate, options={"partition": "since-mended"})).note(submitted=0.0)
    gate.open()
    slurm.run("scontrol", "update", "partitionname=batch", "state=drain")
    try:
        _, waiting = start(*job(gate))
        until(lambda: "does not take jobs now" in caplog.text or waiting.done())
    finally:
        slurm.run("scontrol", "update", "partitionname=batch", "state=up")
    assert waiting.result().error is None
    assert len(slurm.new_jobs()) == 1 and "inactive or drain" in caplog.text


def test_a_silent_controller_loses_no_job(slurm, gate, caplog):
    program, request = job(gate)
    _, waiting = start(program, request)
    until(gate.began)
    (gate.folder / "bin/squeue").write_text("#!/bin/sh\necho Unable to contact slurm controller >&2; exit 1")
    until(lambda: "SLURM does not answer" in caplog.text)
    with pytest.raises(RunFailed, match="could not be cancelled"):
        cancel([request.folder])
    gate.open()
    assert waiting.result().error is None
    assert gate.began() == [0.5]


def test_stopping_now_cancels_jobs_unless_they_are_detached(slurm, gate):
    program, request = job(gate)
    program.tasks["kept"] = replace(program.tasks["sim"], detach=True)
    kept = replace(request, task="kept", folder=request.folder.with_name("1"))
    trials = BatchTrials(program)
    waiting = [in_background(trials.run, each) for each in (request, kept)]
    until(lambda: len(gate.began()) == 2)
    trials.close(cancel=True)
    assert all(isinstance(future.exception(), Closed) for future in waiting)
    assert list(slurm.new_jobs("running")) == [find(kept.folder).handle.job_id]
    assert not holds(request.folder) and outcome_file.load(request) is None
    cancel([kept.folder])
    assert not slurm.new_jobs("running")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"partition": "none-such"}, "sbatch refused the job: invalid partition specified: none-such"),
        ({"nodez": 2}, "sbatch refused the job: unrecognized option '--nodez=2'. Mend"),
        ({"array": "1-3"}, "slurm.array: pesmoc cannot follow a job with it"),
    ],
)
def test_a_refused_option_is_named_and_leaves_nothing(slurm, gate, options, said, capfd):
    program, request = job(gate, options=options)
    with pytest.raises(RunFailed, match=said):
        BatchTrials(program).run(request)
    assert not holds(request.folder) and not slurm.new_jobs()
    assert capfd.readouterr().err == ""


def test_a_job_whose_node_lacks_this_python_says_so(slurm, gate, monkeypatch):
    monkeypatch.setattr("sys.executable", "/none/such/python")
    program, request = job(gate)
    outcome = BatchTrials(program).run(request)
    assert outcome.lost and "/none/such/python" in outcome.error and "the same paths" in outcome.error


def test_an_abort_ends_the_job_and_the_next_attempt_is_a_job_of_its_own(slurm, gate):
    script = "echo a = 1; echo b = 2; echo p = {n}; test {n} = 0 || exec sleep 600"
    task = {"command": ["srun", "--ntasks=1", "--unbuffered", "sh", "-c", script], "slurm": {}}
    task |= {"constants": {"n": 9}, "abort_if": "p > 1", "retry": {"n": 0}}
    problem = Problem.from_dict(config(1, task))
    (tried,) = dry_run(problem, build_program(problem), {"x": 0.5}, gate.folder / "trials", None)
    assert tried.evaluation.values == {"a": 1, "b": 2} and calls(gate, "sbatch") == 2
    assert [cause for cause, _ in tried.evaluation.failed_attempts] == [
        'aborted, because abort_if "p > 1" holds: p = 9'
    ]
    until(lambda: all(job.ended for job in squeue.query().values()))
