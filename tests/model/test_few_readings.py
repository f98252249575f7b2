"""A model with next to no readings claims next to nothing, and failed trials cannot mislead it."""

import numpy as np
import pandas as pd
import pytest

from pesmoc_dist.history.designs import designs_of
from tests.search.driving import UNIT, opened

ONE = {"parameters": {"x": UNIT}, "objectives": {"f": "minimize"}, "constraints": {}}
LEVELS = {"fine": {"cost": 10}, "coarse": {"approximates": "fine", "cost": 1}}
GRID = np.linspace(0, 1, 21)


def errors_and_sds(search, truth, x=GRID):
    predicted = search.predict(pd.DataFrame({"x": x}))
    return np.abs(predicted.f.to_numpy() - truth(x)), predicted.f_sd.to_numpy()


@pytest.mark.parametrize("noise", ["none", "learn"])
@pytest.mark.parametrize(
    "designs", [[0.83], [0.83] * 3, [0.21, 0.8], [0.22, 0.78]], ids=["one", "repeated", "alike", "equal"]
)
def test_one_or_two_designs_leave_a_wide_sd(designs, noise):
    def truth(x):
        return 1 + 20 * np.round(x - 0.5, 9) ** 2

    search, _, _ = opened(**ONE, noise=noise)
    for x in designs:
        search.add({"x": x}, {"f": truth(x)})
    errors, sds = errors_and_sds(search, truth, GRID + 0.001)
    assert np.median(errors / sds) < 2 and (errors / sds).max() < 10
    assert errors_and_sds(search, truth, np.array(designs))[1].max() < 0.1


def test_a_constant_is_believed_as_it_recurs():
    search, _, _ = opened(**ONE | {"constraints": {"c": {"max": 101}}})
    chances = []
    for x in np.linspace(0, 0.5, 9):
        search.add({"x": x}, {"f": x, "c": 100.0})
        chances.append(search.predict(pd.DataFrame({"x": [1.0]})).p_feasible.item())
    assert max(chances[:2]) < 0.6 and chances[-1] > 0.999


def with_coarse(coarse, truth, designs):
    search, _, _ = opened(**ONE, tasks=LEVELS)
    for x in np.linspace(0, 1, 11):
        search.add({"x": x}, {"f": coarse(x)}, fidelity="coarse")
    for x in designs:
        search.add({"x": x}, {"f": truth(x)})
    return errors_and_sds(search, truth, GRID + 0.001)


@pytest.mark.parametrize("designs", [[0.7], [0.6, 0.9]])
@pytest.mark.parametrize(("factor", "offset"), [(1.02, 0), (1, 0.3), (1.5, 0), (1000, 0)])
def test_few_fine_results_follow_the_coarse_trend(designs, factor, offset):
    errors, sds = with_coarse(lambda x: 3 * x**2, lambda x: factor * 3 * x**2 + offset, designs)
    assert errors.mean() < 0.25 * 3 * factor and (errors < 2 * sds).all()


@pytest.mark.parametrize(("factor", "offset"), [(0.8, 0), (2, 0), (1, 500)])
def test_few_fine_results_claim_nothing_of_the_small_end_of_several_decades(factor, offset):
    errors, sds = with_coarse(lambda x: np.exp(10 * x), lambda x: factor * np.exp(10 * x) + offset, [0.85])
    assert (errors < 30 * sds).all()


def test_equal_fine_results_leave_the_coarse_trend_standing():
    def overrun(x):
        return np.maximum(10 * (x - 0.6), 0)

    errors, _ = with_coarse(overrun, overrun, [0.05, 0.15, 0.25, 0.35, 0.45])
    assert errors.max() < 2  # half the overrun at x = 1


def wavy(x):
    return np.sin(7 * x) + x


def with_failures(printed, noise):
    """Sound up to x = 0.6. Beyond it, trials fail and give `printed`."""
    search, _, history = opened(**ONE, noise=noise)
    for x in np.linspace(0, 1, 26):
        history.add({"x": x}, {"f": (wavy if x <= 0.6 else printed)(x)}, error=None if x <= 0.6 else "code 1")
    return search, history


@pytest.mark.parametrize("noise", ["none", "learn"])
@pytest.mark.parametrize("printed", [lambda x: -40 - x, lambda x: 1.37, lambda x: wavy(x) - 1.5])
def test_rubbish_from_failed_trials_stays_out_of_the_model_and_off_the_front(printed, noise):
    search, history = with_failures(printed, noise)
    assert errors_and_sds(search, wavy, GRID[:13])[0].max() < 0.02
    assert search.front().x.max() <= 0.6 and search.recommend().f.min() > -1
    assert search.evaluations().f.iloc[-1] == printed(1.0)
    assert list(designs_of(history).values())[-1].failed


@pytest.mark.parametrize("noise", ["none", "learn"])
def test_honest_outputs_of_failed_trials_inform_the_model(noise):
    search, history = with_failures(wavy, noise)
    assert errors_and_sds(search, wavy)[0].max() < 0.02
    assert search.front().x.max() <= 0.6


def test_the_checks_and_the_export_allow_for_readings_of_failed_trials():
    search, engine, history = opened(**ONE)
    for i, x in enumerate(np.linspace(0, 1, 20)):
        history.add({"x": x}, {"f": wavy(x)}, error="code 1" if i % 4 == 1 else None)
    check = engine.analysis.diagnose(history).leave_one_out["f"]
    assert len(check) == 15 and (check.measured - check.predicted).abs().median() < 0.01
    assert len(search.to_gpy()["f"].model.X) > 15
