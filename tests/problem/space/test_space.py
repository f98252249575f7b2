import pickle
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.problem import ProblemError
from tests.problem.strategies import make_problem, problems

UNIT = {"low": 0, "high": 1}
MIXED = {
    "width": {"low": 1, "high": 100, "log": True},
    "fingers": {"low": 1, "high": 16, "type": "int"},
    "bias": {"low": 0.2, "high": 0.8, "step": 0.05},
    "device": {"choices": ["lvt", "svt", 3]},
}
DESIGN = {"width": 10.0, "fingers": 4, "bias": 0.3, "device": "svt"}


def designs(space, n, seed=0):
    return [space.decode(x) for x in space.sample(n, np.random.default_rng(seed))]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(problems, st.integers(0, 99))
def test_any_point_decodes_to_a_valid_design_that_round_trips(problem, seed):
    space = problem.space
    points = np.random.default_rng(seed).uniform(-0.3, 1.3, (8, space.dim))
    snapped = space.snap(points)
    np.testing.assert_array_equal(space.snap(snapped), snapped)
    for point, on_grid in zip(points, snapped, strict=True):
        design = space.decode(point)
        assert space.contains(design)
        assert space.decode(on_grid) == design == space.coerce(design)
        np.testing.assert_allclose(space.encode(design), on_grid, atol=1e-9)
        for parameter in space.parameters:
            value = design[parameter.name]
            if parameter.kind != "categorical":
                assert type(value) is (int if parameter.kind == "integer" else float)
            if parameter.kind == "stepped":
                assert (Decimal(repr(value)) - Decimal(repr(parameter.low))) % Decimal(
                    repr(parameter.step)
                ) == 0


@settings(derandomize=True, max_examples=40, deadline=None)
@given(problems, st.integers(1, 40))
def test_a_sample_is_distinct_and_as_large_as_the_space_permits(problem, n):
    found = designs(problem.space, n)
    assert len({repr(design) for design in found}) == len(found) == min(n, problem.space.size or n)


def test_the_encoding_of_a_mixed_space():
    space = make_problem(MIXED).space
    np.testing.assert_allclose(space.encode(DESIGN), [0.5, 0.2, 1 / 6, 0, 1, 0])
    assert space.ordered.tolist() == [True] * 3 + [False] * 3
    assert space.continuous.tolist() == [True] + [False] * 5
    assert space.encode(DESIGN | {"width": 1000})[0] == pytest.approx(1.5)


def test_steps_have_no_float_dust():
    space = make_problem({"bias": MIXED["bias"]}).space
    assert [space.decode(x)["bias"] for x in space.grid()] == [k / 100 for k in range(20, 81, 5)]
    assert space.coerce({"bias": 0.1 + 0.2}) == {"bias": 0.3}


def test_the_ends_of_a_grid_are_sampled_as_often_as_the_middle():
    space = make_problem({"n": {"low": 1, "high": 4, "type": "int"}, "x": UNIT}).space
    assert Counter(design["n"] for design in designs(space, 64)) == dict.fromkeys([1, 2, 3, 4], 16)


def test_coerce_gives_python_types_in_order():
    given = {"device": 3.0, "bias": "0.3", "fingers": np.float64(4), "width": np.int32(1000)}
    assert repr(make_problem(MIXED).space.coerce(given)) == repr(DESIGN | {"width": 1000.0, "device": 3})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"widht": 1}, "'widht' is no parameter. Did you mean 'width'"),
        ({"width": 0}, "width: 0 has no place on a log scale"),
        ({"width": float("nan")}, "width: the value is NaN"),
        ({"fingers": 2.5}, "fingers: 2.5 is not a whole number"),
        ({"bias": "high"}, "bias: 'high' is not a number"),
        ({"device": "svtt"}, "device: 'svtt' is not among the choices. Did you mean 'svt'"),
    ],
)
def test_coerce_refuses(change, message):
    with pytest.raises(ProblemError, match=message):
        make_problem(MIXED).space.coerce(DESIGN | change)


@pytest.mark.parametrize("change", [{"width": 100.1}, {"fingers": 0}, {"bias": 0.31}, {"fingers": 11}])
def test_contains_checks_bounds_grid_and_requirements(change):
    space = make_problem(MIXED, require=["width * fingers <= 100 or fingers == 4"]).space
    assert space.contains(DESIGN)
    assert not space.contains(DESIGN | change)


def test_a_thousandth_of_the_box_is_filled_evenly():
    space = make_problem({"x": UNIT, "y": UNIT}, require=["abs(x - y) < 0.0005"]).space
    found = designs(pickle.loads(pickle.dumps(space)), 1000)
    assert len({(design["x"], design["y"]) for design in found}) == 1000
    assert all(abs(design["x"] - design["y"]) < 0.0005 for design in found)
    assert np.histogram([design["x"] for design in found], 5, (0, 1))[0].min() > 120


def test_a_region_too_small_to_hit_is_reached_from_a_start_design():
    names = [f"x{index}" for index in range(12)]
    config = {"parameters": dict.fromkeys(names, UNIT), "require": [" < ".join(names)]}
    start = {name: (index + 1) / 13 for index, name in enumerate(names)}
    points = make_problem(**config, start=[start]).space.sample(50, np.random.default_rng(0))
    assert points.shape == (50, 12)
    assert (np.diff(points) > 0).all()
    assert points.std(axis=0).min() > 0.01


def test_every_allowed_point_of_a_finite_space_is_found():
    whole = {"low": 1, "high": 100, "type": "int"}
    space = make_problem({"a": whole, "b": whole}, require=["a * b == 12"]).space
    assert (space.size, len(space.grid())) == (10_000, 6)
    assert sorted(design["a"] for design in designs(space, 20)) == [1, 2, 3, 4, 6, 12]
