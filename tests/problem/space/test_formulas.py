import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from pesmoc_dist.problem import Problem, ProblemError

PARAMETERS = {
    "x": {"low": 0, "high": 2},
    "ribs": {"low": 0, "high": 3, "type": "int"},
    "kind": {"choices": ["a", "b"]},
}
DESIGN = {"x": 0.3, "ribs": 2, "kind": "b"}


def with_formulas(formulas, base=None, **config):
    defaults = {"parameters": PARAMETERS, "objectives": {"f": "min"}}
    return Problem.from_dict(defaults | {"formulas": formulas} | config, base=base)


@pytest.fixture
def wing():
    return with_formulas(
        {"worst": "min(ratio, f) - mass", "ratio": "CL / CD", "mass": "x * (1 + ribs)"},
        objectives={"worst": "max", "ribs": "min"},
        constraints={"mass": {"max": 0.9}, "f": {"min": 0}},
        tasks={"a": {"outputs": ["CD", "f"]}, "b": {"outputs": ["CL"]}},
        noise="none",
    )


@pytest.mark.parametrize(
    "text",
    [
        "2.5 * x ** 2 - ribs / 3",
        "10 * ceil(x / 0.25) + (5 if kind == 'a' else 7)",
        "max(x, ribs, 1.2) - min(x, 0.5) + round(x, 1)",
        "hypot(x, ribs) * atan2(x, 1) + degrees(asin(x / 2)) + x % 0.7 + x // 0.7",
        "sqrt(x - 1) if x > 1 else -abs(x - ribs)",
    ],
)
def test_a_formula_means_what_it_does_in_python(text):
    problem = with_formulas({"y": text})
    points = np.random.default_rng(0).random((100, problem.space.dim))
    designs = [problem.space.decode(point) for point in points]
    expected = [eval(text, dict(vars(math)), design) for design in designs]
    for table in (problem.space.table(points), problem.space.table_of(designs)):
        np.testing.assert_allclose(problem.formulas["y"](table), expected, rtol=1e-12)


def test_outputs_are_ordered_and_know_their_parts(wing):
    assert wing.output_names == ("worst", "ribs", "mass", "f", "CD", "CL")
    assert [output.name for output in wing.measured] == ["f", "CD", "CL"]
    assert [set(output.formula.parts) for output in wing.outputs[:3]] == [{"f", "CL", "CD"}, set(), set()]
    assert Problem.from_dict(json.loads(json.dumps(wing.to_dict()))) == wing


def test_a_formula_of_outputs_takes_many_draws_at_once(wing):
    table = wing.space.table_of([DESIGN, DESIGN | {"ribs": 0}])
    outputs = {"CL": np.array([[4, 6], [1, 1]]), "CD": np.array([[2, 2], [0, 1]]), "f": np.array([9, 2.5])}
    worst = pickle.loads(pickle.dumps(wing.formulas["worst"]))
    np.testing.assert_allclose(worst(table, outputs), [[1.1, 2.2], [np.nan, 0.7]])


def test_a_constraint_on_a_formula_of_parameters_is_a_rule_that_allows_for_rounding(wing):
    designs = [wing.space.decode(x) for x in wing.space.sample(50, np.random.default_rng(0))]
    assert max(design["x"] * (1 + design["ribs"]) for design in designs) <= 0.9
    edge = DESIGN | {"x": 0.1 + 0.2}
    assert edge["x"] * 3 > 0.9
    assert wing.space.contains(edge)
    assert wing.outputs[2].formula(wing.space.table_of([edge]))[0] == 0.9
    assert "mass is at most 0.9" in wing.space.objection(DESIGN | {"ribs": 3})


def test_tasks_get_formulas_of_parameters_and_whole_ones_as_ints():
    problem = with_formulas({"cells": "floor(x / 0.1) * ribs", "half": "x / 2", "twice": "2 * f"})
    assert repr(problem.inputs(DESIGN)) == repr(DESIGN | {"cells": 6, "half": 0.15})
    assert problem.placeholders(DESIGN)["cells"] == "6"


def test_a_function_sees_other_formulas_and_travels_without_its_files(tmp_path):
    (tmp_path / "tariff_of_test.py").write_text("def rate(kind): return {'a': 1, 'b': 10}[kind]")
    code = "from tariff_of_test import rate\ndef price(p): return rate(p['kind']) * p['bolts']"
    (tmp_path / "cost.py").write_text(code)
    formulas = {"total": "price + x", "price": {"function": "cost.py:price"}, "bolts": "4 * ribs"}
    problem = with_formulas(formulas, tmp_path, require=["total < 100"])
    assert repr(problem.inputs(DESIGN)["price"]) == "80"
    assert not problem.space.contains(DESIGN | {"ribs": 3})
    code = f"import pickle, sys; print(pickle.load(sys.stdin.buffer).inputs({DESIGN})['total'])"
    assert subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(problem)) == b"80.3\n"


def test_designs_where_a_formula_is_undefined_are_ruled_out_aloud(caplog):
    guarded = with_formulas({"each": "x / ribs", "load": "each if ribs else 0"})
    assert guarded.space.contains(DESIGN | {"ribs": 0})
    assert not caplog.text
    assert not with_formulas({"each": "x / ribs"}).space.contains(DESIGN | {"ribs": 0})
    assert "formulas.each is undefined for" in caplog.text
    assert not with_formulas({"each": lambda p: 1 / p["ribs"]}).space.contains(DESIGN | {"ribs": 0})
    assert "ZeroDivisionError" in caplog.text


def test_a_condition_tells_how_far_it_is_missed(wing):
    condition = wing.condition("ratio >= 4 and (kind == 'b' or x < 0.1)", key="--where")
    table, outputs = wing.space.table_of([DESIGN] * 3), {"CL": [8, 6, 1], "CD": [2, 2, 0]}
    np.testing.assert_array_equal(condition(table, outputs), [1, 0, np.nan])
    np.testing.assert_array_equal(condition.shortfall(table, outputs), [0, 0.25, np.nan])
    with pytest.raises(ProblemError, match="--where: in 'ratio', nothing is compared"):
        wing.condition("ratio", key="--where")


@pytest.mark.parametrize(
    ("formulas", "config", "message"),
    [
        ({"a": "b + 1", "b": "a"}, {}, "formulas: a -> b -> a is a cycle"),
        ({"a": "rbs * 2"}, {}, r"formulas.a: in 'rbs \* 2', 'rbs' is no .* Did you mean 'ribs'"),
        ({"a": "CL / f"}, {}, "must be listed under its task's outputs"),
        ({"a": "__import__('os').getpid()"}, {}, "formulas.a: .* is not allowed"),
        ({"a": "kind"}, {}, "is text"),
        ({"x": "ribs"}, {}, "'x' is the name of a parameter too"),
        ({"status": "ribs"}, {}, "reserved"),
        ({"a": "sqrt(-1 - x)"}, {}, "formulas.a: .* is undefined for every design"),
        (
            {"a": lambda p: p["y"]},
            {"parameters": {"ribs": PARAMETERS["ribs"]}},
            "formulas.a: .* fails .KeyError",
        ),
        ({"a": {"function": "none.py:f"}}, {}, "formulas.a: there is no file"),
        ({"a": "cost.py:price"}, {}, "formulas.a: this names a function. Write {function: "),
        ({"a": {}}, {}, "give an expression or a function"),
        ({"a": "2 * f"}, {"require": "a < 1"}, "'a' needs the output 'f'"),
        ({"a": "2 * f"}, {"objectives": {"f": "min", "a": "max"}, "noise": {"a": 1}}, "'a' is computed"),
        ({"a": "x"}, {"constraints": {"a": {"min": 3}}}, "constraints.a: no design was found"),
        ({"a": "x"}, {"tasks": {"t": {"outputs": ["f", "a"]}}}, "'a' is the name of a formula too"),
        ({"f": "x"}, {}, "nothing to simulate"),
        ({}, {"objectives": {"f": "min", "kind": "min"}}, "objectives: 'kind' is text"),
    ],
)
def test_refused(formulas, config, message):
    with pytest.raises(ProblemError, match=message):
        with_formulas(formulas, **config)
