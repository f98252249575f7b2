"""What the chains make of outputs whose form is known."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

from pesmoc_dist.model.data import NOISE_CHANCE
from pesmoc_dist.model.gp import gpy, hyper
from pesmoc_dist.model.gp.chain import FIRST_BLOCK, Chain
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.sample import sd_scale
from tests.model.data import observed, posterior
from tests.seeds import usually


def untold(x, y, **more):
    return replace(observed(x, y, **more), noise_chance=NOISE_CHANCE)


def draws(data, count, seed=0):
    """Successive samples of one chain."""
    rng, chain, start = np.random.default_rng(seed), None, gpy.most_probable(data)
    for _ in range(count):
        chain = Chain.after(chain, start, data, rng)
        yield Gp.fit(chain.hyperparameters, data, Counter())


def share_noisy(data, count=30):
    return np.mean([gp.noisy for gp in draws(data, count)])


def predicted(gp, points):
    return gp.warp.inverse(gp.at(points).means[0])


@pytest.mark.parametrize("turned", [False, True])
def test_a_bowl_off_the_centre_is_followed_into_the_corners(turned):
    def is_followed(seed):
        rng = np.random.default_rng(seed)
        place, weights = rng.uniform(0.15, 0.85, 12), rng.uniform(0.7, 1.0, 12)
        axes = special_ortho_group.rvs(12, random_state=rng) if turned else np.eye(12)
        x = np.vstack([rng.random((40, 12)), rng.integers(2, size=(30, 12))])
        y = (((x - place) @ axes * weights) ** 2).sum(1)
        *_, gp = draws(untold(x[:40], y[:40]), 3)
        return np.abs(predicted(gp, x[40:]) / y[40:] - 1).mean() < 0.12

    assert usually(is_followed)


def test_an_output_that_one_input_scales_is_learnt_with_the_others_trend():
    def is_learnt(seed):
        x = np.random.default_rng(seed).random((160, 8))
        y = (1 + ((x[:, 1:] - 0.3) ** 2).sum(1)) * np.cos(3 * x[:, 0])
        *_, gp = draws(untold(x[:70], y[:70]), 5)
        return np.std(predicted(gp, x[70:]) - y[70:]) < 0.03 * y.std()

    assert usually(is_learnt)


def test_ripples_are_told_from_noise_of_the_same_size():
    def are_told_apart(seed):
        rng = np.random.default_rng(seed)
        x = rng.random((60, 1))
        rippled, noisy = 0.03 * np.sin(70 * x[:, 0]), 0.02 * rng.standard_normal(60)
        shares = [share_noisy(untold(x, np.sin(3 * x[:, 0]) + rough)) for rough in (rippled, noisy)]
        return shares[0] < 0.1 and shares[1] > 0.9

    assert usually(are_told_apart)


def test_without_information_the_texture_keeps_to_its_prior():
    gps = list(draws(untold(np.array([[0.0], [0.5], [1.0]]), np.array([0.0, 1.0, 0.3])), 600))
    assert np.mean([gp.noisy for gp in gps]) == pytest.approx(NOISE_CHANCE, abs=0.08)
    rippled = np.mean([gp.kernel.ripple > 0 for gp in gps])
    assert rippled == pytest.approx(hyper.RIPPLE_CHANCE * (1 - NOISE_CHANCE), abs=0.08)


def test_noise_that_only_later_results_show_is_learnt():
    x, rng = np.random.default_rng(0).random((500, 2)), np.random.default_rng(0)
    y = np.sin(3 * x).sum(1) + 0.01 * rng.standard_normal(500) * (np.arange(500) >= FIRST_BLOCK)
    y[:2] = y.min() - 1e-3, y.max() + 1e-3  # the first block always has the extremes
    x[:2] = x[[y[2:].argmin() + 2, y[2:].argmax() + 2]]
    *_, gp = draws(untold(x, y), 10)
    assert np.sqrt(gp.noise) * gp.warp.scale * gp.warp.span == pytest.approx(0.01, rel=0.4)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(3, 1100), st.integers(1, 4))
def test_blocks_hold_each_leading_observation_once(count, dim):
    rng = np.random.default_rng(count)
    data = observed(rng.random((count, dim)), rng.random(count), priority=rng.permutation(count))
    blocked, ends = data.in_blocks(160, 64, np.ones(dim))
    assert sorted(blocked.y) == sorted(data.leading().y) and ends[-1] == len(blocked.y)
    assert sorted(blocked.y[: ends[1]]) == sorted(data.leading(160).y)
    assert all(0 < size <= 64 for size in np.diff(ends)[1:])


def test_blocks_are_neighbours_in_the_input_that_matters():
    x = np.random.default_rng(0).random((416, 3))
    blocked, ends = observed(x, x[:, 0]).in_blocks(160, 64, np.array([100.0, 0.1, 100.0]))
    assert sum(np.ptp(block) for block in np.split(blocked.x[:, 1], ends[1:-1])[1:]) < 1


@pytest.mark.parametrize("log_amplitude", [-4.0, 4.0])
def test_the_scaled_sd_gives_95_percent_whatever_the_amplitude(log_amplitude):
    covered, wrong = [], Hyperparameters.typical(3)._replace(log_amplitude=log_amplitude, log_noise=3.0)
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x, y = rng.random((80, 3)), rng.standard_t(4, 80)
        gp = posterior(observed(x[:30], y[:30], learnt=True), wrong)
        at = gp.at(x[30:])
        sds = sd_scale(gp) * np.sqrt(at.variance + gp.noise)
        covered.append(np.mean(np.abs(gp.warp.forward(y[30:]) - at.means[0]) <= 1.96 * sds))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_a_reading_that_has_a_twin_does_not_narrow_the_sd():
    x = np.random.default_rng(0).random((30, 3)).repeat(2, axis=0)
    assert sd_scale(posterior(observed(x, np.sin(9 * x).sum(1)), Hyperparameters.typical(3))) == 1.0
