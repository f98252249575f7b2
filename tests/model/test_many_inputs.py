from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.data import Series
from pesmoc_dist.model.gp import gpy, hyper
from pesmoc_dist.model.gp.chain import STUCK, Chain
from pesmoc_dist.model.gp.fitting import GaussianProcesses
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.likelihood import Factor, log_likelihood
from pesmoc_dist.model.gp.posterior import TRIANGULAR_FROM, Gp, _locate
from tests.model.data import observed
from tests.seeds import usually


def exact(x, y, **more):
    return observed(x, y, bend_range=(0.0, np.inf), **more)


def fitted(data):
    rng, chain, start = np.random.default_rng(0), None, gpy.most_probable(data)
    for _ in range(5):
        chain = Chain.after(chain, start, data, rng)
    return Gp.fit(chain.hyperparameters, data, Counter())


@pytest.mark.parametrize("excess", [[0.1, 0.3, 0.2], [-1.0, 2.0, 0.5], [-4.0] + [2.0] * 39])
def test_the_length_scales_prior_is_the_stated_mixture(excess):
    owns = stats.norm(0, hyper.ALIKE_SD), stats.norm(0, hyper.UNLIKE_SD), stats.cauchy(0, hyper.OUTLIER_SCALE)
    levels, excess = np.linspace(-8, 8, 4001), np.array(excess)
    given_level = sum(own.pdf(excess - levels[:, None]).prod(1) for own in owns)
    density = integrate.trapezoid(stats.norm(0, hyper.LENGTH_SD).pdf(levels) * given_level, levels)
    constant = 0.5 * len(excess) * np.log(2 * np.pi)
    assert hyper.log_length_prior(excess) - constant == pytest.approx(np.log(density), abs=0.05)


def test_updated_distances_give_the_likelihood_of_fresh_ones():
    rng = np.random.default_rng(0)
    x = rng.random((30, 6))
    target, theta = hyper.Target.of(exact(x, np.sin(4 * x).sum(1))), Hyperparameters.typical(6).theta
    kept = Factor.blank(target)
    for k in rng.integers(len(theta), size=200):
        theta[k] = rng.normal(0, 5 if 6 <= k < 12 else 1)
        fresh = log_likelihood(theta, target, Factor.blank(target))
        assert log_likelihood(theta, target, kept) == pytest.approx(fresh, rel=1e-7)


def test_one_wavy_input_among_twenty_linear_ones_is_found():
    def is_found(seed):
        x = np.random.default_rng(seed).random((150, 21))
        y = 5 * np.sin(10 * x[:, 0]) + x[:, 1:].sum(1)
        gp = fitted(exact(x[:70], y[:70]))
        return np.std(gp.warp.inverse(gp.at(x[70:]).means[0]) - y[70:]) < 0.1 * x[:, 1:].sum(1).std()

    assert usually(is_found)


def test_an_output_that_is_zero_on_a_whole_face_is_still_learnt_elsewhere():
    x = np.random.default_rng(0).random((160, 8))
    x[:30, 0] = 1.0
    y = (1 + ((x[:, 1:] - 0.5) ** 2).sum(1)) * np.cos(np.pi / 2 * x[:, 0])
    gp = fitted(exact(x[:60], y[:60]))
    assert np.std(gp.warp.inverse(gp.at(x[60:]).means[0]) - y[60:]) < 0.4 * y[60:].std()


def test_ties_are_thinned_only_where_other_values_are_left_to_learn_from():
    x, y = np.arange(20.0)[:, None] / 20, np.maximum(np.arange(20.0) - 9, 0)
    untied = exact(x, y, priority=np.arange(20)[::-1]).untied()
    assert untied.y.tolist() == [0, *range(11)] and untied.y[untied.priority].tolist() == [
        *range(10, -1, -1),
        0,
    ]
    assert len(exact(x, np.sign(y)).untied().y) == 20


def test_the_triangular_product_of_a_long_history_equals_the_full_one():
    x = np.random.default_rng(0).random((TRIANGULAR_FROM + 15, 5))
    gp = Gp.fit(Hyperparameters.typical(5), exact(x[:-7], x[:-7, 0] ** 2), Counter())
    full = _locate(x[-7:], gp.columns, gp.whiten, gp.residuals, *gp.kernel)
    for ours, theirs in zip(gp.at(x[-7:])[:4], full, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-9)


def test_without_information_a_chain_keeps_to_the_prior_of_the_length_scales():
    x = np.repeat(np.full((1, 8), 0.5), 3, axis=0)
    data = observed(x, np.arange(3.0), learnt=True, ordered=False)
    rng, chain, levels = np.random.default_rng(0), None, []
    for _ in range(600):
        chain = Chain.after(chain, Hyperparameters.typical(8), data, rng)
        levels.append(np.median(chain.hyperparameters.log_lengths))
    assert np.mean(levels) == pytest.approx(hyper.typical_log_length(8), abs=0.5)


def test_a_stuck_chain_goes_on_from_the_likeliest():
    def is_freed(seed):
        x = np.random.default_rng(seed).random((70, 21))
        data, rng = exact(x, 5 * np.sin(10 * x[:, 0]) + x[:, 1:].sum(1)), np.random.default_rng(seed)
        good = Chain.after(None, gpy.most_probable(data), data, rng)
        poor = Hyperparameters(np.full(21, hyper.typical_log_length(21) - 3.0), np.zeros(21))
        alone = Chain.after(good._replace(hyperparameters=poor), poor, data, rng)
        key, only_output = (
            ("output", 0, FINE),
            SimpleNamespace(series=[[Series(FINE, 0, data)]], successes={}),
        )
        start = GaussianProcesses().starts(
            only_output, [{key: each.plain()} for each in (alone, good)], Counter()
        )[key]
        helped = Chain.after(alone, start, data, rng)
        was_stuck = alone.log_likelihood < good.log_likelihood - 2 * STUCK
        return was_stuck and helped.log_likelihood > good.log_likelihood - STUCK

    assert usually(is_freed)
