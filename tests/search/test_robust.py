"""The search over designs and their settings, judged by the true functions."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from pesmoc_dist.analysis.pick import Choice, Wishes
from pesmoc_dist.analysis.risks import risks
from tests.search.driving import UNIT, bowls, drive, opened, optimizer
from tests.seeds import usually

CASES = {"cases": {"u": [0, 1, 2, 3, 4, 5]}}
OBJECTIVES = {"f": "(x - 0.1)**2 + y**2", "g": "(x - 0.9)**2 + y**2"}
BY_FORMULA = {"c": {"min": 0}, "k": {"max": 3}}


def loaded(params):
    """The last case is the worst, and there the limit is y = 0.55."""
    return bowls(params) | {"c": params["y"] - 0.3 - 0.05 * params["u"]}


def sure(search):
    front = search.front()
    return front[front["p_feasible"] >= 0.95]


@pytest.mark.parametrize("strategy", ["auto", "ehvi"])
def test_the_search_runs_the_case_that_can_break_a_design_and_its_front_holds_in_all(strategy):
    search = optimizer(**CASES, strategy=strategy, formulas=OBJECTIVES)
    later = drive(search, loaded, 22)[10:]
    assert sum(trial.case == "u=5" for trial in later) >= 8
    front = sure(search)
    assert len(front) >= 5 and not front.duplicated(["x", "y"]).any()
    assert front["y"].min() >= 0.55 - 1e-3 and front["y"].median() < 0.58


def test_cases_with_only_names_count_by_their_weights():
    offsets = {"calm": 0.0, "storm": 1.0}
    search = optimizer(cases=[{"case": "calm", "weight": 3}, {"case": "storm"}])

    def simulate(params):
        offset = offsets[params["case"]]
        return bowls(params) | {"f": bowls(params)["f"] + offset, "c": params["y"] - 0.3 - 0.2 * offset}

    drive(search, simulate, 28, batch=4)
    front = sure(search)
    assert len(front) and (front["y"] >= 0.5 - 1e-3).all()
    assert (front["f"] - bowls(front)["f"]).median() == pytest.approx(0.25, abs=0.03)


def test_a_design_that_fails_in_one_case_is_not_on_the_front():
    search = optimizer(cases={"u": [0, 5]}, start=[{"x": 0.5, "y": 0.56}])
    (trial,) = search.ask()
    search.fail(trial, "diverged")
    for x in np.linspace(0.1, 0.9, 5):
        for y, u in [(0.56, 5), (0.8, 0), (0.9, 5)]:
            search.add({"x": x, "y": y, "u": u}, loaded({"x": x, "y": y, "u": u}))
    assert trial.params["u"] == 0
    front = search.front()
    assert len(front) >= 2 and 0.5 not in front.loc[front["y"] == 0.56, "x"].tolist()


def test_a_shared_task_runs_once_for_a_design_and_before_its_cases():
    tasks = {
        "mesh": {"outputs": ["f"], "per_case": False, "cost": 1},
        "solve": {"outputs": ["g", "c"], "after": "mesh", "cost": 1},
    }
    search = optimizer(**CASES, tasks=tasks, budget={"evaluations": 30})
    trials, meshed = drive(search, lambda params: loaded({"u": 0} | params), batch=3), []
    for trial in trials:
        design = trial.params["x"], trial.params["y"]
        assert (design in meshed) == ("u" in trial.params) == (trial.task == "solve")
        meshed += [design] * (trial.task == "mesh")
    assert len(sure(search)) and (sure(search)["y"] >= 0.55 - 1e-3).all()


def test_a_finite_space_ends_without_repeating_a_trial_and_keeps_its_readings():
    parameters = {"x": {"choices": [0.1, 0.9]}, "y": {"choices": [0.4, 0.6]}}
    worst = dict.fromkeys("fg", {"goal": "minimize", "over": "worst"})
    search = optimizer(parameters=parameters, cases={"u": [0, 5]}, objectives=worst)
    trials = drive(search, loaded, 20)
    assert len({tuple(trial.params.values()) for trial in trials}) == len(trials) <= 8
    front = search.front()
    assert front[["x", "y"]].to_numpy().tolist() == [[0.1, 0.6], [0.9, 0.6]]
    assert front["c"].tolist() == [0.6 - 0.3 - 0.05 * 5] * 2 and front["c_sd"].tolist() == [0, 0]


def test_the_front_keeps_its_distance_from_a_limit_by_the_scatter():
    parameters, load = {"x": UNIT, "y": UNIT | {"scatter": 0.03}}, {"mean": 0, "sd": 0.04}
    search = optimizer(parameters=parameters, uncertain={"load": load})
    trials = drive(search, lambda params: bowls(params) | {"c": params["y"] - 0.3 - params["load"]}, 16)
    assert all(0 <= trial.params["y"] <= 1 for trial in trials)
    front = sure(search)
    good = norm.cdf(front["y"], 0.3, 0.05)
    assert len(front) >= 4 and good.min() >= 0.99 and np.median(good) < 0.999
    assert front["_reliability"].to_numpy() == pytest.approx(good, abs=0.003)


def random_bowls(params):
    errors = np.random.default_rng(params["draw"]).normal(0, 0.1, 3)
    return {name: value + error for (name, value), error in zip(bowls(params).items(), errors, strict=True)}


def test_a_random_task_gets_fresh_seeds_and_is_repeated_where_designs_are_few():
    parameters = {"x": {"choices": [0.1, 0.9]}, "y": {"choices": [0.1, 0.4, 0.9]}}
    search = optimizer(parameters=parameters, noise="learn", tasks={"day": {"seed": "draw"}})
    trials = drive(search, random_bowls, 24, batch=2)
    assert len({trial.params["draw"] for trial in trials}) == 24
    counts = Counter((trial.params["x"], trial.params["y"]) for trial in trials)
    front = search.front()
    assert len(front) and front["_trials"].tolist() == [counts[x, y] for x, y in front[["x", "y"]].to_numpy()]
    assert counts[0.1, 0.4] + counts[0.9, 0.4] > 8  # their even share


def test_a_flag_that_has_passed_in_every_case_is_sure():
    search = optimizer(cases={"u": [0, 5]}, constraints={"c": {"min": 1}}, formulas=OBJECTIVES)
    for x in (0.2, 0.8):
        for y in (0.1, 0.4, 0.6):
            for params in ({"x": x, "y": y, "u": u} for u in (0, 5)):
                search.add(params, {"c": float(loaded(params)["c"] >= 0)})
    assert sure(search)[["x", "y", "c"]].to_numpy().tolist() == [[0.2, 0.6, 1], [0.8, 0.6, 1]]


def test_a_design_is_in_doubt_where_its_neighbours_fail_in_a_case():
    def tells_them_apart(seed):
        search, engine, history = opened(cases={"u": [0, 5]}, formulas=OBJECTIVES, seed=seed)
        for x, y, u in product(np.linspace(0, 1, 8), (0.6, 0.9), (0, 5)):
            params, fails = {"x": x, "y": y, "u": u}, u == 0 and x < 0.5
            history.finish(history.start(params, "evaluate", "initial").id, {} if fails else loaded(params))
        chances = search.predict([{"x": 0.2, "y": 0.7}, {"x": 0.8, "y": 0.7}])["p_feasible"]
        return chances[0] < 0.5 and chances[1] > 0.95

    assert usually(tells_them_apart)


def test_parts_that_would_fail_under_a_high_load_are_bad_although_the_design_has_run():
    def counts_them(seed):
        search, engine, history = opened(uncertain={"load": UNIT}, formulas=OBJECTIVES, seed=seed)
        for x, load in product(np.linspace(0, 1, 6), np.linspace(0, 1, 8)):
            params, fails = {"x": x, "y": 0.6, "load": load}, load > 0.5 + x
            history.finish(history.start(params, "evaluate", "initial").id, {} if fails else {"c": 1 + x})
        for x in (0.1, 0.9):
            search.add({"x": x, "y": 0.6, "load": 0.3}, {"c": 1 + x})
        weak, strong = search.predict([{"x": x, "y": 0.6} for x in (0.1, 0.9)]).to_dict("records")
        is_ruled_out = abs(weak["_reliability"] - 0.6) < 0.15 and weak["p_feasible"] < 0.5
        return is_ruled_out and strong["_reliability"] > 0.99 and strong["p_feasible"] > 0.95

    assert usually(counts_them)


def test_the_front_keeps_its_distance_from_failures_by_the_scatter():
    def keeps_it(seed):
        parameters = {"x": UNIT, "y": UNIT | {"scatter": 0.03}}
        search, engine, history = opened(parameters=parameters, formulas=OBJECTIVES, seed=seed)
        for x, y in product((0.2, 0.5, 0.8), np.linspace(0.025, 0.975, 20)):
            trial = history.start({"x": x, "y": y}, "evaluate", "initial")
            history.finish(trial.id, {} if y < 0.5 else {"c": 1 + x})
        front = sure(search)
        return len(front) and norm.cdf(front["y"], 0.5, 0.03).min() > 0.99

    assert usually(keeps_it)


def test_a_pick_warns_that_its_reliability_is_rough_once_a_trial_has_failed():
    search, engine, history = opened(uncertain={"load": UNIT})
    choice, wishes = Choice({"x": 0.5, "y": 0.6}, {}, reliability=1.0), Wishes(history.problem)
    assert risks(history, choice, wishes) == []
    history.finish(history.start({"x": 0.1, "y": 0.1, "load": 1}, "evaluate", "initial").id, {})
    (warning,) = risks(history, choice, wishes)
    assert "more built parts may fail" in warning


def test_failures_that_strike_at_random_leave_designs_on_the_front():
    def leaves_them(seed):
        rng, uncertain = np.random.default_rng(seed), {"load": UNIT}
        search, engine, history = opened(uncertain=uncertain, formulas=OBJECTIVES, seed=seed)
        for i, (x, y, load) in enumerate(rng.random((42, 3))):
            trial = history.start({"x": x, "y": y, "load": load}, "evaluate", "initial")
            history.finish(trial.id, {} if i % 7 == 0 else {"c": 1 + x + load})
        return len(sure(search)) >= len(search.front()) / 2 > 0

    assert usually(leaves_them)


def test_a_shared_reading_on_its_limit_holds_for_every_value_of_an_uncertain_input():
    tasks = {"cad": {"outputs": ["bolts"], "per_case": False}, "solve": {"outputs": ["f"]}}
    limits = {"bolts": {"max": 6}, "f": {"max": 9}}
    search = optimizer(uncertain={"u": UNIT}, tasks=tasks, objectives={"x": "maximize"}, constraints=limits)
    for i, x in enumerate(np.linspace(0, 1, 13)):
        search.add({"x": x, "y": 0.5, "u": i % 2}, {"bolts": int(3 + 5 * x), "f": x + 0.1 * (i % 2)})
    assert sure(search)[["x", "bolts", "bolts_sd"]].to_numpy().tolist() == [[0.75, 6, 0]]
    assert search.predict([{"x": 1, "y": 0.5}])["_reliability"].item() == 0


@pytest.mark.parametrize("lives", [(3.1e12, 8.3e4, 2.1e4), (1e9 + 40, 1e9 + 20, 1e9)])
def test_the_worst_reading_is_shown_however_large_the_others_are(lives):
    search = optimizer(
        cases={"u": [0, 1, 2]}, objectives={"f": {"goal": "maximize", "over": "worst"}}, stand_ins={"f": []}
    )
    for x, u in product(np.linspace(0, 1, 5), range(3)):
        search.add({"x": x, "y": 0.5, "u": u}, {"f": lives[u] + x, "c": 1.0})
    assert search.front()[["f", "f_sd"]].to_numpy().tolist() == [[lives[2] + 1, 0]]


def test_a_design_beyond_a_bound_is_judged_where_it_lies():
    search = optimizer(
        parameters={"x": UNIT, "y": UNIT | {"scatter": 0.01}}, constraints={"c": {"max": 0.85}}
    )
    for x, y in np.random.default_rng(0).uniform(0, [1, 1.5], (20, 2)):
        search.add({"x": x, "y": y}, bowls({"x": x, "y": y}))
    found = search.predict([{"x": 0.5, "y": y} for y in (1.0, 1.3)])
    assert found[["p_feasible", "_reliability"]].to_numpy() == pytest.approx(
        np.array([[1, 1], [0, 0]]), abs=0.01
    )


def test_parts_that_lie_beyond_a_bound_are_predicted_sanely():
    """A log in the first input is best followed by a warp whose pole lies just below the bound."""
    search = optimizer(parameters={"x": {"low": 1, "high": 40, "scatter": 0.25}, "y": UNIT})
    for x, y in np.column_stack([np.geomspace(1, 40, 30), np.random.default_rng(0).random(30)]):
        search.add({"x": x, "y": y}, {"f": 1 / x + y, "g": np.log(x) - y, "c": x**-0.5 + y})
    found = search.predict([{"x": 1, "y": 0.5}]).iloc[0]
    assert found[["f", "g", "c"]].tolist() == pytest.approx([1.58, -0.53, 1.53], abs=0.1)


def test_among_many_cases_the_worst_is_found_although_it_moves_with_the_design():
    search = optimizer(cases={"u": np.linspace(0, 1, 200).tolist()}, formulas=OBJECTIVES)
    drive(search, lambda p: {"c": p["y"] - 0.4 + (p["u"] - p["x"]) ** 2}, 30)
    front = sure(search)
    assert len(front) >= 8 and front["y"].min() >= 0.4 - 1e-3 and front["y"].median() < 0.42


def test_a_result_in_none_of_the_cases_settles_nothing():
    search = optimizer(
        cases={"u": [1, 5]}, formulas=OBJECTIVES | {"k": "u / (y + 1)"}, constraints=BY_FORMULA
    )
    for params in ({"x": x, "y": y, "u": u} for x, y, u in [(0.5, 0.4, 0), (0.6, 0.8, 0), (0.7, 0.9, 5)]):
        search.add(params, {"c": 1.0})
    assert search.predict([{"x": 0.5, "y": 0.4}])[["k", "p_feasible"]].to_numpy() == pytest.approx(
        np.array([[5 / 1.4, 0]])
    )
    assert search.front()["x"].tolist() == [0.7]


@pytest.mark.parametrize("order", [["once", "rest"], ["rest", "once"]])
@pytest.mark.parametrize("batch", [1, 4])
def test_random_search_completes_its_designs_when_a_task_is_shared(order, batch):
    outputs = {"once": ["f"], "rest": ["g", "c"]}
    tasks = {name: {"outputs": outputs[name], "per_case": name == "rest", "cost": 1} for name in order}
    search = optimizer(**CASES, tasks=tasks, strategy="random")
    trials = drive(search, lambda params: loaded({"u": 0} | params), 40, batch)
    counts = Counter((trial.params["x"], trial.params["y"], trial.task) for trial in trials)
    assert len(counts) == 40 and len({key[:2] for key in counts}) == 20


def test_random_search_ends_only_after_every_case_of_a_finite_space():
    parameters = {"x": {"choices": [0.1, 0.5, 0.9]}, "y": {"choices": [0.6, 0.8]}}
    trials = drive(optimizer(**CASES, parameters=parameters, strategy="random"), loaded, 50)
    assert len({tuple(trial.params.values()) for trial in trials}) == len(trials) == 36


def test_a_batch_is_filled_with_other_cases_once_every_design_is_under_way():
    parameters = {"x": {"choices": [0.1, 0.5, 0.9]}, "y": {"choices": [0.6, 0.8]}}
    search = optimizer(**CASES, parameters=parameters)
    drive(search, loaded, 8)
    assert len({tuple(trial.params.values()) for trial in search.ask(10)}) == 10


def test_a_seed_makes_the_tasks_after_it_random():
    tasks = {"draw": {"outputs": [], "seed": "draw"}, "solve": {"outputs": list("fgc"), "after": "draw"}}
    search, rng = optimizer(tasks=tasks, noise="learn", method={"samples": 6}), np.random.default_rng(0)
    for x, y in rng.random((20, 2)):
        search.add({"x": x, "y": y}, random_bowls({"x": x, "y": y, "draw": rng}))
    assert (search.front()[["f_sd", "g_sd"]] > 0).all(axis=None)
