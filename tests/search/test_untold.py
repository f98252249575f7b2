"""A config that says nothing of noise, and gives no reference point."""

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.acquisition.scorer import Scorer
from tests.search.driving import bowls, drive, opened
from tests.seeds import usually

ON_THE_LIMIT = {"x": 0.5, "y": 0.3}


def told_of(count, function, seed=0, **changes):
    search, engine, _ = opened(noise="learn", seed=seed, **changes)
    for x, y in np.random.default_rng(seed).random((count, 2)).tolist():
        search.add({"x": x, "y": y}, function({"x": x, "y": y}))
    return search, engine.analysis.ensemble


def test_an_exact_reading_right_on_a_limit_is_believed():
    def is_believed(seed):
        search, ensemble = told_of(30, bowls, seed)
        search.add(ON_THE_LIMIT, bowls(ON_THE_LIMIT) | {"c": 0.0})
        row = search.predict(pd.DataFrame([ON_THE_LIMIT])).iloc[0]
        is_kept = row.f == pytest.approx(bowls(ON_THE_LIMIT)["f"], abs=1e-6)
        return ensemble.exact.all() and row.p_feasible >= 0.9 and is_kept

    assert usually(is_believed)


@pytest.mark.parametrize("count", [3, 300])
def test_one_repeat_that_differs_proves_noise_in_that_output_and_its_formulas(count):
    limits = {"c": {"min": 0}, "twice": {"min": -9}}
    search, ensemble = told_of(count, bowls, formulas={"twice": "2 * c"}, constraints=limits)
    search.add(ON_THE_LIMIT, bowls(ON_THE_LIMIT) | {"c": 0.02})
    drive(search, bowls, 1)
    search.add(ON_THE_LIMIT, bowls(ON_THE_LIMIT) | {"c": -0.01})
    row = search.predict(pd.DataFrame([ON_THE_LIMIT])).iloc[0]
    assert not ensemble.exact[2:].any()
    assert ensemble.exact[:2].all() or count == 3  # which leaves the others in doubt
    assert row.c_sd > 0 and row.twice_sd > 0


def test_a_lucky_reading_of_a_noisy_limit_is_doubted():
    def is_doubted(seed):
        rng = np.random.default_rng([seed, 1])
        search, _ = told_of(80, lambda at: bowls(at) | {"c": at["y"] - 0.3 + 0.05 * rng.normal()}, seed)
        lucky = {"x": 0.5, "y": 0.25}
        search.add(lucky, bowls(lucky) | {"c": 0.01})
        return search.predict(pd.DataFrame([lucky])).p_feasible.item() < 0.5

    assert usually(is_doubted)


def test_a_limit_that_never_varies_leaves_the_problem_exact():
    search, ensemble = told_of(30, lambda params: bowls(params) | {"c": 1.0})
    drive(search, lambda params: bowls(params) | {"c": 1.0}, 1)
    assert ensemble.exact.all()


@pytest.mark.parametrize("given", [{}, {"f": 0.9}, {"f": 0.9, "g": 0.8}], ids=["neither", "one", "both"])
def test_half_the_samples_reach_beyond_the_predicted_front_unless_the_reference_is_given(given, monkeypatch):
    def lopsided(params):  # most designs are far worse than the front's ends
        return {name: value + 50 * params["y"] for name, value in bowls(params | {"y": 0}).items()}

    seen, begin = [], Scorer.__init__
    monkeypatch.setattr(Scorer, "__init__", lambda *args: seen.append(args[3]) or begin(*args))
    objectives = {name: {"goal": "minimize", "reference": given.get(name)} for name in "fg"}
    search, _ = told_of(30, lambda at: lopsided(at) | {"c": 1.0}, objectives=objectives)
    search.ask()
    references, units = np.array([spec.reference for spec in seen]), np.array([spec.units for spec in seen])
    for name, column in zip("fg", references.T, strict=True):
        assert (column == given[name]).all() if name in given else np.mean(column > column.min()) == 0.5
    assert np.ptp(references - units, axis=0) == pytest.approx(0, abs=1e-9)  # all boxes begin alike


def test_repeats_that_agree_change_no_prediction():
    def wavy(params):
        return bowls(params) | {"c": np.sin(9 * params["x"] * params["y"])}

    fresh = pd.DataFrame(np.random.default_rng(1).random((20, 2)), columns=["x", "y"])
    (once, _), (twice, _) = told_of(30, wavy), told_of(30, wavy)
    for x, y in np.random.default_rng(0).random((30, 2)).tolist():
        twice.add({"x": x, "y": y}, wavy({"x": x, "y": y}))
    pd.testing.assert_frame_equal(twice.predict(fresh), once.predict(fresh), rtol=1e-3)
