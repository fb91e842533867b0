"""Sobol indices, against exact ones and against SciPy's estimator."""

import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from lattice_sampler import Surrogate, make_design
from lattice_sampler._learning.models import validation
from lattice_sampler._learning.models.fitting.all_responses import fit_model
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._learning.sensitivity import sobol
from lattice_sampler._learning.sensitivity.extrapolation import warn_of_extrapolation
from lattice_sampler._learning.uncertainty import fit_quality, sample_paths
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._space.regions.cube import Cube


def ishigami(X):
    a, b, c = X.T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def ishigami_indices():
    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8
    joint = 0.1**2 * np.pi**8 * (1 / 18 - 1 / 50)
    parts = np.array([[first, second, 0], [first + joint, second, joint]])
    return parts / (first + second + joint)


G_WEIGHTS = np.array([0, 1, 4.5, 9])


def g_function(X):
    return ((np.abs(4 * X - 2) + G_WEIGHTS) / (1 + G_WEIGHTS)).prod(axis=1)


def product_indices(parts):
    """Return the indices of a product of independent terms with means of 1 and these variances."""
    product = (1 + parts).prod()
    return np.array([parts, parts * product / (1 + parts)]) / (product - 1)


G_INDICES = product_indices(1 / (3 * (1 + G_WEIGHTS) ** 2))
EXACT = [
    pytest.param(ishigami, [(-np.pi, np.pi)] * 3, ishigami_indices(), id="Ishigami"),
    pytest.param(g_function, [(0, 1)] * 4, G_INDICES, id="g-function"),
]


def estimates(found):
    return np.array([found.first_order, found.total_order])


def intervals(found):
    """Return the low ends and the high ends, each shaped like `estimates`."""
    return np.swapaxes([found.first_order_interval, found.total_order_interval], 0, 1)


def uniform(n, d, seed=0):
    return stats.qmc.LatinHypercube(d, rng=seed).random(n)


def unit_distributions(d):
    return Distributions(Encoder(Cube.unit(d).space, {}))


def standard_fit(X, y, bounds=(0, 1)):
    return Surrogate(bounds, warp=False).fit(X, y)


@pytest.mark.parametrize(("function", "bounds", "exact"), EXACT)
def test_exact_indices_are_found_and_covered(function, bounds, exact):
    X = make_design(100, bounds, rng=0)
    found = Surrogate(bounds).fit(X, function(X)).sensitivity()
    low, high = intervals(found)
    assert_allclose(estimates(found), exact, atol=0.03)
    assert ((low <= exact) & (exact <= high)).all()
    assert (high - low).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("n", [25, 50])
def test_intervals_cover_a_smooth_function_with_few_runs(n):
    amplitudes = np.array([0.8, 0.6, 0.4, 0.3, 0.2])
    exact, covered = product_indices(amplitudes**2 / 2), []
    for seed in range(8):
        X = uniform(n, 5, seed)
        y = (1 + amplitudes * np.cos(np.pi * X)).prod(axis=1)
        low, high = intervals(Surrogate((0, 1)).fit(X, y).sensitivity())
        covered.append((low <= exact) & (exact <= high))
    assert np.mean(covered) >= 0.9


def test_intervals_hold_the_models_uncertainty():
    X = uniform(60, 2)
    y = X[:, 0] + X[:, 1]
    noisy = y + np.random.default_rng(0).normal(0, 0.3, (6, len(y)))
    exact_low, exact_high = standard_fit(X, y).sensitivity().total_order_interval
    with pytest.warns(UserWarning, match="cross-validated R²"):
        low, high = standard_fit(X, noisy.T).sensitivity().total_order_interval
    assert (exact_high - exact_low < 0.01).all()
    # Each slope has a standard error of 0.3 √(12 / 60), and the index one of 1 / √2 times that.
    assert_allclose(np.mean(high - low), 2 * 1.96 * 0.3 * np.sqrt(12 / 60 / 2), rtol=0.35)


def test_draws_have_the_mean_and_the_covariance_of_the_predictions(monkeypatch):
    monkeypatch.setattr(sample_paths, "DRAWS", 4000)
    X, points = uniform(14, 2), uniform(6, 2, seed=1)
    model = Surrogate((0, 1)).fit(X, np.sin(5 * X[:, 0]) + np.cos(4 * X[:, 1]), y_std=0.05)
    functions = sample_paths.SamplePaths(
        model._learnt().model, uniform(128, 2, seed=2), np.random.default_rng(0)
    )
    drawn = functions.predict(points)[..., 0]
    means, covariances = model.predict(points, return_cov=True)
    deviations = np.sqrt(covariances.diagonal())
    assert_allclose((drawn.mean(axis=1) - means) / deviations, 0, atol=0.15)
    assert_allclose((np.cov(drawn) - covariances) / np.outer(deviations, deviations), 0, atol=0.15)


def test_sums_in_blocks_give_scipys_estimates(monkeypatch):
    monkeypatch.setattr(sobol, "HELD_VALUES", 100)
    distributions = unit_distributions(3)
    a, b = distributions.samples(2, 64, np.random.default_rng(0))
    mixed = [ishigami(np.where(np.arange(3) == k, b, a))[None] for k in range(3)]
    values = {"f_A": ishigami(a)[None], "f_B": ishigami(b)[None], "f_AB": np.array(mixed)}
    mean = np.mean([values["f_A"], values["f_B"]])
    ours = sobol.shares(sobol.variances(lambda X: ishigami(X)[:, None] - mean, a, b, distributions))
    assert_allclose(ours[..., 0], estimates(stats.sobol_indices(func=values, n=64)))


def test_each_kind_of_factor_has_its_own_distribution():
    bounds = {
        "alloy": ["A", "B", "C"],
        "fixed": (2, 2),
        "normal": stats.norm(5, 1),
        "log": stats.loguniform(1, np.exp(3)),
        "count": stats.binom(4, 0.5),
        "skewed": stats.beta(2, 3, scale=5),
        "idle": (0, 1),
    }
    X = make_design(60, bounds, rng=0, as_frame=True)
    y = X["alloy"].map({"A": 0, "B": 3, "C": 0}).astype(float)
    y += X["normal"] + np.log(X["log"]) + X["count"] + X["skewed"]
    found = standard_fit(X, y, bounds).sensitivity()
    variances = np.array([2, 0, 1, 0.75, 1, 1, 0])
    assert found.names == list(bounds)
    assert_allclose(estimates(found), [variances / variances.sum()] * 2, atol=0.005)
    assert_array_equal(estimates(found)[:, [1, 6]], 0)
    assert_array_equal(intervals(found)[:, :, 1], 0)
    assert_array_equal(intervals(found)[0, :, 6], 0)


def test_a_fixed_factor_that_varied_in_the_runs_is_held_at_its_value():
    X = uniform(40, 3)
    y = X[:, 0] * X[:, 1] + X[:, 2]
    found = standard_fit(X, y, [(0, 1), (0.75, 0.75), (0, 1)]).sensitivity()
    assert_allclose(found.total_order, [0.36, 0, 0.64], atol=0.01)
    assert found.total_order[1] == 0


def test_a_level_that_is_no_longer_in_the_bounds_does_not_count():
    X = {"alloy": ["A", "B", "C"] * 10, "load": uniform(30, 1)[:, 0]}
    y = np.tile([0, 1, 5], 10) + np.sqrt(3) * X["load"]
    with pytest.warns(UserWarning, match="'C'"):
        model = standard_fit(X, y, {"alloy": ["A", "B"], "load": (0, 1)})
    assert_allclose(model.sensitivity().total_order, [0.5, 0.5], atol=0.01)


def test_without_bounds_the_runs_give_the_ranges_and_the_names():
    X = pd.DataFrame(uniform(30, 2) * [1, 20], columns=["narrow", "wide"])
    found = standard_fit(X, X["narrow"] + X["wide"] / 10, None).sensitivity()
    variances = (np.ptp(X.to_numpy(), axis=0) * [1, 0.1]) ** 2
    assert found.names == ["narrow", "wide"]
    assert_allclose(found.first_order, variances / variances.sum(), atol=0.003)


def test_responses_get_a_row_each_whatever_their_units():
    X = uniform(20, 2)
    y = np.column_stack([1e9 + X[:, 0], 1e-200 * (X @ [1, 2]), np.full(20, 7.0)])
    y[3, 0] = np.nan
    found = standard_fit(X, y).sensitivity()
    assert_allclose(found.total_order, [[1, 0], [0.2, 0.8], [0, 0]], atol=0.003)
    low, high = intervals(found)
    assert ((low >= 0) & (low <= estimates(found)) & (estimates(found) <= high) & (high <= 1)).all()
    assert standard_fit(X, y[:, :1]).sensitivity().first_order.shape == (1, 2)


def test_a_positive_response_keeps_its_indices_in_any_unit():
    X = uniform(30, 2)
    y = np.exp(6 * X[:, 0] + 3 * X[:, 1])
    # The mean square of exp(a u) is this many times its squared mean.
    first, second = (a / 2 / np.tanh(a / 2) for a in (6, 3))
    exact = np.array([first - 1, second - 1]) / (first * second - 1)
    found = Surrogate((0, 1)).fit(X, 1e-6 * y).sensitivity()
    assert_allclose(found.first_order, exact, atol=0.01)
    assert np.ptp(intervals(found), axis=0).max() < 0.05


@pytest.mark.parametrize(
    ("d", "count"),
    [(2, 40), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(8, 400), (50, 2)])],
)
def test_a_curve_has_indices_at_each_point_in_bounded_memory(d, count):
    X, angles = uniform(10 + 4 * d, d), np.linspace(0, np.pi / 2, count)
    model = standard_fit(X, X[:, :2] @ [np.cos(angles), np.sin(angles)])
    tracemalloc.start()
    found = model.sensitivity()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found.total_order[:, 0], np.cos(angles) ** 2, atol=0.01)
    assert peak < 200e6
    assert str(found).count("first order") == min(count, 6)


def test_the_table_is_sorted_and_the_same_on_every_call():
    X = uniform(20, 3)
    model = standard_fit(X, X @ [1, 0, 2], dict.fromkeys(["small", "idle", "large"], (0, 1)))
    found = model.sensitivity()
    rows = [line.split() for line in str(found).splitlines()[1:]]
    assert [(row[0], row[1], row[5]) for row in rows] == [
        ("large", "0.800", "0.800"),
        ("small", "0.200", "0.200"),
        ("idle", "0.000", "0.000"),
    ]
    again = pickle.loads(pickle.dumps(model)).sensitivity()
    assert_array_equal(intervals(again), intervals(found))
    assert_array_equal(estimates(again), estimates(found))


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_model_agrees_with_scipy_on_its_predictions(version):
    path = Path(__file__).parents[2] / "stored" / f"format_{version}.pickle"
    model = pickle.loads(path.read_bytes())["surrogates"][0][0]

    def predict(U):
        columns = [4 * U[0], np.where(U[1] < 0.5, "x", "y"), np.floor(5 * U[2])]
        return model.predict(dict(zip("abc", columns, strict=True)))

    expected = stats.sobol_indices(func=predict, n=16_384, dists=[stats.uniform()] * 3, rng=0)
    found = model.sensitivity()
    assert_allclose(estimates(found), estimates(expected), atol=0.015)
    assert np.ptp(intervals(found), axis=0).max() < 0.3


CUBE = uniform(200, 3)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (CUBE / CUBE.sum(axis=1, keepdims=True), "only part of the bounds"),
        (CUBE[CUBE[:, 0] < CUBE[:, 1]], "depend on each other"),
        (CUBE * [1, 0.5, 1], "only part of the bounds of 'x1', so"),
    ],
)
def test_runs_in_part_of_the_bounds_give_a_warning(X, message):
    model = standard_fit(X, X[:, 0])
    with pytest.warns(UserWarning, match=message):
        model.sensitivity()


def test_a_level_that_was_never_run_gives_a_warning():
    X = {"load": np.linspace(0, 1, 20), "alloy": ["A", "B"] * 10}
    model = standard_fit(X, X["load"], {"load": (0, 1), "alloy": ["A", "B", "C"]})
    with pytest.warns(UserWarning, match="bounds of 'alloy'"):
        model.sensitivity()


@pytest.mark.parametrize(("n", "d"), [(3, 1), (4, 5), (10, 5), (40, 8), (1500, 3)])
def test_spread_runs_seldom_give_a_warning_however_few(n, d):
    distributions = unit_distributions(d)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(20):
            warn_of_extrapolation(uniform(n, d, seed), distributions)
    assert len(caught) <= 3


def test_there_must_be_a_fit_and_a_factor_that_varies():
    with pytest.raises(NotFittedError):
        Surrogate().sensitivity()
    with pytest.raises(ValueError, match="Every factor in the model's bounds is fixed"):
        standard_fit([[1.0], [1.0]], [2, 3], [(1, 1)]).sensitivity()


def test_r2_is_scikit_learns_score_of_predictions_from_fits_without_each_run(monkeypatch):
    X = uniform(25, 2)
    y = np.column_stack([np.sin(4 * X[:, 0]) + X[:, 1], X[:, 0] * X[:, 1]])
    y[3, 1] = np.nan
    model = standard_fit(X, y)
    expected = np.full_like(y, np.nan)

    def spy(training, **options):
        fitted = fit_model(training, **options)
        held = ~np.isin(X[:, 0], training.inputs.values[:, 0])
        assert np.isnan(expected[held]).all()
        expected[held] = fitted[0].predict(X[held], with_std=False)[0]
        return fitted

    monkeypatch.setattr(validation, "fit_model", spy)
    found = model.sensitivity()
    made = ~np.isnan(y.T)
    scores = [r2_score(y[rows, k], expected[rows, k]) for k, rows in enumerate(made)]
    assert_allclose(found.cross_validated_r2, scores, rtol=1e-9)
    assert f"cross-validated R² {scores[0]:.3f}" in str(found)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_is_not_trusted(seed):
    model = Surrogate((0, 1)).fit(uniform(30, 3, seed), np.random.default_rng(seed).normal(size=30))
    with pytest.warns(UserWarning, match="cross-validated R² is only .*Add runs"):
        found = model.sensitivity()
    assert found.cross_validated_r2 < 0.4
    assert str(found).endswith("cannot be trusted.")


def test_noise_that_is_known_or_replicated_does_not_count_against_a_model():
    X = np.tile(uniform(150, 2), (2, 1))
    noise = np.random.default_rng(0).normal(size=(2, 150))
    y = X.sum(axis=1) + 0.3 * stats.zscore(noise, axis=1).ravel()
    known = Surrogate((0, 1), noise=0.3, warp=False).fit(X[:150], y[:150])
    for model in (known, standard_fit(X, y)):
        assert 0.4 < model.sensitivity().cross_validated_r2 < 0.8
    with pytest.warns(UserWarning, match="repeat some runs or pass noise="):
        standard_fit(X[:150], y[:150]).sensitivity()


def test_the_warning_names_the_response_that_is_predicted_worst():
    X = uniform(20, 2)
    y = {"mass": X[:, 0], "hiss": np.random.default_rng(0).normal(size=20)}
    with pytest.warns(UserWarning, match="for hiss, so"):
        assert standard_fit(X, y).sensitivity().cross_validated_r2[0] > 0.99


def test_what_the_validation_shows_to_be_missed_may_belong_to_any_factor(monkeypatch):
    monkeypatch.setattr(fit_quality, "r_squared", lambda *_: np.array([0.9]))
    X = uniform(20, 3) * [1, 1, 0]
    found = standard_fit(X, X[:, 0], [(0, 1), (0, 1), (0, 0)]).sensitivity()
    assert_allclose(found.total_order_interval, [[0.95, 0, 0], [1, 0.05, 0]], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("function", "bounds", "exact"), EXACT)
def test_the_intervals_cover_or_the_call_warns(function, bounds, exact):
    covered = []
    for seed, n in enumerate([15, 20, 30, 40, 50, 60, 70, 80, 90, 100]):
        X = make_design(n, bounds, rng=seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = intervals(Surrogate(bounds).fit(X, function(X)).sensitivity())
        covered.append(((low <= exact) & (exact <= high)) | bool(caught))
    assert np.mean(covered) >= 0.9
