"""`pesmoc run`, stopped and killed."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.cluster.jobs import PESMOC, background, config, events, said
from tests.cluster.watching import alive, family, named, pids, survivors
from tests.waiting import until

pytestmark = pytest.mark.slow

RUN = [*PESMOC, "run", "job.json"]
# It notes each design and its processes, one of them in a session of its own; then waits if told to.
SOLVER = """
import os, subprocess, sys, time
from pathlib import Path
here, x = Path(__file__).parent, float(sys.argv[1])
child = subprocess.Popen(["sleep", "600"], start_new_session=True)
with (here / "ran").open("a") as ran, (here / "pids").open("a") as pids:
    print(x, file=ran)
    print(os.getpid(), child.pid, file=pids)
time.sleep(0.3 * x)
while (here / "hold").exists():
    time.sleep(0.02)
print("a =", x)
print("b =", 1 - x)
"""


def write_job(evaluations, parallel):
    Path("solver.py").write_text(SOLVER)
    task = {"command": [sys.executable, str(Path("solver.py").resolve()), "{x}"]}
    Path("job.json").write_text(json.dumps(config(evaluations, task, parallel=parallel)))


@contextlib.contextmanager
def two_trials_held(evaluations):
    write_job(evaluations, parallel=2)
    Path("hold").touch()
    with background(*RUN) as job:
        until(lambda: len(pids(Path("pids"))) == 4 or job.poll() is not None)
        assert job.poll() is None, said()
        yield job


def statuses():
    return list(pd.read_csv("runs/job/evaluations.csv").status)


@pytest.mark.usefixtures("workplace")
def test_a_first_ctrl_c_lets_running_trials_finish():
    with two_trials_held(10) as job:
        second = subprocess.run(RUN, capture_output=True, text=True)
        assert second.returncode == 2 and "runs/job" in second.stderr
        processes = family(job.pid)
        os.killpg(job.pid, signal.SIGINT)
        until(lambda: "Stopping after 2 running trials" in said())
        Path("hold").unlink()
        assert job.wait(300) == 130, said()
    assert statuses() == ["done", "done"]
    assert "Traceback" not in said() and "stopped" in said()
    assert not survivors(processes)


@pytest.mark.usefixtures("workplace")
def test_a_batch_systems_sigterm_to_every_process_blames_no_design():
    with two_trials_held(10) as job:
        processes = family(job.pid)
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
        assert job.wait(300) == 143, said()
    assert statuses() == ["running", "running"]
    assert not survivors(processes)


@pytest.mark.usefixtures("shared_ray")
def test_a_second_signal_stops_now_and_the_same_command_runs_those_trials_again():
    with two_trials_held(3) as job:
        job.terminate()
        until(lambda: "Stopping after" in said())
        job.terminate()
        assert job.wait(300) == 143, said()
    assert statuses() == ["running", "running"]
    assert not any(map(alive, pids(Path("pids"))))

    Path("hold").unlink()
    with background(*RUN, "--parallel", "1", "--evaluations", "4") as job:
        assert job.wait(300) == 0, said()
    assert statuses() == ["done"] * 4
    assert sorted(Counter(Path("ran").read_text().split()).values()) == [1, 1, 2, 2]


@pytest.mark.usefixtures("workplace")
def test_killed_at_random_moments_it_loses_nothing_repeats_nothing_and_leaves_nothing(store):
    write_job(30, parallel=3)
    chance, finished_after = random.Random(0), {}
    for moment in ("starting", "working", "working", "working"):
        known = len(events("finish"))
        with background(*RUN) as job:
            raylet = until(lambda: named("raylet", family(job.pid)))[0]
            ray_folder = Path(until(raylet.environ)["HOME"])
            if moment == "working":
                until(lambda known=known: len(events("finish")) > known)
            time.sleep(chance.uniform(0, 0.3))
            processes = family(job.pid)
            job.kill()
        until(lambda seen=processes: not survivors(seen) and not any(map(alive, pids(Path("pids")))))
        assert not ray_folder.exists()
        runs = Counter(Path("ran").read_text().split()) if Path("ran").exists() else {}
        for event in events("finish"):
            finished_after.setdefault(str(event["outputs"]["a"]), runs[str(event["outputs"]["a"])])
    with Path("runs/job/journal.jsonl").open("a") as journal:
        journal.write('{"event": "finish", "tri')

    with background(*RUN) as job:
        assert job.wait(300) == 0, said()
    assert statuses() == ["done"] * 30
    assert sorted(event["trial"] for event in events("finish")) == list(range(30))
    runs = Counter(Path("ran").read_text().split())
    assert 3 <= len(finished_after) < 30 and events("retry")
    assert {design: runs[design] for design in finished_after} == finished_after

    from mlflow import MlflowClient

    run_id = said().split("MLflow: run ")[1].split()[0]
    steps = [metric.step for metric in MlflowClient(store).get_metric_history(run_id, "hypervolume")]
    assert len(steps) == len(set(steps)) == 30
