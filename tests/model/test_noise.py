"""When the models' word is enough to take an output for noisy. Their views are given, not fitted."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.model.data import training_data
from pesmoc_dist.model.encoded import EncodedHistory, Encoder
from pesmoc_dist.model.noise import NoiseView, judge_noise
from tests.search.driving import UNIT, opened

NOISY, JUMPY, EXACT = NoiseView(0.2, 1), NoiseView(0.2, 7), NoiseView()


def readings(count, dim, width=0.1, function=lambda x: x.sum(), seed=0, **changes):
    """Of f, g and c, at random designs in a cube of that width."""
    names = [f"x{i}" for i in range(dim)]
    search, _, history = opened(**{"parameters": dict.fromkeys(names, UNIT), "noise": "learn"} | changes)
    for x in width * np.random.default_rng(seed).random((count, dim)):
        search.add(dict(zip(names, x, strict=True)), dict.fromkeys("fgc", function(x)))
    encoded = EncodedHistory(history.problem, designs_of(history), Encoder(history.problem))
    return encoded, training_data(encoded).outputs


def verdict(data, *views):
    found, suspected = judge_noise(*data, [views] * 10)
    return ["found" if f else "suspected" if s else "-" for f, s in zip(found, suspected, strict=True)]


@pytest.mark.parametrize(
    ("count", "dim", "width", "expected"),
    [
        (20, 2, 0.1, "-"),
        (30, 2, 0.1, "found"),
        (80, 10, 0.1, "suspected"),  # fewer than 20 more than a quadratic's 66 terms
        (90, 10, 0.1, "found"),
        (90, 10, 1.0, "suspected"),  # no designs lie close
    ],
)
def test_noise_needs_enough_readings_and_close_designs(count, dim, width, expected):
    assert verdict(readings(count, dim, width), NOISY, NOISY, EXACT) == [expected, expected, "-"]


def test_close_designs_that_agree_put_the_noise_of_their_whole_task_in_doubt():
    assert verdict(readings(40, 2), JUMPY, NOISY, EXACT) == ["suspected", "suspected", "-"]
    apart = {name: {"outputs": [name]} for name in "fgc"}
    assert verdict(readings(40, 2, tasks=apart), JUMPY, NOISY, EXACT) == ["suspected", "found", "-"]


def test_stated_noise_needs_no_backing():
    assert verdict(readings(5, 2, noise={"f": 0.1}), JUMPY, EXACT, EXACT) == ["found", "-", "-"]


@pytest.mark.parametrize("seed", range(5))
def test_the_closest_pairs_are_those_of_a_search_through_all(seed):
    data = readings(40, 3, seed=seed)[1][0]
    distances = squareform(pdist(data.x)) + np.diag(np.full(40, np.inf))
    assert data.closest_pairs.shape == (10, 2)
    for pair in data.closest_pairs:
        assert distances[tuple(pair)] == distances.min()
        distances[pair] = distances[:, pair] = np.inf


def test_close_designs_agree_across_a_cliff_but_not_under_noise():
    posterior = SimpleNamespace(noisy=True, noise=0.1**2, warp=SimpleNamespace(forward=lambda y: y))
    rng = np.random.default_rng(0)

    def agreeing(function):
        data = (readings(40, 2, function=function, seed=seed)[1][0] for seed in range(20))
        return np.mean([NoiseView.of(posterior, each).agreeing for each in data])

    assert agreeing(lambda x: x[1] + (x[0] > 0.05)) > 9
    assert agreeing(lambda x: x[1] + rng.normal(0, 0.1)) == pytest.approx(0.8, abs=0.7)
    # These tie in most pairs, noisy as they are.
    assert agreeing(lambda x: round(x[1] + rng.normal(0, 0.3))) == 0
    assert agreeing(lambda x: max(0, x[1] + rng.normal(-0.15, 0.1))) < 1
