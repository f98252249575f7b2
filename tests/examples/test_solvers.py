"""The examples that run XFOIL, ngspice, gmsh and CalculiX as they are, against the theory of their fields."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

from pesmoc_dist import Problem
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cluster.dry_run import dry_run
from pesmoc_dist.search.engine import NOTHING_WORTH_RUNNING

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
LENGTH, LOAD, YOUNG, DENSITY = 200, 300, 70_000, 2.7e-9


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def simulate(name, design, folder):
    problem = Problem.from_file(CONFIGS / f"{name}.yaml")
    tried = list(dry_run(problem, build_program(problem), design, folder, None))
    assert [result.evaluation.error for result in tried] == [None] * len(problem.tasks)
    return {output: value for result in tried for output, value in result.evaluation.values.items()}


def beam_theory(root_height, tip_height, width):
    """Sag after Castigliano, the greatest bending stress, and the sideways frequency after Rayleigh."""
    x = np.linspace(0, LENGTH, 2001)
    height = root_height + (tip_height - root_height) * x / LENGTH
    sag = np.trapezoid(LOAD * (LENGTH - x) ** 2 / (YOUNG * width * height**3 / 12), x)
    stress = np.max(6 * LOAD * (LENGTH - x) / (width * height**2))

    def twice_integrated(values):
        return cumulative_trapezoid(cumulative_trapezoid(values, x, initial=0), x, initial=0)

    mass = DENSITY * width * height
    moment = twice_integrated(mass[::-1])[::-1]  # under its own weight
    shape = twice_integrated(moment / (YOUNG * height * width**3 / 12))
    frequency = np.sqrt(np.trapezoid(mass * shape, x) / np.trapezoid(mass * shape**2, x)) / (2 * np.pi)
    return sag, stress, frequency


def thin_aerofoil_theory(camber, crest, alpha):
    """CL and CM about the quarter chord, from the slope of a NACA four-digit camber line."""
    angle = np.linspace(0, np.pi, 2001)
    x, m, p = (1 - np.cos(angle)) / 2, camber / 100, crest / 10
    slope = 2 * m * (p - x) / np.where(x < p, p, 1 - p) ** 2
    a0, a1, a2 = (2 / np.pi * np.trapezoid(slope * np.cos(n * angle), angle) for n in range(3))
    return np.pi * (2 * np.radians(alpha) - a0 + a1), np.pi / 4 * (a2 - a1)


@needs("gmsh", "ccx")
@pytest.mark.parametrize("sizes", [(30, 15, 12), (20, 20, 6), (40, 6, 5)])
def test_the_cantilever_agrees_with_beam_theory(sizes, tmp_path):
    design = dict(zip(["root_height", "tip_height", "width"], map(float, sizes), strict=True))
    values = simulate("cantilever", design, tmp_path)
    sag, stress, frequency = beam_theory(*sizes)
    assert values["sag"] == pytest.approx(sag, rel=0.04)
    assert values["stress"] == pytest.approx(stress, rel=0.12)
    assert values["frequency"] == pytest.approx(frequency, rel=0.04)


@needs("gmsh", "ccx")
def test_the_cantilever_with_tolerances_carries_the_load_that_it_is_given(tmp_path):
    design = {"root_height": 30.0, "tip_height": 15.0, "width": 12.0, "load": 1.25 * LOAD}
    values = simulate("cantilever_tolerances", design, tmp_path)
    sag, stress, frequency = beam_theory(30, 15, 12)
    assert (values["sag"], values["frequency"]) == pytest.approx((1.25 * sag, frequency), rel=0.04)
    assert values["stress"] == pytest.approx(1.25 * stress, rel=0.12)


@needs("ngspice")
def test_the_amplifier_feels_the_supply_and_the_temperature_of_its_corner(tmp_path):
    (design,) = Problem.from_file(CONFIGS / "amplifier_corners.yaml").start
    cold, hot = (
        simulate("amplifier_corners", design | {"celsius": celsius, "supply": supply}, tmp_path)
        for celsius, supply in [(-40, 1.62), (125, 1.98)]
    )
    # The currents are set by mirrors, and a hot transistor has less transconductance at the same current.
    assert (cold["power"], hot["power"]) == pytest.approx((1.62 * 0.217, 1.98 * 0.217), rel=0.12)
    assert hot["power"] / cold["power"] == pytest.approx(1.98 / 1.62, rel=0.05)
    assert hot["bandwidth"] < 0.8 * cold["bandwidth"]


@needs("xfoil", "xvfb-run")
@pytest.mark.parametrize(("camber", "crest", "thickness", "alpha"), [(2, 4, 12, 4.0), (4, 4, 9, 2.0)])
def test_the_aerofoil_agrees_with_thin_aerofoil_theory(camber, crest, thickness, alpha, tmp_path):
    design = {"camber": camber, "crest": crest, "thickness": thickness, "alpha": alpha}
    values = simulate("aerofoil", design, tmp_path)
    lift, moment = thin_aerofoil_theory(camber, crest, alpha)
    assert values["CL"] == pytest.approx(lift, rel=0.1)
    assert values["CM"] == pytest.approx(moment, rel=0.1)
    # Between the friction of a laminar and of a turbulent flat plate, on both sides.
    assert 2 * 1.328 / 1e6**0.5 < values["CD"] < 2 * 0.074 / 1e6**0.2
    assert f"NACA {camber}{crest}{thickness:02d}" in (tmp_path / "0/polar.txt").read_text()


def run(name, evaluations, folder):
    command = [Path(sys.executable).with_name("pesmoc"), "run", CONFIGS / f"{name}.yaml"]
    subprocess.run([*command, f"--evaluations={evaluations}"], cwd=folder, check=True, timeout=1800)
    return [pd.read_csv(folder / "runs" / name / f"{table}.csv") for table in ["evaluations", "front"]]


@needs("gmsh", "ccx")
@pytest.mark.usefixtures("shared_ray")
def test_a_run_of_the_cantilever_meshes_each_design_once(tmp_path, capfd):
    evaluations, front = run("cantilever", 30, tmp_path)
    # The order of results decides whether a last trial is left over, which cannot both mesh and solve.
    printed = capfd.readouterr()
    left_over = NOTHING_WORTH_RUNNING in printed.out + printed.err
    assert evaluations.status.tolist() == ["done"] * (30 - left_over)
    meshes = evaluations[evaluations.task == "mesh"]
    sizes = ["root_height", "tip_height", "width"]
    assert len(meshes) == len(evaluations.drop_duplicates(sizes)) < 15
    assert len(front) >= 1
    for design in front.itertuples():
        sag, _, frequency = beam_theory(design.root_height, design.tip_height, design.width)
        volume = LENGTH * design.width * (design.root_height + design.tip_height) / 2
        assert (design.sag, design.frequency) == pytest.approx((sag, frequency), rel=0.05)
        assert design.mass == pytest.approx(1e6 * DENSITY * volume)
        assert design.frequency >= 250


@needs("xfoil", "xvfb-run")
@pytest.mark.usefixtures("shared_ray")
def test_a_run_of_the_aerofoil_trades_glide_against_thickness(tmp_path):
    evaluations, front = run("aerofoil", 13, tmp_path)
    assert (evaluations.status == "done").sum() >= 10
    assert front.lift_to_drag.tolist() == pytest.approx((front.CL / front.CD).tolist())
    assert 100 < front.lift_to_drag.max() < 200
    assert (front.CM >= -0.1).all()
    assert front.sort_values("thickness").lift_to_drag.is_monotonic_decreasing
