"""The front rests on best estimates, unless the readings are the truth."""

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.analysis.pick import Choice
from pesmoc_dist.analysis.risks import margins
from pesmoc_dist.history.front import front_rows
from tests.search.driving import UNIT, bowls, opened, optimizer
from tests.seeds import usually


def told(function, count, seed=0, **changes):
    search, rng = (
        optimizer(seed=seed, **{"noise": "learn", "method": {}} | changes),
        np.random.default_rng(seed),
    )
    for x, y in rng.random((count, 2)):
        search.add({"x": x, "y": y}, function({"x": x, "y": y}, rng))
    return search


def noisy(params, rng):
    return {name: value + rng.normal(0, 0.1) for name, value in bowls(params).items()}


@pytest.mark.parametrize("noise", ["learn", dict.fromkeys("fgc", 0.1)], ids=["learnt", "stated"])
def test_a_noisy_front_is_not_flattered_as_its_readings_are(noise):
    errors, widest, farthest = [], [], []
    for seed in range(7):
        search = told(noisy, 80, seed, noise=noise)
        front, readings = search.front(), search.evaluations().set_index("trial")
        true = pd.DataFrame(bowls(front))[["f", "g"]].to_numpy()
        lucky = readings[readings["c"] >= 0].nsmallest(3, "f")
        scaled = (front[["f", "g"]] - true) / front[["f_sd", "g_sd"]].to_numpy()
        errors.append([(front["f"] - true[:, 0]).mean(), (lucky["f"] - bowls(lucky)["f"]).mean()])
        widest.append(front["f_sd"].max())
        farthest.append(scaled.abs().max(axis=None))
    ours, as_read = np.mean(errors, axis=0)
    assert abs(ours) < 0.04 < -as_read and np.mean(widest) < 0.1 and np.median(farthest) < 4


EXACT = {
    "smooth": bowls,
    "kinked": lambda p: bowls(p) | {"f": max(abs(p["x"] - 0.1), p["y"]), "c": min(p["y"] - 0.3, 1 - p["x"])},
    "rounded": lambda p: {name: round(value, 2) for name, value in bowls(p).items()},
}


@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize("kind", EXACT)
def test_an_exact_simulator_keeps_its_readings_digit_for_digit(kind, count):
    front = told(lambda params, rng: EXACT[kind](params), count).front()
    assert len(front) and "f_sd" not in front
    for row in front.to_dict("records"):
        assert {name: row[name] for name in "fgc"} == EXACT[kind](row)


def test_the_steps_of_a_mesh_do_not_pass_for_noise():
    def meshed(params, _=None):
        return bowls({name: round(4 * params[name]) / 4 for name in "xy"})

    def keeps_its_readings(seed):
        rows = told(meshed, 80, seed).front().to_dict("records")
        return rows and all("f_sd" not in row and row["f"] == meshed(row)["f"] for row in rows)

    assert usually(keeps_its_readings)


def test_an_exact_output_keeps_its_readings_beside_a_noisy_one():
    def function(params, rng):
        return bowls(params) | {"g": noisy(params, rng)["g"]}

    front = told(function, 30, noise={"g": 0.1}).front()
    assert front["f"].tolist() == [bowls(row)["f"] for row in front.to_dict("records")]
    assert (front["f_sd"] == 0).all() and (front["g_sd"] > 0).all()


def test_a_rough_reading_cannot_beat_precise_ones_by_luck():
    search = optimizer(parameters={"x": UNIT}, objectives={"loss": "minimize"}, constraints={}, noise="learn")
    for x in np.linspace(0, 1, 11):
        search.add({"x": x}, {"loss": 1 + 4 * (x - 0.3) ** 2, "loss_sd": 0.01})
    search.add({"x": 0.75}, {"loss": 0.2, "loss_sd": 1.0})
    (row,) = search.front().to_dict("records")
    assert (row["x"], row["loss"]) == pytest.approx((0.3, 1.0), abs=0.02)


def test_a_row_in_doubt_pushes_no_sure_one_out():
    values = np.array([[1.0, 1.0], [0.5, 0.5], [0.0, 3.0], [2.0, 2.0]])
    assert front_rows(values, np.array([True, False, False, True])).tolist() == [True, False, True, False]


def test_rough_readings_do_not_make_a_model_look_poor():
    search, engine, history = opened(parameters={"x": UNIT}, objectives={"loss": "minimize"}, constraints={})
    rng = np.random.default_rng(0)
    for sd, places in [(0.01, np.linspace(0, 1, 10)), (3.0, rng.random(20))]:
        for x in places:
            search.add({"x": x}, {"loss": 4 * (x - 0.3) ** 2 + rng.normal(0, sd), "loss_sd": sd})
    assert engine.analysis.poor_models(history) == []


def test_a_reading_that_comes_again_shows_a_rough_simulator_to_be_exact():
    search = told(noisy, 60)
    assert "f_sd" in search.front()
    first = search.evaluations().iloc[0]
    search.add(first[["x", "y"]].to_dict(), first[["f", "g", "c"]].to_dict())
    assert "f_sd" not in search.front()


def test_a_margin_is_given_only_of_the_value_that_the_limit_is_about():
    limits = {"f": {"max": 9}, "c": {"min": 0}}
    choice = Choice({"x": 0.5, "y": 0.5}, {"f": 6.0, "g": 1.0, "c": 1.0})

    def limited(**changes):
        return [each.output for each in margins(optimizer(constraints=limits, **changes).problem, choice)]

    worst = {"f": {"goal": "minimize", "over": "worst"}, "g": "minimize"}
    assert limited() == limited(cases={"u": [0, 1]}, objectives=worst) == ["f", "c"]
    assert limited(cases={"u": [0, 1]}) == ["c"] and limited(uncertain={"load": UNIT}) == []
