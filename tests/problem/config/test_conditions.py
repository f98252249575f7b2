"""Cases, scatter, uncertain inputs and seeds, as a config gives them."""

import json
import pickle

import numpy as np
import pytest
from openpyxl import Workbook

from pesmoc_dist import Problem, ProblemError
from tests.problem.config.test_json_schema import VALIDATOR

UNIT = {"low": 0, "high": 1}
BASE = {"parameters": {"x": UNIT}, "objectives": {"f": "minimize"}, "constraints": {"c": {"max": 1}}}
LOAD = {"load": {"mean": 6000, "sd": "5%"}}
FLIGHT = [{"case": "cruise", "speed": 30, "weight": 3}, {"case": "climb", "speed": 18}]
SPLIT = {"a": {"outputs": ["f"], "per_case": False}, "b": {"outputs": ["c"]}}


def made(**changes):
    return Problem.from_dict(BASE | changes)


def scattered(scatter, **keys):
    return {"parameters": {"x": UNIT | {"scatter": scatter} | keys}}


def split(**keys):
    return {"cases": FLIGHT, "tasks": SPLIT | {"a": SPLIT["a"] | keys}}


@pytest.mark.parametrize(
    "changes",
    [
        {"cases": {"celsius": [-40, 27.5], "model": ["ff", "ss"], "on": True}},
        {"cases": {"case": ["a", "b"], "weight": [1, 2]}},
        {"cases": ["hot day", "007"], "objectives": {"f": {"goal": "minimize", "over": "007"}}},
        {"cases": FLIGHT, "constraints": {"c": {"max": 1, "over": "mean"}}, "tasks": SPLIT},
        {"uncertain": LOAD | {"e": {"low": 1, "high": 2, "unit": "GPa", "format": ".3f", "was": 1.5}}},
        scattered("3%") | {"reliability": 0.9, "tasks": {"t": {"seed": "draw"}}},
        scattered({"within": 1e-5}),
        {"reliability": 0.9},
    ],
)
def test_the_long_form_and_a_pickle_give_the_same_problem_and_meet_the_schema(changes):
    problem = made(**changes)
    stored = json.loads(json.dumps(problem.to_dict()))
    assert Problem.from_dict(stored) == problem == pickle.loads(pickle.dumps(problem))
    assert VALIDATOR.is_valid(BASE | changes) and VALIDATOR.is_valid(stored)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cases": {"a": []}}, "cases: a: the list is empty"),
        ({"cases": {"a": UNIT}}, "cases: a: .* is no list of values"),
        ({"cases": {"a": "-40, 27"}}, "cases: a: '-40, 27' is no list of values"),
        ({"cases": {"a": [1, 1.0]}}, "is there twice"),
        ({"cases": {"a": [1, float("nan")]}}, "cases: a: .*NaN"),
        ({"cases": {f"a{i}": range(2000) for i in range(30)}}, "cases are too many. The limit is 2,000"),
        ({"cases": {f"a{i}": range(2000) for i in range(5000)}}, "5,000 values of a case are too many"),
        ({"cases": [f"c{i}" for i in range(2001)]}, "2,001 entries are too many. The limit is 2,000"),
        ({"cases": [{f"a{i}": 1 for i in range(31)}]}, "case 1: 31 values of a case are too many"),
        ({"cases": [3]}, "case 1: 3 is no case"),
        ({"cases": [{"weight": 2}]}, "no name and no value"),
        ({"cases": [{"a": 1}, {"b": 1}]}, "case 2: only one of it and the first case has 'a'"),
        ({"cases": [{"a": 1, "weight": -1}]}, "weight: -1 is negative"),
        ({"cases": [{"a": 1, "weight": 0}]}, "every weight is 0"),
        ({"cases": [{"case": "a", "v": 1}, {"case": "a", "v": 2}]}, "'a' is there twice"),
        ({"cases": ["worst", "best"]}, "own meaning for 'worst'"),
        ({"cases": "nowhere.csv"}, "cases: nowhere.csv"),
        ({"cases": {"x": [1, 2]}}, "'x' is the name of a parameter too"),
        ({"cases": {"f_sd": [1, 2]}}, "cases: the name 'f_sd' is reserved"),
        ({"cases": {"load": [1, 2]}, "uncertain": LOAD}, "uncertain: 'load' is the name of a case's value"),
        ({"cases": FLIGHT, "require": ["x < speed"]}, "'speed' is no part of the design as drawn"),
        ({"cases": FLIGHT, "tasks": {"t": {"constants": {"speed": 1}}}}, "constants: 'speed' names"),
        ({"cases": FLIGHT, "constraints": {"c": {"max": 1, "over": "clim"}}}, "c.over: .*mean 'climb'"),
        ({"objectives": {"f": {"goal": "minimize", "over": "worst"}}}, "f.over: .*there are none"),
        ({"uncertain": {"_u": UNIT}}, "uncertain: the name '_u' is reserved"),
        ({"uncertain": {"u": {"mean": 1, "high": 2}}}, "uncertain.u: give mean and sd, or else"),
        ({"uncertain": {"u": {"mean": 0, "sd": "5%"}}}, "uncertain.u: it has no spread"),
        ({"uncertain": {"u": {"low": 2, "high": 1}}}, "uncertain.u: it has no spread"),
        ({"uncertain": {"u": UNIT | {"format": "d"}}}, "uncertain.u: format"),
        ({"uncertain": {f"u{i}": UNIT for i in range(40)}} | scattered(0.1), "41 inputs deviate"),
        ({"uncertain": LOAD, "reliability": 0.9999}, "cannot resolve 0.9999. The limit is 0.999"),
        ({"uncertain": LOAD, "reliability": 99}, "reliability: .*between 0 and 1"),
        ({"uncertain": LOAD, "reliability": "99%"}, "reliability: .*such as 0.99"),
        ({"uncertain": LOAD, "reliability": 0.01}, "reliability: .*you may mean 0.99"),
        ({"tasks": {"t": {"seed": 42}}}, "tasks.t.seed: 42 is no name"),
        (scattered(0), "x.scatter: 0 is no size"),
        (scattered({"witin": 1}), "x.scatter: .* does not fit"),
        (scattered(1, type="int"), "only a real number can scatter"),
        (
            {"parameters": scattered(0.1)["parameters"] | {"y": UNIT | {"when": "x > 0.5"}}},
            "y.when: 'x' has scatter",
        ),
        ({"tasks": {"t": {"seed": "x"}}}, "tasks.t.seed: 'x' is the name of a parameter"),
        ({"tasks": {"t": {"seed": "trial"}}}, "the name 'trial' is reserved"),
        ({"cases": FLIGHT, "tasks": {"t": {"per_case": False}}}, "nothing is simulated in a case"),
        (split(after="b"), "tasks.a: it runs once for a design, but after 'b'"),
        ({"cases": FLIGHT, "tasks": SPLIT | {"k": {"approximates": "a"}}}, "Give both the same per_case"),
        (split(valid_if=["f < speed"]), "tasks.a: valid_if .* uses 'speed', which a task with per_case"),
        (split(valid_if=["f < q"]) | {"formulas": {"q": "speed ** 2"}}, "uses 'q'"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ProblemError, match=message):
        made(**changes)


@pytest.mark.parametrize("changes", [{"cases": [[1]]}, {"cases": {"a": UNIT}}, scattered({"witin": 1})])
def test_the_schema_finds_slips(changes):
    assert not VALIDATOR.is_valid(BASE | changes)


def test_as_many_cases_as_the_limit_allows_are_told_apart():
    problem = made(cases=[f"c{i}" for i in range(2000)])
    assert len(np.unique(problem.trial_space.settings, axis=0)) == 2000


def test_a_lone_name_needs_no_column():
    space = made(cases=["hot"]).trial_space
    assert space.table(space.encode_all([{"x": 0.5, "case": "hot"}])).records({}) == [
        {"x": 0.5, "case": "hot"}
    ]


def test_what_a_setting_lacks_lies_in_the_middle():
    space = made(cases={"t": [1, 2]}, uncertain=LOAD).trial_space
    for params in ({"x": 0.0}, {"x": 0.0, "t": None, "load": None}):
        assert space.encode(params) == pytest.approx([0.0, 0.5, 0.5])


def test_names_of_the_users_own_keep_their_meaning():
    problem = made(parameters={"x": UNIT, "x_sd": UNIT, "case": {"choices": [1, 2]}}, cases={"t": [1, 2]})
    params = {"x": 0.5, "x_sd": 0.1, "case": 2, "t": 1}
    assert repr(problem.trial_space.coerce(params)) == repr(params)


def test_a_case_is_known_by_its_name_or_by_its_values():
    coerce = made(cases=FLIGHT).trial_space.coerce
    for given in ({"_case": "climb"}, {"case": "CLIMB"}, {"speed": 18.0}, {"_case": "climb", "speed": "18"}):
        assert repr(coerce({"x": 0.5} | given)) == repr({"x": 0.5, "case": "climb", "speed": 18})
    with pytest.raises(ProblemError, match="speed: the case 'climb' has 18, not 30"):
        coerce({"x": 0.5, "case": "climb", "speed": 30})
    with pytest.raises(ProblemError, match="'case' is missing.*under _case"):
        coerce({"x": 0.5, "speed": 25})
    assert made(cases={"t": [1, 2]}).trial_space.coerce({"x": 0, "case": "t=2"}) == {"x": 0, "t": 2}
    one_list_of_two = {"x": 0, "case": "b", "t": 2}
    assert (
        made(cases={"case": ["a", "b"], "t": [1, 2]}).trial_space.coerce(one_list_of_two) == one_list_of_two
    )


def from_text(tmp_path, text):
    (tmp_path / "cases.csv").write_text(text)
    return made(cases=str(tmp_path / "cases.csv")).conditions


@pytest.mark.parametrize(
    ("text", "cases"),
    [
        ("case,speed,weight\ncruise,30,3\nclimb,18,\n", FLIGHT),
        ("Flight\n\nCase;speed;Weight;_note\ncruise;30;3,0;long\nclimb;18;1;\n", FLIGHT),
        ("case\nhot day\n# a remark\n007\n#4\n=1+1\nNA\n", ["hot day", "007", "#4", "=1+1", "NA"]),
        ("Load cases\nCase\n1\n2\n", ["1", "2"]),
        ("celsius\n-40\n0\n", [{"celsius": -40}, {"celsius": 0}]),
    ],
)
def test_cases_from_a_table(tmp_path, text, cases):
    assert repr(from_text(tmp_path, text).cases) == repr(made(cases=cases).conditions.cases)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("case,v\n", "1 to 2,000 rows"),
        ("hot\ncold\n", "'hot' may be a header or a case"),
        ("case\nhot, dry\n", "row 2: a cell has no header"),
        ("case,v\na,1\nb,\n", "cases.csv: column 'v': row 3 has no value"),
        ("v,w\nm/s,N\n30,1200\n18,900\n", "column 'v': row 2: 'm/s' is not a number"),
        ("case,v\na,1\nTotal,1\n", "row 3: 'Total' is no case"),
        ("v,v\n1,2\n", "'v' is a duplicate"),
    ],
)
def test_a_table_that_is_refused(tmp_path, text, message):
    with pytest.raises(ProblemError, match=message):
        from_text(tmp_path, text)


@pytest.mark.parametrize(
    "rows", [[["case"], ["hot day"], ["cold"]], [["case", "v"], ["hot day", 0], ["cold", 2]]]
)
def test_cases_from_a_workbook_outlive_their_file(tmp_path, rows):
    book, path = Workbook(), tmp_path / "cases.xlsx"
    for row in rows:
        book.active.append(row)
    book.save(path)
    problem = made(cases=str(path))
    path.unlink()
    assert pickle.loads(pickle.dumps(problem)).to_dict()["cases"] == [
        dict(zip(rows[0], row, strict=True)) for row in rows[1:]
    ]
