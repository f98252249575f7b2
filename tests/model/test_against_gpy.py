"""GPy is the oracle; the warps are applied here, from their formula."""

from collections import Counter
from dataclasses import replace

import GPy
import numpy as np
import pytest

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.gpy import export
from pesmoc_dist.model.gp.kernel import Kernel
from pesmoc_dist.model.gp.likelihood import Factor, log_likelihood
from pesmoc_dist.model.observations import UNBENT
from tests.model.data import BENT, gpy_kernel, observations, posterior, with_features


def warped(x, gp):
    return with_features(x, gp.kernel)


def oracle(x, z, gp):
    noise = max(gp.noise - 1e-8, 0)  # GPy adds a jitter of 1e-8 of its own
    return GPy.models.GPRegression(warped(x, gp), z[:, None], gpy_kernel(gp.kernel), noise_var=noise)


@pytest.mark.parametrize("dim", [3, 4, 11])
@pytest.mark.parametrize("ripple", [0.0, 0.3])
def test_the_kernel_equals_gpys_at_every_distance(ripple, dim):
    rng = np.random.default_rng(0)
    lengths = np.array([0.02, 0.5, 30.0]) if dim == 3 else rng.uniform(0.5, 3.0, dim)
    kernel = Kernel(lengths, np.resize([0.0, 2.0, -3.0], dim), rng.random((3, dim)), ripple, 7.0, 0.6)
    a, b = rng.random((40, dim)), rng.random((30, dim))
    theirs = gpy_kernel(kernel).K(with_features(a, kernel), with_features(b, kernel))
    assert kernel.covariance(kernel.embed(a), kernel.embed(b)) == pytest.approx(theirs, abs=1e-10)
    assert kernel.variance(kernel.embed(a)) == pytest.approx(
        gpy_kernel(kernel).Kdiag(with_features(a, kernel))
    )


@pytest.mark.parametrize("noise", [{"learnt": True}, {}, {"sd": 0.2}], ids=str)
def test_the_posterior_equals_gpys(noise):
    data, points = observations(**noise), np.random.default_rng(1).random((20, 2))
    gp = posterior(data)
    assert gp.kernel.bends[0] > 0 > gp.kernel.bends[1] and (gp.warp.bend > 0) == ("sd" not in noise)
    assert gp.kernel.trend.all() and bool(gp.kernel.ripple) == ("learnt" not in noise)
    mean, cov = oracle(data.x, gp.warp.forward(data.y), gp).predict_noiseless(
        warped(points, gp), full_cov=True
    )
    at = gp.at(points)
    assert at.means[0] == pytest.approx(mean[:, 0], abs=1e-4)
    assert at.covariance(at) == pytest.approx(cov, abs=1e-5)
    assert at.variance == pytest.approx(np.diag(cov), abs=1e-5)
    if "sd" in noise:
        assert np.sqrt(gp.noise) * gp.warp.scale * gp.warp.span == pytest.approx(noise["sd"])


@pytest.mark.parametrize("n", [5, 14, 51])
@pytest.mark.parametrize("noise", [{"learnt": True}, {"sd": 0.2}], ids=str)
def test_the_likelihood_equals_gpys_plus_the_jacobian(noise, n):
    data = observations(n, **noise)
    gp, target = posterior(data), hyper.Target.of(data)
    at = np.maximum(data.y, np.sort(data.y)[1])  # the extreme counts with its neighbour's slope
    slopes = data.span * (gp.warp.forward(at + 1e-6) - gp.warp.forward(at - 1e-6)) / 2e-6
    expected = oracle(data.x, gp.warp.forward(data.y), gp).log_likelihood() + np.log(slopes).sum()
    assert log_likelihood(BENT.theta, target, Factor.blank(target))[0] == pytest.approx(expected, abs=1e-5)


def test_noise_that_varies_over_the_space_equals_gpys_heteroscedastic_model():
    data, slopes = replace(observations(learnt=True), random=True, bend_range=UNBENT), np.array([3.0, -1.0])
    sloped, points = BENT._replace(noise_slopes=slopes), np.random.default_rng(1).random((20, 2))
    gp, target = posterior(data, sloped), hyper.Target.of(data)
    z, unit = gp.warp.forward(data.y), gp.warp.scale * gp.warp.span
    noise = np.exp(BENT.log_noise + (data.x - 0.5) @ slopes)
    model = GPy.models.GPHeteroscedasticRegression(warped(data.x, gp), z[:, None], gpy_kernel(gp.kernel))
    model.het_Gauss.variance = noise[:, None]
    assert gp.noise_at(data.x) == pytest.approx(noise, rel=1e-5)
    mean, variance = model.predict_noiseless(warped(points, gp))
    assert gp.at(points).means[0] == pytest.approx(mean[:, 0], abs=1e-4)
    assert gp.at(points).variance == pytest.approx(variance[:, 0], abs=1e-5)
    expected = model.log_likelihood() + len(z) * np.log(data.span / unit)
    assert log_likelihood(sloped.theta, target, Factor.blank(target))[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("learnt", [False, True])
def test_a_variance_for_each_reading_equals_gpys_heteroscedastic_model(learnt):
    sd, points = np.linspace(0.01, 0.9, 15), np.random.default_rng(1).random((20, 2))
    data = observations(sd=sd, learnt=learnt)
    gp, target = posterior(data), hyper.Target.of(data)
    z, unit = gp.warp.forward(data.y), gp.warp.scale * gp.warp.span
    model = GPy.models.GPHeteroscedasticRegression(warped(data.x, gp), z[:, None], gpy_kernel(gp.kernel))
    model.het_Gauss.variance = ((sd / unit) ** 2 + learnt * np.exp(BENT.log_noise))[:, None]
    mean, variance = model.predict_noiseless(warped(points, gp))
    assert gp.at(points).means[0] == pytest.approx(mean[:, 0], abs=1e-5)
    assert gp.at(points).variance == pytest.approx(variance[:, 0], abs=1e-6)
    expected = model.log_likelihood() + len(z) * np.log(data.span / unit)
    assert log_likelihood(BENT.theta, target, Factor.blank(target))[0] == pytest.approx(expected, abs=1e-4)


def test_imagined_results_equal_a_refit():
    data, rng = observations(learnt=True), np.random.default_rng(2)
    gp, new, points = posterior(data), rng.random((3, 2)), rng.random((9, 2))
    surprises, before = rng.standard_normal((2, 3)), gp.at(new)
    results = (
        before.means + surprises @ np.linalg.cholesky(before.covariance(before) + gp.noise * np.eye(3)).T
    )
    after, means = gp.condition(new, gp.noise, surprises, Counter())
    assert means == pytest.approx(after.at(new).means)
    for draw in range(2):
        z = np.concatenate([gp.warp.forward(data.y), results[draw]])
        mean, variance = oracle(np.vstack([data.x, new]), z, gp).predict_noiseless(warped(points, gp))
        assert after.at(points).means[draw] == pytest.approx(mean[:, 0], abs=1e-6)
        assert after.at(points).variance == pytest.approx(variance[:, 0], abs=1e-6)
    for recovered, direct in zip(
        gp.before_conditioning(points, after.at(points))[:4], gp.at(points)[:4], strict=True
    ):
        assert recovered == pytest.approx(direct)


def test_leaving_one_out_equals_a_refit():
    data = observations(learnt=True)
    gp = posterior(data)
    z = gp.warp.forward(data.y)
    mean, variance = oracle(data.x[1:], z[1:], gp).predict(warped(data.x[:1], gp))
    assert [each[0] for each in gp.left_out()[1:]] == pytest.approx([mean.item(), variance.item()], abs=1e-6)


def test_the_likelihood_of_blocks_is_the_product_of_gpys():
    data, blocks = observations(90, sd=0.2).in_blocks(30, 20, np.ones(2))
    gp, target = posterior(data), hyper.Target.of(data, blocks)
    assert np.diff(blocks).min() >= 15 and len(blocks) == 6 and len(np.unique(data.y)) == 90
    z = gp.warp.forward(data.y)
    parts = zip(np.split(data.x, blocks[1:-1]), np.split(z, blocks[1:-1]), strict=True)
    expected = sum(oracle(*part, gp).log_likelihood() for part in parts) - 90 * np.log(gp.warp.scale)
    assert log_likelihood(BENT.theta, target, Factor.blank(target))[0] == pytest.approx(expected, abs=1e-4)


def test_the_exported_model_has_the_ripples_and_the_trend_also_in_its_file(tmp_path):
    gp, points = posterior(observations(sd=0.2)), np.random.default_rng(1).random((7, 2))
    model, inputs, _ = export(gp)
    x, at = inputs(points), gp.at(points)
    assert model.kern.lengthscale.values == pytest.approx(gp.kernel.lengths)
    model.save_model(str(tmp_path / "model"), compress=False)
    for each in (model, GPy.models.GPRegression.load_model(str(tmp_path / "model.json")), model.copy()):
        predicted = np.hstack(each.predict_noiseless(x))
        assert predicted == pytest.approx(np.column_stack([at.means[0], at.variance]), abs=1e-5)
