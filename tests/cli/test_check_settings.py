"""`pesmoc check` with cases, uncertain inputs, scatter, seeds and standard errors."""

import json
from pathlib import Path

import pytest

from pesmoc_dist import Problem, ProblemError
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.cli.check import check_problem
from pesmoc_dist.cluster.dry_run import dry_run
from pesmoc_dist.cluster.templates import review, unused_inputs

CONFIG = {
    "parameters": {"thick": {"low": 1, "high": 20, "scatter": 0.05}},
    "cases": [{"case": "007", "nodes": 3}, {"case": "hot", "nodes": 40}],
    "uncertain": {"load": {"mean": 6000, "sd": 300, "format": ".1f"}},
    "formulas": {"twice": {"formula": "2 * nodes", "format": "02d"}},
    "objectives": {"sag": "minimize"},
    "start": [{"thick": 8}],
}


def made(tasks, **changes):
    return Problem.from_dict(CONFIG | {"tasks": tasks} | changes)


def shell(script, **keys):
    return {"command": ["sh", "-c", script]} | keys


def warnings(tasks, **changes):
    program = build_program(problem := made(tasks, **changes))
    return [*review(problem, program), *unused_inputs(problem, program)]


def test_each_task_gets_what_is_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("target.csv").write_text("z,p\n1,1\n2,2\n")
    script = "echo {case} {nodes} {twice} {load} {draw} >got; echo used = {draw}; "
    script += "printf 'n,z,v\\n3,1,3\\n3,2,6\\n4,3,9\\n' >t"
    rows = {"file": "t", "column": "v", "where": {"n": "{nodes}"}}
    rules = {"read": {"sag": rows, "v": rows | {"along": "z"}}, "valid_if": ["used == draw and sag < load"]}
    tasks = {
        "mesh": shell("true", per_case=False),
        "solve": shell(script, after="mesh", seed="draw", **rules),
    }
    curves = {"target": {"file": "target.csv", "column": "p", "along": "z"}}
    formulas = CONFIG["formulas"] | {"misfit": "rms(v / nodes - target)"}
    well = check_problem(made(tasks, curves=curves, formulas=formulas), Path("out"))
    said = capsys.readouterr().out
    assert well and "Warning" not in said, said
    assert "2 tasks, 2 cases, 1 uncertain input, 1 scattered parameter." in said
    assert "(case 1 of 2: 007)" in said and "sag = 6" in said and "misfit = 0" in said
    mesh, solve = (json.loads(Path(f"out/check/{i}/params.json").read_text()) for i in (0, 1))
    assert mesh == {"thick": 8.0} and f"Its seed was draw = {solve['draw']}." in said
    assert [type(solve[name]) for name in ("case", "nodes", "twice", "load", "draw")] == [
        str,
        int,
        int,
        float,
        int,
    ]
    assert Path("out/check/1/got").read_text() == f"007 3 06 6000.0 {solve['draw']}\n"


def test_a_command_that_is_not_told_its_setting_or_seed_is_pointed_out():
    said = warnings({"t": shell("solver {thick}", seed="draw")})
    for warning, names in zip(said, ["{case} or {nodes}", "{load}", "{draw}"], strict=True):
        assert warning.startswith(f"tasks.t: no template or argument has {names}, so")
    assert not warnings({"deck": shell("write {twice} {load}"), "t": shell("solver", after="deck")})


@pytest.mark.parametrize("name", ["case", "load", "twice"])
def test_a_task_that_runs_once_for_a_design_may_name_no_setting(name):
    with pytest.raises(
        ProblemError, match=f"tasks.mesh: the command uses '{name}', which a task with per_case"
    ):
        warnings({"mesh": shell(f"mesher {{{name}}}", per_case=False), "t": shell("solver", after="mesh")})


@pytest.mark.parametrize(("spec", "coarse"), [(".1f", True), (".2g", True), (".2f", False), (".4g", False)])
def test_a_format_that_rounds_the_scatter_away(spec, coarse):
    parameters = {"thick": CONFIG["parameters"]["thick"] | {"format": spec}}
    said = warnings({"t": shell("solver {thick} {case} {load}")}, parameters=parameters)
    assert (
        said
        == [f"the format {spec} rounds thick more coarsely than it scatters. Give it more digits."] * coarse
    )


def test_a_standard_error_comes_from_a_task_in_any_way_that_its_output_does(tmp_path):
    ways = [
        shell("""echo '{"NAME": 1, "NAME_sd": 0.5}' >results.json"""),
        shell("""echo '{"NAME": 1, "NAME_sd": 0.5}'"""),
        shell("echo NAME = 1; echo NAME_sd = 0.5"),
        shell("echo NAME: 1; echo 'NAME_sd [mm]: 0.5'"),
        shell("echo step 7: NAME=1 NAME_sd=0.5"),
        shell("echo NAME = 1; echo NAME_SD = 0.5"),
        shell("echo NAME = 1 +- 0.5"),
    ]
    tasks = {
        f"t{i}": {"command": [word.replace("NAME", f"f{i}") for word in way["command"]], "outputs": [f"f{i}"]}
        for i, way in enumerate(ways)
    }
    tasks["t6"]["read"] = {"f6_sd": {"pattern": r"\+- (\S+)"}}
    tasks["t7"] = {"function": lambda params: {"f7": 1, "f7_sd": 0.5}, "outputs": ["f7"]}
    problem = made(tasks, objectives={f"f{i}": "minimize" for i in range(8)})
    tried = dry_run(problem, build_program(problem), {"thick": 2.0}, tmp_path, None)
    assert [each.evaluation.readings[0][1:3] for each in tried] == [(1.0, 0.25)] * 8


def test_a_standard_error_is_shown_with_its_output(tmp_path, capsys):
    check_problem(made({"t": shell("echo sag = 1; echo sag_sd = -2")}), tmp_path)
    said = capsys.readouterr().out
    assert "sag = 1, sag_sd = -2" in said and "Extra outputs" not in said
    assert "Warning: sag_sd is no standard error" in said
