"""The tutorial's own files and commands lead to a design. Its digits depend on the CPU, so none is tested."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.test_docs import blocks

PAGE = "docs/tutorial.md"
# The installation is in a `console` block, so it is not among the steps.
STEPS = blocks(PAGE, "sh", "python", "yaml")


def as_shell(step):
    """A file's block overwrites that file, which `pesmoc init` must have made."""
    named = re.match(r"# (\S+)\n", step)
    return f"test -f {named[1]}\ncat > {named[1]} <<'END'\n{step}END\n" if named else step


def test_the_tutorial_leads_from_init_to_a_simulated_pick(shared_ray):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", "".join(map(as_shell, STEPS))],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=900,
    )
    assert done.returncode == 0, done.stdout

    shown = "".join(blocks(PAGE, "text"))
    for phrase in (
        "heatsink is valid: 4 parameters, 2 objectives, 1 constraint, 1 task.",
        "Starting heatsink in runs/heatsink, 1 at a time.",
        "| feasible, joins the front | hypervolume",
        "Simulated: trial",
        "Predicted (+/- one standard deviation):",
        "off by",
    ):
        assert phrase in shown and phrase in done.stdout

    out = Path("heatsink/runs/heatsink")
    trials, front = pd.read_csv(out / "evaluations.csv"), pd.read_csv(out / "front.csv").sort_values("mass")
    assert (trials.status == "done").all()
    assert (trials._move != "try").sum() == 30 and (trials._move == "initial").sum() == 10
    assert len(front) >= 6 and (front.airflow >= 4).all() and front.temperature.is_monotonic_decreasing
    assert front.mass[front.temperature <= 45].min() < 160  # the best possible is about 105
    assert "Leave-one-out checks" in (out / "report.html").read_text(encoding="utf-8")

    # `try` runs no design twice, so the pick may be an earlier trial.
    design = json.loads((out / "pick.json").read_text())["design"]
    truth = runpy.run_path("heatsink/simulation.py")["simulate"](design)
    assert any(row == pytest.approx(truth) for row in trials[list(truth)].to_dict("records"))
    assert truth["mass"] < 160 and truth["temperature"] < 48 and truth["airflow"] > 3.6
