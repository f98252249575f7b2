"""The script of docs/how-to/cluster.md, which starts Ray inside an allocation, changed only in its sizes."""

import json
import re
import sys

import pytest

from tests.cluster.jobs import config, events
from tests.evaluate.batch.long_trials import Gate
from tests.slurm.bed import ADDRESSES, REPOSITORY
from tests.waiting import until

pytestmark = pytest.mark.slow

SIZES = {"--nodes=4": "--nodes=2", "--cpus-per-task=16": "--cpus-per-task=2", "--parallel 64": "--parallel 4"}
# Left to itself, Ray reports its use, and looks for its own address by a socket towards a public DNS
# server. Here `ray start` looks towards the login node, and the processes that it starts do not look at all.
ACTIVATE = """
export PATH=~/pesmoc-dist/.venv/bin:$PATH OMP_NUM_THREADS=1
export RAY_USAGE_STATS_REPORT_URL=disabled RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0
"""
RAY = f"""#!{sys.executable}
from ray._private import ray_constants, services
from ray.scripts.scripts import main
look = services.node_ip_address_from_perspective
services.node_ip_address_from_perspective = lambda address=None: look(address or "{ADDRESSES["login"]}:6379")
ray_constants.ENABLE_RAY_CLUSTER = True
main()
"""


def documented_script():
    page = (REPOSITORY / "docs/how-to/cluster.md").read_text()
    script = re.search(r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", page, re.DOTALL)[1]
    for documented, here in SIZES.items():
        assert documented in script
        script = script.replace(documented, here)
    return script


def install(home):
    programs = home / "pesmoc-dist/.venv/bin"
    programs.mkdir(parents=True)
    (programs / "activate").write_text(ACTIVATE)
    (programs / "ray").write_text(RAY)
    (programs / "ray").chmod(0o755)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # or Ray asks the cloud's metadata addresses


def ray_processes(slurm):
    return [
        process
        for init in slurm.inits.values()
        for process in init.children(recursive=True)
        if process.is_running() and process.name() in ("raylet", "gcs_server")
    ]


def test_both_nodes_work_and_the_warning_signal_lets_trials_finish(slurm, tmp_path, store):
    install(slurm.home)
    gate, out = Gate(tmp_path), tmp_path / "runs/job"
    two_ranks = ["mpirun", "--allow-run-as-root", "-n", "1", *gate.command, ":", "-n", "1", "hostname"]
    problem = config(8, {"command": two_ranks}, tracking={"uri": store})
    (tmp_path / "problem.yaml").write_text(json.dumps(problem))
    (tmp_path / "job.sh").write_text(documented_script())
    site = {"SLURM_EXPORT_ENV": "NONE"}  # what SBATCH_EXPORT=NONE leaves in a job
    job = slurm.run("sbatch", "--parsable", "--output=said.txt", "job.sh", cwd=tmp_path, env=site).strip()

    def has_ended():
        return not slurm.jobs("pending,running,completing")

    until(lambda: len(gate.began()) == 4 or has_ended(), "four trials run")
    said = tmp_path / "said.txt"
    assert len(gate.began()) == 4, said.read_text()
    raylets = [process.environ() for process in ray_processes(slurm) if process.name() == "raylet"]
    assert [raylet["SLURM_CPUS_PER_TASK"] for raylet in raylets] == ["2", "2"]
    steps = slurm.run("scontrol", "show", "step", job)
    assert re.findall(r"CPUs=(\d+) Tasks=1 Name=ray", steps) == ["2", "2"], steps

    slurm.run("scancel", "--batch", "--signal=TERM", job)  # what --signal=B:TERM@600 sends
    until(lambda: "Stopping after 4 running trials" in said.read_text(), "the run winds up")
    gate.open()
    until(has_ended, "the job ends")
    finished = events("finish", out=out)
    assert [event["status"] for event in finished] == ["done"] * 4, said.read_text()
    assert sorted(event["host"] for event in finished) == [ADDRESSES["node1"]] * 2 + [ADDRESSES["node2"]] * 2
    for event in finished:
        second_rank = (out / f"trials/{event['trial']}/stdout.log").read_text().split()[0]
        assert ADDRESSES[second_rank] == event["host"]
    until(lambda: not ray_processes(slurm), "Ray has gone with the allocation")
