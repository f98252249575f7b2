"""The example that runs OpenFOAM as it is, against the theory of laminar flow in a channel."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist import Problem
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.dry_run import dry_run
from pesmoc_dist.history.evaluations import History

CONFIG = Path(__file__).parents[2] / "configs" / "diffuser.yaml"
MISSING = [program for program in ("blockMesh", "simpleFoam", "gnuplot") if not shutil.which(program)]
VISCOSITY = 0.01

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(MISSING), reason=f"not installed: {', '.join(MISSING)}"),
]


def simulate(design, folder):
    """The trials of the fine and the coarse mesh, and their outputs with the formulas."""
    problem = Problem.from_file(CONFIG)
    tried = list(dry_run(problem, build_program(problem), design, folder, None))
    assert [(t.evaluation.task, t.evaluation.error) for t in tried] == [("fine", None), ("coarse", None)]
    return tried, [History(problem).outputs_of(t.evaluation) for t in tried]


def exit_profile(folder):
    (path,) = folder.glob("diffuser/case/postProcessing/lines/*/exit_U.xy")
    return np.loadtxt(path, usecols=(0, 1), unpack=True)


def misfit_of(y, speed):
    at = np.arange(0.05, 2, 0.1)
    return np.sqrt(np.mean((np.interp(at, y, speed) - 0.625 * (1 - (at / 2) ** 4)) ** 2))


def test_a_slender_straight_diffuser_agrees_with_lubrication_theory(tmp_path):
    """The flow stays near Poiseuille's, and dp/dx = -3 nu / h^3 + 54/35 h' / h^3 for a half-width h."""
    length = 200.0
    _, (fine, coarse) = simulate({"length": length, "belly": 5 / 3, "place": 2 / 3, "rise": 0.5}, tmp_path)
    friction = 3 * VISCOSITY * (2 + 3 / 8 * length + 2 / 8)  # of the inlet, the diffuser and the outlet
    recovery = 2 * (27 / 35 * (1 - 1 / 4) - friction)
    assert fine["recovery"] == pytest.approx(recovery, rel=0.01)
    assert coarse["recovery"] == pytest.approx(recovery, rel=0.05)
    # To first order in the wall's slope, the slowing of the flow takes this share off its shear.
    assert fine["shear"] == pytest.approx((1 - 4 / 35 / VISCOSITY / length) / 4, rel=0.02)


def test_a_design_conserves_mass_and_loses_energy_and_its_misfit_is_that_of_its_profile(tmp_path):
    tried, (fine, coarse) = simulate(Problem.from_file(CONFIG).start[0], tmp_path)
    y, speed = exit_profile(tried[0].folder)
    assert np.trapezoid(speed, y) == pytest.approx(1, rel=0.005)
    assert 0 < fine["recovery"] < 54 / 35 - np.trapezoid(speed**3, y)  # Bernoulli's, with no loss
    assert fine["misfit"] == pytest.approx(misfit_of(y, speed), rel=0.002)
    for name in ("recovery", "misfit", "shear"):
        assert coarse[name] == pytest.approx(fine[name], rel=0.1)
    assert (tried[0].folder / "flow.png").read_bytes().startswith(b"\x89PNG")


def test_gentler_relaxation_rescues_a_design_that_does_not_converge(tmp_path):
    tried, (fine, coarse) = simulate({"length": 45.0, "belly": 2.4, "place": 0.82, "rise": 0.2}, tmp_path)
    ((error, _),) = tried[0].evaluation.failed_attempts
    assert "residual" in error
    assert tried[0].evaluation.extras["residual"] < 1e-4
    assert fine["recovery"] == pytest.approx(coarse["recovery"], abs=0.02)
    assert fine["misfit"] == pytest.approx(coarse["misfit"], rel=0.1)


@pytest.mark.usefixtures("shared_ray")
def test_a_run_uses_both_meshes_and_puts_only_fine_results_on_the_front(tmp_path):
    command = [Path(sys.executable).with_name("pesmoc"), "run", CONFIG, "--evaluations=4"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=1800)
    run = tmp_path / "runs" / "diffuser"
    evaluations, front = (pd.read_csv(run / f"{table}.csv") for table in ["evaluations", "front"])
    assert set(evaluations.task[evaluations.status == "done"]) == {"fine", "coarse"}
    assert len(front) >= 1  # the first guess is feasible
    assert (front.shear >= 0).all()
    assert set(evaluations.set_index("trial").task[front._trial]) == {"fine"}
    for trial, misfit in zip(front._trial, front.misfit, strict=True):
        y, speed = exit_profile(run / "trials" / str(trial))
        assert misfit == pytest.approx(misfit_of(y, speed), rel=0.002)
