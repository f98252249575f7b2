"""Formulas under cases and scatter. Random parts and the nominal problem are the oracles."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.search.driving import UNIT, drive, optimizer
from tests.search.test_robust import BY_FORMULA, OBJECTIVES, sure

SCATTERED = dict.fromkeys("xy", UNIT | {"scatter": 0.03})


def told(function, count, **changes):
    search = optimizer(**changes)
    for i, (x, y) in enumerate(np.random.default_rng(0).random((count, 2))):
        setting = {"u": changes["cases"]["u"][i % 2]} if "cases" in changes else {}
        search.add({"x": x, "y": y} | setting, function(x, y))
    return search


def test_a_formulas_limit_in_the_worst_case_is_kept_to_the_last_digit():
    formulas = OBJECTIVES | {"k": "u / (y + 1)"}
    search = optimizer(cases={"u": [1, 4.5]}, formulas=formulas, constraints=BY_FORMULA)
    for x, y in [(0.2, 0.5), (0.8, 0.5 - 1e-7), (0.5, 0.9)]:
        for u in (1, 4.5):
            search.add({"x": x, "y": y, "u": u}, {"c": 1.0})
    chances = search.predict([{"x": 0.3, "y": 0.5}, {"x": 0.3, "y": 0.5 - 1e-7}])["p_feasible"]
    assert chances[0] > 0.5 and chances[1] == 0 and 0.8 not in search.front()["x"].tolist()


def test_a_design_whose_formula_is_undefined_in_one_case_is_not_on_the_front():
    search = optimizer(cases={"u": [0, 0.1, 0.5]}, formulas=OBJECTIVES | {"g": "sqrt(y - u)"})
    for y in (0.4, 0.6):
        for u in (0, 0.1, 0.5):
            search.add({"x": 0.1, "y": y, "u": u}, {"c": 1.0})
    assert search.front()["y"].tolist() == [0.6]


def test_formulas_are_followed_far_beyond_the_values_that_they_have_had():
    """With a stated sd the model of c has no warp, so these formulas are linear in what it predicts."""
    formulas = {"f": "c + 100 * x", "g": "c / x**3", "k": "(1.01 - x) * 100 * c"}
    limits = {"c": {"min": -10, "over": "mean"}, "k": {"max": 1e3, "over": "mean"}}
    search = optimizer(cases={"u": [0, 1]}, formulas=formulas, constraints=limits)
    for i, (x, y) in enumerate(np.random.default_rng(0).uniform([0.95, 0], 1, (10, 2))):
        search.add({"x": x, "y": y, "u": i % 2}, {"c": 1 + 0.3 * np.sin(9 * y), "c_sd": 0.01})
    found = search.predict([{"x": 0.05, "y": 0.5}]).iloc[0]
    c, c_sd = found[["c", "c_sd"]]
    assert found[["f", "g", "k"]].tolist() == pytest.approx([c + 5, c / 0.05**3, 96 * c], rel=1e-6)
    assert found[["f_sd", "g_sd", "k_sd"]].tolist() == pytest.approx(
        [c_sd, c_sd / 0.05**3, 96 * c_sd], rel=1e-3
    )
    assert found["p_feasible"] > 0.5


def test_a_misfit_is_in_doubt_where_its_part_is_predicted_right_on_the_target():
    search = told(
        lambda x, y: {"c": x + y, "c_sd": 0.2},
        12,
        cases={"u": [0, 1]},
        formulas=OBJECTIVES | {"miss": "abs(c - 1)"},
        constraints={"c": {"max": 9, "over": "u=0"}, "miss": {"max": 0.02, "over": "u=0"}},
    )
    found = search.predict(pd.DataFrame({"x": np.linspace(0, 1, 201), "y": 0.5}))
    best = found.loc[(found["c"] - 1).abs().idxmin()]
    assert best["miss"] == pytest.approx(norm.ppf(0.75) * best["c_sd"], rel=0.3)
    assert found["p_feasible"].max() < 0.6


@pytest.mark.parametrize(
    "changes", [{"cases": {"u": [0, 1]}}, {"parameters": SCATTERED}], ids=["cases", "scatter"]
)
@pytest.mark.parametrize(("formula", "limit"), [("max(0, c - 1)", {"max": 0}), ("c < 1", {"min": 1})])
def test_a_formula_that_rests_on_its_limit_holds_as_far_as_its_part_is_known(formula, limit, changes):
    def chances(sd, ys):
        config = changes | {
            "formulas": OBJECTIVES | {"e": formula},
            "constraints": {"c": {"max": 9}, "e": limit},
        }
        search = told(lambda x, y: {"c": x + y, "c_sd": sd}, 30, **config)
        return search.predict(pd.DataFrame({"x": 0.5, "y": ys}))

    assert chances(1e-4, [0.3, 0.6])["p_feasible"].tolist() == pytest.approx([1, 0], abs=1e-6)
    found = chances(0.2, np.linspace(0, 0.6, 61))
    reach = 0.0 if "cases" in changes else norm.ppf(0.99) * 0.03 * 2**0.5
    assert (found["p_feasible"][found["c"] + reach + found["c_sd"] > 1] < 0.95).all()


def test_the_search_fills_a_front_along_a_formula_that_rests_on_its_limit():
    formulas = OBJECTIVES | {"e": "max(0, 0 - c)"}
    search = optimizer(
        cases={"u": [0, 1, 2, 3]}, formulas=formulas, constraints={"c": {"max": 9}, "e": {"max": 0}}
    )
    drive(search, lambda params: {"c": params["y"] - 0.3 + params["u"] / 100}, 20)
    assert len(front := sure(search)) >= 6 and front["y"].min() >= 0.3 - 1e-3


KINKED = {
    "max(c, d)": ({"max": 0.56}, lambda x, y: np.maximum(x, y) <= 0.56),
    "abs(inner)": ({"max": 0.12}, lambda x, y: np.abs(x - y) <= 0.12),
    "max(0, c + y - 1.1)": ({"max": 0}, lambda x, y: x + y <= 1.1),
    "ceil(x + y - 0.1)": ({"max": 1}, lambda x, y: x + y <= 1.1),
}


@pytest.mark.parametrize("formula", KINKED)
def test_the_share_of_good_parts_is_right_across_a_kink(formula):
    (limit, holds), rng = KINKED[formula], np.random.default_rng(0)
    search = told(
        lambda x, y: {"c": x, "d": y},
        30,
        parameters=SCATTERED,
        formulas=OBJECTIVES | {"inner": "c - d", "e": formula},
        constraints={"c": {"max": 9}, "d": {"max": 9}, "e": limit},
    )
    designs, deviations = rng.uniform(0.45, 0.55, (60, 2)), rng.normal(0, 0.03, (2, 100_000))
    good = np.array([holds(*(design[:, None] + deviations)).mean() for design in designs])
    found = search.predict(pd.DataFrame(designs, columns=["x", "y"]))
    assert found["_reliability"].to_numpy() == pytest.approx(good, abs=0.01)
    is_sure = (found["p_feasible"] > 0.95).to_numpy()
    assert (good[is_sure] > 0.988).all() and is_sure[good > 0.995].all()


def test_the_mean_of_a_step_is_that_of_random_parts():
    formulas = {"f": "200 if x > 0.5 else 100", "g": "y"}
    search = told(lambda x, y: {"c": x}, 6, parameters=SCATTERED, formulas=formulas)
    xs = np.linspace(0.4, 0.6, 21)
    found = search.predict(pd.DataFrame({"x": xs, "y": 0.5}))["f"].to_numpy()
    assert found == pytest.approx(100 + 100 * norm.cdf(xs, 0.5, 0.03), abs=1)


def test_scatter_leaves_a_value_alone_that_it_does_not_reach():
    parameters = SCATTERED | {"n": {"low": 1, "high": 4, "type": "int"}}
    search = optimizer(parameters=parameters, formulas={"f": "250.1 * n", "g": "1e9 + x - n"})
    for n, y in product(range(1, 5), (0.6, 0.8)):
        search.add({"x": 0.5, "y": y, "n": n}, {"c": y})
    front = search.front()
    assert front["f"].tolist() == (250.1 * front["n"]).tolist() and front["n"].nunique() == 4
    assert front["g"].to_numpy() == pytest.approx(1e9 + 0.5 - front["n"].to_numpy(), abs=1e-3, rel=0)


def test_a_division_by_a_reading_of_zero_keeps_a_design_off_the_front():
    objectives = {"ratio": "maximize", "x": "maximize"}
    search = optimizer(cases=["only"], formulas={"ratio": "(2 - x) / c"}, objectives=objectives)
    for x in np.linspace(0, 1, 11):
        search.add({"x": x, "y": 0.5, "case": "only"}, {"c": max(0, x - 0.25)})
    assert search.front()["x"].min() == pytest.approx(0.3)


@pytest.mark.parametrize("over", ["mean", "cruise"])
def test_a_formula_may_be_undefined_in_a_case_that_does_not_count(over, caplog):
    cases = [{"case": "hover", "speed": 0, "weight": 0}, {"case": "cruise", "speed": 2}]
    objectives = {"time": {"goal": "minimize", "over": over}}
    search = optimizer(
        cases=cases, formulas={"time": "f / speed"}, objectives=objectives, constraints={"f": {"max": 9}}
    )
    for x, case in product(np.linspace(0, 1, 6), ("hover", "cruise")):
        search.add({"x": x, "y": 0.5, "case": case}, {"f": 1 + x})
    assert search.front()[["x", "time"]].to_numpy().tolist() == [[0, 0.5]]
    assert search.ask() and "undefined" not in caplog.text
