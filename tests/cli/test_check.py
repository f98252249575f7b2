"""What `pesmoc check` tells the user."""

from pathlib import Path

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.cli.check import check_problem

CONFIG = {
    "parameters": {"thick": {"low": 1, "high": 20, "type": "int", "unit": "mm"}},
    "objectives": {"sag": {"goal": "minimize", "unit": "mm"}},
    "constraints": {"stress": {"max": 250}},
    "start": [{"thick": 8}],
    "budget": {"evaluations": 10},
}


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(tasks, **changes):
        well = check_problem(Problem.from_dict(CONFIG | {"tasks": tasks} | changes), Path("out"))
        return well, capsys.readouterr().out

    return run


def pipeline(mesh):
    solve = {
        "after": "mesh",
        "command": ["sh", "-c", "echo stress = 300; echo nodes = 7; cp mesh result"],
        "read": {"sag": {"file": "result", "column": 2}},
        "outputs": ["sag", "stress"],
    }
    return {"solve": solve, "mesh": {"command": ["sh", "-c", mesh]}}


def test_a_pipeline_runs_in_order_and_every_value_is_accounted_for(check):
    well, said = check(pipeline("echo 1 0.{thick} >mesh"), formulas={"ratio": "stress / thick"})
    assert well
    assert said.index("mesh: ok") < said.index("solve: ok")
    for line in (
        "Running each task at thick = 8 mm",
        "sag = 0.8 mm, stress = 300",
        "sag is from result, line 1, column 2",
        "stress is from standard output, line 1",
        "Extra outputs: nodes = 7",
        "Formulas: ratio = 37.5",
        "This design breaks 1 limit:\n  stress = 300 (max 250): broken",
    ):
        assert line in said


def test_a_second_check_runs_anew_and_nothing_runs_after_a_failure(check):
    assert check(pipeline("echo 1 2 >mesh"))[0]
    well, said = check(pipeline("exit 1"))
    assert not well
    assert "solve: not run, because it comes after mesh" in said
    assert [path.name for path in Path("out/check").iterdir()] == ["0"]


def test_placeholders_that_stay_unfilled_are_pointed_out(check):
    Path("deck").write_text("NACA 24{thick:02d}\nsag = 1\nstress = 1\n${thick}")
    Path("copied").write_text("{thick}")
    said = check({"t": {"command": ["cat", "deck"], "templates": ["deck"], "files": ["copied"]}})[1]
    assert '{thick:02d} in deck stays unfilled. Write {thick}, and give the parameter format: "02d"' in said
    assert "${thick} in deck, line 4 is left as it is" in said
    assert "{thick} in copied stays unfilled" in said
    assert "This design meets every limit" in said


def test_a_failure_is_given_the_likely_cause_in_the_config(check):
    Path("solver.sh").write_text("echo 1 2 > result")
    read = {name: {"file": "result", "column": i} for i, name in enumerate(["sag", "stress"], 1)}
    fine = {"command": ["sh", "solver.sh"], "read": read}
    coarse = {"command": ["sh", "solver.sh"], "files": ["solver.sh"], "approximates": "fine"}
    said = check({"fine": fine, "coarse": coarse})[1]
    assert said.count("solver.sh lies beside the config") == 1
    assert said.count("It does not use the `read` of fine") == 1
