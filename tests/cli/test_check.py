"""What `pesmoc check` tells the user."""

from dataclasses import replace
from pathlib import Path

import pytest

from pesmoc_dist import Problem
from pesmoc_dist.cli.check import check_problem
from pesmoc_dist.cluster.dry_run import dry_run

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


def test_every_attempt_and_rule_is_shown_with_its_value(check):
    task = {
        "command": [
            "sh",
            "-c",
            "echo sag = 1; echo stress = 2; echo residual = {relax}; echo p = 3; touch a.png",
        ],
        "constants": {"relax": 0.7, "cells": 9},
        "valid_if": ["residual < 0.6", {"prints": "stress"}],
        "abort_if": "p > 1e6",
        "retry": {"relax": 0.5},
        "pictures": ["*.png", "*.svg"],
    }
    well, said = check({"t": task}, formulas={"half": {"formula": "thick / 2", "hidden": True}})
    assert well and "half" not in said
    for line in (
        'attempt 1 failed: valid_if "residual < 0.6" does not hold: residual = 0.7',
        "It is tried again with relax = 0.5.",
        'valid_if "residual < 0.6" holds: residual = 0.5',
        "valid_if prints 'stress' holds: 'stress = 2'",
        'abort_if "p > 1e6" does not hold: p = 3',
        "Pictures: a.png",
        "no file that matches '*.svg'",
        "no template or argument has {cells}",
    ):
        assert line in said


@pytest.mark.parametrize(("seconds", "warned"), [(4.0, True), (40.0, False)])
def test_a_coarse_task_that_is_too_dear_to_pay_is_pointed_out(check, monkeypatch, seconds, warned):
    def timed(*arguments):
        for tried, took in zip(dry_run(*arguments), [seconds, 1.0], strict=True):
            yield replace(tried, outcome=replace(tried.outcome, seconds=took))

    monkeypatch.setattr("pesmoc_dist.cli.check.dry_run", timed)
    fine = {"command": ["sh", "-c", "echo sag = 1; echo stress = 2"]}
    said = check({"fine": fine, "coarse": fine | {"approximates": "fine"}})[1]
    assert ("Warning: coarse took 1 s and fine" in said) == warned
