"""The model of a pass or fail flag, against rejection sampling; and what a search makes of it."""

from collections import Counter

import GPy
import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.model.gp.flags import FlagGp, _propagate
from pesmoc_dist.model.gp.hyper import Hyperparameters, Target
from tests.model.data import observed
from tests.search.driving import bowls, drive, opened, optimizer
from tests.seeds import usually

X, LABELS = np.c_[[0.05, 0.9, 0.3, 0.62, 0.45, 0.55]], np.array([0.0, 1, 0, 1, 0, 1])
POINTS = np.c_[[0.0, 0.2, 0.5, 0.7, 1.0]]


@pytest.mark.parametrize("learnt", [False, True])
def test_the_posterior_and_the_likelihood_equal_those_of_rejection_sampling(learnt):
    settings = Hyperparameters(np.log([0.4]), np.zeros(1), log_noise=np.log(0.1), mean=0.3)
    data, rng = observed(X, LABELS, learnt=learnt, flag=True), np.random.default_rng(0)
    kernel = GPy.kern.Matern52(1, lengthscale=0.4).K(np.vstack([X, POINTS]))
    draws = rng.multivariate_normal(np.zeros(len(kernel)), kernel, 1_000_000)
    signs = 0.3 + draws[:, :6] + learnt * np.sqrt(0.1) * rng.standard_normal((len(draws), 6)) > 0
    kept = draws[(signs == LABELS).all(1), 6:]

    at = FlagGp.fit(settings, data, Counter()).at(POINTS)
    assert at.means[0] == pytest.approx(kept.mean(0), abs=0.03)
    assert np.sqrt(at.variance) == pytest.approx(kept.std(0), rel=0.08)
    likelihood = _propagate(settings.theta, Target.of(data), 1)[3]
    assert likelihood == pytest.approx(np.log(len(kept) / len(draws)), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "limit", "good", "bad"),
    [("none", {"min": 1}, 1, 0), ("learn", {"min": 1}, 1, 0), ("none", {"min": -1, "max": 0.5}, 0, 3)],
)
def test_recommended_designs_pass_as_often_as_they_claim(noise, limit, good, bad):
    passed = []
    for seed in range(5):
        search = optimizer(constraints={"c": limit}, noise=noise, seed=seed)
        drive(search, lambda params: bowls(params) | {"c": good if params["y"] > 0.3 else bad}, 24)
        advised = search.recommend()
        assert (advised.c == good).all()  # else `pick` would call the limit broken
        passed += list(advised.y > 0.3)
    assert len(passed) >= 200 and np.mean(passed) >= 0.95


def told(labels_of, count, **changes):
    search, rng = optimizer(**changes), np.random.default_rng(0)
    for x, y in rng.random((count, 2)):
        search.add({"x": x, "y": y}, bowls({"x": x, "y": y}) | {"c": float(labels_of(y, rng))})
    return search


SIDES = pd.DataFrame({"x": [0.5, 0.5], "y": [0.1, 0.8]})


@pytest.mark.parametrize(("least", "holds"), [(0.5, True), (1, False)])
def test_a_flag_that_passes_only_mostly_is_judged_by_its_mean(least, holds):
    search = told(lambda y, rng: rng.random() < 0.75, 150, constraints={"c": {"min": least}}, noise="learn")
    predicted = search.predict(pd.DataFrame(np.random.default_rng(1).random((200, 2)), columns=["x", "y"]))
    assert predicted.c.mean() == pytest.approx(0.75, abs=0.12)
    assert (predicted.p_feasible.mean() > 0.5) == holds


def test_a_flag_is_predicted_and_exported_in_its_own_values():
    def does(seed):
        search = told(lambda y, rng: y > 0.3, 30, constraints={"c": {"min": 1}}, seed=seed)
        model, warp = search.to_gpy()["c"]
        mean, variance = model.predict_noiseless(warp.inputs(SIDES))
        found = [*search.predict(SIDES).c, *warp.inverse(mean[:, 0])]
        return found == pytest.approx([0, 1, 0, 1], abs=0.01) and variance.min() > 0.01

    assert usually(does)


def test_a_well_modelled_flag_does_not_keep_a_run_from_converging():
    def doubt(seed):
        search, engine, history = opened(constraints={"c": {"min": 1}}, seed=seed)
        for x, y in np.random.default_rng(seed).random((40, 2)):
            search.add({"x": x, "y": y}, bowls({"x": x, "y": y}) | {"c": float(y > 0.3)})
        return engine.analysis.diagnose(history).remaining.doubt

    assert [doubt(seed) for seed in range(5)].count(None) >= 4


def test_two_designs_that_were_read_twice_make_no_flag():
    search = optimizer(constraints={"c": {"max": 10}}, noise="learn")
    for x, c in [(0.1, 4.0), (0.2, 17.0)] * 2:
        search.add({"x": x, "y": 0.5}, {"f": x, "g": -x, "c": c})
    assert search.to_gpy()["c"].warp.inverse([9.0]) > 17


def test_a_third_value_ends_a_flag():
    search = told(lambda y, rng: y > 0.3, 30, constraints={"c": {"min": 1}})
    assert search.ask()
    search.add({"x": 0.5, "y": 0.8}, {"c": 2.0})
    assert search.ask() and search.predict(SIDES).c[1] == 2.0
