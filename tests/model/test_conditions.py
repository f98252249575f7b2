"""Known functions stand in for the models, and plain Monte Carlo is the oracle."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from pesmoc_dist import Problem
from pesmoc_dist.model.conditions import Cases, assess
from pesmoc_dist.model.warp import Warp

UNIT = {"low": 0, "high": 1}
AS_IT_IS = Warp(0.0, 1.0, 0.0, 0.0, 1.0)


def assessed(config, functions, designs, sd=1e-6, known=None):
    """`functions` give each output from the columns of the models' points."""
    problem = Problem.from_dict({"parameters": {"x": UNIT}, "objectives": {"f": "minimize"}} | config)
    outputs, weights = problem.outputs, problem.conditions.weights
    limits = np.array([[output.low, output.high] for output in outputs])
    models = SimpleNamespace(
        data=SimpleNamespace(
            wanted=outputs,
            trial_space=problem.trial_space,
            limits=limits,
            deviating=list(map(problem.deviates, outputs)),
        ),
        warps=[AS_IT_IS] * len(outputs),
    )

    def believe(o, points):
        return functions[outputs[o].name](*np.moveaxis(points, -1, 0)), np.full(points.shape[:-1], sd)

    cases = [Cases(np.arange(len(weights)), weights)] * len(outputs)
    return assess(models, believe, np.array(designs, float), cases, known or {})


LISTED = [{"case": "a", "u": 0, "weight": 3}, {"case": "b", "u": 0.5}, {"case": "c", "u": 1, "weight": 0}]


@pytest.mark.parametrize(("over", "expected"), [("mean", 0.2 + 0.5 / 4), ("worst", 1.2), ("b", 0.7)])
def test_an_objective_joins_its_cases_as_over_says(over, expected):
    config = {"cases": LISTED, "objectives": {"f": {"goal": "minimize", "over": over}}}
    found = assessed(config, {"f": lambda x, *setting: x + setting[-1]}, [[0.2]], sd=0.1)
    assert found.bands[:, 0, 0] == pytest.approx(expected + np.array([-0.1, 0, 0.1]))


def test_the_chance_to_hold_is_that_of_both_ends_in_every_case():
    config = {"cases": {"u": [0, 0.5, 1]}, "constraints": {"c": {"min": 0.1, "max": 0.9}}}
    functions = {"f": lambda x, u: x, "c": lambda x, u: x + 0.5 * u}
    found = assessed(config, functions, [[0.15], [0.35]], sd=0.05)
    draws = (
        np.array([[0.15], [0.35]]) + [0, 0.25, 0.5] + np.random.default_rng(0).normal(0, 0.05, (10**5, 2, 3))
    )
    holds = ((draws > 0.1) & (draws < 0.9)).all(2).mean(0)
    assert np.exp(found.log_holds.sum(0)) == pytest.approx(holds, abs=0.005)
    assert found.bands[1, 1] == pytest.approx([0.15, 0.85])  # each shows the end that is nearer to breaking


def test_an_exact_reading_settles_its_case():
    config = {"cases": {"u": [0, 1]}, "constraints": {"c": {"max": 1}}}
    functions = {"f": lambda x, u: x, "c": lambda x, u: 0.9 + 0.1 * u}
    read = np.array([[np.nan, np.nan], [np.nan, 0.999], [np.nan, 1.001]])
    found = assessed(config, functions, [[0.5]] * 3, sd=0.1, known={1: read})
    assert np.exp(found.log_holds.sum(0)) == pytest.approx(norm.cdf(1) * np.array([0.5, 1, 0]), abs=1e-9)


CURVED = {
    "f": lambda x, y, u, load: np.exp(4 * x) * (1 + u) + load**2,
    "c": lambda x, y, u, load: (1 + load + 0.2 * u) / (x * (1 + y) ** 2),
    "d": lambda x, y, u, load: x + y**2 - 0.05 * u,
}


@pytest.mark.parametrize("reliability", [0.9, 0.99, 0.999])
def test_means_and_shares_of_good_parts_are_those_of_random_parts(reliability):
    config = {
        "parameters": {"x": UNIT | {"scatter": "5%"}, "y": UNIT | {"scatter": {"within": 0.08}}},
        "cases": {"u": [0, 1]},
        "uncertain": {"load": UNIT},
        "reliability": reliability,
        "constraints": {"c": {"max": 2.2}, "d": {"max": 0.95}},
    }
    designs = np.column_stack([np.linspace(0.42, 0.64, 12), np.full(12, 0.5)])
    found, rng, count = assessed(config, CURVED, designs), np.random.default_rng(0), 200_000
    x = designs[:, 0, None, None] * rng.normal(1, 0.05, (count, 1))
    inputs = x, rng.uniform(0.42, 0.58, (count, 1)), np.array([0, 1]), rng.random((count, 1))
    good = ((CURVED["c"](*inputs) <= 2.2) & (CURVED["d"](*inputs) <= 0.95)).all(2).mean(1)

    assert found.bands[1, 0] == pytest.approx(CURVED["f"](*inputs).mean((1, 2)), rel=2e-3)
    assert (np.abs(found.reliability - good) <= 0.15 * (1 - good) + 0.2 * (1 - reliability)).all()
    sure = np.exp(found.log_holds.sum(0)) > 0.95
    assert (good[sure] >= reliability).all() and not sure.all()
    assert sure[1 - good < 0.6 * (1 - reliability)].all() and sure.any()


@pytest.mark.parametrize(("second", "holds"), [("x", True), ("y", False)])
def test_limits_that_break_in_different_parts_add_up(second, holds):
    """Each alone breaks in 0.7% of the parts."""
    limit = {"max": 0.5 + 0.01 * norm.isf(0.007)}
    config = {
        "parameters": dict.fromkeys("xy", UNIT | {"scatter": 0.01}),
        "constraints": {"c": limit, "d": limit},
    }
    functions = {"f": lambda x, y: x, "c": lambda x, y: x, "d": lambda x, y: {"x": x, "y": y}[second]}
    found = assessed(config, functions, [[0.5, 0.5]])
    assert found.reliability[0] == pytest.approx(0.993 if holds else 0.993**2, abs=1e-3)
    assert np.exp(found.log_holds.sum()) == pytest.approx(float(holds), abs=1e-6)


@given(st.floats(0.001, 0.1), st.floats(0.3, 0.7))
def test_the_models_doubt_changes_p_feasible_but_not_the_reliability(sd, x):
    config = {"parameters": {"x": UNIT | {"scatter": 0.05}}, "constraints": {"c": {"max": 0.6}}}
    found = assessed(config, {"f": lambda x: x, "c": lambda x: x}, [[x]], sd=sd)
    assert found.reliability[0] == pytest.approx(norm.cdf(0.6, x, 0.05), abs=1e-3)
    lenient, strict = (norm.cdf(0.6, x + 0.05 * norm.isf(bad), sd) for bad in (0.01, 0.008))
    assert strict - 1e-3 <= np.exp(found.log_holds.sum()) <= lenient + 1e-3


@pytest.mark.parametrize("count", [12, 100])
def test_scatter_counts_in_the_cases_that_look_safest_as_drawn(count):
    config = {
        "cases": {"u": np.linspace(0, 1, count).tolist()},
        "uncertain": {"gust": {"low": 0, "high": 1}},
        "constraints": {"c": {"max": 1}},
    }
    functions = {
        "f": lambda x, u, gust: u * (gust - 0.5) ** 2,
        "c": lambda x, u, gust: 0.9 - 0.4 * u + 2 * (u > 0.95) * (gust - 0.5),
    }
    found = assessed(config, functions, [[0.5]])
    assert found.reliability[0] == pytest.approx(0.75, abs=0.015) and found.log_holds.sum() < -10
    assert found.bands[1, 0, 0] == pytest.approx(0.5 / 12, rel=0.02)
