import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pesmoc_dist.acquisition.ehvi.boxes import undominated
from pesmoc_dist.acquisition.ehvi.improvement import Improvement
from pesmoc_dist.history.hypervolume import hypervolume
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics.pareto import spread_out


def sphere(n, objectives, seed=0):
    points = np.abs(np.random.default_rng(seed).standard_normal((n, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def volume_left(boxes):
    """Of the boxes' parts above 0."""
    levels = np.pad(boxes.levels, [(0, 0), (1, 0)])
    low, high = (np.take_along_axis(levels, boxes.corners[:, side].T, 1) for side in range(2))
    return (high - low).prod(0) @ boxes.weights


@pytest.mark.parametrize("bend", [0.0, 3.0])
@pytest.mark.parametrize("objectives", [1, 2, 3, 4])
def test_expected_improvement_equals_monte_carlo(objectives, bend):
    rng, front, reference = np.random.default_rng(0), sphere(6, objectives), np.full(objectives, 1.3)
    warp = Warp(0.3, 2.0, bend, 0.2, 0.25)
    means, sds = warp.forward(np.full((objectives, 1), 0.5)), rng.uniform(0.3, 0.8, (objectives, 1))
    draws = warp.inverse(means + sds * rng.standard_normal((objectives, 4000))).T
    gains = np.array([hypervolume(np.vstack([front, y]), reference) for y in draws]) - hypervolume(
        front, reference
    )
    ours = Improvement(undominated(front, reference, rng), [warp] * objectives, np.ones(objectives))(
        means, sds
    )
    assert ours[0] == pytest.approx(gains.mean(), abs=3.5 * gains.std() / np.sqrt(len(gains)))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 12), st.integers(2, 5), st.integers(0, 99))
def test_the_boxes_tile_what_is_left_even_with_ties(n, objectives, seed):
    rng, reference = np.random.default_rng(seed), np.ones(objectives)
    points = rng.integers(0, 7, (n, objectives)) / 5
    assert volume_left(undominated(points, reference, rng)) + hypervolume(points, reference) == pytest.approx(
        1
    )


def test_a_sample_of_the_boxes_is_unbiased():
    front, reference = sphere(70, 6), np.ones(6)
    samples = [undominated(front, reference, np.random.default_rng(seed)) for seed in range(40)]
    assert samples[0].weights.max() > 1
    volumes = [volume_left(boxes) for boxes in samples]
    assert np.mean(volumes) == pytest.approx(1 - moocore.hypervolume(front, ref=reference), rel=0.05)


def test_a_large_fronts_hypervolume_is_close():
    front, reference = sphere(260, 6), np.full(6, 1.2)
    assert hypervolume(front, reference) == pytest.approx(moocore.hypervolume(front, ref=reference), rel=0.02)


def test_thinning_keeps_the_extremes():
    front = sphere(200, 3)
    kept = spread_out(front, 10)
    assert len(set(kept)) == 10 and set(front.argmin(0)) <= set(kept)
