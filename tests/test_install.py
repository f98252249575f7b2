"""A wheel built from the tracked files holds all that a first run needs, outside the checkout."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout"),
]


def run(*command, cwd):
    left_out = {"PYTHONPATH", "RAY_ADDRESS", "MLFLOW_TRACKING_URI"}
    environment = {name: value for name, value in os.environ.items() if name not in left_out}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    return [name for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0") if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    # A recent setuptools builds wheels by itself. Without one, pip fetches it, as it does for a user.
    recent = any(int(found.version.split(".")[0]) > 70 for found in distributions(name="setuptools"))
    offline = ["--no-build-isolation", "--no-index"] if recent else []
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", *offline, source]
    subprocess.run(build, cwd=folder, check=True, timeout=900)
    (built,) = folder.glob("*.whl")
    return built


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel, tracked):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == {name for name in tracked if name.startswith("pesmoc_dist/")}
    assert any(name.endswith("/page.html") for name in held)
    assert "pesmoc_dist/examples/starter_files/problem.yaml" in held


def test_every_pin_admits_the_python_of_debian_12():
    debian = {"python_full_version": "3.11.2", "python_version": "3.11"}
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line]
    installed = [
        found
        for pin in pins
        if pin.marker is None or pin.marker.evaluate(debian)
        for found in distributions(name=pin.name)
        if found.version in pin.specifier
    ]
    assert len(installed) > 50
    assert [
        d.name for d in installed if "3.11.2" not in SpecifierSet(d.metadata.get("Requires-Python", ""))
    ] == []


def test_the_systems_python_installs_it_with_the_pins(wheel, tmp_path):
    """Only the packages that are pinned otherwise for it are fetched. The rest are lent."""
    system = Path(f"/usr/bin/python3.{sys.version_info.minor}")
    if not system.exists():
        pytest.skip(f"there is no {system} that could use this environment's packages")
    python = environment_with_dependencies(system, tmp_path / "venv")
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    run(*install, "--no-deps", "--ignore-installed", wheel, cwd=tmp_path)
    run(*install, "-c", ROOT / "constraints.txt", wheel, cwd=tmp_path)
    run(python.with_name("pesmoc"), "init", "first", cwd=tmp_path)
    fit = "import GPy, numpy as np; x = np.eye(3); print(GPy.models.GPRegression(x, x).log_likelihood())"
    assert float(run(python, "-c", fit, cwd=tmp_path)) < 0


def environment_with_dependencies(python, home):
    run(python, "-m", "venv", "--without-pip", home, cwd=ROOT)
    # This lends the dependencies. The lender's own .pth files, and so its editable install, are not read.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    return home / "bin/python"


def test_init_and_run_give_a_front_from_the_installed_wheel(wheel, tmp_path):
    home = tmp_path / "venv"
    python, pesmoc = environment_with_dependencies(sys.executable, home), home / "bin/pesmoc"
    install = ["install", "--no-deps", "--no-index", "--ignore-installed", wheel]
    run(sys.executable, "-m", "pip", "--python", python, *install, cwd=home)
    where = run(python, "-c", "import pesmoc_dist; print(pesmoc_dist.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(home)

    run(pesmoc, "init", "first", cwd=tmp_path)
    printed = run(pesmoc, "run", "first/problem.yaml", "--evaluations", "8", cwd=tmp_path)
    out = tmp_path / "runs/first"
    evaluations, front = (pd.read_csv(out / f"{table}.csv") for table in ["evaluations", "front"])
    assert evaluations.status.tolist() == ["done"] * 8
    assert {"learn", "confirm"} & set(evaluations["_move"])
    assert len(front) >= 2 and (front.stress <= 160).all()
    assert f"Front: {len(front)} designs" in printed
    assert f"The front has {len(front)} feasible designs" in (out / "report.html").read_text()
