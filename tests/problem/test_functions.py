import functools
import pickle
import sys

import pytest

from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.functions import describe_function, load_function, locate_function


@pytest.fixture(autouse=True)
def private_imports(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(tmp_path) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


def write(path, code):
    path.parent.mkdir(exist_ok=True)
    path.write_text(code)


@pytest.mark.parametrize("spec", ["beam_sim.py:run", "beam_sim:run"])
def test_a_function_can_import_its_siblings(tmp_path, spec):
    write(tmp_path / "beam_units.py", "SCALE = 3")
    write(tmp_path / "beam_sim.py", "from beam_units import SCALE\ndef run(x): return SCALE * x")
    locate_function(spec, tmp_path)
    assert pickle.loads(pickle.dumps(load_function(spec, tmp_path)))(2) == 6


@pytest.mark.parametrize("name", ["beam_sim.py", "json.py", "my sim.v2.py"])
def test_files_of_one_name_are_kept_apart(tmp_path, name):
    for folder in "ab":
        write(tmp_path / folder / name, f"def run(x): return {folder!r}")
    assert [load_function(f"{folder}/{name}:run", tmp_path)(0) for folder in "aba"] == ["a", "b", "a"]
    assert hasattr(sys.modules["json"], "dumps")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("absent.py:run", "there is no file 'absent.py'"),
        ("absent_module:run", "there is no module 'absent_module'"),
        ("beam_sim.py:simulat", "has no function 'simulat'. Did you mean 'simulate'"),
        ("beam_sim:simulat", "has no function 'simulat'"),
        ("pesmoc_dist.examples.analytic:bhn", "has no function 'bhn'"),
    ],
)
def test_a_missing_function_is_noticed_without_running_any_code(tmp_path, spec, message):
    write(tmp_path / "beam_sim.py", "raise SystemExit\ndef simulate(x): ...")
    with pytest.raises(ProblemError, match=message):
        locate_function(spec, tmp_path)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("\nimport absent_solver", r"No module named 'absent_solver' \(beam_sim.py, line 2\)"),
        ("def run(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("run = 3", "cannot be called"),
        ("def runs(x): ...", "Did you mean 'runs'"),
    ],
)
def test_a_broken_file_is_reported(tmp_path, code, message):
    write(tmp_path / "beam_sim.py", code)
    with pytest.raises(ProblemError, match=message):
        load_function("beam_sim.py:run", tmp_path)


def test_a_callable_is_described_without_its_address():
    assert describe_function(functools.partial(write, code="")).endswith("test_functions:write")
