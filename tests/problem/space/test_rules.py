import math
import re

import numpy as np
import pytest

from pesmoc_dist.problem import Problem, ProblemError
from tests.problem.strategies import make_problem

PARAMETERS = {
    "x": {"low": -1, "high": 1},
    "n": {"low": 0, "high": 5, "type": "int"},
    "s": {"low": 0.1, "high": 0.5, "step": 0.1},
    "kind": {"choices": ["a", "b", 3]},
    "size": {"choices": [1, 2, 4]},
    "flag": {"choices": [True, False]},
}


def python_says(expression, design):
    try:
        return bool(eval(expression, dict(vars(math)), design))
    except (ArithmeticError, ValueError):
        return False


@pytest.mark.parametrize(
    "expression",
    [
        "-0.5 < x <= s < 0.4",
        "s + 0.25 <= 0.4 or s * 3 == 1.5",
        "n % 2 == 0 and n // 2 != 1",
        "size / n >= 1",
        "n == 0 or size / n > 1",
        "not sqrt(x) > 0.5",
        "kind == 'a' or x ** 2 > 0.5",
        "kind in ['a', 3] and size not in (1, 2)",
        "x > 0 if flag else kind != 'b'",
        "(x > 0) + (n > 2) + flag <= 1",
        "max(abs(x), s, 0.2) < min(n, log10(size) * pi)",
        "not flag",
    ],
)
def test_a_requirement_means_what_it_does_in_python(expression):
    space = make_problem(PARAMETERS, require=[expression]).space
    points = np.random.default_rng(0).random((150, space.dim))
    designs = [space.decode(point) for point in points]
    expected = [python_says(expression, design) for design in designs]
    assert 0 < sum(expected) < len(expected)
    assert space.allowed(points).tolist() == [space.contains(design) for design in designs] == expected


def test_names_that_are_no_plain_words():
    unit = {"low": 0, "high": 1}
    names = ["wall size", "lambda", "\N{MICRO SIGN}", "e"]
    space = make_problem(dict.fromkeys(names, unit), require=["`wall size` < `lambda` < µ < e"]).space
    assert space.allowed(np.array([[0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.4, 0.3]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x.real > 0", "'x.real' is not allowed"),
        ("open('file') == x", "is not allowed"),
        ("[x][0] > 0", "is not allowed"),
        ("(lambda: x)() > 0", "is not allowed"),
        ("x < 1 << 10**9", "is not allowed"),
        ("'a' * 10**12 == kind", "is text"),
        ("kind > 1", "comparison does not fit"),
        ("x < 9**9**9**9", "no design was found"),
        ("x < 1" + "0" * 400, "too large"),
        ("x ^ 2 < 1", "Write **"),
        ("x = 1", "syntax is wrong"),
        ("x + n", "nothing is compared"),
        ("1 < 2", "no parameter is used"),
        ("sise < 3", "Did you mean 'size'"),
        ("f < 3", "belongs under constraints"),
        ("kind != 'c'", "'c' is not among the choices"),
        ("-" * 1500 + "x < 1", "nested"),
        ("x + " * 600 + "x < 1", "characters"),
        ("x > 2", "no design was found that meets 'x > 2'"),
        ("x * x == s / 3", "In place of an equality"),
    ],
    ids=lambda value: value[:30],
)
def test_refused(expression, message):
    with pytest.raises(ProblemError, match=f"^require: .*{re.escape(message)}"):
        make_problem(PARAMETERS, require=[expression])


def test_the_longest_chain_of_operations_is_evaluated():
    space = make_problem(PARAMETERS, require=["+".join(["x"] * 200) + " < 100"]).space
    points = np.zeros((2, space.dim))
    points[:, 0] = 0.74, 0.76
    assert space.allowed(points).tolist() == [True, False]


def test_requirements_that_contradict_each_other():
    with pytest.raises(ProblemError, match="no design meets all the requirements together"):
        make_problem({"n": PARAMETERS["n"]}, require=["n < 2", "n > 3"])


@pytest.mark.parametrize(
    ("rule", "remedy"),
    [("a + b = 1", "Write =="), ("a < 0.15 ms", "unit"), ("2a < 1", "product"), ("a < 1e3 +", "backticks")],
)
def test_a_syntax_error_gets_the_remedy_for_its_kind(rule, remedy):
    parameters = dict.fromkeys("ab", {"low": 0, "high": 1})
    with pytest.raises(ProblemError, match=remedy):
        Problem.from_dict({"parameters": parameters, "objectives": {"y": "minimize"}, "require": [rule]})
