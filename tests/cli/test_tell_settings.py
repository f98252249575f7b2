"""Tables with cases, uncertain inputs, seeds and standard errors."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pesmoc_dist import Optimizer, ProblemError
from pesmoc_dist.cli.main import app
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.tables.reader import read_designs
from pesmoc_dist.tables.writer import evaluations_table, to_csv
from tests.cli.test_ask_and_tell import Desk
from tests.journal.runs import plate, solve

CASES = {"celsius": [-40, 27.123456], "model": ["ff", "007"]}
ROBUST = {"cases": CASES, "uncertain": {"load": {"mean": 60, "sd": 3}}}
TASKS = {
    "weigh": {"outputs": ["mass"], "per_case": False},
    "solve": {"outputs": ["gain", "stress"], "seed": "draw", "constants": {"cells": 10}},
}
HEADER = "x,y,celsius,model,load,draw,gain,stress\n"


@pytest.fixture
def desk(tmp_path, monkeypatch):
    # Fitting the models after each table would take most of the time, and tests nothing that is read.
    monkeypatch.setattr("pesmoc_dist.cli.tell.estimate_if_needed", lambda run: None)
    return Desk(tmp_path, plate(**ROBUST, tasks=TASKS))


@pytest.fixture
def nominal(desk):
    desk.problem = plate()
    return desk


def own_table(desk):
    return evaluations_table(read_run(desk.problem, desk.out).history)


def rounded(table):
    """As a spreadsheet shows it, the seeds too."""
    shown = table.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) and cell == cell else cell)
    return to_csv(shown.assign(draw=[draw and f"{draw:.2E}" for draw in table["draw"]]))


def simulate(desk, count=4, **keys):
    with Run.open(desk.problem, desk.out) as run:
        for i in range(count):
            params = {"x": 1 / 3, "y": 2 / 7} | run.problem.conditions.setting(i % 4) | {"load": 60 + 1 / 3}
            trial = run.start(Proposal(params, "solve" if i else "weigh", **{"move": "random"} | keys))
            run.finish(trial.id, {name: solve(params)[name] + i / 7 for name in trial.outputs})


def test_trials_go_out_with_their_settings_and_come_back(desk):
    asked = desk.ask(6)
    inputs = ["trial", "task", "x", "y", "celsius", "model", "load", "draw"]
    assert list(asked) == [*inputs, "mass", "gain", "stress", "_case"]
    assert (asked["_case"].isna() == (asked["task"] == "weigh")).all()
    assert desk.tell(asked.assign(**solve(asked))).startswith("6 results recorded.")
    table = pd.read_csv(desk.out / "evaluations.csv")
    assert list(table)[-1] == "_case" and table[[*inputs, "_case"]].equals(asked[[*inputs, "_case"]])
    loaded = pickle.loads(pickle.dumps(Optimizer.load(desk.out)))
    assert to_csv(loaded.evaluations()) == to_csv(own_table(desk))


@pytest.mark.parametrize("written", [to_csv, rounded])
@pytest.mark.parametrize("dropped", [[], ["trial"], ["trial", "celsius", "model"]])
def test_its_own_table_changes_nothing(desk, written, dropped):
    simulate(desk, 9)
    assert desk.changes_nothing(written(own_table(desk).drop(columns=dropped)))


@pytest.mark.parametrize("dropped", [[], ["trial"]])
@pytest.mark.parametrize("later", [ROBUST, {"cases": ["hot", "cold"]}])
def test_nor_does_it_after_cases_were_added(nominal, later, dropped):
    asked = nominal.ask(2)
    nominal.tell(asked.assign(**solve(asked)))
    nominal.tell("x,y,mass\n0.5,0.5,1\n")
    before = own_table(nominal)
    nominal.problem = plate(**later)
    for table in (before, own_table(nominal)):
        assert nominal.changes_nothing(to_csv(table.drop(columns=dropped)))
    assert nominal.tell("trial,mass\n2,1.5\n") == "1 row corrected."


def test_nor_after_a_case_was_removed(desk):
    simulate(desk)
    desk.problem = plate(**ROBUST | {"cases": {"celsius": [-40], "model": ["ff"]}}, tasks=TASKS)
    assert desk.changes_nothing(to_csv(own_table(desk)))
    assert desk.changes_nothing(to_csv(own_table(desk).drop(columns="trial")))


@pytest.mark.parametrize("title", ["_case", "Case"])
def test_earlier_data_may_name_its_case(desk, title):
    desk.tell(f'x,y,{title},load,gain\n0.1,0.2,"celsius=-40, model=007",61,5\n')
    assert repr(desk.evaluations[0].params) == repr(
        {"x": 0.1, "y": 0.2, "celsius": -40, "model": "007", "load": 61.0}
    )
    assert desk.changes_nothing("x,y,Celsius,model,load,gain,case\n0.1,0.2,-40.0,7,61,5,1\n")


def test_a_name_stays_text_whatever_it_looks_like(desk, tmp_path):
    names = ["=1+1", "-40", "007", "7", "1e3", "NA", "true", "<b>#1</b>"]
    desk.problem = plate(cases=names)
    rows = pd.DataFrame({"x": 0.5, "y": 0.5, "case": names, "mass": 1.5})
    desk.tell(rows)
    table = to_csv(own_table(desk).drop(columns=["trial", "case"]))
    assert ",=" not in table
    desk.out = tmp_path / "other"
    desk.tell(table)
    assert [each.params["case"] for each in desk.evaluations] == names


def test_columns_of_the_users_own_are_no_standard_errors_or_cases(nominal):
    objectives = {"Mass": "minimize", "mass_sd": "minimize", "x_sd": "minimize", "case": "maximize"}
    nominal.problem = plate(objectives=objectives, constraints={})
    nominal.tell("x,y,Mass,mass_sd,x_sd,case\n0.1,0.2,1,2,-3,4\n")
    assert nominal.evaluations[0].values == dict(zip(objectives, [1, 2, -3, 4], strict=True))
    assert not any(variances(nominal))


def test_only_what_runs_once_for_a_design_needs_no_setting(desk):
    assert desk.tell("x,y,mass\n0.1,0.2,3\n") == "1 row of earlier data added."
    with pytest.raises(ProblemError, match="row 3: 'celsius' is missing. Give the value .* under _case"):
        desk.tell("x,y,mass,gain\n0.3,0.2,3,\n0.4,0.2,3,4\n")
    assert len(desk.evaluations) == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER + "0,0,-40,fs,60,1,1,1\n", "row 2: model: 'fs' is in no case"),
        (HEADER + "0,0,hot,ff,60,1,1,1\n", "row 2, column 'celsius': 'hot' is not a number"),
        (HEADER + "0,0,-40,ff,,1,1,1\n", "row 2: 'load' is missing"),
        (HEADER + "0,0,-40,ff,60,1.5,1,1\n", "row 2, column 'draw': 1.5 is not a whole number"),
        ("x,y,celcius,model,load,gain\n0,0,-40,ff,60,1\n", "--column celsius=celcius"),
        ("x,y,_case,load,gain\n0,0,hot,60,1\n", "row 2: _case: 'hot' is no case"),
        ("trial,celsius,gain\n1,27,1\n", "column 'celsius': trial 1 has -40, not 27"),
        ("trial,load,gain\n1,65,1\n", "column 'load': trial 1 has 60.3"),
        ("trial,draw,gain\n1,5,1\n", "column 'draw': trial 1 has"),
        (
            'trial,_case,gain\n1,"celsius=-40, model=ff",1\n',
            "column '_case': trial 1 has 'celsius=-40, model=007'",
        ),
        ("trial,gain,_with\n1,1,cells=20\n", "column '_with': trial 1 had no other constants"),
    ],
)
def test_what_is_refused(desk, table, message):
    simulate(desk, 2)
    with pytest.raises(ProblemError, match=message):
        desk.tell(table)


def test_rows_that_differ_only_in_their_seed_are_different_results(desk):
    rows = [f"0.1,0.2,-40,ff,60,{seed},1,1\n" for seed in (1_000_000_001, 1_000_000_002)]
    desk.tell(HEADER + rows[0])
    assert desk.tell(HEADER + rows[1]) == "1 row of earlier data added."
    assert desk.changes_nothing(HEADER + "".join(rows))
    assert "In none of the cases: 1" in desk.tell(HEADER + "0.1,0.2,85,ff,60,,1,1\n")


def test_the_rows_of_verify_pass_for_nothing_else_in_another_run(desk, tmp_path):
    simulate(desk, 2, move="verify")
    simulate(desk, 2, move="verify", constants={"cells": 20})
    table = own_table(desk)
    assert table["_with"].fillna("").tolist() == ["", "", "cells=20", "cells=20"]
    assert desk.changes_nothing(to_csv(table))
    desk.out = tmp_path / "other"
    said = desk.tell(to_csv(table), ignored=["trial"])
    assert said == "2 rows of earlier data added, 2 rows that verify made with other constants skipped."
    desk.tell("trial,gain\n1,9\n")
    assert all(
        design.only_verified for design in designs_of(read_run(desk.problem, desk.out).history).values()
    )


def test_a_table_of_designs_is_read_without_its_settings(desk):
    desk.file.write_text(HEADER + "0.1,0.2,hot,fs,,x,1,1\n")
    assert [row.params for row in read_designs(desk.file, desk.problem)] == [{"x": 0.1, "y": 0.2}]


def variances(desk):
    return [reading.variance for each in desk.evaluations for reading in each.readings]


def test_a_standard_error_is_read_like_its_output(nominal):
    nominal.problem = plate(objectives={"mass": {"goal": "minimize", "unit": "kg"}}, constraints={})
    nominal.tell("x;y;Mass [kg];Mass SD [kg]\n0,1;0,2;3;0,5\n0,2;0,2;3;n/a\n")
    assert variances(nominal) == [0.25, 0.0]
    assert nominal.notes == ["Columns used: x, y, mass (from 'Mass [kg]'), mass_sd (from 'Mass SD [kg]')."]
    nominal.tell("x,y,mass,error\n0.3,0.2,3,2\n", columns={"mass_sd": "error"})
    assert variances(nominal)[-1] == 4.0
    with pytest.raises(ProblemError, match="is in 'g', but the config has 'mass_sd' in 'kg'"):
        nominal.tell("x,y,mass,mass_sd [g]\n0.1,0.2,3,5\n")
    with pytest.raises(ProblemError, match="holds predictions"):
        nominal.tell("trial,mass,mass_sd [kg],p_feasible\n0,3,1,1\n")


def test_another_standard_error_is_a_correction(nominal):
    first = "x,y,mass,mass_sd\n0.1,0.2,3,0.123456\n"
    nominal.tell(first)
    assert nominal.changes_nothing("trial,mass,mass_sd\n0,3,0.12\n") and nominal.changes_nothing(
        "trial,mass\n0,3\n"
    )
    assert nominal.tell("trial,mass,mass_sd\n0,3,2\n") == "1 row corrected."
    assert nominal.tell("x,y,mass,mass_sd\n0.1,0.2,3,4\n") == "1 row corrected."
    assert nominal.changes_nothing(first) and variances(nominal) == [16.0]


@pytest.mark.parametrize("sd", ["-1", "small", "inf"])
def test_what_is_no_standard_error_is_refused_unless_a_simulator_gave_it(nominal, sd):
    with pytest.raises(ProblemError, match="row 3, column 'mass_sd': .* is no standard error"):
        nominal.tell(f"x,y,mass,mass_sd\n0,0,1,1\n1,1,1,{sd}\n")
    with Run.open(nominal.problem, nominal.out) as run:
        trial = run.start(Proposal({"x": 0.5, "y": 0.5}, "solve", "random"))
        run.finish(trial.id, solve(trial.params) | {"mass_sd": sd if sd == "small" else float(sd)})
    assert nominal.changes_nothing(to_csv(own_table(nominal)))


def test_an_optimizer_takes_standard_errors_and_settings(caplog):
    optimizer = Optimizer(plate(**ROBUST, tasks=TASKS))
    optimizer.add({"x": 0.1, "y": 0.2}, {"mass": 3, "mass_sd": 0.5})
    optimizer.add(
        {"x": 0.1, "y": 0.2, "_case": "celsius=-40, model=ff", "load": 60}, {"gain": 1, "gain_sd": -1}
    )
    with pytest.raises(ProblemError, match="'celsius' is missing"):
        optimizer.add({"x": 0.1, "y": 0.2}, {"gain": 1})
    (trial,) = optimizer.ask()
    optimizer.tell(trial, dict.fromkeys(trial.outputs, 1.0) | {f"{trial.outputs[0]}_sd": 2.0})
    history = pickle.loads(pickle.dumps(optimizer))._history
    assert [each.readings[0].variance for each in history] == [0.25, 0.0, 4.0]
    assert "gain_sd is no standard error" in caplog.text


@pytest.mark.slow
def test_precise_readings_outweigh_rough_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.r_[np.linspace(0, 1, 8), (np.arange(16) + 0.5) / 16]
    sd, error = np.r_[[0.01] * 8, [1.0] * 16], np.r_[[0.5, -0.5] * 4, [-1.5, 0.5, 1.5, -0.5] * 4]
    pd.DataFrame({"x": x, "loss": 1 + 4 * (x - 0.3) ** 2 + sd * error, "loss_sd": sd}).to_csv(
        "past.csv", index=False
    )
    config = {"parameters": {"x": {"low": 0, "high": 1}}, "objectives": {"loss": "minimize"}}
    (tmp_path / "p.yaml").write_text(json.dumps(config | {"method": {"samples": 3}}))

    def run(command, *arguments):
        result = CliRunner().invoke(app, [command, "p.yaml", *arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    run("tell", "past.csv")
    (stored,) = pd.read_csv("runs/p/front.csv").to_dict("records")
    (shown,) = json.loads(run("status", "--json"))["front"]
    picked = json.loads(run("pick", "--json"))
    for best in (stored, shown, picked["simulated"]):
        assert best["x"] == pytest.approx(0.3, abs=0.06) and best["loss"] == pytest.approx(1, abs=0.05)
