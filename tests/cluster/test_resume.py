"""Whole jobs that meet a full disk, or find what an earlier job left."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from pesmoc_dist import Problem, optimize
from pesmoc_dist.cli.job import try_designs
from pesmoc_dist.journal.view import read_run
from tests.cluster.jobs import PESMOC, background, config, events, said, shell
from tests.cluster.watching import pids
from tests.waiting import until

pytestmark = pytest.mark.usefixtures("shared_ray")

OWN_MOUNTS = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]

WRITER = """
import time
from pathlib import Path
HERE = Path(__file__).parent
def f(params):
    with (HERE / "ran").open("a") as ran:
        print(int(params["x"]), file=ran)
    while (HERE / "hold").exists():
        time.sleep(0.05)
    if params["x"]:
        try:
            Path("field").write_bytes(bytes(100_000))
        finally:
            (HERE / "tried").touch()
    return {"a": params["x"], "b": 1, "notes": "n" * 9000}
"""


def forget_last_result():
    journal = Path("runs/job/journal.jsonl")
    lines = journal.read_text().splitlines(keepends=True)
    last = max(index for index, line in enumerate(lines) if json.loads(line)["event"] == "finish")
    journal.write_text("".join(lines[:last]))


def test_a_pipeline_resumes_from_its_mesh_collects_a_finished_solve_and_tries_a_design(capsys):
    tasks = {
        "mesh": shell("echo {x} > mesh"),
        "static": shell("echo a = $(cat mesh)", after="mesh", outputs=["a"]),
        "modal": shell("echo b = -$(cat mesh)", after="mesh", outputs=["b"]),
    }
    problem = Problem.from_dict(config(3, {}, tasks=tasks, start=[{"x": 0.25}, {"x": 0.5}]))
    optimize(problem)
    assert "The budget did not pay for 1 design under `start` (number 2" in capsys.readouterr().out
    # As if the coordinator had been killed just before it recorded the last result.
    forget_last_result()

    assert optimize(problem).front[["x", "a", "b"]].to_numpy().tolist() == [[0.25, 0.25, -0.25]]
    assert len(pids(Path("ran"))) == 3 and not events("retry")

    designs = [{"x": 0.25}, {"x": 0.75}, {"x": 0.75}]
    assert try_designs(problem, Path("runs/job"), designs) == [3, 4, 5]
    forget_last_result()
    shutil.rmtree("runs/job/trials/5")
    assert try_designs(problem, Path("runs/job"), designs) == [5]
    assert [event["trial"] for event in events("retry")] == [5]
    assert try_designs(problem, Path("runs/job"), designs) == []
    history = read_run(problem, Path("runs/job")).history
    assert [(e.task, e.move) for e in history][3:] == [("mesh", "try"), ("static", "try"), ("modal", "try")]
    assert history.trials == 3 and "0.75,0.75,-0.75" in Path("runs/job/front.csv").read_text()


@pytest.mark.skipif(
    not shutil.which("unshare") or subprocess.call([*OWN_MOUNTS, "true"], stderr=subprocess.DEVNULL) != 0,
    reason="it cannot make a mount namespace",
)
def test_a_full_disk_blames_no_design_drops_no_result_and_is_waited_out():
    """One trial needs room for a file. The other returns its result while there is none."""
    Path("sim.py").write_text(WRITER)
    job = config(2, {"function": "sim.py:f"}, parallel=2, start=[{"x": 0}, {"x": 1}])
    Path("job.json").write_text(json.dumps(job))
    Path("hold").touch()
    Path("runs").mkdir()
    script = 'mount -t tmpfs -o size=32m tmpfs runs && "$@" && cp -r runs/job kept'
    with background(
        *OWN_MOUNTS, "sh", "-c", script, "sh", *PESMOC, "run", "job.json", "--address=local"
    ) as job:
        until(lambda: len(pids(Path("ran"))) == 2 or job.poll() is not None)
        filler = Path(f"/proc/{job.pid}/cwd/runs/filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(2**25))
        Path("hold").unlink()
        until(lambda: f"The disk {Path('runs').resolve()} is full" in said() or job.poll() is not None)
        until(lambda: Path("tried").exists())
        filler.unlink()
        assert job.wait(300) == 0, said()
    assert [event["status"] for event in events("finish", out="kept")] == ["done", "done"]
    assert sorted(pids(Path("ran"))) == [0, 1, 1]
    assert ["is full" in event["cause"] for event in events("retry", out="kept")] == [True]
    assert Path("kept/report.html").exists()
