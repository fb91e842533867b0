"""Surrogate's error bars, covariances, samples, known noise and replicates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lattice_sampler import Surrogate
from lattice_sampler._learning import surrogate

X1 = np.linspace(0, 1, 20)[:, None]
U, TEST = np.split(np.random.default_rng(0).random((340, 3)), [40])
both = pytest.mark.parametrize("warp", [True, False])


def f(U):
    a, b, c = U.T
    return np.sin(5 * a) + 2 * b**2 + a * c + 3


def deviations(model, X):
    return model.predict(X, return_std=True)[1]


@both
@pytest.mark.parametrize("seed", range(3))
def test_the_uncertainty_of_the_mean_counts(warp, seed):
    noise = np.random.default_rng(seed).normal(size=20)
    found = deviations(Surrogate(noise=1, warp=warp).fit(X1, noise), X1)
    assert 20**-0.5 <= found.min() < 0.5


@both
@pytest.mark.parametrize("value", [0.0, 3.0, -1e200])
def test_one_run_or_a_constant_leaves_uncertainty_that_more_runs_lower(warp, value):
    models = [Surrogate((0, 1), warp=warp).fit(U[:n], np.full(n, value)) for n in (1, 5, 40)]
    one, few, many = (deviations(model, TEST).mean() for model in models)
    assert one > few > many > 0
    assert_allclose(models[0].predict(TEST), value)
    assert deviations(Surrogate(noise=2, warp=warp).fit(U[:1], [value]), U[:1]) >= 2


@both
@pytest.mark.parametrize("noise", ["auto", 0, 0.1])
def test_exact_repeats_change_nothing(warp, noise):
    rows = np.r_[0:20, 19:-1:-1, 4, 4]
    once, again = (Surrogate(noise=noise, warp=warp).fit(U[r], f(U[r])) for r in (rows[:20], rows))
    assert_array_equal(again.predict(TEST, return_std=True), once.predict(TEST, return_std=True))
    assert_array_equal(again.loo_predictions_, once.loo_predictions_[rows])


@both
def test_noisy_replicates_give_the_noise_and_cost_only_their_rows(warp, monkeypatch):
    monkeypatch.setattr(surrogate, "MAX_FITTED_RUNS", 25)
    X = np.tile(U[:25], (600, 1))
    model = Surrogate(warp=warp).fit(X, f(X) + np.random.default_rng(1).normal(0, 0.3, len(X)))
    assert model.noise_ == pytest.approx(0.3, rel=0.03)
    assert_allclose(model.predict(U[:25]), f(U[:25]), atol=0.05)
    assert_array_equal(model.loo_predictions_[:25], model.loo_predictions_[-25:])


def test_replicates_without_noise_are_averaged():
    model = Surrogate(noise=0).fit(np.vstack([U, U]), np.r_[f(U) - 0.1, f(U) + 0.1])
    assert_allclose(model.predict(TEST), f(TEST), atol=0.05)


@both
@pytest.mark.parametrize("bounds", [None, (0, 1), [(0, 1)] * 3 + [(0.3, 0.3)]])
def test_a_factor_that_never_varied_is_uncertain_elsewhere(warp, bounds):
    def at(value, rows=TEST):
        return np.column_stack([rows, np.full(len(rows), value)])

    model = Surrogate(bounds, warp=warp).fit(at(0.3, U), f(U))
    assert deviations(model, at(np.float32(0.3))).mean() < 0.05
    assert deviations(model, at(0.9)).min() > 0.2 * f(U).std()


def test_a_category_that_never_varied_is_uncertain_at_another_level():
    X = pd.DataFrame(U).add_prefix("x").assign(alloy="brass")
    model = Surrogate().fit(X, f(U))
    assert deviations(model, X.assign(alloy="Brass ")).max() < 0.01
    assert deviations(model, X.assign(alloy="steel")).min() > 0.2


@both
@pytest.mark.parametrize(
    ("distribution", "far"),
    [
        (stats.norm(), [5, 8, 12, 30]),
        (stats.Normal(), [-5, -8, -12, -30]),
        (stats.logistic(), [10, 30, 40, 60]),
        (stats.poisson(3), [12, 20, 30, 60]),
        (stats.uniform(), [2, 11, 20, 50]),
    ],
)
def test_uncertainty_keeps_growing_away_from_the_runs(warp, distribution, far):
    x = getattr(distribution, "ppf", None) or distribution.icdf
    x = x(np.linspace(0.03, 0.97, 15))[:, None]
    model = Surrogate([distribution], warp=warp).fit(x, x[:, 0] + 0.01 * x[:, 0] ** 2 + np.pi)
    assert (np.diff(deviations(model, np.array(far)[:, None])) > 0).all()


@both
def test_standard_errors_weigh_the_runs(warp):
    y_std = np.where(np.arange(40) % 4 == 0, 2.0, 0.01)
    y = f(U) + y_std * np.random.default_rng(0).normal(size=40)
    told, untold = (Surrogate(warp=warp).fit(U, y, given) for given in (y_std, None))
    assert np.std(told.predict(TEST) - f(TEST)) < 0.2 * np.std(untold.predict(TEST) - f(TEST))
    assert told.noise_ < 0.05
    assert deviations(told, U[1::4]).max() < 0.05


def test_one_standard_error_is_a_known_noise_and_each_response_has_its_own():
    y = np.column_stack([f(U), 10 * U[:, 0]]) + np.random.default_rng(0).normal(0, 0.1, (40, 2))
    model = Surrogate(noise=[0.1, "auto"], warp=False).fit(U, y)
    assert model.noise_[0] == 0.1
    assert model.noise_[1] == pytest.approx(0.1, rel=0.3)
    alone = Surrogate(noise=0, warp=False).fit(U, y[:, 0], y_std=0.1)
    assert_allclose(model.predict(TEST)[:, 0], alone.predict(TEST))


@pytest.mark.parametrize(
    ("noise", "y_std", "message"),
    [
        ([0.1, 0.2], None, "noise has 2 entries, but y has 1"),
        ([None], None, "noise must be"),
        ("auto", np.ones(39), r"y_std must be one number.*\(39, 1\)"),
        ("auto", -1, "y_std, column 0, holds -1"),
        ("auto", np.r_[np.ones(39), np.nan], "y_std, column 0, holds nan.*row 39"),
    ],
)
def test_bad_noise_is_refused(noise, y_std, message):
    with pytest.raises(ValueError, match=message):
        Surrogate(noise=noise).fit(U, f(U), y_std)


@both
def test_samples_and_deviations_agree_with_the_covariances(warp):
    X = np.column_stack([U, np.ones(40)])[:25]
    model = Surrogate(warp=warp).fit(X, np.column_stack([np.exp(f(U)), U[:, 1] ** 3])[:25])
    new = np.column_stack([TEST[[0, 1, 2, 0, 3]], [1, 1, 1, 1, 2]])
    mean, covariances = model.predict(new, return_cov=True)
    assert covariances.shape == (5, 5, 2)
    assert_allclose([mean, np.sqrt(covariances.diagonal()).T], model.predict(new, return_std=True))
    draws = model.sample_y(new, 20_000)
    assert_allclose(draws[0], draws[3], rtol=1e-3, atol=1e-4)
    for k in range(2):
        roots = np.sqrt(covariances[..., k].diagonal())
        assert_allclose((draws[:, k].mean(axis=1) - mean[:, k]) / roots, 0, atol=0.04)
        assert_allclose(
            (np.cov(draws[:, k]) - covariances[..., k]) / np.outer(roots, roots), 0, atol=0.04
        )


def test_shapes_seeds_and_limits_of_joint_predictions():
    model, new = Surrogate(warp=False).fit(U, f(U)), np.vstack([TEST[:3], [np.nan] * 3])
    assert np.isnan(model.predict(new, return_cov=True)[1]).sum(axis=1).tolist() == [1, 1, 1, 4]
    assert np.isnan(model.sample_y(new, 2)).tolist() == [[False] * 2] * 3 + [[True] * 2]
    assert_array_equal(model.sample_y(TEST[:3]), model.sample_y(TEST[:3], random_state=0))
    assert (model.sample_y(TEST[:3]) != model.sample_y(TEST[:3], random_state=1)).all()
    with pytest.raises(ValueError, match="At most one of return_std and return_cov"):
        model.predict(new, True, True)
    with pytest.raises(ValueError, match="X has 5,001 rows"):
        model.sample_y(np.zeros((5001, 3)))


def test_extreme_standard_errors_pin_a_run_or_leave_it_out():
    y_std = np.r_[1e200, np.full(39, 1e-160)]
    model = Surrogate(noise=0).fit(U, f(U) + (y_std > 1), y_std)
    assert_allclose(model.predict(U), f(U), atol=0.02)


@pytest.mark.parametrize("seed", range(5, 9))
def test_no_prediction_is_surer_than_the_mean_of_all_runs(seed):
    """Where a strong warp is flat, the processes alone sometimes claim to be."""
    y = np.exp(10 * X1[:, 0] - 5) + np.random.default_rng(seed).normal(0, 0.01, 20)
    found = deviations(Surrogate(noise=0.01).fit(X1, y), np.linspace(-1, 1, 50)[:, None])
    assert found.min() >= 0.999 * 0.01 / np.sqrt(20)


def fits_to_unit_noise(slope, seeds, **options):
    """Yield fits to a linear effect of the first factor, whose standard deviation is `slope`."""
    for seed in seeds:
        X = stats.qmc.LatinHypercube(3, rng=seed).random(30)
        y = slope * np.sqrt(12) * X[:, 0] + np.random.default_rng(seed).normal(size=len(X))
        yield Surrogate((0, 1), **options).fit(X, y), y


@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.slow
def test_noise_is_not_fitted_as_signal(slope):
    noises = np.array([model.noise_ for model, _ in fits_to_unit_noise(slope, range(20))])
    assert np.mean(noises < 0.5) <= 0.2
    assert np.mean(noises) > 0.8


@pytest.mark.slow
def test_a_few_runs_of_a_bumpy_response_are_not_taken_for_noise():
    def noise_share(seed):
        X = stats.qmc.LatinHypercube(2, rng=seed).random(11)
        y = np.sin(6 * X[:, 0]) + 0.5 * np.cos(7 * X[:, 1])
        return Surrogate((0, 1)).fit(X, y).noise_ / y.std()

    assert np.mean([noise_share(seed) for seed in range(24)]) < 0.27


@pytest.mark.slow
def test_a_known_noise_alone_gives_the_mean_of_the_runs_and_intervals_that_cover():
    shifts, covered = [], []
    for model, y in fits_to_unit_noise(0, range(12), noise=1):
        mean, std = model.predict(TEST, return_std=True)
        shifts.append(abs(mean.mean() - y.mean()))
        covered.append(np.abs(mean) < 1.96 * std)
    assert np.median(shifts) < 0.08
    assert np.mean(covered) > 0.8
