"""Surrogate, against scikit-learn's process and its own checks."""

import importlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils import estimator_checks

from lattice_sampler import Categorical, Surrogate, make_design
from lattice_sampler._learning import surrogate
from lattice_sampler._learning.models.fitting import one_response

RNG = np.random.default_rng(0)
U, TEST = RNG.random((70, 3)), RNG.random((300, 3))
BOUNDS = [(0, 10), (-1, 1), (100, 300)]


def scaled(unit):
    return stats.qmc.scale(unit, *np.transpose(BOUNDS))


def truth(unit):
    return 50 + 10 * np.sin(5 * unit[:, 0]) * (1 + unit[:, 1])


NOISY = truth(U) + RNG.normal(0, 0.5, 70)


def error(predictions, expected):
    return np.sqrt(np.mean((predictions - expected) ** 2))


@estimator_checks.parametrize_with_checks([Surrogate(warp=False)])
def test_estimator_checks_of_the_plain_process(estimator, check):
    check(estimator)


@pytest.mark.slow
@estimator_checks.parametrize_with_checks([Surrogate(), Surrogate((-3, 3), noise=0.1)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_feature_name_checks():
    estimator_checks.check_dataframe_column_names_consistency("Surrogate", Surrogate())


@pytest.mark.parametrize("noise", ["auto", 0.4])
def test_predictions_are_scikit_learns_at_the_same_kernel(noise):
    """A constant kernel of huge variance is an unknown mean."""
    model = Surrogate(BOUNDS, noise=noise, warp=False).fit(scaled(U), NOISY)
    deviation = model._fitted.model.ensembles[0].members[0].deviations[0] * np.ptp(NOISY)
    kernel = deviation**2 * Matern(model.length_scales_, nu=2.5) + ConstantKernel(1e8)
    oracle = GaussianProcessRegressor(kernel, alpha=model.noise_**2, optimizer=None)
    centred = NOISY - NOISY.mean()
    mean, std = oracle.fit(U, centred).predict(TEST, return_std=True)
    assert_allclose(
        model.predict(scaled(TEST), return_std=True), [mean + NOISY.mean(), std], rtol=1e-4
    )
    covariances = oracle.predict(TEST[:9], return_cov=True)[1]
    assert_allclose(model.predict(scaled(TEST[:9]), return_cov=True)[1], covariances, atol=1e-4)
    for i in (0, 33):
        rest = np.arange(70) != i
        left_out = oracle.fit(U[rest], centred[rest]).predict(U[[i]])[0] + NOISY.mean()
        assert model.loo_predictions_[i] == pytest.approx(left_out)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_fit_is_scikit_learns():
    kernel = ConstantKernel() * Matern([0.4] * 3, (0.03, 300), nu=2.5) + WhiteKernel(0.01)
    oracle = GaussianProcessRegressor(kernel, normalize_y=True).fit(U, NOISY)
    model = Surrogate(BOUNDS).fit(scaled(U), NOISY)
    assert_allclose(model.length_scales_[:2], oracle.kernel_.k1.k2.length_scale[:2], rtol=0.2)
    assert model.length_scales_[2] > 20
    assert model.noise_ == pytest.approx(0.5, rel=0.25)
    assert error(model.predict(scaled(TEST)), oracle.predict(TEST)) < 0.17


@pytest.mark.parametrize("noise", ["auto", 0])
@pytest.mark.slow
def test_a_simulator_without_noise_is_interpolated(noise):
    model = Surrogate(BOUNDS, noise=noise).fit(scaled(U), truth(U))
    assert_allclose(model.predict(scaled(U)), truth(U), atol=0.01)
    assert model.noise_ < 0.01
    assert cross_val_score(model, scaled(U), truth(U)).min() > 0.99


@pytest.mark.slow
def test_a_factor_that_acts_only_with_another_is_not_taken_for_noise():
    def ishigami(X):
        a, b, c = X.T
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    bounds = [(-np.pi, np.pi)] * 3
    test = make_design(500, bounds, rng=0)
    designs = [make_design(64, bounds, optimization="imse", rng=seed) for seed in range(3)]
    scores = [Surrogate(bounds).fit(X, ishigami(X)).score(test, ishigami(test)) for X in designs]
    assert min(scores) > 0.9


def test_a_rough_response_is_not_taken_for_noise():
    x, between = np.linspace(0, 1, 80)[:, None], np.linspace(0.01, 0.99, 57)[:, None]
    model = Surrogate().fit(x, np.sin(60 * x[:, 0]))
    assert error(model.predict(between), np.sin(60 * between[:, 0])) < 0.01


@pytest.mark.parametrize("seed", [3, 12])
def test_a_weak_factor_with_no_linear_effect_is_found(seed, monkeypatch):
    """On these runs of the wing weight function, both fixed starts lose the sweep angle."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "benchmarks")
    function, bounds = importlib.import_module("functions").FUNCTIONS["wing weight"]
    X = np.random.default_rng(seed).random((140, 14))
    y = function(*stats.qmc.scale(X[:, :10], *np.transpose(bounds)).T)
    assert Surrogate((0, 1), warp=False).fit(X, y).length_scales_[3] < 30


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_strong_factor_with_no_trend_is_found_among_many(seed):
    def simulate(U):
        x = U.T - 0.5
        return 5 * x[0] / (1 + x[1]) + 5 * (x[2] - x[3]) ** 2 + 40 * x[4] ** 3 - 5 * x[4] + x[5]

    X, test = make_design(160, (0, 1), d=16, n_trials=1, rng=seed), RNG.random((200, 16))
    assert error(Surrogate((0, 1)).fit(X, simulate(X)).predict(test), simulate(test)) < 0.2


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_responses_units_do_not_matter(scale):
    usual, extreme = (Surrogate().fit(U, NOISY * s).predict(TEST, True) for s in (1, scale))
    assert_allclose(np.array(extreme) / scale, usual, rtol=1e-3)


def test_categories_have_no_order_and_factors_keep_their_own_scales():
    def simulate(runs):
        effect = runs["kind"].map({"a": 0, "b": 3, "c": -1, "d": 2}).astype(float)
        return effect + np.log(runs["rate"]) + runs["load"] ** 2 + runs["k"] / 2

    bounds = {
        "kind": list("abcd"),
        "rate": stats.loguniform(1e-4, 1),
        "fixed": (2, 2),
        "load": stats.norm(),
        "k": stats.poisson(2),
    }
    X, test = (make_design(n, bounds, as_frame=True, rng=n) for n in (60, 300))
    models = [Surrogate(bounds | {"kind": list(k)}).fit(X, simulate(X)) for k in ("abcd", "cadb")]
    first, second = (model.predict(test[list(test)[::-1]].assign(note="")) for model in models)
    assert error(first, second) < 0.02
    assert error(first, simulate(test)) < 0.03 * simulate(test).std()
    assert np.isinf(models[0].length_scales_).tolist() == [False, False, True, False, False]
    with pytest.raises(ValueError, match="'e', which is not among its levels"):
        models[0].predict(test.assign(kind="e"))
    with pytest.warns(UserWarning, match="'d', which is not among its levels"):
        Surrogate(bounds | {"kind": list("abc")}).fit(X, simulate(X))


def test_without_bounds_text_is_categories():
    X = pd.DataFrame({"x": U[:, 0], "kind": np.where(U[:, 1] < 0.5, "a", "b")})
    model = Surrogate().fit(X, y := X["x"] + 5 * (X["kind"] == "a"))
    assert_allclose(model.predict(X), y, atol=0.01)
    with pytest.warns(UserWarning, match="'c', which is not among"):
        model.predict(X.assign(kind="c"))


def test_failed_runs_stay_out_and_responses_are_fitted_apart():
    y = np.column_stack([NOISY, np.where(np.arange(70) < 9, np.nan, 1e6 * U[:, 2])])
    both = Surrogate(BOUNDS).fit(scaled(U), y)
    alone = Surrogate(BOUNDS).fit(scaled(U[9:]), y[9:, 1])
    assert_allclose(both.predict(scaled(TEST))[:, 1], alone.predict(scaled(TEST)))
    assert_array_equal(np.isnan(both.loo_predictions_), np.isnan(y))
    assert (both.length_scales_.shape, both.noise_.shape) == ((2, 3), (2,))


def test_replicates_give_the_noise_and_a_constant_is_predicted():
    y = np.tile(truth(U[:10]), 8) + np.random.default_rng(1).normal(0, 0.3, 80)
    assert Surrogate().fit(np.tile(U[:10], (8, 1)), y).noise_ == pytest.approx(0.3, rel=0.25)
    assert_allclose(Surrogate().fit(U, np.full(70, 0.1)).predict(TEST), 0.1)


def test_past_the_limits_less_is_done_or_the_fit_is_refused(monkeypatch):
    monkeypatch.setattr(one_response, "SEARCHED_RUNS", 30)
    monkeypatch.setattr(one_response, "FINISHED_RUNS", 50)
    with pytest.warns(UserWarning, match="from 50 of the 70 runs"):
        assert error(Surrogate().fit(U, truth(U)).predict(TEST), truth(TEST)) < 0.2
    monkeypatch.setattr(surrogate, "MAX_FITTED_RUNS", 69)
    with pytest.raises(ValueError, match="X has 70 runs, and the limit is 69"):
        Surrogate().fit(U, truth(U))


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"warp": "no"}, NOISY, "warp must be"),
        ({"n_jobs": 0}, NOISY, "n_jobs must be"),
        ({"noise": -1}, NOISY, "noise must be"),
        ({"noise": "none"}, NOISY, "noise must be"),
        ({"random_state": -1}, NOISY, "random_state must be"),
        ({"bounds": [(0, 1)] * 2}, NOISY, "X has 3 columns, but bounds has 2"),
        ({}, NOISY[1:], "y has 69 rows, but X has 70"),
        ({}, np.append(NOISY[1:], np.inf), "holds infinity.*row 69"),
        ({}, NOISY * np.nan, "NaN in every run"),
    ],
)
def test_a_failed_fit_names_the_cause_and_changes_nothing(settings, y, message):
    fresh, fitted = Surrogate(**settings), Surrogate().fit(U[:9, :2], NOISY[:9])
    before = fitted.predict(TEST[:, :2])
    for model in (fresh, fitted.set_params(**settings)):
        with pytest.raises(ValueError, match=message):
            model.fit(U, y)
    with pytest.raises(NotFittedError):
        fresh.predict(U)
    assert_array_equal(fitted.predict(TEST[:, :2]), before)


@pytest.mark.parametrize(
    ("function", "gain"),
    [
        (lambda a, b, c: (1 + 4 * a) * (2 + 2 * b) ** 3 / (0.1 + 0.3 * c), 0.2),
        (lambda a, b, c: np.sin(5 * a) + 2 * b**2 + np.cos(4 * c), 0.2),
        (lambda a, b, c: np.tanh(5 * (a + b - c - 0.4)), 0.7),
    ],
    ids=["powers", "additive", "ridge"],
)
def test_the_average_beats_the_standard_gp_and_its_intervals_cover(function, gain):
    y, expected = function(*U[:40].T), function(*TEST.T)
    mean, std = Surrogate().fit(U[:40], y).predict(TEST, return_std=True)
    standard = error(Surrogate(warp=False).fit(U[:40], y).predict(TEST), expected)
    assert error(mean, expected) < gain * standard
    assert np.mean(np.abs(mean - expected) < 1.96 * std) > 0.8
    assert error(std, 0) < 3 * gain * standard


@pytest.mark.slow
def test_with_three_runs_per_factor_the_intervals_still_cover():
    shares = []
    for rows in np.split(np.arange(54), 6):
        mean, std = Surrogate().fit(U[rows], truth(U[rows])).predict(TEST, return_std=True)
        shares.append(np.mean(np.abs(mean - truth(TEST)) < 1.96 * std))
    assert np.mean(shares) > 0.85


@pytest.mark.parametrize("warp", [True, False])
@pytest.mark.parametrize("bounds", [(0, 100), (-1e6, 1e6), (0, 0.01), stats.norm(0, 50)])
def test_length_scales_follow_the_runs_whatever_the_bounds(warp, bounds):
    x = np.linspace(0, 1, 20)[:, None]
    model = Surrogate([bounds], warp=warp).fit(x, np.sin(12 * x[:, 0]))
    assert model.predict([[0.13]]) == pytest.approx(np.sin(1.56), abs=0.005)


def test_length_scales_are_shares_of_the_bounds_and_one_far_run_hides_nothing():
    x = np.linspace(0, 1, 20)[:, None]
    narrow, wide = (Surrogate([(0, top)]).fit(x, np.sin(12 * x[:, 0])) for top in (1, 100))
    assert narrow.length_scales_ == pytest.approx(100 * wide.length_scales_, rel=0.01)
    x = np.vstack([x, [[500]]])
    assert Surrogate().fit(x, np.sin(12 * x[:, 0])).predict([[0.13]]) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("warp", [True, False])
def test_predictions_are_smooth_enough_for_finite_differences(warp):
    bottom = np.array([0.3, 0.45, 0.6])
    model = Surrogate(warp=warp).fit(U, ((U - bottom) ** 2).sum(axis=1))
    for start in TEST[:3]:
        found = optimize.minimize(lambda x: model.predict([x])[0], start).x
        assert_allclose(found, bottom, atol=0.002)
    steps = np.linspace(0, 1e-7, 50)[:, None]
    assert np.diff(model.predict(bottom + 0.1 + steps), 2).std() < 6e-11


def test_masked_responses_are_failed_runs_and_scores_skip_them():
    failed = np.arange(70) % 9 == 0
    y, masked = np.where(failed, np.nan, NOISY), np.ma.array(NOISY + 1e3 * failed, mask=failed)
    model = Surrogate(warp=False).fit(U, masked)
    assert_array_equal(model.predict(TEST), Surrogate(warp=False).fit(U, y).predict(TEST))
    expected = r2_score(y[~failed], model.predict(U[~failed]), sample_weight=U[~failed, 0])
    assert model.score(U, y, U[:, 0]) == model.score(U, masked, U[:, 0]) == pytest.approx(expected)
    search = GridSearchCV(model, {"noise": [50, 0.5]}, cv=3).fit(U, y)
    assert search.best_params_ == {"noise": 0.5}
    with pytest.raises(ValueError, match="nothing to score"):
        model.score(U, y * np.nan)


@pytest.mark.parametrize("cell", ["#DIV/0!", " #VALUE!", "#NAME?", "#N/A", "Err:502"])
def test_without_bounds_a_formula_error_is_refused(cell):
    X = pd.DataFrame(U, columns=list("abc")).astype(object)
    X.loc[7, "b"] = cell
    with pytest.raises(
        ValueError, match=r"column 'b', holds '.*', where a number is needed \(row 7"
    ):
        Surrogate().fit(X, NOISY)


def test_without_bounds_stray_text_and_spellings_are_warned_of():
    X = pd.DataFrame({"x": U[:20, 0], "alloy": ["brass", "steel"] * 10})
    y = X["x"] + np.pi * (X["alloy"] == "brass")
    with pytest.warns(UserWarning, match="'BRASS', which is taken as 'brass'"):
        model = Surrogate().fit(X.assign(alloy=["BRASS", "steel "] + ["brass", "steel"] * 9), y)
    assert_allclose(model.predict(X), Surrogate().fit(X, y).predict(X))
    with pytest.warns(UserWarning, match="'x', is mostly numbers, but holds 'crashed'"):
        Surrogate(warp=False).fit(X.assign(x=["crashed", *X["x"][1:]]), y)


@pytest.mark.slow
@pytest.mark.parametrize(("warp", "limit"), [(False, 0.012), (True, 0.001)])
def test_small_effects_of_a_few_levels_are_not_taken_for_noise(warp, limit):
    errors = []
    for rng in map(np.random.default_rng, range(3)):
        X = np.column_stack([rng.random((400, 3)), rng.integers(5, size=400)])
        a, b, c, level = X.T
        y = np.sin(5 * a) + 2 * b**2 + a * c + np.array([3, -4, 5, 0, -2])[level.astype(int)] / 200
        errors.append(error(Surrogate(warp=warp).fit(X[:100], y[:100]).predict(X[100:]), y[100:]))
    assert np.median(errors) < limit


@pytest.mark.parametrize("seed", range(2))
def test_small_effects_are_found_in_a_factorial_table(seed):
    rng = np.random.default_rng(seed)
    X = rng.permutation(np.stack(np.meshgrid(*map(np.arange, (6, 4, 3, 5))), -1).reshape(-1, 4))
    effects = rng.normal(0, 0.05, 5)[X[:, 3]] * (1 + X[:, 2])
    y = 10 * np.sin(X[:, 0]) * (2 + X[:, 2]) + effects + rng.normal(0, 0.01, len(X))
    assert error(Surrogate().fit(X[:150], y[:150]).predict(X[150:]), y[150:]) < 0.02


def test_levels_that_compare_by_identity_survive_fits_and_clones():
    first, second = object(), object()
    X = [[x, level] for x in U[:10, 0] for level in (first, second)]
    y = [x + np.pi * (level is first) for x, level in X]
    model = clone(Surrogate([(0, 1), Categorical([first, second])], warp=False)).fit(X, y)
    assert_allclose(model.predict([[0.5, first], [0.5, second]]), [0.5 + np.pi, 0.5], atol=0.01)


def test_changing_the_bounds_after_a_fit_changes_no_prediction():
    bounds = [[0, 1], [0, 1], [0, 1]]
    model = Surrogate(bounds, warp=False).fit(U, NOISY)
    before = model.predict(TEST)
    bounds[0][1] = 5
    assert_array_equal(model.predict(TEST), before)


def test_with_many_runs_only_the_best_process_is_kept(monkeypatch):
    (whole,) = Surrogate().fit(U, NOISY)._fitted.model.ensembles
    monkeypatch.setattr(one_response, "MAX_AVERAGED_RUNS", 69)
    (best,) = Surrogate().fit(U, NOISY)._fitted.model.ensembles
    assert len(whole.members) > len(best.members) == 1
    assert_array_equal(best.members[0].weights, whole.members[whole.weights.argmax()].weights)


def test_a_subclass_that_predates_a_parameter_gets_its_default():
    class Older(Surrogate):
        def __init__(self, bounds=None, noise="auto", random_state=None):
            self.bounds, self.noise, self.random_state = bounds, noise, random_state

    model = clone(Older()).fit(U[:12], NOISY[:12])
    assert_array_equal(model.predict(TEST), Surrogate().fit(U[:12], NOISY[:12]).predict(TEST))


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_jobs_change_no_result(backend):
    y = np.column_stack([NOISY, np.exp(U[:, 2]), U[:, 0] * U[:, 1]])[:25]
    with joblib.parallel_config(backend):
        alone, shared = (Surrogate(n_jobs=jobs).fit(U[:25], y) for jobs in (None, 2))
    assert_array_equal(shared.predict(TEST, return_std=True), alone.predict(TEST, return_std=True))


def test_the_seed_decides_the_draws():
    first, other = (Surrogate(random_state=s).fit(U[:15], NOISY[:15]).predict(TEST) for s in (1, 2))
    assert 0 < error(first, other) < error(first, truth(TEST))


@pytest.mark.parametrize(
    "rate",
    [
        lambda a, b: np.exp(8 * a + 3 * np.sin(4 * b)),
        lambda a, b: (1 + 9 * a) * np.exp(-9000 / (300 + 600 * b)),
    ],
)
def test_a_response_of_many_decades_is_fitted_as_its_logarithm_and_stays_positive(rate):
    X, test = U[:20, :2], TEST[:, :2]
    model = Surrogate((0, 1)).fit(X, rate(*X.T))
    assert np.median(np.abs(model.predict(test) / rate(*test.T) - 1)) < 0.04
    assert model.predict(7 * test - 3).min() >= 0


def test_a_straight_response_that_was_positive_in_every_run_may_still_cross_zero():
    x = np.linspace(0.1, 1, 12)[:, None]
    assert Surrogate().fit(x, x[:, 0] - 0.05).predict([[0.0]]) == pytest.approx(-0.05, abs=0.005)


def steep(U):
    a, b, c = U.T
    return np.exp(9 * a + 2 * np.sin(4 * b)) / (1 + c)


def test_a_negated_response_gets_the_negated_fit():
    y = np.column_stack([steep(U), NOISY - 50])[:30]
    far = 7 * TEST - 3
    model, negated = (Surrogate((0, 1)).fit(U[:30], sign * y) for sign in (1, -1))
    mean, std = model.predict(far, return_std=True)
    assert_array_equal(negated.predict(far, return_std=True), [-mean, std])
    assert_array_equal(negated.loo_predictions_, -model.loo_predictions_)
    assert negated.predict(far)[:, 0].max() <= 0
    assert np.median(np.abs(negated.predict(TEST)[:, 0] / -steep(TEST) - 1)) < 0.02


def test_negating_part_of_a_curve_negates_only_its_predictions():
    y = np.sin(np.outer(U[:20].sum(axis=1), np.linspace(0.1, 2, 100)))
    signs = np.resize([1, -1, -1], 100)
    model, negated = (Surrogate(warp=False).fit(U[:20], each) for each in (y, signs * y))
    assert_allclose(negated.predict(TEST), signs * model.predict(TEST), atol=1e-12)


@pytest.mark.slow
def test_idle_factors_do_not_combine_into_a_direction_that_fits_a_jump():
    shares = []
    for seed in range(5):
        X = np.random.default_rng(seed).random((120, 20))
        y = np.exp(X[:, :3].sum(axis=1)) + (X[:, 0] * X[:, 1] > 0.5)
        processes = Surrogate().fit(X, y)._fitted.model.ensembles[0].members
        directions = [p.parameters["directions"] for p in processes if "directions" in p.parameters]
        shares.append(np.sum(directions[0][:, 3:] ** 2) / np.sum(directions[0] ** 2))
    assert np.median(shares) < 0.04
