import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pesmoc_dist.cli.ask import ask_for_trials
from pesmoc_dist.cli.main import app
from pesmoc_dist.cli.tell import tell_results
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.view import read_folder, read_run
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.tables.titles import Selection
from tests.journal.runs import CONFIG, begin, contents, plate, solve, warnings

HEADER = "x,y,mass,gain,stress\n"


class Desk:
    def __init__(self, folder, problem):
        self.out, self.file, self.problem = folder / "run", folder / "results.csv", problem

    def ask(self, n):
        return pd.read_csv(io.StringIO(ask_for_trials(self.problem, self.out, n)))

    def tell(self, table, **selection):
        """What it says of the rows; `notes` keeps what it says of the columns."""
        self.file.write_text(table if isinstance(table, str) else table.to_csv(index=False))
        said, *self.notes = tell_results(
            self.problem, self.out, self.file, Selection(**selection)
        ).splitlines()
        return said

    def changes_nothing(self, table):
        before = contents(self.out)
        return self.tell(table).startswith("Nothing changed") and contents(self.out) == before

    @property
    def evaluations(self):
        return list(read_run(self.problem, self.out).history)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, plate())


def test_trials_go_out_and_come_back_once(desk):
    asked = desk.ask(3)
    assert list(asked.columns) == ["trial", "task", "x", "y", "mass", "gain", "stress"]
    assert [e.params for e in desk.evaluations] == asked[["x", "y"]].to_dict("records")
    assert desk.changes_nothing(asked)
    answered = asked.assign(**solve(asked))
    assert desk.tell(answered.head(2)) == "2 results recorded. Still waiting for 1 trial."
    assert desk.tell(answered) == "1 result recorded, 2 rows already known."
    assert [e.values for e in desk.evaluations] == [solve(e.params) for e in desk.evaluations]
    assert desk.changes_nothing(answered)
    assert desk.changes_nothing(answered.to_csv(index=False, float_format="%.10g"))
    later = desk.ask(2)
    assert list(later["trial"]) == [3, 4] and not set(later["x"]) & set(asked["x"])


def test_ask_stops_at_the_budget_and_says_so(tmp_path, caplog):
    desk = Desk(tmp_path, plate(budget={"evaluations": 3}))
    assert len(desk.ask(5)) == 3
    nothing = desk.ask(1)
    assert nothing.empty and "x" in nothing
    assert "0 of 1 trial: the budget is used up" in warnings(caplog)[-1]
    with pytest.raises(ProblemError, match="-n"):
        desk.ask(0)


def test_rounded_parameters_are_accepted_but_not_taken(desk):
    asked = desk.ask(2)
    desk.tell(asked.assign(**solve(asked)).round({"x": 3, "y": 3}))
    assert [(e.status, e.params["x"]) for e in desk.evaluations] == [("done", x) for x in asked["x"]]


def test_a_row_can_be_corrected_withdrawn_and_brought_back(desk):
    desk.ask(1)
    front = lambda: list(pd.read_csv(desk.out / "front.csv")["mass"])  # noqa: E731
    desk.tell("trial,mass,gain,stress\n0,100,1,1\n")
    assert desk.tell("trial,mass,gain,stress\n0,1,1,1\n") == "1 row corrected."
    assert front() == [1]
    assert desk.tell("trial,status\n0,withdrawn\n") == "1 row withdrawn."
    assert front() == [] and desk.changes_nothing("trial,status\n0,withdrawn\n")
    desk.tell("trial,mass,gain,stress\n0,1,1,1\n")
    assert front() == [1] and len(desk.evaluations) == 1


def test_a_missing_or_failed_output_fails_the_trial_and_keeps_the_others(desk):
    desk.ask(3)
    desk.tell("trial,status,mass,gain,stress,_error\n0,,1,,2,\n1,,1,nan,2,\n2,failed,,,,no mesh\n")
    assert [(e.status, e.values, e.error) for e in desk.evaluations] == [
        ("failed", {"mass": 1, "stress": 2}, "output 'gain' is missing"),
        ("failed", {"mass": 1, "stress": 2}, "output 'gain' is nan"),
        ("failed", {}, "no mesh"),
    ]


def test_earlier_data_is_free_and_may_be_partial_repeated_or_out_of_bounds(desk):
    rows = HEADER + "0.1,0.1,1,1,1\n0.1,0.1,1,1,1\n0.2,0.2,0.5,,\n7,0.3,0,9,0\n0.4,0.4,,,\n"
    assert desk.tell(rows).startswith("4 rows of earlier data added, 1 row without results skipped. Outside")
    assert read_run(desk.problem, desk.out).history.spent == 0
    assert list(pd.read_csv(desk.out / "front.csv")["x"]) == [0.1]
    assert desk.changes_nothing(rows)
    grown = rows.replace("0.5,,", "0.5,2,1") + "0.9,0.9,3,3,1\n"
    assert desk.tell(grown).startswith("1 row of earlier data added, 1 row corrected, 3 rows already known")
    assert desk.evaluations[2].values == {"mass": 0.5, "gain": 2, "stress": 1}
    assert desk.changes_nothing(rows) and desk.changes_nothing(grown)


def test_earlier_data_that_was_withdrawn_stays_so_when_its_file_is_told_again(desk):
    rows = HEADER + "0.1,0.1,1,1,1\n0.2,0.2,2,2,1\n"
    desk.tell(rows)
    assert desk.tell("status," + HEADER + "withdrawn,0.2,0.2,,,\n") == "1 row withdrawn."
    assert desk.changes_nothing(rows)
    assert [e.status for e in desk.evaluations] == ["done", "withdrawn"]


def test_enough_earlier_data_skips_the_initial_design(desk):
    desk.tell(HEADER + "".join(f"0.{i},0.{9 - i},{i},{i},1\n" for i in range(8)))
    desk.ask(1)
    assert desk.evaluations[-1].move == "random"


def test_the_runs_own_table_tells_it_nothing_new(tmp_path):
    choices = {"x": {"choices": ["-5V", "=a;b", "'+q"]}, "y": {"low": 0, "high": 1}}
    desk = Desk(tmp_path, plate(parameters=choices))
    desk.ask(4)
    desk.tell("trial,status,mass,gain,stress,note\n0,,0.1,1e-300,3,@home\n1,,1,,,\n2,withdrawn,,,,\n")
    desk.tell(HEADER + "-5V,0.5,1,1,\n")
    assert desk.changes_nothing((desk.out / "evaluations.csv").read_text())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,,,1,1,1", "row 3, column 'trial': this run has no trial 9"),
        ("1,0.9,,1,1,1", "row 3, column 'x': trial 1 has 0.5, not 0.9"),
        ("0,,,2,1,1", "row 3, column 'trial': trial 0 has another result in row 2"),
        ("1,,,1,high,1", "row 3, column 'gain'"),
    ],
)
def test_a_bad_file_changes_nothing_and_names_the_cell(desk, row, message):
    with Run.open(desk.problem, desk.out, command="ask") as run:
        begin(run), begin(run)
    before = contents(desk.out)
    with pytest.raises(ProblemError, match=f"results.csv: {message}"):
        desk.tell(f"trial,{HEADER}0,,,1,1,1\n{row}\n")
    assert contents(desk.out) == before


def test_a_bad_first_file_makes_no_folder(desk):
    with pytest.raises(ProblemError, match="remove that column"):
        desk.tell(f"trial,{HEADER}1,0.5,0.5,1,1,1\n")
    assert not desk.out.exists()


def test_decoupled_rows_need_only_their_own_tasks_outputs(tmp_path):
    desk = Desk(tmp_path, plate(tasks={"a": {"outputs": ["mass"]}, "b": {"outputs": ["gain", "stress"]}}))
    assert list(desk.ask(2)["task"]) == ["a", "b"]
    with pytest.raises(ProblemError, match="row 2, column 'task'"):
        desk.tell("trial,task,mass\n1,a,1\n")
    desk.tell("trial,mass,gain,stress\n0,1,,\n1,,2,1\n")
    assert pd.read_csv(desk.out / "front.csv")[["mass", "gain"]].values.tolist() == [[1, 2]]


def test_an_old_runs_table_without_its_trial_column_starts_a_new_run(desk, tmp_path):
    desk.ask(4)
    desk.tell("trial,status,mass,gain,stress\n0,,1,1,1\n1,,2,,\n2,withdrawn,,,\n")
    old = pd.read_csv(desk.out / "evaluations.csv").drop(columns="trial")
    desk.out = tmp_path / "new"
    desk.tell(old)
    assert [(e.task, e.status, e.values["mass"]) for e in desk.evaluations] == [
        (None, "done", 1),
        (None, "failed", 2),
    ]


def test_the_tables_in_the_docs_work_as_described(tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/data.md").read_text()
    earlier, with_sds, in_cases, batch = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    parameters = {"width": {"low": 1, "high": 100}, "device": {"choices": ["lvt", "svt", "hvt"]}}
    objectives = {"power": "minimize", "gain": "maximize"}
    desk = Desk(tmp_path, Problem.from_dict({"parameters": parameters, "objectives": objectives}))
    assert desk.tell(earlier).startswith("3 rows of earlier data added")
    assert list(pd.read_csv(desk.out / "front.csv")["width"]) == [10]
    fixed = ["trial", "task", "power", "gain"]
    pd.testing.assert_frame_equal(desk.ask(2)[fixed], pd.read_csv(io.StringIO(batch))[fixed])
    desk.tell(with_sds)
    assert [e.readings[0].variance for e in desk.evaluations[-2:]] == [0.02**2, 1.5**2]
    tasks = {"layout": {"outputs": ["area"], "per_case": False}, "ac": {"outputs": ["gain"]}}
    config = {
        "parameters": parameters,
        "objectives": {"area": "minimize", "gain": "maximize"},
        "tasks": tasks,
    }
    desk = Desk(
        tmp_path, Problem.from_dict(config | {"cases": {"celsius": [-40, 125], "supply": [1.6, 2.0]}})
    )
    desk.out = tmp_path / "corners"
    assert desk.tell(in_cases) == "3 rows of earlier data added."


@pytest.mark.parametrize("style", ["%.2E", "%.5g", "%.3f"])
@pytest.mark.parametrize("numbered", [True, False])
def test_a_rounded_copy_never_replaces_or_repeats_an_exact_row(desk, style, numbered):
    rng = np.random.default_rng(1)
    desk.tell(pd.DataFrame(rng.random((20, 5)) * [1, 1, 1e-6, -1e3, 1], columns=HEADER.strip().split(",")))
    asked = desk.ask(2)
    desk.tell(asked.assign(**solve(asked)))
    own = pd.read_csv(desk.out / "evaluations.csv")
    assert desk.changes_nothing((own if numbered else own.drop(columns="trial")).to_csv(float_format=style))


def test_a_correction_beside_rounded_copies_changes_only_its_own_cell(desk):
    desk.tell(HEADER + "0.123456,0.5,4.56789e-6,0.6,1.23456\n")
    assert "exact ones were kept" in desk.tell(f"trial,{HEADER}0,0.12,0.5,4.57E-06,1,1.2300\n")
    (row,) = desk.evaluations
    assert (row.params["x"], row.values) == (0.123456, {"mass": 4.56789e-6, "gain": 1, "stress": 1.23})


def test_a_second_measurement_is_no_rounded_copy(desk):
    desk.tell(HEADER + "0.5,0.5,1.23,1,1\n")
    assert desk.tell(HEADER + "0.5,0.5,1.2,1,1\n") == "1 row of earlier data added."


def test_a_column_that_was_missed_is_filled_in_by_telling_again(desk):
    table = "x,y,mass_kg,gain,stress,outcome\n0.5,0.5,2,1,1,ok\n0.6,0.5,,1,,diverged\n"
    desk.tell(table)
    assert desk.tell(table, columns={"mass": "mass_kg", "status": "outcome"}) == "2 rows corrected."
    assert [(e.status, e.values.get("mass")) for e in desk.evaluations] == [("done", 2), ("failed", None)]


def test_runs_that_were_stopped_are_neither_results_nor_failures(desk):
    said = desk.tell("state," + HEADER + "COMPLETE,0.5,0.5,1,1,1\nPRUNED,0.6,0.5,9,9,9\nWAITING,,,,,\n")
    assert said == "1 row of earlier data added, 2 rows that never ran to the end skipped."


def test_the_command_takes_its_options(desk, tmp_path):
    (tmp_path / "plate.json").write_text(json.dumps(CONFIG))
    desk.file.write_text("trial,x,y,a=b\n7,0.5,0.5,2\n")
    command = [
        "tell",
        str(tmp_path / "plate.json"),
        str(desk.file),
        "--out",
        str(desk.out),
        "--ignore",
        "trial",
    ]
    assert "not NAME=TITLE" in str(CliRunner().invoke(app, [*command, "--column", "mass"]).exception)
    assert CliRunner().invoke(app, [*command, "--column", "mass=a=b"]).exit_code == 0
    assert desk.evaluations[0].values == {"mass": 2}


COARSE = {"solve": {"cost": 2}, "rough": {"cost": 0.1, "approximates": "solve"}}


def test_earlier_coarse_data_names_its_task_and_stays_off_the_front(tmp_path):
    desk = Desk(tmp_path, plate(tasks=COARSE))
    with pytest.raises(ProblemError, match="row 2, column 'task'.*Did you mean 'rough'"):
        desk.tell(f"task,{HEADER}ruogh,0.1,0.1,0,9,0\n")
    rows = f"task,{HEADER}Rough,0.1,0.1,0,9,0\nsolve,0.1,0.1,1,1,1\n,0.2,0.2,2,2,1\n"
    desk.tell(rows)
    assert [e.source for e in desk.evaluations] == ["rough", None, None]
    assert list(pd.read_csv(desk.out / "front.csv")["mass"]) == [1, 2]
    assert desk.changes_nothing(rows) and desk.changes_nothing((desk.out / "evaluations.csv").read_text())
    assert desk.tell("trial,task,mass,gain,stress\n2,rough,2,2,1\n") == "1 row corrected."


def test_a_task_without_outputs_is_told_by_its_status(tmp_path):
    desk = Desk(
        tmp_path,
        plate(
            tasks={"mesh": {"outputs": []}, "solve": {"after": "mesh", "outputs": ["mass", "gain", "stress"]}}
        ),
    )
    asked = desk.ask(1)
    assert list(asked["task"]) == ["mesh"] and "done in a column status" in desk.tell(asked)
    assert desk.tell(asked.assign(status="done")) == "1 result recorded."
    following = desk.ask(1)
    assert (following["task"][0], following["x"][0]) == ("solve", asked["x"][0])


def test_formulas_are_worked_out_and_never_asked_for_or_read(tmp_path):
    config = {
        "formulas": {"ratio": "gain / mass", "area": "x * y"},
        "objectives": {"ratio": "maximize", "area": "minimize", "x": "maximize"},
        "tasks": {"solve": {"outputs": ["mass", "gain", "stress"]}},
    }
    desk = Desk(tmp_path, plate(**config))
    assert sorted(desk.ask(1).columns) == ["gain", "mass", "stress", "task", "trial", "x", "y"]
    desk.tell("ratio," + HEADER + "77,0.5,0.25,2,3,1\n")
    assert "Not read, because formulas give them: ratio." in desk.notes
    own = (desk.out / "evaluations.csv").read_text()
    assert pd.read_csv(io.StringIO(own)).loc[1, ["x", "ratio", "area"]].tolist() == [0.5, 1.5, 0.125]
    assert own.partition("\n")[0].split(",").count("x") == 1 and desk.changes_nothing(own)


def test_absent_parameters_are_empty_cells_and_catalogues_go_by_name(tmp_path):
    (tmp_path / "bars.csv").write_text("name,area\n10x10,100\n007,400\nL 30,171\n")
    parameters = {
        "x": {"low": 0, "high": 1},
        "y": {"low": 0, "high": 1, "when": "x > 0.5"},
        "bar": {"catalogue": str(tmp_path / "bars.csv")},
        "z": {"low": 0, "high": 9, "was": 3},
    }
    desk = Desk(tmp_path, plate(parameters=parameters))
    with pytest.raises(ProblemError, match="row 2.*y"):
        desk.tell(f"bar,{HEADER}10x10,0.9,,1,1,1\n")
    desk.tell(f"bar,{HEADER}L 30,0.2,,1,1,1\n007,0.3,0.7,1,1,1\n10x10,0.4,nan,1,1,1\n")
    assert [list(e.params.values()) for e in desk.evaluations] == [
        [0.2, None, "L 30", 3],
        [0.3, None, "007", 3],
        [0.4, None, "10x10", 3],
    ]
    asked = desk.ask(6)
    assert list(asked["y"].isna()) == list(asked["x"] <= 0.5)
    assert desk.tell(asked.assign(mass=1, gain=1, stress=1)) == "6 results recorded."
    assert desk.changes_nothing((desk.out / "evaluations.csv").read_text())
    assert [e.params for e in read_folder(desk.out).history] == [e.params for e in desk.evaluations]


WITHOUT_POSIX = """
import builtins, os, signal, sys
import pandas  # it looks at the platform's name, which stays that of Linux
for name in "lockf pread pwrite killpg getuid sched_getaffinity".split():
    delattr(os, name)
real = builtins.__import__
def guarded(name, scope=None, *rest, **more):
    ours = (scope or {}).get("__name__", "").startswith("pesmoc_dist")
    assert not (ours and name in ("fcntl", "resource", "pwd", "termios")), (scope["__name__"], name)
    return real(name, scope, *rest, **more)
builtins.__import__ = guarded
from pesmoc_dist.cli.main import app
for command in (["tell", "plate.json", "results.csv"], ["ask", "plate.json"]):
    app(command, standalone_mode=False)
"""


def test_ask_and_tell_need_nothing_that_only_posix_has(desk, tmp_path):
    (tmp_path / "plate.json").write_text(json.dumps(CONFIG))
    desk.file.write_text(HEADER + "0.5,0.5,1,1,1\n")
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX], cwd=tmp_path, check=True)
    assert [e.status for e in read_folder(tmp_path / "runs" / "plate").history] == ["done", "running"]
