"""The estimator of Sobol indices on exact functions, against closed forms."""

import numpy as np
import pytest

from pesmoc_dist import Problem
from pesmoc_dist.analysis.explain.experiment import REACH, SWAPPED, experiments
from pesmoc_dist.analysis.explain.indices import allowing_for, estimate, interval

UNIT, ANGLE = {"low": 0, "high": 1}, {"low": -np.pi, "high": np.pi}


class Found:
    """`function` takes the trials' columns. `near` are designs."""

    def __init__(self, function, parameters, near=(), size=2**14, **config):
        problem = Problem.from_dict({"parameters": parameters, "objectives": {"y": "minimize"}} | config)
        space, centres = problem.trial_space, problem.space.encode_all(near) if near else None
        (experiment,), self.ties = experiments(space, centres, 1, size, np.random.default_rng(0))
        points = np.vstack(list(experiment.trials()))
        assert problem.space.allowed(points[:, : problem.space.dim]).all()
        found = estimate(experiment, np.asarray(function(space.table(points)), float)[None])
        self.total, self.first = (dict(zip(experiment.redrawn, each[0], strict=True)) for each in found[:2])
        self.sd = found.sd[0]


def about(tolerance=0.01, **indices):
    return pytest.approx(indices, abs=tolerance)


def test_ishigami():
    found = Found(
        lambda t: np.sin(t["a"]) * (1 + 0.1 * t["c"] ** 4) + 7 * np.sin(t["b"]) ** 2,
        dict.fromkeys("abc", ANGLE),
    )
    assert found.total == about(a=0.5576, b=0.4424, c=0.2437)
    assert found.first == about(a=0.3139, b=0.4424, c=0.0)
    assert found.sd == pytest.approx(13.8446**0.5, rel=0.01)
    assert not found.ties


def test_a_log_parameter_is_uniform_in_its_logarithm():
    found = Found(
        lambda t: np.log(t["a"]) + t["b"], {"a": {"low": 1, "high": np.e**2, "log": True}, "b": UNIT}
    )
    assert found.total == about(a=0.8, b=0.2)


def test_choices_and_whole_numbers_count_alike():
    parameters = {"kind": {"choices": ["oak", "ash", "elm"]}, "n": {"low": 0, "high": 2, "type": "int"}}
    found = Found(lambda t: 3 * (t["kind"] == "ash") + t["n"], parameters)
    assert found.total == about(kind=0.75, n=0.25) and found.first == about(kind=0.75, n=0.25)


def test_an_uncertain_input_follows_its_distribution_and_scatter_is_left_out():
    uncertain = {"load": {"mean": 5, "sd": 0.5}, "heat": {"low": 0, "high": 2}}
    found = Found(
        lambda t: t["a"] + t["load"] + t["heat"], {"a": UNIT | {"scatter": 0.2}}, uncertain=uncertain
    )
    assert found.total == about(a=1 / 8, load=3 / 8, heat=4 / 8)


def test_a_normal_input_stays_within_the_range_that_the_models_know():
    loads = []
    Found(
        lambda t: loads.extend(t["load"]) or t["load"], {"a": UNIT}, uncertain={"load": {"mean": 0, "sd": 1}}
    )
    assert (min(loads), max(loads)) == pytest.approx((-3.5, 3.5))


def test_a_grid_of_cases_has_independent_inputs():
    found = Found(lambda t: t["u"] * t["v"], {"a": UNIT}, cases={"u": [-1, 1], "v": [0, 2]})
    assert found.total == about(a=0, u=1, v=0.5) and found.first == about(a=0, u=0.5, v=0)
    assert not found.ties


def test_listed_cases_count_by_weight_and_their_values_go_together():
    cases = [{"case": "cruise", "speed": 0, "weight": 3}, {"case": "climb", "speed": 1}]
    found = Found(lambda t: t["a"] + t["speed"], {"a": UNIT}, cases=cases)
    share = (3 / 16) / (3 / 16 + 1 / 12)
    assert found.total == about(a=1 - share, case=share, speed=share)
    assert found.ties["speed"] == (("case",), True)


def test_a_listed_value_is_redrawn_among_the_cases_that_share_the_others():
    cases = [{"u": 0, "v": 0}, {"u": 1, "v": 0, "weight": 3}, {"u": 1, "v": 1, "weight": 4}]
    found = Found(lambda t: t["u"], {"a": UNIT}, cases=cases)
    assert found.total == about(0.03, a=0, u=(3 / 32) / (7 / 64), v=0)
    assert found.first == about(0.06, a=0, u=1, v=1 / 7)


def test_under_an_inequality_an_input_is_redrawn_within_what_the_others_allow():
    """On the triangle, Var a = 1/18, and Var(a | b) = b²/12 has the mean 1/24."""
    found = Found(lambda t: t["a"] + t["c"], dict.fromkeys("abc", UNIT), require=["a <= b"])
    variance = 1 / 18 + 1 / 12
    assert found.total == about(0.02, a=1 / 24 / variance, b=0, c=0.6)
    assert found.first == about(0.03, a=0.4, b=1 / 72 / variance, c=0.6)
    assert found.ties == {"a": (("b",), False), "b": (("a",), False)}


def test_a_rule_that_leaves_a_sliver_of_the_range_ties_no_more_than_a_wide_one():
    parameters = {"a": {"low": 0, "high": 300}, "b": UNIT}
    found = Found(lambda t: t["a"], parameters, size=2**12, require=["a <= b"])
    assert found.total == about(0.06, a=0.75, b=0)


@pytest.mark.parametrize("rule", ["a + b + c == 1", "abs(a + b + c - 1) <= 0.01"])
def test_inputs_that_cannot_move_alone_are_redrawn_together(rule):
    """A share of three has the variance 1/18, and another one explains a quarter of that."""
    found = Found(lambda t: t["a"] + t["d"], dict.fromkeys("abcd", UNIT), size=2**12, require=[rule])
    assert found.total == about(0.07, a=0.4, b=0.4, c=0.4, d=0.6)
    assert found.first == about(0.08, a=0.4, b=0.1, c=0.1, d=0.6)
    assert found.ties["b"] == (("a", "c"), True) and "d" not in found.ties


@pytest.mark.parametrize("names", ["ab", "abcde"])
def test_designs_on_an_equality_are_uniform(names):
    found = Found(
        lambda t: t["a"], dict.fromkeys(names, UNIT), size=2**13, require=["+".join(names) + " == 1"]
    )
    count = len(names)
    assert found.sd**2 == pytest.approx((count - 1) / count**2 / (count + 1), rel=0.05)


def test_an_input_with_one_possible_value_has_no_index():
    found = Found(lambda t: t["a"] + t["b"], dict.fromkeys("ab", UNIT), size=2**10, require=["a == 0.5"])
    assert found.total == about(0.15, b=1)


def test_what_may_be_absent_counts_where_it_is_present():
    """y = ribs * height has the variance 5/48."""
    parameters = {"ribs": {"low": 0, "high": 1, "type": "int"}, "height": UNIT | {"when": "ribs > 0"}}
    found = Found(lambda t: t["height"][0], parameters)
    assert found.total == about(ribs=0.8, height=0.4) and found.first == about(ribs=0.6, height=0.2)
    assert not found.ties


def test_near_designs_only_the_variation_around_each_counts():
    near = [{"a": 0.2, "b": 0.5, "kind": "oak"}, {"a": 0.8, "b": 0.5, "kind": "oak"}]
    parameters = {"a": UNIT, "b": UNIT, "kind": {"choices": ["oak", "ash"]}}
    found = Found(lambda t: t["a"] + 2 * t["b"] + 0.2 * (t["kind"] == "ash"), parameters, near)
    parts = np.array([REACH**2 / 3, 4 * REACH**2 / 3, 0.04 * SWAPPED / 2 * (1 - SWAPPED / 2)])
    assert list(found.total.values()) == pytest.approx(parts / parts.sum(), abs=0.01)


def test_near_a_design_a_catalogue_gives_similar_rows(tmp_path):
    (tmp_path / "bars.csv").write_text("name,area\n" + "".join(f"b{i},{i}\n" for i in range(45)))
    parameters = {"bar": {"catalogue": str(tmp_path / "bars.csv")}}
    found = Found(lambda t: t["bar.area"], parameters, [{"bar": "b20"}], size=2**10)
    assert found.sd == pytest.approx(np.arange(9).std(), rel=0.02)


def test_an_interval_holds_one_more_draw_in_most_cases():
    draws = np.random.default_rng(0).normal(size=(1000, 11))
    held = [low <= row[0] <= high for row in draws for _, low, high in [interval(row[1:])]]
    assert 0.92 < np.mean(held) < 0.98


def test_a_large_misfit_may_be_the_whole_effect_of_an_input_that_seems_to_have_none():
    assert allowing_for(1.0, 0.0) == pytest.approx((0.0, 0.5))
    assert allowing_for(0.0, 0.3) == pytest.approx((0.3, 0.3))
