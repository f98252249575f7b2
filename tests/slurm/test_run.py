"""The real commands on the login node, for a pipeline whose solver is a SLURM job."""

import json
import subprocess

import psutil
import pytest

from tests.cluster.jobs import PESMOC, config, events
from tests.evaluate.batch.long_trials import Gate
from tests.waiting import until

pytestmark = pytest.mark.slow


def write_problem(folder, gate, store, **options):
    solve = ["sh", "-c", 'test "$(cat mesh)" = {x} && exec srun "$@"', "sh", *gate.command]
    tasks = {
        "mesh": {"command": ["sh", "-c", "echo {x} >mesh"], "outputs": []},
        "solve": {"after": "mesh", "command": solve, "outputs": ["a", "b"], "slurm": options},
    }
    start = [{"x": x} for x in (0.25, 0.5, 0.75)]
    problem = config(6, {}, tasks=tasks, parallel=3, start=start, tracking={"uri": store})
    (folder / "problem.json").write_text(json.dumps(problem))


def test_each_simulation_ends_once_through_a_kill_and_a_scancel(slurm, tmp_path, store):
    gate, out, said = Gate(tmp_path), tmp_path / "runs/job", tmp_path / "said.txt"
    write_problem(tmp_path, gate, store, partition="batch", time="1:00:00")

    def start():
        with said.open("a") as log:
            return slurm.start(
                *PESMOC, "run", "problem.json", cwd=tmp_path, stdout=log, stderr=subprocess.STDOUT
            )

    def wait_for(began, run):
        until(lambda: len(gate.began()) == began or run.poll() is not None)
        assert len(gate.began()) == began, said.read_text()

    wait_for(3, first := start())
    psutil.Process(first.pid).children()[0].kill()
    first.wait()

    # With no coordinator, one job finishes, one is cancelled and one goes on.
    gate.open(0.25)
    until(lambda: slurm.new_jobs("completed"))
    slurm.run("scancel", min(slurm.new_jobs("running")))
    until(lambda: slurm.new_jobs("cancelled"))
    status = slurm.run(*PESMOC, "status", "problem.json", cwd=tmp_path)
    assert all(words in status for words in ("finished, not yet recorded", ", cancelled", ", running")), (
        status
    )

    wait_for(4, second := start())
    slurm.run("scancel", min(slurm.new_jobs("running")))  # the adopted one, under a coordinator
    wait_for(5, second)
    gate.open()
    assert second.wait() == 0, said.read_text()

    assert sorted(gate.ended()) == [0.25, 0.5, 0.75]
    finished = events("finish", out=out)
    assert [event["status"] for event in finished] == ["done"] * 6
    assert sorted(event["outputs"]["a"] for event in finished if "a" in event["outputs"]) == [0.25, 0.5, 0.75]
    until(lambda: not slurm.new_jobs("running,completing"))
    assert sorted(slurm.new_jobs().values()) == ["CANCELLED"] * 2 + ["COMPLETED"] * 3


def test_check_submits_a_job_and_names_a_refused_option(slurm, tmp_path, store):
    gate = Gate(tmp_path)
    gate.open()
    write_problem(tmp_path, gate, store, partition="none-such")
    assert "invalid partition" in slurm.run(*PESMOC, "check", "problem.json", cwd=tmp_path, code=1)
    write_problem(tmp_path, gate, store, partition="batch")
    for jobs in (1, 2):
        assert "solve: ok" in slurm.run(*PESMOC, "check", "problem.json", cwd=tmp_path)
        assert len(slurm.new_jobs()) == len(gate.ended()) == jobs
