"""A wheel built from the tracked files holds all that a first run needs, outside the checkout."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")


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
    assert "pesmoc_dist/record/report/page.html" in held
    assert "pesmoc_dist/examples/starter_files/problem.yaml" in held


def test_init_and_run_give_a_front_from_the_installed_wheel(wheel, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python, pesmoc = home / "bin/python", home / "bin/pesmoc"
    run(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel, cwd=home
    )
    # This lends the dependencies. The lender's own .pth files, and so its editable install, are not read.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    where = run(python, "-c", "import pesmoc_dist; print(pesmoc_dist.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(packages)

    run(pesmoc, "init", "first", cwd=tmp_path)
    printed = run(pesmoc, "run", "first/problem.yaml", "--evaluations", "8", cwd=tmp_path)
    out = tmp_path / "runs/first"
    evaluations, front = (pd.read_csv(out / f"{table}.csv") for table in ["evaluations", "front"])
    assert evaluations.status.tolist() == ["done"] * 8
    assert {"learn", "confirm"} & set(evaluations["_move"])
    assert len(front) >= 2 and (front.stress <= 160).all()
    assert f"Front: {len(front)} designs" in printed
    assert f"The front has {len(front)} feasible designs" in (out / "report.html").read_text()
