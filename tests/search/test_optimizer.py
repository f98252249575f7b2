import itertools
import logging

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from pesmoc_dist import ProblemError, Trial
from pesmoc_dist.acquisition.pesmoc import ep
from pesmoc_dist.acquisition.scorer import Scorer
from pesmoc_dist.history.front import better_but_in_doubt, in_doubt
from pesmoc_dist.model.gp import gpy
from tests.search.driving import bowls, drive, opened, optimizer
from tests.seeds import usually

POINTS = pd.DataFrame({"x": [0.2, 0.5, 0.8], "y": [0.35, 0.1, 0.4]}, index=[7, 8, 9])


@pytest.fixture(scope="module")
def learnt():
    search = optimizer(objectives={"f": "minimize", "g": "maximize"})
    drive(search, lambda params: bowls(params) | {"g": -bowls(params)["g"]}, 22)
    return search


def test_predictions_are_in_the_users_units(learnt):
    predicted, truth = learnt.predict(POINTS), bowls(POINTS)
    assert list(predicted.columns) == ["f", "f_sd", "g", "g_sd", "c", "c_sd", "p_feasible"]
    assert list(predicted.index) == [7, 8, 9]
    assert predicted["g"].to_numpy() == pytest.approx(-truth["g"].to_numpy(), abs=0.03)
    assert predicted["p_feasible"].to_numpy() == pytest.approx([1, 0, 1], abs=0.01)


def test_the_recommendation_is_feasible_and_on_the_true_front(learnt):
    advised = learnt.recommend(20)
    assert len(advised) == 20 and (advised["p_feasible"] >= 0.95).all()
    assert advised["y"].between(0.3, 0.33).all() and np.ptp(advised["x"]) > 0.7


def test_exported_models_predict_as_the_search_does(learnt):
    model, warp = learnt.to_gpy()["g"]
    median = warp.inverse(model.predict(warp.inputs(POINTS))[0])[:, 0]
    assert median == pytest.approx(learnt.predict(POINTS)["g"].to_numpy(), abs=0.02)
    assert warp.inverse(warp.forward(median)) == pytest.approx(median)


def test_looking_at_the_models_changes_no_proposal():
    looked, blind = optimizer(noise="learn"), optimizer(noise="learn")

    def look_and_answer(params):
        if len(looked.front()) > 1:
            looked.recommend(3), looked.acquisition(POINTS)
        return bowls(params)

    assert drive(looked, look_and_answer, 10, batch=2) == drive(blind, bowls, 10, batch=2)
    assert drive(optimizer(seed=1), bowls, 1) != drive(optimizer(), bowls, 1)


@pytest.mark.parametrize("strategy", ["auto", "pesmoc", "ehvi"])
def test_running_trials_spread_the_next_ones(strategy):
    def spread(seed):
        search = optimizer(strategy=strategy, seed=seed)
        drive(search, bowls, 8)
        trials = [*search.ask(3), *search.ask(1)]
        return pdist([list(trial.params.values()) for trial in trials]).min() > 0.01

    assert usually(spread)


def test_a_running_trial_has_no_gain_left():
    search = optimizer(strategy="pesmoc")
    drive(search, bowls, 6)
    twin = optimizer(strategy="pesmoc")
    drive(twin, bowls, 6)
    point = pd.DataFrame([search.ask(1)[0].params])
    assert search.acquisition(point).to_numpy().sum() < 0.2 * twin.acquisition(point).to_numpy().sum()


@pytest.mark.parametrize("noise", ["none", "learn"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_any_scale_gives_the_front(scale, offset, noise, caplog):
    search = optimizer(constraints={"c": {"min": offset}}, noise=noise)
    drive(search, lambda params: {name: offset + scale * y for name, y in bowls(params).items()}, 16)
    assert (search.front()["y"] < 0.36).sum() >= 4
    assert "proposal" not in caplog.text


@pytest.mark.parametrize("noise", ["none", "learn", {"f": 0.01}])
def test_duplicates_and_constant_outputs_are_ordinary_data(noise, caplog):
    search = optimizer(noise=noise)
    for jitter in (0, 0, 1e-3):
        search.add({"x": 0.5, "y": 0.5}, {"f": 0.41 + jitter, "g": 7.0, "c": 2.0})
    drive(search, lambda params: bowls(params) | {"g": 7.0, "c": 2.0}, 14)
    assert search.front()["f"].min() < 0.02
    assert search.recommend()["g"].to_numpy() == pytest.approx(7.0)
    assert "proposal" not in caplog.text


def test_one_objective_without_constraints():
    search = optimizer(objectives={"f": "minimize"}, constraints={})
    drive(search, bowls, 16)
    assert len(search.front()) == len(search.recommend()) == 1
    assert search.front()["f"].item() < 1e-3


def test_an_objective_with_two_sided_limits():
    search = optimizer(constraints={"f": {"min": 0.2, "max": 0.3}})
    drive(search, bowls, 20)
    assert len(search.front()) >= 4
    assert bowls(search.recommend())["f"].between(0.199, 0.301).all()


def test_earlier_data_skips_the_initial_design_and_stays_off_the_front_when_out_of_bounds():
    search = optimizer(strategy="ehvi", constraints={})
    for x, y in np.random.default_rng(0).uniform([0, 0.2], 1, (12, 2)):
        search.add({"x": x, "y": y}, bowls({"x": x, "y": y}))
    search.add({"x": 0.5, "y": -0.01}, bowls({"x": 0.5, "y": -0.01}))
    search.add({"x": 0.1, "y": 0.0}, {"f": 0.0})
    assert (search.front()["y"] >= 0.2).all()
    assert all(trial.params["y"] < 0.15 for trial in search.ask(2))


def test_a_partly_failed_trial_keeps_its_other_outputs_on_record():
    search = optimizer()
    drive(search, bowls, 6)
    trial = search.ask(1)[0]
    search.tell(trial, {"f": 0.123, "g": float("nan")})
    assert search.evaluations()["f"].iloc[-1] == 0.123
    assert 0.123 not in set(search.front()["f"])


def test_empty_tables_keep_their_columns():
    search = optimizer()
    assert list(search.front().columns) == ["x", "y", "f", "g", "c", "_trial"]
    assert list(search.recommend().columns) == ["x", "y", "f", "f_sd", "g", "g_sd", "c", "c_sd", "p_feasible"]
    drive(search, lambda params: bowls(params) | {"c": -1 - params["x"]}, 7)
    assert search.recommend().shape == (0, 9) and search.front().shape == (0, 6)
    assert search.predict(POINTS[:0]).shape == (0, 7) and search.acquisition(POINTS[:0]).shape == (0, 3)


@pytest.mark.parametrize(
    ("owner", "name", "kind"),
    [
        (Scorer, "__call__", "proposal"),
        (ep, "propagate", "ep_failed"),
        (gpy, "most_probable", "map_fit"),
    ],
)
def test_a_numerical_failure_is_counted_and_said_once(owner, name, kind, monkeypatch, caplog):
    def singular(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(owner, name, singular)
    search, engine, _ = opened(strategy="pesmoc", budget={"evaluations": 12})
    with caplog.at_level(logging.WARNING):
        assert len(drive(search, bowls)) == 12
    assert caplog.text.count(f"Fallback {kind}") == 1
    assert engine.fallbacks[kind] >= 3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda search: search.ask(-1), "n: -1"),
        (lambda search: search.add({"x": 0.5}, {"f": 1}), "'y' is missing"),
        (lambda search: search.add({"x": 0.5, "y": 0.5}, {"ff": 1}), "'ff' is no output"),
        (lambda search: search.add({"x": 0.5, "y": 0.5}, {"f": "high"}), "is text"),
        (lambda search: search.tell(Trial(9, {}, "evaluate", ()), {}), "never handed out"),
        (lambda search: search.tell(search.ask(1)[0], 3.0), "is no dict"),
        (lambda search: search.predict(POINTS[["x"]]), "column 'y' is missing"),
        (lambda search: search.predict(POINTS), "'f' has no data"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ProblemError, match=words):
        call(optimizer())


@pytest.mark.parametrize("noise", ["none", "learn"])
def test_a_flag_that_always_passes_rules_nothing_out(noise):
    """tests/model/test_flags.py has those that also fail."""
    search = optimizer(constraints={"c": {"min": 1}}, noise=noise)
    drive(search, lambda params: bowls(params) | {"c": 1.0}, 24)
    advised = search.recommend()
    assert len(advised) >= 20 and advised["y"].max() < 0.1


def test_a_trial_of_another_optimizer_is_refused():
    search = optimizer()
    search.ask(1)
    with pytest.raises(ProblemError, match="never handed out"):
        search.tell(optimizer(seed=1).ask(1)[0], {"f": 1, "g": 1, "c": 1})


def test_a_misspelt_output_is_warned_of_once(caplog):
    search = optimizer()
    search.add({"x": 0.1, "y": 0.5}, {"f": 1.0, "g": 2.0, "c": 0.1, "runtime": 3.0})
    search.add({"x": 0.2, "y": 0.5}, {"f": 1.0, "x": 0.2, "trial": 4})
    assert not caplog.text
    for x in (0.3, 0.4):
        search.add({"x": x, "y": 0.5}, {"f": 1.0, "G": 2.0, "c": 0.1})
    assert caplog.text.count("'G' is no output. Did you mean 'g'?") == 1
    search.tell(search.ask()[0], {"f": 1.0, "g": 2.0, "clearance": 0.1})
    assert "no value for c, and the search does not use 'clearance'" in caplog.text


@pytest.mark.parametrize("best_x", [0.0, 0.4])
def test_a_design_that_is_best_in_everything_is_recommended_without_its_ties(best_x):
    search = optimizer(constraints={})
    drive(search, lambda p: {"f": (p["x"] - best_x) ** 2, "g": p["y"] + (p["x"] - best_x) ** 2}, 16)
    advised = search.recommend()
    assert 1 <= len(advised) <= 5 and advised["g"].max() < 0.01


def test_under_noise_a_lucky_reading_of_a_limit_puts_no_design_on_the_front():
    search, engine, history = opened(noise={"f": "none", "g": "none", "c": 0.05})
    for i, (x, y) in enumerate(itertools.product(np.linspace(0.1, 0.9, 6), np.linspace(0.42, 1, 5))):
        search.add(
            {"x": x, "y": y}, bowls({"x": x, "y": y}) | {"c": y - 0.3 + 0.04 * (-1) ** (i // 5 + i % 5)}
        )
    search.add({"x": 0.5, "y": 0.25}, bowls({"x": 0.5, "y": 0.25}) | {"c": 0.02})  # a lucky reading
    search.add({"x": 0.3, "y": 0.3}, bowls({"x": 0.3, "y": 0.3}) | {"c": 0.01})  # and an open one
    front = search.front()
    assert front["y"].tolist() == [0.42] * 6 and not in_doubt(front, search.problem).any()
    assert 31 in [design.estimate.trial for design in better_but_in_doubt(engine.analysis.estimated(history))]
