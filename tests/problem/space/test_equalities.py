"""An equality is solved or refused, however it is written, so that no kind of design goes unproposed."""

import pickle

import numpy as np
import pytest

from pesmoc_dist.journal.stored_config import stored_problem
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.space import walkers
from tests.problem.strategies import make_problem

UNIT = {"low": 0, "high": 1}
MODES = {"mode": {"choices": ["plain", "blend"]}, "a": UNIT, "b": UNIT}
FORMULAS = {"total": "a + b", "whole": "total == 1", "product": "a * b"}


@pytest.fixture(autouse=True)
def short_walks(monkeypatch):
    monkeypatch.setattr(walkers, "STEPS_PER_PARAMETER", 2)


def on_line(design):
    return design["mode"] == "blend" and design["a"] + design["b"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("rules", "is_wanted"),
    [
        ("a + b == 1 or mode == 'plain'", on_line),
        ("not (mode == 'blend' and a + b != 1)", on_line),
        ("mode == 'plain' or 1 <= total <= 1", on_line),
        (["mode == 'plain' or a + b <= 1", "mode == 'plain' or a >= 1 - b"], on_line),
        ("mode == 'plain' or whole", on_line),
        ("mode == 'blend' and total == 1 or mode == 'plain' and a == b", on_line),
        ("a < 0.2 or a + b == 1", lambda d: d["a"] >= 0.2),
        ("1000 * a == 500 or b == 0", lambda d: d["b"] == 0),
        ("a * b == 0", lambda d: d["b"] == 0),
        ("mode == 'plain' or 0 == product", lambda d: d["mode"] == "blend"),
        ("(mode == 'blend') == (a + b == 1)", on_line),
        ("whole != (mode == 'plain')", on_line),
        ("(mode == 'blend') <= whole", on_line),
        ("total in [0.5, 1.5]", lambda d: d["a"] + d["b"] < 1),
        ("mode == 'plain' or abs(a - b) == 0.3", lambda d: d["mode"] == "blend"),
    ],
)
def test_both_kinds_of_design_are_drawn_and_steps_return_to_them(rules, is_wanted, caplog):
    space = make_problem(MODES, require=rules, formulas=FORMULAS).space
    rng = np.random.default_rng(0)
    points = space.sample(100, rng)
    assert 5 <= sum(is_wanted(space.decode(point)) for point in points) <= 95
    assert space.allowed(points).all()
    assert space.allowed(space.snap(points + rng.normal(0, 0.01, points.shape))).mean() > 0.9
    assert not caplog.records


def test_a_share_may_have_a_when_on_another():
    space = make_problem(
        {"a": UNIT, "b": UNIT, "c": UNIT | {"when": "a > 0.4"}}, require="a + b + c == 1"
    ).space
    found = [space.decode(point) for point in space.sample(100, np.random.default_rng(0))]
    assert {design["c"] is None for design in found} == {True, False}
    assert [sum(filter(None, design.values())) for design in found] == pytest.approx([1] * 100)


def test_a_flag_under_constraints_is_solved_too():
    formulas = {"fits": "mode == 'plain' or a + b == 1"}
    space = make_problem(MODES, formulas=formulas, constraints={"fits": {"min": 1}}).space
    assert any(on_line(space.decode(point)) for point in space.sample(50, np.random.default_rng(0)))


@pytest.mark.parametrize(
    "rule",
    [
        "a * c == 0.3",
        "mode != 'blend' or a * b == 0.3",
        "mode != 'blend' or not product != 0.3",
        "mode != 'blend' or 0.3 <= product <= 0.3",
        "mode != 'blend' or (product - 0.3) ** 2 == 0",
        "(mode == 'blend') == (product == 0.3)",
        "(product if mode == 'blend' else 0.3) == 0.3",
    ],
)
def test_an_equality_that_is_not_linear_is_refused_wherever_it_applies(rule):
    with pytest.raises(ProblemError, match="compute one of its parameters by a formula"):
        make_problem(MODES | {"c": UNIT | {"when": "mode == 'blend'"}}, require=rule, formulas=FORMULAS)


@pytest.mark.parametrize(
    "rule", ["round(a, 1) == 0.3", "floor(10 * a * b) == 3", "max(a * b, 0.5) == 0.5", "a <= b or a >= b"]
)
def test_one_that_holds_over_a_region_is_left_to_plain_draws(rule, caplog):
    space = make_problem(MODES, require=rule).space
    assert not space.systems and not caplog.records
    assert len(space.sample(20, np.random.default_rng(0))) == 20


def test_a_when_that_needs_an_exact_value_is_refused_unless_a_rule_gives_it():
    parameters = MODES | {"c": UNIT | {"when": "a + b == 1"}}
    with pytest.raises(ProblemError, match="parameters.c.when: .* give that parameter a step"):
        make_problem(parameters)
    assert make_problem(parameters, require="a + b == 1").space.systems


@pytest.mark.parametrize("thin", ["abs(a * b - 0.3) < 1e-09", "a + b == 3"])
def test_a_branch_that_nothing_reaches_is_remarked(thin, caplog):
    make_problem(MODES, require=f"mode == 'plain' or {thin}")
    assert f"that need '{thin}' meets it, so such designs may never be proposed" in caplog.text


@pytest.mark.parametrize(
    "rule", ["(mode == 'blend') + whole != 1", "mode == 'blend' if total == 1 else mode == 'plain'"]
)
def test_an_equality_that_is_only_counted_or_tested_is_remarked(rule, caplog):
    make_problem(MODES, require=rule, formulas=FORMULAS)
    assert "designs with 'total == 1' may never be proposed" in caplog.text


def test_a_stored_config_that_is_now_refused_still_opens(tmp_path, caplog):
    config = make_problem(MODES).to_dict() | {"require": ["mode != 'blend' or a * b == 0.3"]}
    with pytest.raises(ProblemError):
        Problem.from_dict(config)
    problem = stored_problem({"config": config}, tmp_path)
    assert "can be read but cannot go on" in caplog.text
    assert pickle.loads(pickle.dumps(problem)) == problem
