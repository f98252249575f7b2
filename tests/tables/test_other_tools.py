"""Tables as other programs write them, with units, and with columns that the user maps."""

import re

import numpy as np
import openpyxl
import pytest

from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.tables.reader import read_designs, read_table
from pesmoc_dist.tables.titles import Selection
from pesmoc_dist.tables.units import same_unit
from tests.tables.test_reader import workbook


def fin(**units):
    return Problem.from_dict(
        {
            "parameters": {
                "span": {"low": 0, "high": 9, "unit": units.get("span")},
                "skin": {"choices": ["cf", "al"]},
            },
            "objectives": {
                "drag": {"goal": "minimize", "unit": units.get("drag")},
                "load": {"goal": "maximize", "unit": units.get("load")},
            },
        }
    )


PLAIN, WITH_UNITS = fin(), fin(span="m", drag="N", load="N/mm²")
ROWS = "1.5,cf,0.25,30\n2,al,0.5,40\n"
SPACED = ROWS.replace(",", " ")
EXPECTED = [
    ({"span": 1.5, "skin": "cf"}, {"drag": 0.25, "load": 30}),
    ({"span": 2, "skin": "al"}, {"drag": 0.5, "load": 40}),
]
WORKBENCH = "# \n# The parameters defined in the project are:\n{}\n# \nName,P2,P10,P1,P4\n" + re.sub(
    "(?m)^(?=.)", "DP 0,", ROWS
)


@pytest.fixture
def read(tmp_path):
    def from_text(text, problem=PLAIN, **selection):
        (tmp_path / "table").write_text(text)
        return read_table(tmp_path / "table", problem, Selection(**selection))

    return from_text


def data(table):
    return [(row.params, row.outputs) for row in table.rows]


FORMATS = {
    "numpy": "# span skin drag load\n" + SPACED,
    "fortran": "! by the solver\n! span skin drag load\n" + SPACED + "! the end\n",
    "a mark and commas": "!span,skin,drag,load\n! a remark\n" + ROWS,
    "slashes": "// span skin drag load\n" + SPACED,
    "dakota": "%eval_id interface   span  skin   drag   load \n"
    + re.sub("(?m)^(?=.)", "1    NO_ID  ", SPACED),
    "comsol": "% Model,fin.mph\n% Table,All\n% span,skin,drag,load\n" + ROWS + "% the end\n",
    "ruled": "Sweep 2 of drag and load\n span skin drag load\n ---- ---- ---- ----\n"
    + SPACED
    + "# done at 10:00\n",
    "quoted": '"span" "skin" "drag" "load" "note"\n' + SPACED.replace("\n", ' "a b"\n'),
    "optuna": "params_span,params_skin,values_drag,user_attrs_load\n" + ROWS,
    "ray tune": "config/span,config/skin,drag,load\n" + ROWS,
    "mlflow": "params.span,params.skin,metrics.drag,metrics.load\n" + ROWS,
    "a sentence above": "# span skin drag load in a sweep\nspan,skin,drag,load\n" + ROWS,
}
UNIT_FORMATS = {
    "brackets": "Span [m],Skin [-],Drag (N),LOAD [n/mm2]\n" + ROWS,
    "slashes": "span / m,skin,drag/N,load / N mm^-2\n" + ROWS,
    "suffixes": "span_m,skin,drag in N,load_N/mm2\n" + ROWS,
    "row of units": "span,skin,drag,load\n[m],-,N,N/mm^2\n" + ROWS,
    "comsol text": "% span (m)    skin    drag (N)    load (N/mm^2)\n" + SPACED,
    "two units": "span [mm],span [m],skin,drag,load\n" + re.sub("(?m)^(?=.)", "7,", ROWS),
    "workbench": WORKBENCH.format("# ,P2 - span [m],P10 - skin,P1 - drag [N],P4 - load [N mm^-2],"),
    "wrapped legend": WORKBENCH.format(
        "# P2 - span [m], P10 - skin, \n# P1 - drag [N], P4 - load [N mm^-2] "
    ),
    "workbench's own table": "Name\tP2 - span\tP10 - skin\tP1 - drag\tP4 - load\nUnits\tm\t\tN\tN mm^-2\n"
    + re.sub("(?m)^(?=.)", "DP 0,", ROWS).replace(",", "\t"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_another_programs_table_is_read(read, name):
    assert data(read(FORMATS[name])) == EXPECTED


@pytest.mark.parametrize("name", UNIT_FORMATS)
def test_units_are_read_if_the_config_agrees_and_never_otherwise(read, name):
    assert data(read(UNIT_FORMATS[name], WITH_UNITS)) == EXPECTED
    for other in (PLAIN, fin(span="km", drag="N", load="N/mm²")):
        with pytest.raises(ProblemError, match="unit|--column span=span_m"):
            read(UNIT_FORMATS[name], other)


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [("kg/m^3", "kg m-3", True), ("1/s", "s^-1", True), ("°", "deg", True), ("N·m", "N*m", True)]
    + [("W/(m K)", "W/m/K", True), ("MPa", "mPa", False), ("mm", "m", False), ("ms", "m s", False)],
)
def test_spellings_of_a_unit(one, other, same):
    assert same_unit(one, other) == same


def test_the_options_in_a_refusal_make_the_file_read(read):
    for text in (UNIT_FORMATS["workbench"], "params_span,params_skin,values_0,values_1\n" + ROWS):
        with pytest.raises(ProblemError) as refusal:
            read(text)
        options = re.findall(r"--column (?:'(\w+)=([^']+)'|(\w+)=(\w+))", str(refusal.value))
        assert data(read(text, columns={a or c: b or d for a, b, c, d in options})) == EXPECTED


def test_unknown_columns_are_listed_and_can_be_mapped_or_ignored(read):
    text = "trial b   material   Total force (N)   F2\n" + SPACED
    with pytest.raises(ProblemError, match=r"no header.*'material', 'Total force \(N\)', 'F2'.*--column"):
        read(text.replace("trial b", "b"))
    columns = {"span": "trial b", "skin": "material", "drag": "Total force", "load": "F2"}
    assert data(read(text, WITH_UNITS, columns=columns)) == EXPECTED
    with pytest.raises(ProblemError, match="nothing is converted"):
        read(text, fin(drag="kN"), columns=columns)
    swapped = read(
        "span,skin,load,drag,trial\n" + ROWS, columns={"drag": "load", "load": "drag"}, ignored=["trial"]
    )
    assert data(swapped) == EXPECTED
    for wrong, message in (({"dreg": "load"}, "Did you mean 'drag'"), ({"drag": "lift"}, "no column 'lift'")):
        with pytest.raises(ProblemError, match=message):
            read("span,skin,drag,load\n" + ROWS, columns=wrong)


def test_the_notes_name_what_was_used_and_what_was_not(read):
    used, absent, alike, extras = read("span,skin,Drag,peak_load\n" + ROWS).notes
    assert (used, absent) == ("Columns used: span, skin, drag.", "No column was found for load.")
    assert alike.endswith("--column load=peak_load") and "'peak_load'" in extras


def test_a_sentence_that_names_the_columns_is_not_taken_for_the_header(read):
    (row,) = read("These gave no drag or load at any span and skin\ntrial,status\n3,failed\n").rows
    assert (row.trial, row.status) == (3, "failed")


def test_a_row_with_a_value_too_few_is_not_shifted(read):
    with pytest.raises(ProblemError, match="row 3 has 3 values for 4 columns"):
        read("span skin drag load\n" + SPACED.replace(" 0.5", ""))


@pytest.mark.parametrize("title", ["status", "State", "trial_status", "Run Status"])
@pytest.mark.parametrize(
    ("word", "status"),
    [("FAIL", "failed"), ("TrialState.FAIL", "failed"), ("Timed out", "failed"), ("PRUNED", "unfinished")],
)
def test_the_usual_words_for_a_status(read, title, word, status):
    table = read(f"span,skin,drag,load,{title}\n1,cf,1,1,COMPLETE\n2,cf,1,1,{word}\n")
    assert [row.status for row in table.rows] == ["done", status]


def test_a_column_that_may_or_may_not_be_a_status_is_left_to_the_user(read):
    text = "span,skin,drag,load,state,converged\n1,cf,1,1,solid,TRUE\n2,cf,1,1,liquid,FALSE\n"
    table = read(text)
    assert [(row.status, row.extras["state"]) for row in table.rows] == [(None, "solid"), (None, "liquid")]
    assert table.notes[-1].endswith("--column status=converged")
    assert [row.status for row in read(text, columns={"status": "converged"}).rows] == ["done", "failed"]


def test_predictions_are_refused_as_results_but_serve_as_designs(read, tmp_path):
    assert read("span,skin,drag,drag_sd\n" + ROWS).rows[0].extras == {"drag_sd": 30}
    assert read("span,skin,drag,p_feasible,_trial\n1,cf,1,0.9,4\n").rows
    for titles in ("drag,p_feasible", "drag_sd,P feasible"):
        with pytest.raises(ProblemError, match="predictions"):
            read(f"span,skin,{titles}\n" + ROWS)
    assert [row.params for row in read_designs(tmp_path / "table", PLAIN)] == [
        params for params, _ in EXPECTED
    ]


def test_other_sheets_are_named_and_can_be_chosen(tmp_path):
    header = ["span", "skin", "drag", "load"]
    path = workbook(
        tmp_path, may=[header, [1, "cf", 1, 1]], june=[["span [m]", *header[1:]], [2, "al", 1, 1]], old=[[1]]
    )
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state = "hidden"
    book.save(path)
    june, old = read_table(path, WITH_UNITS).notes[1:]
    assert "--sheet june" in june and "'old' (it is hidden)" in old
    assert read_table(path, WITH_UNITS, Selection(sheet="june")).rows[0].params["span"] == 2


def test_what_numpy_saves_reads_back_exactly(tmp_path):
    problem = Problem.from_dict({"parameters": {"a": {"low": 0, "high": 1}}, "objectives": {"b": "minimize"}})
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(50, 2)) * 10.0 ** rng.integers(-30, 30, (50, 2))
    for delimiter in " \t,":
        np.savetxt(tmp_path / "saved", numbers, header=f"a{delimiter}b", delimiter=delimiter)
        rows = read_table(tmp_path / "saved", problem).rows
        assert [[row.params["a"], row.outputs["b"]] for row in rows] == numbers.tolist()


def test_rows_that_wrap_are_joined_and_a_doubt_is_noted(read):
    problem = Problem.from_dict({"parameters": {"w": {"low": 0, "high": 9}}, "objectives": {"delay": "min"}})
    rows = "1 2 3\n4 5 1\n6 7 8\n9 5 1\n"
    table = read("$DATA1 SOURCE='HSPICE'\n.TITLE 'x'\nw delay slew\npower temper alter#\n" + rows, problem)
    assert data(table) == [({"w": 1}, {"delay": 2}), ({"w": 6}, {"delay": 7})]
    assert "wrapped" not in str(table.notes)
    table = read("Gate  Path   Job\nw     delay  run\n" + rows, problem)
    assert [row.outputs["delay"] for row in table.rows] == [2, 5, 7, 5]
    assert "If the rows are wrapped" in table.notes[-1]
