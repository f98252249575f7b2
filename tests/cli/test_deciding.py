import html
import io
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from pesmoc_dist import Optimizer, Problem, ProblemError
from pesmoc_dist.analysis.pick import Choice, Wishes
from pesmoc_dist.analysis.risks import risks
from pesmoc_dist.cli import app
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder
from pesmoc_dist.search.engine import Search
from tests.journal.runs import begin
from tests.search.driving import BOWLS, bowls

SIMULATION = """
def bowls(p):
    if p["x"] > 0.97:
        raise ArithmeticError("diverged")
    return {"f": (p["x"] - 0.1) ** 2 + p["y"] ** 2, "g": (p["x"] - 0.9) ** 2 + p["y"] ** 2, "c": p["y"] - 0.3}
"""
CONFIG = BOWLS | {"tasks": {"bowls": {"function": "sim.py:bowls"}}, "budget": {"evaluations": 16}}


def make_run(folder, config, simulate):
    (folder / "sim.py").write_text(SIMULATION)
    (folder / "p.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    problem = Problem.from_file(folder / "p.yaml")
    search = Search(problem)
    with Run.open(problem, folder / "runs" / "p", command="ask") as run:
        while proposals := search.propose(run.history, 1):
            trial = run.start(proposals[0])
            run.finish(trial.id, simulate(problem.inputs(trial.params), trial.task))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    make_run(folder, CONFIG, lambda params, task: bowls(params))
    return folder


@pytest.fixture
def here(finished, workplace):
    shutil.copytree(finished, workplace, dirs_exist_ok=True)
    return workplace


def pesmoc(command, *words):
    return CliRunner().invoke(app, [command, "p.yaml", *words], catch_exceptions=False).stdout


def picked(*words):
    return json.loads(pesmoc("pick", *words, "--json"))


def evaluations():
    return Optimizer.load("runs/p").evaluations()[["trial", "x", "y", "f", "g", "c"]]


def test_a_pick_is_the_best_that_meets_the_wishes(here):
    pick = picked("--where", "g <= 0.3", "--best", "f")
    best = evaluations().query("c >= 0 and g <= 0.3").sort_values("f").iloc[0]
    assert pick["simulated"] == best.to_dict()
    truth, optimum = bowls(pick["predicted"]), (0.8 - 0.21**0.5) ** 2 + 0.09
    assert truth["g"] <= 0.3 and truth["c"] >= 0 and truth["f"] < min(best["f"], optimum + 0.01)
    assert pick["margins"]["simulated"] == [{"output": "c", "kind": "min", "limit": 0, "room": best["c"]}]
    text = pesmoc("pick", "--where", "g <= 0.3", "--best", "f")
    assert f"Simulated: trial {best['trial']:.0f}" in text and "; breaks g <= 0.3" in text


def test_a_wish_may_leave_the_front_and_no_wish_gives_the_knee(here):
    pick = picked("--where", "y >= 0.6", "--where", "x <= 0.95")
    assert pick["simulated"]["y"] >= 0.6 and pick["predicted"]["y"] == pytest.approx(0.6, abs=0.01)
    assert picked()["predicted"]["x"] == pytest.approx(0.5, abs=0.06)


def test_wishes_that_nothing_meets_get_the_nearest_miss(here):
    picked()
    pick = picked("--where", "f <= 0.01")
    assert pick["simulated"] is pick["predicted"] is None
    assert pick["nearest_miss"]["f"] == evaluations().query("c >= 0")["f"].min()
    assert "It breaks f <= 0.01." in pesmoc("pick", "--where", "f <= 0.01")
    with pytest.raises(ProblemError, match="predicted no design"):
        pesmoc("try")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pick", "--best", "c"], "--best: 'c' is no objective"),
        (["pick", "--where", "ff < 1"], "--where: .*'ff'"),
        (["try"], "Nothing has been picked"),
        (["try", "far.csv"], "far.csv, row 3: x = 7.0 is not within"),
        (["pick", "--out", "nowhere"], "no run in nowhere"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(here, words, message):
    Path("far.csv").write_text("x,y\n0.5,0.5\n7,0.5\n")
    before = Path("runs/p/journal.jsonl").read_bytes()
    with pytest.raises(ProblemError, match=message):
        pesmoc(*words)
    assert Path("runs/p/journal.jsonl").read_bytes() == before


def test_predict_agrees_with_a_loaded_optimizer_and_neither_writes(here):
    Path("designs.csv").write_text("note;y;x\nfirst;0,35;0,2\nsecond;0,1;0,5\n")
    before = {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*")}
    printed = pesmoc("predict", "designs.csv")
    table, loaded = pd.read_csv(io.StringIO(printed)), Optimizer.load("runs/p")
    assert table["f"].to_numpy() == pytest.approx(bowls(table)["f"].to_numpy(), abs=0.02)
    pd.testing.assert_frame_equal(table.iloc[:, 2:], loaded.predict(table))
    Path("again.csv").write_text(printed)
    assert pesmoc("predict", "again.csv") == printed
    assert (
        loaded.ask() == []
        and Optimizer.load("runs/p", loaded.problem.override(evaluations=17)).ask()[0].id == 16
    )
    assert {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*")} == before


def test_try_simulates_beyond_the_budget_and_a_pick_then_knows(here, shared_ray):
    predicted = picked("--where", "g <= 0.3", "--best", "f")["predicted"]
    assert "It is feasible, and on the front. It meets the wishes." in pesmoc("try")
    assert picked("--where", "g <= 0.3", "--best", "f")["simulated"]["x"] == predicted["x"]
    assert "Trial 16, from before" in pesmoc("try", _table(predicted))
    printed = pesmoc("try", _table({"x": 0.98, "y": 0.31}, {"x": 0.5, "y": 0.1}))
    assert "It failed: " in printed and "diverged" in printed and "BROKEN by 0.2" in printed
    history = read_folder(Path("runs/p")).history
    assert history.trials == 16
    warnings = risks(history, Choice({"x": 1.0, "y": 0.35}, {}), Wishes(history.problem))
    assert "close to trial 17, which failed" in warnings[0] and "bound of x (upper, 1)" in warnings[1]
    assert "runs/p/trials/16" in pesmoc("pick", "--where", f"x == {predicted['x']}")


def _table(*designs):
    pd.DataFrame(designs).to_csv("designs.csv", index=False)
    return "designs.csv"


def test_all_of_it_with_formulas_a_catalogue_absent_parameters_a_coarse_task_and_noise(workplace):
    Path("sections.csv").write_text("name,area\n" + "".join(f"S{i},{1 + i / 4}\n" for i in range(12)))
    config = {
        "parameters": {
            "section": {"catalogue": "sections.csv"},
            "ribs": {"low": 0, "high": 3, "type": "int"},
            "rib_height": {"low": 1, "high": 5, "when": "ribs > 0", "unit": "mm"},
        },
        "formulas": {"mass": "section.area + 0.1 * ribs * rib_height", "usage": "stress / 4"},
        "objectives": {"mass": "minimize", "sag": "minimize", "ribs": "minimize"},
        "constraints": {"usage": {"max": 1}},
        "tasks": {
            "fine": {"outputs": ["sag", "stress"], "cost": 4},
            "coarse": {"approximates": "fine", "cost": 1},
        },
        "noise": {"sag": "none", "stress": 0.05},
        "budget": {"cost": 60},
        "method": {"samples": 2},
    }

    def simulate(p, task):
        stiffness = p["section.area"] + 0.3 * p["ribs"] * (p["rib_height"] or 0)
        return {"sag": (1 if task == "fine" else 0.5) * 10 / stiffness, "stress": 8 / stiffness}

    make_run(workplace, config, simulate)
    pick = picked(
        "--where", "ribs == 0 and section.area <= 3.3", "--where", "mass * sag < 99", "--best", "sag"
    )
    assert (pick["predicted"]["section"], pick["predicted"]["rib_height"]) == ("S9", None)
    assert pick["predicted"]["sag"] == pytest.approx(10 / 3.25, rel=0.2)
    knee = picked()["simulated"]
    read = read_folder(Path("runs/p")).history.evaluations[knee["trial"]].values
    assert (knee["sag"], knee["sag_sd"]) == (read["sag"], 0) and 0 < knee["p_feasible"] <= 1
    assert abs(knee["stress"] - read["sag"] / 1.25) < 3 * knee["stress_sd"] < 0.2  # noisy, so estimated
    assert "absent" in pesmoc("pick", "--where", "ribs == 0")
    Path("designs.csv").write_text("section,ribs,rib_height\nS4,0,\nS8,2,3\n")
    table = pd.read_csv(io.StringIO(pesmoc("predict", "designs.csv")))
    assert table["mass"].tolist() == pytest.approx([2, 3.6]) and table["mass_sd"].tolist() == [0, 0]
    assert Optimizer.load("runs/p").predict(table)["usage"].tolist() == pytest.approx(table["usage"].tolist())


def test_every_command_gives_the_same_cautions(workplace, shared_ray):
    """The simulator changes after 12 results, whose f is noise, and one of which is a stand-in."""
    config = CONFIG | {"budget": {"evaluations": 12}, "strategy": "random"}
    (workplace / "p.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    (workplace / "sim.py").write_text(SIMULATION)
    with Run.open(Problem.from_file("p.yaml"), workplace / "runs" / "p") as run:
        for i in range(12):
            params = begin(run, i / 13, 0.51 + i / 97, task="bowls").params
            run.finish(i, bowls(params) | {"f": (-1) ** i + i / 701} | ({"g": -999} if i == 11 else {}))
    (workplace / "sim.py").write_text(SIMULATION.replace("0.3", "0.4"))
    before = json.loads(pesmoc("status", "--json"))
    assert not before["models_checked"] and "not been checked" in pesmoc("status")
    cautions = picked()["cautions"]
    assert cautions[:-1] == before["cautions"] and "model of f is poor" in cautions[-1]
    assert "g = -999" in cautions[-3] and "bowls changed before trial 12: sim.py" in cautions[-2]
    (workplace / "one.csv").write_text("x,y\n0,0.51\n")
    for words in (["pick"], ["status"], ["try", "one.csv"], ["run"]):
        assert re.findall("^Warning: (.*)", pesmoc(*words), re.MULTILINE) == cautions
    page = html.unescape((workplace / "runs" / "p" / "report.html").read_text())
    assert all(caution in page for caution in cautions)
