"""`calibrate` against posteriors that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lattice_sampler import Surrogate, make_design, plot
from lattice_sampler._learning.uncertainty.calibrate import _hints, _is_moved_by
from lattice_sampler._learning.uncertainty.measurements import Likelihood, Misfits, _common_factors
from lattice_sampler._learning.uncertainty.tempering import Hint, tempered_samples

PRIOR = {"a": stats.norm(), "b": stats.norm()}
MATRIX = np.array([[1, 0.8], [1, 1.2], [0.5, 0.3]])
MEASURED = MATRIX @ [0.7, -0.2]


@pytest.fixture(scope="module")
def linear():
    X = 1.5 * make_design(20, PRIOR, rng=0)
    return Surrogate(PRIOR, warp=False).fit(X, pd.DataFrame(X @ MATRIX.T, columns=list("uvw")))


@pytest.mark.parametrize(
    ("measured", "std", "used"),
    [
        (MEASURED, 0.05, [0, 1, 2]),
        ([MEASURED[0], np.nan, MEASURED[2]], [0.05, np.nan, 0.05], [0, 2]),
        ({"V": MEASURED[1]}, {"v": 0.05}, [1]),
    ],
)
def test_a_linear_model_has_the_conjugate_posterior(measured, std, used, linear):
    posterior = linear.calibrate(measured, std, rng=0)
    covariance = np.linalg.inv(np.eye(2) + MATRIX[used].T @ MATRIX[used] / 0.05**2)
    mean, stds = (
        covariance @ MATRIX[used].T @ MEASURED[used] / 0.05**2,
        covariance.diagonal() ** 0.5,
    )
    found = np.array([posterior.median, *posterior.interval])
    assert_allclose((found - mean) / stds, [[0, 0], [-1.96] * 2, [1.96] * 2], atol=0.25)
    assert_allclose(np.cov(posterior.samples.T), covariance, rtol=0.15)
    assert posterior.names == ["a", "b"]


def test_a_fixed_factor_and_the_same_seed(linear):
    first, second = (linear.calibrate(MEASURED, 0.05, {"b": -0.2}, rng=1) for _ in range(2))
    assert_array_equal(first.samples, second.samples)
    assert_allclose(first.median, [0.7, -0.2], atol=0.01)
    assert len(plot.plot_posterior(first).axes) == 1
    pyplot.close("all")


def test_two_narrow_modes_get_their_weights():
    centres, rng = np.array([[0.3, 1, 0], [-1.2, -1, 0]]), np.random.default_rng(0)

    def log_likelihood(Z):
        return np.logaddexp(*(-((Z - centre) ** 2).sum(axis=1) / 2e-4 for centre in centres))

    hints = [Hint(centre, 1e4 * np.eye(3)) for centre in centres]
    samples = tempered_samples(log_likelihood, rng.normal(size=(307, 3)), hints, 10, rng)
    densities = stats.norm.pdf(centres).prod(axis=1)
    assert np.mean(samples[:, 1] > 0) == pytest.approx(densities[0] / densities.sum(), abs=0.08)
    assert samples[:, 2].std() == pytest.approx(0.01, rel=0.1)


def test_a_narrow_mode_at_a_hint_is_found_beside_a_broad_one():
    hint, rng = np.full((1, 5), 0.5), np.random.default_rng(0)

    def log_likelihood(Z):
        narrow = stats.norm.logpdf(Z, hint, 0.01).sum(axis=1) + np.log(9)
        return np.logaddexp(narrow, stats.norm.logpdf(Z, -hint, 0.1).sum(axis=1))

    hints = [Hint(hint[0] + 0.003, 1e4 * np.eye(5))]
    samples = tempered_samples(log_likelihood, rng.normal(size=(307, 5)), hints, 10, rng)
    assert np.mean(samples[:, 0] > 0) == pytest.approx(0.9, abs=0.1)


def test_a_thin_curved_ridge_is_sampled_to_its_ends():
    """The data tie three factors to curves in three others, whose posterior is known exactly."""
    std = 0.03

    def log_likelihood(Z):
        return -((Z[:, 3:] - 0.15 * Z[:, :3] ** 2) ** 2).sum(axis=1) / (2 * std**2)

    hints = [Hint(np.zeros(6), np.diag(np.repeat([0, std**-2], 3)))]

    def spread(rng):
        samples = tempered_samples(log_likelihood, rng.normal(size=(307, 6)), hints, 10, rng)
        return samples[:, :3].std()

    grid = np.linspace(-4, 4, 801)
    densities = stats.norm.pdf(grid) * stats.norm.pdf(0.15 * grid**2)
    expected = np.sqrt(np.average(grid**2, weights=densities))
    found = np.mean([spread(rng) for rng in np.random.default_rng(0).spawn(4)])
    assert found == pytest.approx(expected, rel=0.13)


def test_a_hint_has_the_curvature_of_the_likelihood(linear):
    likelihood = Likelihood(linear._learnt().model, MEASURED, np.full(3, 0.05), np.eye(3))
    hint = _hints(likelihood, linear._distributions(None))[0]
    assert_allclose(hint.curvature, MATRIX.T @ MATRIX / 0.05**2, rtol=0.02)


def test_a_category_is_calibrated_and_drawn():
    bounds = {"x": (0, 1), "metal": ["tin", "zinc"]}
    X = make_design(20, bounds, as_frame=True, rng=0)
    model = Surrogate(bounds, warp=False).fit(X, np.column_stack([X["x"], X["metal"] == "tin"]))
    posterior = model.calibrate([0.4, 1], [0.05, 0.5], rng=0)
    assert np.mean(posterior.samples[:, 1] == "tin") == pytest.approx(
        1 / (1 + np.exp(-2)), abs=0.04
    )
    assert_allclose(posterior.median, [0.4, np.nan], atol=0.01)
    assert "tin 8" in str(posterior) or "tin 9" in str(posterior)
    assert model.predict(posterior.samples).shape == (len(posterior.samples), 2)
    margin, pair, _ = plot.plot_posterior(posterior).axes
    assert [label.get_text() for label in pair.get_yticklabels()] == ["tin", "zinc"]
    assert sum(bar.get_height() for bar in margin.containers[1]) == pytest.approx(1)
    pyplot.close("all")
    with pytest.raises(ValueError, match="'iron', which is not among the levels"):
        model.calibrate([0.4, 1], 0.1, {"metal": ["tin", "iron"]})


def test_a_factor_that_is_pinned_to_one_of_many_levels_is_drawn():
    X = np.arange(0, 30, 3)[:, None]
    posterior = Surrogate([range(30)], warp=False).fit(X, X[:, 0]).calibrate(12, 0.01, rng=0)
    assert_array_equal(posterior.samples, 12)
    assert plot.plot_posterior(posterior).axes[0].get_xlim() == (11, 13)
    pyplot.close("all")


def test_the_likelihood_is_that_of_the_whole_covariance_matrix():
    rng = np.random.default_rng(0)
    misfits = Misfits(rng.normal(size=(1, 9)), rng.normal(size=(1, 9, 3)), rng.random((1, 9)))
    matrix = np.diag(1 + misfits.own[0]) + misfits.common[0] @ misfits.common[0].T
    expected = stats.multivariate_normal(cov=matrix).logpdf(misfits.residuals[0])
    assert -(sum(misfits.chi_squares()) + 9 * np.log(2 * np.pi)) / 2 == pytest.approx(expected)


def test_responses_that_err_together_are_correlated():
    shared, own = np.random.default_rng(0).normal(size=(2, 200))
    loadings = _common_factors(np.column_stack([shared, -50 * shared, own]))
    assert_allclose(loadings @ loadings.T, [[1, -1, 0], [-1, 1, 0], [0, 0, 1]], atol=0.25)


def test_measurements_that_nothing_fits_are_warned_of(linear):
    with pytest.warns(UserWarning, match="No setting of the factors fits"):
        linear.calibrate(MEASURED + np.array([0, 0, 1]), 0.05, rng=0)


def test_a_poor_model_widens_the_posterior_and_says_so():
    X = np.linspace(0, 1, 4)[:, None]
    model = Surrogate((0, 1), warp=False).fit(X, np.exp(2 * X[:, 0]))
    with pytest.warns(UserWarning, match="surrogate's error .* limits the posterior"):
        (low,), (high,) = model.calibrate(np.e, 1e-4, rng=0).interval
    assert high - low > 0.01
    assert low < 0.5 < high


def test_a_model_that_is_poor_only_in_the_tail_of_the_posterior_says_so():
    X = np.linspace(0, 0.7, 40)[:, None]
    model = Surrogate((0, 1), warp=False).fit(X, np.sin(60 * X[:, 0]))
    with pytest.warns(UserWarning, match="surrogate's error .* limits the posterior"):
        posterior = model.calibrate(0.0, 0.3, rng=0)
    assert np.mean(posterior.samples > 0.7) < 0.45


def test_a_few_poor_samples_limit_the_answer_only_if_they_set_the_end_of_an_interval():
    scores = np.random.default_rng(0).normal(size=(2000, 2))
    is_poor = np.arange(2000) < 100
    assert not _is_moved_by(is_poor, scores)
    scores[is_poor, 1] += 4
    assert _is_moved_by(is_poor, scores)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MEASURED, -1), "std must be positive and finite"),
        ((MEASURED, [1, np.nan, 1]), "got nan at position 1"),
        ((MEASURED, [1, 1]), "std must have one number for each of the model's 3"),
        ((1.0, 1), "measured must have one number for each"),
        (([np.nan] * 3, 1), "at least one number"),
        (({"z": 1}, 1), r"measured names \['z'\]"),
        ((["a"] * 3, 1), "measured must be an array of real numbers"),
        ((MEASURED, 1, {"a": 0, "b": 0}), "Every factor is fixed"),
    ],
)
def test_bad_arguments(arguments, message, linear):
    with pytest.raises(ValueError, match=message):
        linear.calibrate(*arguments)
