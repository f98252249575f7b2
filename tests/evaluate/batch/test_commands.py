"""Detached trials under the real commands, with the embedded Ray, whose keeper ends all that is below it."""

import json
import subprocess
from pathlib import Path

import psutil
import pytest

from pesmoc_dist.evaluate.batch.launch import FINISHED, launches
from pesmoc_dist.evaluate.batch.trials import cancel, launched
from tests.cluster.jobs import PESMOC, background, config, events, said
from tests.evaluate.batch.long_trials import Gate, is_gone
from tests.waiting import until

pytestmark = pytest.mark.slow

TRIALS = Path("runs/job/trials")
RUN = [*PESMOC, "run", "problem.json"]


@pytest.fixture
def gate(workplace):
    gate = Gate(workplace)
    problem = config(2, {"command": gate.command, "detach": True}, parallel=2)
    Path("problem.json").write_text(json.dumps(problem))
    yield gate
    cancel(launched(TRIALS))


def pesmoc(command, code=0):
    done = subprocess.run([*PESMOC, command, "problem.json"], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout + done.stderr


def test_trials_outlive_a_killed_coordinator_and_are_adopted_under_an_edited_config(gate):
    with background(*RUN) as coordinator:
        until(lambda: len(gate.began()) == 2)
        assert "Stop it first" in pesmoc("cancel", code=2)
        rays = [p.pid for p in psutil.Process(coordinator.pid).children(recursive=True)]
    until(lambda: is_gone(*rays), "the embedded Ray has gone")
    gate.open(gate.began()[0])
    until(lambda: any(launch.has(FINISHED) for launch in launches(TRIALS)))
    status = pesmoc("status")
    assert "running detached on" in status and "finished, not yet recorded" in status
    edited = json.loads(Path("problem.json").read_text())
    edited["parameters"]["re"] = {"low": 1, "high": 3, "was": 2}
    edited |= {"tasks": {"flow": edited["tasks"]["sim"]}, "formulas": {"d": "2 * c"}}
    edited["tasks"]["flow"]["outputs"] = ["a", "b", "c"]
    edited["constraints"] = {"d": {"max": 1}}
    Path("problem.json").write_text(json.dumps(edited))
    with background(*RUN) as coordinator:
        until(lambda: events("finish"))
        gate.open()
        assert coordinator.wait() == 0, said()
    assert [event["status"] for event in events("finish")] == ["done"] * 2
    assert len(gate.began()) == 2 and not events("retry")


def test_cancel_and_fresh_end_them(gate, shared_ray):
    with background(*RUN):
        until(lambda: len(gate.began()) == 2)
    with background(*RUN, "--fresh"):
        until(lambda: len(gate.began()) == 4)
        assert is_gone(*gate.pids()[:2])
    assert "Cancelled 2 trials" in pesmoc("cancel")
    assert is_gone(*gate.pids())
    assert "No trial" in pesmoc("cancel")
    assert not events("finish")
