"""Many responses, modelled through their principal components."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from lattice_sampler import Surrogate, next_batch

U, TEST = np.split(np.random.default_rng(0).random((240, 3)), [40])
TIMES = np.linspace(0, 1, 300)


def curves(U):
    """A damped swing, with a tiny response of its own and a constant after it."""
    a, b, c = U.T[:, :, None]
    swing = (1 + c) * np.exp(-3 * a * TIMES) * np.cos((4 + 5 * b) * TIMES)
    return np.hstack([1e6 * swing, 1e-9 * np.sin(4 * c) * a, 0 * a + 7])


def errors(model, columns=slice(None)):
    truth = curves(TEST)[:, columns]
    return np.sqrt(np.mean((model.predict(TEST) - truth) ** 2, axis=0)) / truth.std(axis=0).clip(
        1e-20
    )


@pytest.fixture(scope="module")
def model():
    return Surrogate((0, 1), warp=False).fit(U, curves(U))


def test_a_curve_costs_a_few_models_and_loses_no_response(model):
    assert len(model._fitted.model.ensembles) <= 14
    columns = [0, 50, 150, 299, 300]
    apart = errors(Surrogate((0, 1), warp=False).fit(U, curves(U)[:, columns]), columns)
    assert (errors(model)[columns] < 1.5 * apart + 0.02).all()
    assert errors(model)[300] < 1.01 * apart[-1]
    assert_allclose(model.predict(TEST)[:, -1], 7)
    assert_allclose(model.predict(U)[:, :300], curves(U)[:, :300], atol=3e4)


def test_attributes_stds_and_samples_are_for_each_response(model):
    assert (model.length_scales_.shape, model.noise_.shape) == ((302, 3), (302,))
    assert model.length_scales_[300, 1] > 10 * model.length_scales_[150, 1]
    apart = Surrogate((0, 1), warp=False).fit(U, curves(U)[:, 100::50])
    ours, expected = (
        np.std(left_out - curves(U)[:, 100::50], axis=0)
        for left_out in (model.loo_predictions_[:, 100::50], apart.loo_predictions_)
    )
    assert np.abs(np.log(ours / expected)).mean() < 0.7
    mean, std = model.predict(TEST, return_std=True)
    assert std.min() > 0
    assert np.mean(np.abs(mean - curves(TEST)) <= 2 * std) > 0.85
    draws = model.sample_y(TEST[:2], 2000)
    assert_allclose(draws.std(axis=2)[:, :301], std[:2, :301], rtol=0.1)
    assert np.corrcoef(draws[0, 150], draws[0, 151])[0, 1] > 0.99


def test_noise_and_failures_in_a_field():
    y = curves(U)[:, :300] / 1e6 + np.random.default_rng(1).normal(0, 0.02, (40, 300))
    y[3], y[5:8, 200] = np.nan, np.nan
    model = Surrogate((0, 1), warp=False).fit(U, y)
    assert_array_equal(np.isnan(model.loo_predictions_), np.isnan(y))
    assert np.median(model.noise_) == pytest.approx(0.02, rel=0.4)
    apart, truth = Surrogate((0, 1), warp=False).fit(U, y[:, ::30]), curves(TEST)[:, :300:30] / 1e6
    assert np.std(model.predict(TEST)[:, ::30] - truth) < 1.1 * np.std(apart.predict(TEST) - truth)


def test_unrelated_responses_are_modelled_apart():
    y = np.sin(U @ np.random.default_rng(2).normal(0, 6, (3, 18)))
    assert len(Surrogate(warp=False).fit(U, y)._fitted.model.ensembles) == 18


@pytest.mark.slow
def test_a_batch_for_a_curve(model):
    for threshold in (None, [None] * 50 + [5e5] + [None] * 251):
        batch = next_batch(4, (0, 1), U, curves(U), model=model, threshold=threshold, rng=0)
        assert pdist(batch).min() > 0.05
    assert np.abs(curves(batch)[:, 50] - 5e5).max() < 0.25 * curves(TEST)[:, 50].std()
