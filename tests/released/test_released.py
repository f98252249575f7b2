"""Programs written against each release run against today's package.

The files beside this one are copies of the first release's Python page, jobs/ and configs/. A later release's
folder holds those of its own that differ, and what it stored. Never edit them.
"""

import csv
import importlib.util
import io
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from pesmoc_dist import Optimizer, Problem, cli, optimize

HERE = Path(__file__).parent
SECOND = HERE / "9e78a3a"
FORMAT_1 = HERE.parent / "journal/format1"
MISSING = {"amplifier": not shutil.which("ngspice"), "bracket": not importlib.util.find_spec("skfem")}


each_release = pytest.mark.parametrize("release", [HERE, SECOND], ids=["first", "second"])


def job(script, *arguments):
    done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@each_release
def test_the_python_page(release, shared_ray, capsys):
    made = runpy.run_path(str(release / "python_page.py"), run_name="__main__")
    result = made["result"]
    assert list(result.front.columns[:5]) == ["width", "height", "mass", "sag", "stress"]
    assert list(result.evaluations.status) == ["done"] * 10 and result.hypervolume > 0
    fronts = [result.front, made["optimizer"].front(), made["recommended"]]
    assert all(len(front) >= 2 and (front.stress <= 160).all() for front in fronts)
    assert list(made["predicted"].mass) == pytest.approx([7.85e-3 * 15 * 100, 7.85e-3 * 40 * 110], rel=0.25)
    assert made["sag"] == pytest.approx(made["predicted"].sag.to_numpy(), rel=0.5)
    assert list(made["gains"].columns) == ["mass", "sag", "stress"]
    assert "runs/beam/report.html" in capsys.readouterr().out


def test_the_run_script(shared_ray):
    assert "front.csv" in job(HERE / "jobs/run.py", HERE / "configs/welded_beam.yaml", "--evaluations", "1")
    assert [row["status"] for row in rows("runs/welded_beam/evaluations.csv")] == ["done"]


@each_release
def test_the_study_script(release, shared_ray):
    printed = job(release / "jobs/study.py", HERE / "configs/bnh.yaml", "--evaluations", "1")
    assert "bnh-seed0: Starting" in printed and "Written to runs/study/study.csv" in printed
    assert [(row["run"], row["evaluations"]) for row in rows("runs/study/study.csv")] == [
        ("./bnh-seed0", "1")
    ]


@each_release
def test_the_paper_script(release, shared_ray):
    options = ["--workers=1", "--problems=1", "--budget=10", "--methods=random", "--scores=scores.jsonl"]
    job(release / "jobs/paper.py", *options)
    runs = map(json.loads, Path("scores.jsonl").read_text().splitlines())
    assert [run["checkpoints"][-1]["evaluations"] for run in runs] == [10, 10]


@pytest.mark.parametrize("config", sorted((HERE / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_task_of_every_config_runs(workplace, config):
    if MISSING.get(config.stem):
        pytest.skip("its simulator is not installed")
    problem = Problem.from_file(config)
    problem.check_runnable()
    checked = CliRunner().invoke(cli.app, ["check", str(config)])
    assert checked.exit_code == 0, checked.output
    assert checked.output.count(": ok in ") == len(problem.tasks)


def test_a_run_of_format_1_goes_on(shared_ray):
    """It has a trial left running (5), one that `ask` handed out (6), and one that was withdrawn (4)."""
    shutil.copytree(FORMAT_1, "plate")
    config = yaml.safe_load(Path("plate/problem.yaml").read_text())
    config["tasks"]["solve"]["function"] = lambda p: {"mass": p["x"], "gain": p["y"], "stress": 1.0}

    table = optimize(Problem.from_dict(config).override(evaluations=7), "plate").evaluations

    assert list(table.status) == ["done", "done", "failed", "done", "withdrawn", "done", "running", "done"]
    assert list(table.mass[[0, 1, 3, 5]]) == [1.4, 0.4, 0.5, 0.9]
    assert Path("plate/journal.jsonl").read_bytes().startswith((FORMAT_1 / "journal.jsonl").read_bytes())


def test_a_run_of_format_2_goes_on(shared_ray):
    """It has a coarse task, and earlier data of both fidelities."""
    shutil.copytree(SECOND / "run", "bowls")
    loaded, stored = Optimizer.load("bowls"), pd.read_csv("bowls/evaluations.csv").drop(columns="_host")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(loaded.evaluations().to_csv(index=False))), stored)
    pd.testing.assert_frame_equal(loaded.front(), pd.read_csv("bowls/front.csv"))

    config = yaml.safe_load(Path("bowls/problem.yaml").read_text()) | {"budget": {"cost": 85}}
    table = optimize(Problem.from_dict(config, base="bowls"), "bowls").evaluations

    assert set(table.status) == {"done"} and "fine" in set(table.task[len(stored) :])
    assert Path("bowls/journal.jsonl").read_bytes().startswith((SECOND / "run/journal.jsonl").read_bytes())
