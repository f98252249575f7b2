"""`read` by pattern, column and key."""

import random
import re
import tracemalloc

import pytest

from pesmoc_dist.evaluate.messages import TaskSpec, TrialRequest
from pesmoc_dist.evaluate.reading import patterns, text
from pesmoc_dist.evaluate.reading.outputs import read_outputs
from pesmoc_dist.problem.records import Read


@pytest.fixture
def read(tmp_path):
    """The value that a rule reads from a text, or else the error."""

    def apply(content, **rule):
        if content is not None:
            (tmp_path / "out").write_bytes(content.encode())
        spec = TaskSpec(("y",), read={"y": Read(file="out", **rule)})
        apply.readings = read_outputs(spec, TrialRequest("t", {}, tmp_path), tmp_path)
        return apply.readings.values.get("y", "; ".join(apply.readings.errors))

    return apply


TAKES = {"last": 3, "first": 2, "min": -9, "max": 4, "absmax": 9, "mean": 0}


@pytest.mark.parametrize(("take", "value"), TAKES.items())
def test_each_take_with_each_kind_of_rule(read, take, value):
    assert read("u 2\nu -9\nu 4\nu 3\n", pattern=r"^u (\S+)$", take=take) == value
    assert read("t u\n0 2\n1 -9\n2 4\n3 3\n", column="u", take=take) == value
    assert read("t u\n0 2\n1 -9\n2 4\n3 3\n", column=2, take=take) == value
    assert read('{"a": {"u": [2, -9, 4, 3]}}', key="a.u", take=take) == value
    assert read('log\n{"u": 2}\n{"u": -9}\n{"v": 0}\n{"u": 4}\n{"u": 3}\n', key="u", take=take) == value


@pytest.mark.parametrize("bad", ["NaN", "*******", "1.5k", "-inf"])
@pytest.mark.parametrize("take", ["last", "max", "mean"])
def test_a_bad_value_is_not_skipped(read, bad, take):
    for rule in ({"pattern": r"^\d (\S+)"}, {"column": "u"}, {"column": 2}):
        assert "line 3 gives" in read(f"t u\n0 2\n1 {bad}\n", take=take, **rule)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("m = 1.5e-3", r"m = ([\d.]+)"),
        ("m = 1.5", r"m = (\d+)"),
        ("m = -1.5", r"m\D*([\d.]+)"),
        ("m = 12.5", r"m.*(\d\.\d)"),
        ("m = 1.5e-3", r"m.*(-\d)"),
        ("m = 1,234.5", r"m = ([\d.]+)"),
        ("m = 0.1234-101", r"m = ([\d.]+)"),
    ],
)
def test_a_pattern_that_catches_a_part_of_a_number_fails(read, content, pattern):
    assert f"a part of {content[4:]}" in read(content, pattern=pattern)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("a,2,6", r"a,(\d+)"),
        ("m=2.0mm", r"m=([\d.]+)mm"),
        (" 1.0E+00 2.0E+00-3.0E+00", r"^.{8}(.{8})"),
        ("mass....2", r"mass\.*(\d)"),
        ("M A S S\r\n\r\n   2.0D0\r\n", r"M A S S\s+(\S+)$"),
    ],
)
def test_a_pattern_may_say_where_a_number_ends(read, content, pattern):
    assert read(content, pattern=pattern) == 2


def test_matches_across_blocks_are_those_of_the_whole_file(tmp_path, monkeypatch):
    generator = random.Random(0)
    lines = [generator.choice(["step", "", f"  {generator.random()}", "other text"]) for _ in range(400)]
    (tmp_path / "out").write_text(content := "\n".join(lines))
    monkeypatch.setattr(patterns, "LONGEST_MATCH", 60)
    for pattern in (r"^step\s+([\d.]+)$", r"^  (\S+)"):
        whole = re.finditer(pattern, content, re.MULTILINE)
        expected = [(float(m[1]), content.count("\n", 0, m.start(1)) + 1) for m in whole]
        assert len(expected) > 10
        for size in (7, 50, 333, 10**6):
            monkeypatch.setattr(text, "BLOCK", size)
            assert list(patterns.find(text.TextFile(tmp_path / "out"), pattern)) == expected


def test_a_runaway_pattern_is_refused(read, monkeypatch):
    monkeypatch.setattr(patterns, "ALLOWANCE", 0.1)
    assert "takes too long" in read("a" * 80 + "!", pattern=r"^(?:a|aa)+(\d)?$")


@pytest.mark.parametrize("rule", [{"pattern": r"^7 (\S+)"}, {"column": "u"}])
def test_a_large_file_is_not_held_whole(read, tmp_path, monkeypatch, rule):
    monkeypatch.setattr(text, "BLOCK", 2**14)
    monkeypatch.setattr(patterns, "LONGEST_MATCH", 2**12)
    (tmp_path / "out").write_text("t u\n" + f"1 {'0' * 400}\n" * 10_000 + "7 5\n")
    tracemalloc.start()
    value, peak = read(None, **rule), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == 5
    assert peak < 10**6


TABLES = {
    "a preamble and a rule": (
        "Polar of CL\n 1 1 Reynolds number fixed\n Re = 1.0 e 6\n\n a  CDp  CL\n - --- --\n 1 2 3\n 4 5 6\n"
    ),
    "commas and quotes": '"a", "b, c", "CL"\r\n1,2,3\r\n4,5,6\r\n',
    "a comma at the end of each row": "a,b,CL\n1,2,3,\n4,5,6,\n",
    "empty cells": "a,b,CL\n1,,3\n4,,6\n",
    "semicolons and decimal commas": "a;b;CL\n1,5;2;3,0\n4,5;5;6,000\n",
    "spaces and decimal commas": "a b CL\n1,5 2,0 3,0\n4,5 5,0 6,0\n",
    "tabs and names with spaces": "time step\twall time\tCL\n1\t2\t3\n4\t5\t6\n",
    "a header behind a hash": "# Time    \tCd\tCL\n1   \t2\t3\n4  \t5\t6\n# end\n",
    "units after the names": "t [s] x (mm) CL [-]\n1 2 3\n4 5 6\n",
    "a row of units": "t x CL\n[s] [mm] [-]\n1 2 3\n4 5 6\n",
    "another letter case": "t x cl\n1 2 3\n4 5 6\n",
    "bars, header repeated": "+--+\n| i | r | CL |\n+--+\n| 1 | 2 | 3 |\n| i | r | CL |\n| 4 | 5 | 6 |\n",
    "remarks between rows": "i r CL\n1 2 3\nwriting the restart file now\n4 5 6\nCL has now converged\n",
    "a total": "i r CL\n1 2 3\n4 5 6\nTotal 7 9\n",
    "labelled rows": "case,state,CL\nclimb,ok,3\ncruise,ok,6\n",
    "labelled rows and spaces": "case r CL\nclimb 2 3\ncruise 5 6\n",
    "Tecplot": 'VARIABLES = "x" "skin friction" "CL"\nZONE I=2\n1 2 3\n4 5 6\n',
    "vectors in brackets": "# t x CL\n1 (2 3)\n4 (5 6)\n",
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("column", ["CL", 3])
def test_a_column_is_found_in_the_tables_that_solvers_write(read, table, column):
    assert read(table, column=column) == 6
    assert read(table, column=column, take="mean") == 4.5


def test_a_remark_with_a_number_is_no_row(read):
    assert read("2 processors\n1 2 3\n4 5 6\n\n12 seconds\n", column=1, take="mean") == 2.5


def test_the_rows_of_another_table_are_left_out_and_that_is_said(read):
    assert read("t CL\n1 3\n\nx Cp\n0 9\n1 9\n", column="CL") == 3
    assert "another header" in read.readings.warnings[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("t x CL\n1 2 3\n4 5\n", "line 3 gives 'a row of 2 values under 3 names'"),
        ("t x CL\n1 2 3\n4 5.0-6.0\n", "line 3"),
        ("t,x,CL\n1,2,3\n4,5,\n", "line 3 gives ''"),
        ("t\tCL\n1\t1,234\n", "line 2 gives '1,234'"),
        ("wall time CL\n1 2\n", "does not name the 2 values"),
        ("CL CL\n1 2\n", "2 columns have that name"),
        ("t CL\n-- --\n", "no value was found for column 'CL'. The nearest lines: 't CL'"),
    ],
)
def test_a_doubtful_table_fails(read, table, cause):
    assert cause in read(table, column="CL")


def test_paths_into_json(read):
    document = '{\n "a.b": {"c": [{"d": 1}, {"d": "2.5"}]},\n "no": null, "yes": true\n}\n'
    assert [read(document, key=key) for key in ("a.b.c.0.d", "a.b.c[-1].d", "a.b.c.d")] == [1, 2.5, 2.5]
    assert "'null'" in read(document, key="no")
    assert "'true'" in read(document, key="yes")
    assert "no value was found for key 'a.b.c.2.d'" in read(document, key="a.b.c.2.d")
    assert "broken JSON" in read('{"u": 1}\n{"u": 2.', key="u")


def test_an_absent_value_is_reported_with_the_file_what_was_sought_and_the_nearest_lines(read):
    assert "there is no such file" in read(None, pattern=r"mass (\S+)")
    error = read("start\nTotal Mass: 3\nend\n", pattern=r"total mass = (\S+)")
    assert error == (
        r"output 'y' cannot be read from out: no value was found for pattern 'total mass = (\S+)'. "
        "The nearest lines: 'Total Mass: 3'"
    )
    assert "'stifness 3'" in read("a\nstifness 3\nb\nc\nd\n", pattern=r"stiffness (\S+)")
    assert read("", column=1).endswith("It is empty")


HSPICE = "$DATA1 SOURCE='HSPICE' VERSION='2020'\n.TITLE 'an amplifier'\n"
WRAPPED = {
    "full lines": HSPICE + "gain ugf pm\npower temper alter#\n1 2 3\n4 5 6\n11 12 13\n14 15 16\n",
    "a short last line": "Results\ngain ugf pm gm\npower temper\n1 2 3 0\n4 5\n11 12 13 0\n14 15\n",
    "names that break elsewhere": HSPICE + "gain ugf\npm power\nalter#\n1 2 3\n4 1\n11 12 13\n14 1\n",
    "a header on one line": "# gain ugf pm power temper\n1 2 3\n4 5\n11 12 13\n14 15\n",
    "a remark between rows": "gain ugf pm\npower\n1 2 3\n4\nsaving the state\n11 12 13\n14\n",
    "other measurements that failed": HSPICE
    + "a ugf b\npower c alter#\n1 2 3\n4 5 1\nfailed 12 failed\n14 failed 1\n",
}


@pytest.mark.parametrize("table", WRAPPED.values(), ids=WRAPPED)
def test_a_row_may_wrap_over_several_lines(read, table):
    assert [read(table, column=column) for column in ("ugf", 2, "power")] == [12, 12, 14]
    assert read(table, column="power", take="mean") == read(table, column=2, take="mean") + 2 == 9
    assert not read.readings.warnings


@pytest.mark.parametrize("column", ["ugf", 2])
@pytest.mark.parametrize("end", ["11 failed 13\n14 15 1\n", "11 12 13\n", "11 13\n14 15 1\n"])
def test_a_wrapped_row_that_failed_or_is_cut_short_gives_no_value(read, column, end):
    table = HSPICE + "gain ugf pm\npower temper alter#\n1 2 3\n4 5 1\n" + end
    assert "line 7 gives" in read(table, column=column)
    assert "line 7 gives" in read(table, column=column, where={"alter#": "1"})


def test_wrapped_names_that_do_not_add_up_give_no_value(read):
    table = HSPICE + "gain ugf phase margin\npower temper alter#\n1 2 3\n4 5 1\n"
    assert all("more or fewer values than names" in read(table, column=column) for column in ("ugf", 2))


@pytest.mark.parametrize(
    ("table", "column", "joined", "apart"),
    [
        ("gain ugf pm\npower temper run\n1 2 3\n4 5 6\n", "ugf", 2, 5),
        ("gain  ugf    pm\npower temper run\n1 2 3\n4 5 6\n", 2, 2, 5),
        ("1 2 3\n4 5\n11 12 13\n14 15\n", 2, 12, 15),
    ],
)
def test_rows_that_may_be_wrapped_are_read_line_by_line_with_a_note(read, table, column, joined, apart):
    assert read(table, column=column) == apart
    assert "Add lines: 2 to the rule if it is, and lines: 1 if not" in read.readings.warnings[0]
    for lines, value in [(2, joined), (1, apart)]:
        assert read(table, column=column, lines=lines) == value
        assert "wrapped" not in str(read.readings.warnings)


@pytest.mark.parametrize(
    "header",
    [
        "t u v\ns mm kN",
        "Results of run\nt u v",
        "Beam tip history\nt u v",
        "t u v\nstarting the solver",
        "a b b\nt u v",
    ],
)
def test_other_lines_beside_a_header_are_not_taken_for_its_rest(read, header):
    for column in ("u", 2):
        assert read(f"{header}\n1 2 3\n4 5 6\n", column=column, take="mean") == 3.5


@pytest.mark.parametrize("gap", ["\t", "  "])
@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        (
            "# Time|(total_x total_y total_z)|(pressure_x pressure_y pressure_z)",
            "9|(1 2 3)|(4 5 6)",
            "total_y",
        ),
        (
            "# Time|forces(pressure viscous)|moment(pressure viscous)",
            "9|((1 2 3) (4 5 6))|((7 7 7) (8 8 8))",
            "forces_pressure_y",
        ),
        ("# Time|forces(pressure, viscous)", "9|((1 2 3),(4 5 6))", "forces_pressure_y"),
        ("# Time|areaAverage(U)", "9|(1 2 3)", "areaAverage(U)_y"),
        ("t|U", "9|[1.0, 2.0, 3.0]", "U_y"),
        ("t|U|p", "9|(1.0,2.0,3.0)|4", "U_y"),
    ],
)
def test_a_vectors_components_are_columns(read, gap, header, row, name):
    table = f"# CofR : (0 0 0)\n{header}\n{row}\n".replace("|", gap)
    assert read(table, column=name) == 2
    if not row.endswith("|4"):
        assert read(table, column=3) == 2


@pytest.mark.parametrize(
    ("row", "column"),
    [("9\t(1 2 3)\t{}", 3), ("2 (3.5,4.5) {}", 3), ("2 0.3 [0.2,0.4] {}", 4), ("node(2) 0.7 0.8 {} 0.2", 5)],
)
def test_a_columns_number_keeps_its_plain_count_beside_brackets_and_that_is_said(read, row, column):
    assert read(row.format(9.7) + "\n", column=column) == 9.7
    assert "may count as one column or several" in read.readings.warnings[0]
    assert "line 1 gives" in read(row.format("NaN") + "\n", column=column)
    assert isinstance(read(row.format("failed") + "\n", column=column), str) or read.readings.warnings


def test_a_header_may_name_what_a_word_has_in_brackets(read):
    assert read("kind id u v\nnode(2) 0.7 0.8\n", column="u") == 0.7


EXTREMES = """# Time|field|min|location(min)|max|location(max)
1|mag(U)|0|(0 0 0)|7.5|(1 2 3)
1|p|-3|(0 0 0)|1|(4 5 6)
2|mag(U)|0|(0 0 0)|6.5|(1 2 3)
2|p|-4|(0 0 0)|2|(4 5 6)
"""


@pytest.mark.parametrize("gap", ["\t", "  ", ",", ";"])
def test_where_chooses_rows_by_other_columns(read, gap):
    table = EXTREMES.replace("|", gap)
    assert read(table, column="max", where={"field": "mag(U)"}) == 6.5
    assert read(table, column="max", where={"field": "mag(U)"}, take="max") == 7.5
    assert read(table, column="min", where={"2": "p", "Time": "1.0"}) == -3
    assert "which holds mag(U), p" in read(table, column="max", where={"field": "U"})
    assert "no column 'feld'" in read(table, column="max", where={"feld": "p"})
    assert "line 6 gives" in read(table + f"3{gap}mag(U){gap}0", column="max", where={"field": "mag(U)"})


def test_only_the_last_values_count(read):
    table = "t u\n0 nan\n1 100\n2 4\n3 2\n"
    assert read(table, column="u", take="mean", last=2) == 3
    assert "mean of the last 2" in read.readings.sources["y"]
    assert read(table, pattern=r"^\d (\S+)", take="first", last=3) == 100
    assert "line 2 gives nan" in read(table, column="u", take="mean", last=50)


@pytest.mark.parametrize(
    "content",
    [
        "t u\n0 90\n1 91\nt u\n0 50\n\nWarning: it is slow\n\n1 51\nt u\n0 7\n1 5\n",
        "# t u\n0 90\n1 91\n\n0 50\n1 51\n\n\n0 7\n1 5\n",
    ],
)
def test_one_table_of_several(read, content):
    means = [read(content, column="u", take="mean", table=table) for table in (1, 2, "last")]
    assert means == [90.5, 50.5, 6]
    assert read(content, column=2, take="max", table="last") == 7
    assert read(content, column="u", table="last", where={"t": "0"}) == 7
    assert read(content, column="u", along="t", table="last") == ([0, 1], [7, 5])
    assert "there is no table 4, but only 3" in read(content, column="u", table=4)


def test_a_curve_has_both_columns_in_every_row(read):
    assert read("x,f,u\n0,a,1\n1,b,2\n2,a,3\n", column="u", along="x", where={"f": "a"}) == ([0, 2], [1, 3])
    assert read("0 5\n1 6\n2 7\n", column=2, along=1, last=2) == ([1, 2], [6, 7])
    assert "line 3 gives nan" in read("x u\n0 1\n1 nan\n", column="u", along="x")
    assert "line 2 has no column 'z'" in read("x u\n0 1\n", column="u", along="z")


def test_a_comment_is_no_header_and_an_empty_last_table_is_not_the_one_before(read):
    content = "x y\n1 1\n2 2\n\n1 3\n# y of the second run\n2 4\n"
    assert [read(content, column="y", take="mean", table=table) for table in (1, "last")] == [1.5, 3.5]
    assert "no value was found" in read("x y\n1 1\n2 2\n\nx y\n", column="y", table="last")
