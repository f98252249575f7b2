import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pesmoc_dist.problem import Problem, ProblemError

CONFIG = """\
parameters:
  Höhe: {low: 1e-3, high: 1E2, log: no}
  on: {choices: [no, yes, "1", 2, 007, 2024-01-01, true]}
objectives:
  no: minimize
"""


@pytest.fixture
def load(tmp_path):
    def read(content, name="beam.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Problem.from_file(tmp_path / name)

    return read


def test_values_mean_what_their_writer_meant(load, tmp_path):
    problem = load(CONFIG)
    assert problem.to_dict()["parameters"] == {
        "Höhe": {"low": 0.001, "high": 100.0},
        "on": {"choices": ["no", "yes", "1", 2, "007", "2024-01-01", True]},
    }
    assert (problem.name, problem.base, problem.output_names) == ("beam", tmp_path, ("no",))


def test_a_command_is_passed_on_as_written(load):
    problem = load(CONFIG + "tasks: {t: {command: [sim, 1.10, 1e-3, true, null, ~, '{on}']}}")
    assert problem.tasks["t"].command == ("sim", "1.10", "1e-3", "true", "null", "~", "{on}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    clean = load(CONFIG)
    assert load(CONFIG.replace("\n", "\r\n").encode(encoding)) == clean
    as_json = json.dumps(clean.to_dict(), indent="\t", ensure_ascii=False)
    assert load(as_json.encode(encoding), "beam.json") == clean


def test_an_unknown_code_page_matters_only_outside_comments(load):
    ascii_only = CONFIG.replace("ö", "o")
    assert load(f"# высота балки\n{ascii_only}".encode("cp1251")) == load(ascii_only)
    for damaged in [f"name: балка\n{ascii_only}".encode("cp1251"), CONFIG.encode() + b"# \xe9"]:
        with pytest.raises(ProblemError, match="Save it as UTF-8"):
            load(damaged)


def test_anchors_and_merges(load):
    problem = load("parameters: {a: &a {low: 0, high: 1}, b: *a, c: {<<: *a, high: 5}}\nobjectives: {f: min}")
    assert [parameter.high for parameter in problem.space.parameters] == [1, 1, 5]


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", CONFIG + "  no: maximize", "line 6: the key 'no' under 'objectives' is a duplicate"),
        ("a.json", '{"seed": 1, "seed": 2}', "the key 'seed' is a duplicate"),
        ("a.json", '{"seed": 1,\n}', "line 2, column 1: this is not valid JSON"),
        ("a.yaml", "parameters:\n\tx: 1", "Use spaces in place of tabs"),
        ("a.yaml", "parameters: {x: 1\nseed: 2", "from line 1 on"),
        ("a.yaml", CONFIG.replace("low: 1e-3", "low:1"), "Put a space after the colon"),
        ("a.yaml", CONFIG.replace("1e-3", "0,5"), "decimal point"),
        ("a.yaml", CONFIG + "seed: !!python/name:math.pi", "is not supported"),
        ("a.yaml", CONFIG + "---\nseed: 1", "several YAML documents"),
        ("a.yaml", CONFIG + "# \x07", "line 6: there is a control character"),
        ("a.yaml", "# nothing\n", "the file is empty"),
        ("a.yaml", b"\x89PNG\0\0\1\2", "not a text file"),
        ("a.yaml", BOMB, "too many values once aliases are expanded"),
        ("a.yaml", "a: &a [*a]", "an alias holds itself"),
        ("a.yaml", "a: " + "[" * 100_000, "nested over 20 deep"),
        ("a.json", "[" * 100_000, "nested over 20 deep"),
        ("a.yaml", "#" * (2**20 + 1), "The limit is 1 MiB"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_refused(load, name, content, message):
    with pytest.raises(ProblemError, match=f"{name}: .*{re.escape(message)}"):
        load(content, name)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(ProblemError, match="no such file"):
        Problem.from_file(tmp_path / "absent.yaml")
    with pytest.raises(ProblemError, match="is a folder"):
        Problem.from_file(tmp_path)


def test_the_examples_in_the_reference_are_valid(load):
    page = (Path(__file__).parents[3] / "docs/reference/config.md").read_text(encoding="utf-8")
    whole, require, cases, scatter = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert list(load(whole).tasks) == ["dc", "ac"]
    sizes = "".join(
        f"  {name}: {{low: 1, high: 9}}\n" for name in ["width", "height", "bias", "wall thickness"]
    )
    problem = load(
        f"parameters:\n{sizes}  device: {{choices: [lvt, hvt]}}\nobjectives: {{f: min}}\n{require}"
    )
    assert len(problem.space.require) == 3
    conditions = load(f"{scatter}{cases}objectives: {{f: min}}").conditions
    assert (len(conditions.cases), list(conditions.deviating)) == (6, ["width", "load", "modulus"])


def test_the_name_of_a_case_is_kept_as_written(load):
    start = "parameters: {x: {low: 0, high: 1}}\nobjectives: {f: {goal: min, over: 1.10}}\ncases: "
    for cases in ("[{case: 1.10, v: 1}, {case: true, v: 2}]", "{case: [1.10, true]}"):
        assert list(load(start + cases).conditions.names) == ["1.10", "true"]


@pytest.mark.parametrize(("file", "first_line"), [("a.yaml", "name: Träger\n"), ("Träger.yaml", "")])
def test_an_accented_name_has_the_same_folder_in_an_ascii_locale(tmp_path, file, first_line):
    (tmp_path / file).write_text(first_line + CONFIG + "tasks: {t: {command: [sim, é]}}", encoding="utf-8")
    code = "import sys, pesmoc_dist; p = pesmoc_dist.Problem.from_file(sys.argv[1]); print(ascii(p.name))\n"
    code += "p.default_out.mkdir(parents=True); p.check_tasks()"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-c", code, file],
        cwd=tmp_path,
        env=os.environ | locale,
        capture_output=True,
        text=True,
    )
    assert done.stdout == ascii("Träger") + "\n"
    assert (tmp_path / "runs/Träger").is_dir()
    assert "Set the environment variable PYTHONUTF8=1" in done.stderr


def test_the_examples_of_formulas_and_spaces_are_valid(load, tmp_path):
    for page in ("formulas.md", "spaces.md"):
        text = (Path(__file__).parents[3] / "docs/how-to" / page).read_text(encoding="utf-8")
        for content, name in re.findall(r"```\w+\n(# (\S+)\n.*?)```", text, re.DOTALL):
            (tmp_path / name).write_text(content)
    priced = (
        (tmp_path / "wing.yaml")
        .read_text()
        .replace("formulas:", "formulas:\n  price: {function: cost.py:price}")
    )
    assert load(priced).inputs({"span": 4, "chord": 0.3, "ribs": 3})["price"] == 254
    assert Problem.from_file(tmp_path / "panel.yaml").space.parameters[0].size == 3
