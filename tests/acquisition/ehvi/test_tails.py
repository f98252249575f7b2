import numpy as np
import pytest
from scipy import stats

from pesmoc_dist.acquisition.ehvi.boxes import undominated
from pesmoc_dist.acquisition.ehvi.improvement import HEAVY_TAIL, Improvement
from pesmoc_dist.model.warp import Warp


def improvement(objectives, bend=0.0):
    boxes = undominated(np.full((1, objectives), 0.5), np.ones(objectives), np.random.default_rng(0))
    return Improvement(boxes, [Warp(0.0, 1.0, bend, 0.0, 1.0)] * objectives, np.ones(objectives))


@pytest.mark.parametrize("bend", [0.0, 4.0])
@pytest.mark.parametrize("objectives", [1, 2, 6])
def test_the_improvement_keeps_falling_however_hopeless_a_design_is(objectives, bend):
    means = np.tile(np.geomspace(1.0, 1e4, 40), (objectives, 1))
    expected = improvement(objectives, bend)(means, np.full(means.shape, 0.01))
    assert (expected > 0).all() and (np.diff(np.log(expected)) < 0).all()


def test_far_out_it_is_that_of_students_t():
    shortfall = stats.t(2).expect(lambda t: -20 - t, ub=-20)
    assert improvement(1)(np.array([[2.5]]), np.array([[0.1]])) == pytest.approx(
        HEAVY_TAIL * 0.1 * shortfall, rel=1e-4, abs=0
    )
