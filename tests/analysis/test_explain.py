"""Explanations by fitted models, against what is known of the functions."""

import json

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist import ProblemError
from pesmoc_dist.analysis.checks import Check
from pesmoc_dist.analysis.explain import effort, explanation
from pesmoc_dist.analysis.explain.traits import Trait
from pesmoc_dist.cli import explain as command
from pesmoc_dist.report import explanation as words
from tests.search.driving import UNIT, bowls, drive, opened, optimizer

SINGLE = {"objectives": {"f": "minimize"}, "constraints": {}}


@pytest.fixture(autouse=True)
def less_effort(monkeypatch):
    monkeypatch.setattr(explanation, "FULL", (0.3, 60.0))
    monkeypatch.setattr(effort, "SEARCH", 1.0)


def explained(function, count=30, brief=False, **config):
    """From designs that fill the space, in random settings."""
    search, engine, history = opened(**config)
    problem, rng = search.problem, np.random.default_rng(0)
    space = problem.trial_space
    for point in problem.space.sample(count, rng):
        deviations = rng.normal(size=len(space.conditions.deviating))
        params = space.trial(problem.space.decode(point), rng.integers(len(space.settings)), deviations)
        results = function(params)
        search.add(params, {output.name: results[output.name] for output in problem.measured})
    found = engine.analysis.explain(history, brief=brief)
    facts = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    for figures in (
        each for key in ("space", "front") for own in facts[key].values() for each in own.values()
    ):
        assert 0 <= figures["low"] <= figures["total"] <= figures["high"] <= 1
        assert 0 <= figures["first_low"] <= figures["first"] <= figures["first_high"] <= 1
    return facts | {"text": " ".join(" ".join(command.lines(found)).split())}


def holds(indices, tolerance, key="total", **truths):
    low, high = ("low", "high") if key == "total" else ("first_low", "first_high")
    assert {name: indices[name][key] for name in truths} == pytest.approx(truths, abs=tolerance)
    assert all(
        indices[name][low] - 0.005 <= true <= indices[name][high] + 0.005 for name, true in truths.items()
    )


def limit(facts, output, end="max"):
    (found,) = [each for each in facts["limits"] if (each["output"], each["end"]) == (output, end)]
    return found


def gains(facts, output, end="max"):
    return [each["gain"] for each in limit(facts, output, end)["gains"]]


def test_ishigami():
    def ishigami(p):
        return {"f": np.sin(p["a"]) * (1 + 0.1 * p["c"] ** 4) + 7 * np.sin(p["b"]) ** 2}

    facts = explained(
        ishigami, 250, parameters=dict.fromkeys("abc", {"low": -np.pi, "high": np.pi}), **SINGLE
    )
    holds(facts["space"]["f"], 0.1, a=0.558, b=0.442, c=0.244)
    holds(facts["space"]["f"], 0.1, "first", a=0.314, b=0.442, c=0.0)


def test_indices_are_of_the_users_units_and_not_of_the_logarithm():
    """The logarithm's would be 0.8 and 0.2."""
    facts = explained(lambda p: {"f": np.exp(6 * p["x"] + 3 * p["y"])}, **SINGLE)
    x, y = (k / 2 / np.tanh(k / 2) for k in (6, 3))  # mean squares over squared means
    holds(facts["space"]["f"], 0.06, x=y * (x - 1) / (x * y - 1), y=x * (y - 1) / (x * y - 1))


def test_formulas_and_parameters_are_explained_and_mere_parts_are_not():
    facts = explained(
        lambda p: {"m": p["x"] + p["y"]},
        brief=True,
        formulas={"net": "m + y"},
        tasks={"t": {"outputs": ["m"]}},
        objectives={"net": "maximize", "x": "minimize"},
        constraints={},
    )
    assert list(facts["space"]) == list(facts["front"]) == ["net", "x"]
    holds(facts["space"]["net"], 0.02, x=0.2, y=0.8)
    holds(facts["space"]["x"], 0.02, x=1, y=0)


def test_choices_cases_and_uncertain_inputs_are_inputs():
    facts = explained(
        lambda p: {"f": p["x"] + (p["kind"] == "oak") + p["speed"] + p["load"]},
        40,
        brief=True,
        parameters={"x": UNIT | {"scatter": 0.01}, "kind": {"choices": ["oak", "ash"]}},
        cases=[{"speed": 0, "weight": 3}, {"speed": 1}],
        uncertain={"load": {"mean": 1, "sd": 0.25}},
        **SINGLE,
    )
    holds(facts["space"]["f"], 0.04, x=4 / 28, kind=12 / 28, speed=9 / 28, load=3 / 28)
    assert facts["parameters"]["kind"] == {
        "role": "stays",
        "elsewhere": 0.0,
        "values": ["ash"],
        "bound": None,
        "along": {},
        "column": None,
        "present": 1.0,
    }
    assert all(
        each in facts["text"] for each in ("drawn by weight", "without their scatter", "load (uncertain)")
    )


def test_an_input_that_an_equality_locks_is_not_said_to_make_no_difference():
    facts = explained(
        lambda p: {"f": p["x"] + p["z"]},
        brief=True,
        parameters=dict.fromkeys("xyz", UNIT),
        require=["x + y == 1"],
        **SINGLE,
    )
    holds(facts["space"]["f"], 0.08, x=0.5, y=0.5, z=0.5)
    assert facts["ties"]["space"]["x"] == {"others": ["y"], "locked": True}
    assert "the total shown is that of x and y together" in facts["text"]


def test_the_front_tells_what_moves_from_what_stays_and_what_makes_no_difference():
    def function(p):
        return bowls(p) | {"f": bowls(p)["f"] - 0.3 * p["top"], "far": p["x"] + p["y"]}

    facts = explained(
        function,
        50,
        parameters=dict.fromkeys(["x", "y", "top", "idle"], UNIT),
        objectives={"f": "minimize", "g": "minimize"},
        constraints={"y": {"min": 0.3}, "far": {"max": 1.8}},
    )
    x, y, top, idle = facts["parameters"].values()
    assert x["role"] == "moves" and x["along"] == about(0.1, f=1, g=-1)
    assert (y["role"], y["bound"]) == ("stays", None) and y["values"] == pytest.approx([0.3], abs=0.02)
    assert (top["role"], top["bound"], idle["role"]) == ("stays", "high", "indifferent")
    assert (
        "f gets worse and g gets better" in facts["text"] and "held back by the limit on y." in facts["text"]
    )
    best_ends = [each for each in limit(facts, "y", "min")["gains"] if not each["at"]]
    assert [each["gain"] for each in best_ends] == pytest.approx([0.3**2 - 0.285**2] * 2, rel=0.15)
    assert all(each["extrapolated"] for each in best_ends)
    assert gains(facts, "far") == [] and "far, max 1.8 to 1.89: costs nothing" in facts["text"]
    assert limit(facts, "y", "min")["reached"] and not limit(facts, "far")["reached"]


def about(tolerance, **values):
    return pytest.approx(values, abs=tolerance)


def test_a_parameter_that_carries_the_front_within_a_sliver_of_its_range_moves():
    config = {"formulas": {"f": "(x - 0.5)**2", "g": "(x - 0.53)**2 + m"}, "constraints": {}}
    facts = explained(lambda p: {"m": p["y"]}, brief=True, tasks={"t": {"outputs": ["m"]}}, **config)
    assert facts["parameters"]["x"]["role"] == "moves"


def test_a_shadow_price_and_the_other_end_of_its_limit():
    """The greatest x + y within x² + y² ≤ c is √(2 c)."""
    facts = explained(
        lambda p: {"f": p["x"] + p["y"], "c": p["x"] ** 2 + p["y"] ** 2},
        objectives={"f": "maximize"},
        constraints={"c": {"min": 0.1, "max": 0.5}},
    )
    ((gain,),), true = [limit(facts, "c")["gains"]], 1.05**0.5 - 1
    assert gain["gain"] == pytest.approx(true, rel=0.05) and gain["low"] <= true <= gain["high"]
    assert gain["value"] == pytest.approx(1, abs=0.01) and not gain["extrapolated"]
    assert (limit(facts, "c", "min")["loosened"], limit(facts, "c", "min")["binds"]) == (0.095, False)


def test_a_limit_of_zero_moves_by_a_share_of_its_outputs_sd():
    facts = explained(lambda p: {"f": p["x"] + p["y"], "c": p["x"] - 0.3}, objectives={"f": "minimize"})
    found = limit(facts, "c", "min")
    assert found["loosened"] == pytest.approx(-0.05 / 12**0.5, rel=0.1)
    assert gains(facts, "c", "min") == pytest.approx([-found["loosened"]], rel=0.03)
    assert "(5% of the output's sd)" in facts["text"]


def test_a_count_moves_to_the_next_whole_number_and_require_still_holds():
    facts = explained(
        lambda p: {"f": -p["n"] - p["x"]},
        parameters={"n": {"low": 0, "high": 8, "type": "int"}, "x": UNIT},
        require=["n / 4 + x <= 1.5"],
        objectives={"f": "minimize"},
        constraints={"n": {"max": 3}},
    )
    assert limit(facts, "n")["loosened"] == 4 and gains(facts, "n") == pytest.approx([0.75], abs=0.03)


def test_a_flag_is_priced_by_dropping_it():
    facts = explained(
        lambda p: {"f": p["x"] + p["y"], "ok": float(p["x"] > 0.4)},
        60,
        objectives={"f": "minimize"},
        constraints={"ok": {"min": 1}},
    )
    assert limit(facts, "ok", "min")["loosened"] is None
    assert gains(facts, "ok", "min") == pytest.approx([0.4], abs=0.1)


def test_a_limit_is_priced_in_its_worst_case_and_at_its_reliability():
    """The limit holds 1.28 sd above the design, so x ≤ 1 / 2 / (1 + 0.128)."""
    facts = explained(
        lambda p: {"f": -p["x"], "c": p["x"] * p["load"]},
        parameters={"x": {"low": 0.1, "high": 1, "scatter": "10%"}},
        cases={"load": [1, 2]},
        reliability=0.9,
        objectives={"f": "minimize"},
        constraints={"c": {"max": 1}},
    )
    assert gains(facts, "c") == pytest.approx([0.025 / 1.13], rel=0.06)


def test_a_poor_model_is_declined_with_all_that_rests_on_it():
    rng = np.random.default_rng(0)
    facts = explained(
        lambda p: {"f": p["x"], "c": rng.normal(), "same": 1.0},
        60,
        formulas={"twice": "2 * c", "sum": "f + same"},
        objectives={"f": "minimize"},
        constraints={"c": {"max": 1}, "twice": {"max": 9}, "same": {"max": 2}, "sum": {"max": 5}},
        noise="learn",
    )
    assert list(facts["space"]) == list(facts["front"]) == ["f", "sum"]
    reasons = {name: each["space"] for name, each in facts["declined"].items()}
    assert "is poor" in reasons["c"] and "Add evaluations" in reasons["c"]
    assert reasons["twice"].startswith("It rests on c.") and reasons["same"] == "It does not vary."
    assert limit(facts, "c")["binds"] is None and facts["parameters"]["y"]["role"] == "unclear"
    assert facts["designs"]["doubtful"] == ["c", "twice"]
    assert "These costs may be wrong, since the limits include c and twice, with no" in facts["text"]


def test_too_few_results_explain_nothing():
    facts = explained(bowls, 5)
    assert facts["space"] == facts["front"] == {} and "5 of the 7 results" in facts["text"]


def test_a_heavy_tail_comes_with_a_caution():
    facts = explained(lambda p: {"f": 1 / (p["x"] * p["y"] + 0.002)}, 60, brief=True, **SINGLE)
    assert "f" in facts["declined"] or "most extreme 1%" in facts["cautions"]["f"]["space"]


def test_without_a_feasible_design_only_the_space_is_explained():
    facts = explained(bowls, constraints={"c": {"min": 5}})
    assert list(facts["space"]) == ["f", "g", "c"] and facts["front"] == facts["parameters"] == {}
    assert words.NO_FRONT in facts["text"]


def test_a_large_problem_leaves_its_last_limits_out_and_says_so(monkeypatch):
    monkeypatch.setattr(explanation, "BRIEF", (0.0, 0.0))
    facts = explained(bowls, brief=True)
    assert list(facts["space"]) == ["f"] and facts["declined"]["c"]["space"] == explanation.TOO_LARGE


def test_it_gives_the_same_answer_twice_and_changes_no_proposal():
    asked, quiet = optimizer(), optimizer()
    with pytest.raises(ProblemError, match="no data yet"):
        asked.explain()
    drive(asked, bowls, 10), drive(quiet, bowls, 10)
    assert asked.explain() == asked.explain()
    assert [t.params for t in drive(asked, bowls, 2)] == [t.params for t in drive(quiet, bowls, 2)]


def test_a_catalogue_moves_along_the_front_by_one_of_its_columns(tmp_path):
    rows = "".join(f"b{i},{7 * i % 11},{1 + i}\n" for i in range(30))
    (tmp_path / "bars.csv").write_text(f"name,code,area\n{rows}")
    facts = explained(
        lambda p: {"sag": 1 / (1 + int(p["bar"][1:]))},
        20,
        brief=True,
        parameters={"bar": {"catalogue": str(tmp_path / "bars.csv")}},
        objectives={"bar.area": "minimize", "sag": "minimize"},
        constraints={},
    )
    assert "bar moves along the front: as bar.area rises from 1 to" in facts["text"]


def test_on_a_grid_a_gain_may_take_a_step_in_two_parameters():
    """The best design goes from (7, 15) to (6, 16)."""
    facts = explained(
        lambda p: {"f": -p["a"] - 2 * p["b"], "c": 1.3 * p["b"] + 0.1},
        parameters={"a": {"low": 0, "high": 9, "type": "int"}, "b": {"low": 1, "high": 20, "type": "int"}},
        require=["a + b <= 22"],
        objectives={"f": "minimize"},
        constraints={"c": {"max": 20}},
    )
    assert gains(facts, "c") == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize("repeats, by_chance", [(1, True), (4, False)])
def test_a_fit_to_few_results_must_be_closer_than_noise_gets_by_chance(repeats, by_chance):
    measured, predicted = np.tile([np.arange(12), [3, 4, 0, 1, 2, 8, 9, 5, 6, 11, 7, 10]], repeats)
    table = pd.DataFrame({"measured": measured, "predicted": predicted, "low": -1, "high": 12})
    fault = explanation._fault(Check(measured[:, None], table, predicted), inputs=4)
    assert "may fit by chance" in fault if by_chance else fault is None


def test_no_parameter_is_cleared_while_an_objective_is_declined_over_the_whole_space(monkeypatch):
    """At its best value, y does next to nothing."""
    monkeypatch.setattr(explanation, "MOST_MISFIT", 0.0)
    facts = explained(lambda p: {"f": 3 * (p["x"] + 0.5 * (p["y"] - 0.5) ** 2)}, brief=True, **SINGLE)
    assert list(facts["declined"]["f"]) == ["space"] and facts["parameters"]["y"]["role"] != "indifferent"


@pytest.mark.parametrize(
    "low, high, found, said",
    [
        (
            1550,
            1551,
            Trait("varies", [1550.2, 1550.6]),
            "varies from 1,550.2 to 1,550.6, with no clear direction",
        ),
        (1550, 1551, Trait("stays", [1550.25]), "stays at 1,550.25"),
        (0, 1000, Trait("stays", [8.0123], "low"), "stays near its lower bound, at 8.01"),
        (0, 1000, Trait("stays", [999.99], "high"), "stays at its upper bound, 1000"),
        (0, 1, Trait("stays", [0.5], elsewhere=0.15), "stays at 0.5, except in 15% of the designs"),
        (0, 1, Trait("stays", [0.5], present=0.25), "is in 25% of the designs, where it stays at 0.5"),
    ],
)
def test_the_words_keep_what_rounding_or_absence_would_hide(low, high, found, said):
    problem = optimizer(parameters={"x": {"low": low, "high": high}}).problem
    assert words.trait(problem, "x", found) == said


def test_a_parameter_that_only_part_of_the_front_has_is_said_to_be_so():
    """The kind b is the better one from x = 0.5 on."""
    facts = explained(
        lambda p: {"m": p["x"]},
        brief=True,
        parameters={"x": UNIT, "kind": {"choices": ["a", "b"]}, "t": UNIT | {"when": "kind == 'b'"}},
        formulas={"g": "1 - x + (0.5 - x if kind == 'b' else 0)"},
        tasks={"t": {"outputs": ["m"]}},
        objectives={"m": "minimize", "g": "minimize"},
        constraints={},
    )
    assert 0.3 < facts["parameters"]["t"]["present"] < 0.9 and facts["parameters"]["x"]["present"] == 1


def test_limits_that_bind_only_together_are_not_passed_off_as_idle():
    facts = explained(
        lambda p: {"f": p["y"] - p["x"]},
        formulas={"left": "x", "right": "2 * x"},
        objectives={"f": "minimize"},
        constraints={"left": {"max": 0.5}, "right": {"max": 1}},
    )
    assert [(each["binds"], each["reached"]) for each in facts["limits"]] == [(False, True)] * 2
    assert facts["text"].count("costs nothing by itself, though the front comes up against it") == 2


def test_huge_values_still_give_a_limit_of_zero_its_scale():
    facts = explained(
        lambda p: {"f": p["x"] + p["y"], "c": 1e200 * (p["x"] - 0.3)}, objectives={"f": "minimize"}
    )
    assert limit(facts, "c", "min")["loosened"] == pytest.approx(-0.05e200 / 12**0.5, rel=0.1)
