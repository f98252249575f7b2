import json
import pickle

import numpy as np
import pytest

from pesmoc_dist.problem import Problem, ProblemError
from tests.problem.strategies import make_problem

PANEL = {
    "cap": {"choices": ["flat", "round"], "when": "height > 2"},
    "ribs": {"low": 0, "high": 2, "type": "int"},
    "height": {"low": 1, "high": 5, "step": 1, "when": "ribs > 0", "format": ".2f"},
    "skin": {"low": 1, "high": 4, "type": "int"},
}
RIBLESS = {"cap": None, "ribs": 0, "height": None, "skin": 4}


def test_designs_that_differ_only_in_what_is_absent_are_one_point():
    space = pickle.loads(pickle.dumps(make_problem(PANEL).space))
    points = np.random.default_rng(0).random((2000, space.dim))
    snapped = space.snap(points)
    designs = [space.decode(point) for point in points[:200]]
    assert len(np.unique(snapped, axis=0)) == len(space.grid()) == 4 * (1 + 2 * (2 + 3 * 2))
    np.testing.assert_array_equal(space.encode_all(designs), snapped[:200])
    np.testing.assert_array_equal(space.snap(snapped), snapped)
    for design in designs:
        assert (design["height"] is None) == (design["ribs"] == 0)
        assert (design["cap"] is None) == ((design["height"] or 0) <= 2)
        assert space.contains(design)


@pytest.mark.parametrize("given", [{}, {"height": 3, "cap": "flat"}, {"height": float("nan")}, {"cap": "-"}])
def test_whatever_is_given_for_an_absent_parameter_becomes_none(given):
    assert make_problem(PANEL).space.coerce({"ribs": 0, "skin": 4} | given) == RIBLESS


def test_a_parameter_that_is_present_needs_a_value():
    with pytest.raises(ProblemError, match="'height' is missing. Give it a value when ribs > 0"):
        make_problem(PANEL).space.coerce(RIBLESS | {"ribs": 1})


def test_functions_get_none_and_templates_the_first_value():
    problem = make_problem(PANEL, start=[{"ribs": 0, "skin": 4}])
    assert problem.inputs(RIBLESS) == RIBLESS
    assert problem.placeholders(RIBLESS) == {"cap": "flat", "ribs": "0", "height": "1.00", "skin": "4"}
    assert Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("skin + 2 * ribs * height ** 2", 4),
        ("skin * (1 + height / 10)", 4),
        ("skin + 1 / height", 4),
        ("min(skin, height)", 4),
        ("height", 0),
        ("7 if cap == 'flat' else 3", 3),
    ],
)
def test_what_is_absent_drops_out_of_a_formula(text, value):
    assert make_problem(PANEL, formulas={"y": text}).inputs(RIBLESS)["y"] == value


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("height >= skin + 1", True),
        ("not height < skin", True),
        ("cap != 'flat'", True),
        ("cap in ['round']", True),
        ("height + skin <= 3", False),
        ("height > 2 and skin < 4", False),
        ("ribs * height >= 2", False),
    ],
)
def test_a_comparison_with_something_absent_rules_nothing_out(rule, holds):
    assert make_problem(PANEL, require=[rule]).space.contains(RIBLESS) == holds


def test_a_rule_that_bars_every_design_without_the_parameter_is_pointed_out(caplog):
    make_problem(PANEL, require=["height - skin >= 1"])
    assert "no design without height meets 'height - skin >= 1'" in caplog.text


def test_a_parameter_added_later_has_its_earlier_value_where_none_is_given():
    space = make_problem({"x": {"low": 0, "high": 1}, "re": {"low": 5, "high": 30, "was": 0}}).space
    assert space.coerce({"x": 1}) == space.coerce({"x": 1, "re": np.nan}) == {"x": 1, "re": 0}
    assert space.coerce({"x": 1, "re": 7})["re"] == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"when": "height > 1"}, "when: height -> ribs -> height is a cycle"),
        ({"when": "skn > 1"}, "parameters.ribs.when: in 'skn > 1', .* Did you mean 'skin'"),
        ({"when": "1 > 0"}, "no parameter is used"),
        ({"was": 0.5}, "parameters.ribs: was: 0.5 is not a whole number"),
        ({"format": "%02d"}, "parameters.ribs: format: '%02d' cannot write"),
        ({"format": "999999999d"}, "cannot write"),
    ],
)
def test_refused(change, message):
    with pytest.raises(ProblemError, match=message):
        make_problem(PANEL | {"ribs": PANEL["ribs"] | change})
