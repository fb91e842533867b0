import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from lattice_sampler import Surrogate, UnitCubeScaler, make_design, next_batch
from lattice_sampler._learning.acquisition import refine, weights
from lattice_sampler._learning.acquisition import variance as variance_rule
from lattice_sampler._learning.acquisition.latent import gps_of_model

pytestmark = pytest.mark.filterwarnings("ignore:The balance properties")

SQUARE = [(0, 1)] * 2
X = make_design(24, SQUARE, rng=0)


def bump(X, centre=(0.2, 0.8)):
    return np.exp(-30 * ((X - centre) ** 2).sum(axis=1))


def share_near(batch, centre=(0.2, 0.8)):
    return np.mean(cdist(batch, [centre]) < 0.35)


@pytest.mark.slow
def test_a_campaign_beats_sobol_with_as_many_runs():
    def simulate(X):
        return np.exp(3 * X[:, 0] * X[:, 1]) + np.sin(4 * X[:, 2])

    def log_error(X):
        return np.log(np.std(Surrogate((0, 1)).fit(X, simulate(X)).predict(test) - simulate(test)))

    test, ratios = np.random.default_rng(0).random((2000, 4)), []
    for seed in range(3):
        runs = make_design(24, (0, 1), d=4, optimization="imse", rng=seed)
        for _ in range(3):
            runs = np.vstack([runs, next_batch(12, (0, 1), runs, simulate(runs), rng=seed)])
        ratios.append(log_error(runs) - log_error(stats.qmc.Sobol(4, rng=seed).random(60)))
    assert np.exp(np.mean(ratios)) < 0.88


@pytest.mark.parametrize("centre", [(0.2, 0.8), (0.75, 0.3)])
@pytest.mark.slow
def test_runs_go_where_the_model_errs(centre):
    shares = [
        share_near(next_batch(10, SQUARE, X, bump(X, centre), rng=s), centre) for s in range(3)
    ]
    assert np.mean(shares) >= 0.55  # The disc is 0.3 of the square.


def test_the_descent_improves_on_the_picks(monkeypatch):
    runs = make_design(40, (0, 1), d=6, rng=0)
    process = GaussianProcessRegressor(Matern(1.5, nu=2.5), optimizer=None)
    nodes, y = np.random.default_rng(0).random((3000, 6)), np.sin(3 * runs).sum(axis=1)

    def variance():
        both = np.vstack([runs, next_batch(20, (0, 1), runs, y, model=process.fit(runs, y), rng=0)])
        return np.mean(process.fit(both, both[:, 0]).predict(nodes, return_std=True)[1] ** 2)

    moved = variance()
    monkeypatch.setattr(refine, "BATCH_WORK", 0)
    with pytest.warns(UserWarning, match="picked but not refined"):
        assert moved < 0.98 * variance()


def test_units_and_seeds():
    usual = next_batch(5, SQUARE, X, bump(X), rng=0)
    assert_array_equal(next_batch(5, SQUARE, X, bump(X), rng=0), usual)
    other = next_batch(5, [(0, 1e-6), (100, 300)], X * [1e-6, 200] + [0, 100], 1e9 * bump(X), rng=0)
    assert_allclose((other - [0, 100]) / [1e-6, 200], usual, atol=0.01)


def test_several_responses_share_the_batch_whatever_their_scales():
    """Each response has its peak in another gap of the runs. Alone, it would get every pick."""
    peaks = np.array([(0.2, 0.8), (0.8, 0.2)])
    runs = make_design(60, SQUARE, rng=0)
    runs = runs[cdist(runs, peaks).min(axis=1) > 0.2]
    y = np.column_stack([np.exp(-16 * cdist(runs, peaks) ** 2) * [1e-9, 1e9], np.ones(len(runs))])
    batch = next_batch(4, SQUARE, runs, y, rng=0)
    assert (cdist(batch, peaks) < 0.3).any(axis=0).all()


def test_a_strongly_warped_response_draws_no_clump():
    runs = make_design(16, (0, 1), d=3, optimization="imse", rng=0)
    batch = next_batch(8, (0, 1), runs, np.exp(runs @ [9, 4, 2] + np.sin(4 * runs[:, 1])), rng=0)
    assert pdist(batch).min() > 0.05


@pytest.mark.slow
def test_nothing_lands_beside_a_failed_run():
    failed = cdist(X, [(0.2, 0.8)])[:, 0] < 0.25
    y = np.sin(5 * X[:, 0]) * X[:, 1]
    for seed in range(3):
        batch = next_batch(20, SQUARE, X, np.where(failed, np.nan, y), rng=seed)
        assert not failed[cdist(batch, X).argmin(axis=1)].any()
        assert cdist(batch, X[failed]).min() > 0.09


def test_a_run_that_the_descent_crowds_goes_back(monkeypatch):
    monkeypatch.setattr(refine, "_descended", lambda picks, *_: np.vstack([X[:1], picks[[2, 2]]]))
    batch = next_batch(3, SQUARE, X, bump(X), rng=0)
    assert min(pdist(batch).min(), cdist(batch, X).min()) > 0.015


@pytest.mark.slow
def test_a_response_counts_by_its_share_of_error_however_easy_it_is(monkeypatch):
    y = np.column_stack([bump(X), np.sin(X[:, 0] + 2 * X[:, 1])])
    usual = next_batch(6, SQUARE, X, y, rng=0)
    weigh, scales = variance_rule.error_weights, iter([1, 2.0**30])
    monkeypatch.setattr(variance_rule, "error_weights", lambda *given: weigh(*given) * next(scales))
    assert_allclose(next_batch(6, SQUARE, X, y, rng=0), usual)


def test_pending_runs_count_as_made():
    first = next_batch(6, SQUARE, X, bump(X), rng=0)
    second = next_batch(6, SQUARE, X, bump(X), pending=first, rng=0)
    assert np.median(cdist(first, second).min(axis=0)) > 0.04


@pytest.mark.parametrize(
    ("runs", "y"),
    [
        (X[:0], []),
        ([], []),
        (X[:1], [1.0]),
        (X[:3], [1.0, 2.0, 0.0]),
        (X, np.full(24, 0.1)),
        (X, np.full(24, np.nan)),
        (np.tile(X[:8], (3, 1)), np.tile(np.sin(3 * X[:8]).sum(axis=1), 3)),
        (np.tile(X[:8], (3, 1)), np.random.default_rng(0).normal(size=24)),
        (np.tile(X[:1], (9, 1)), np.arange(9)),
        (X, X[:, 0]),
        (X, np.random.default_rng(0).normal(size=24)),
    ],
)
@pytest.mark.slow
def test_uninformative_data_still_give_distinct_useful_runs(runs, y):
    batch = next_batch(10, SQUARE, runs, y, rng=0)
    assert batch.shape == (10, 2)
    assert ((batch > 0) & (batch < 1)).all()
    assert min(pdist(batch).min(), cdist(batch, np.reshape(runs, (-1, 2))).min(initial=1)) > 0.012
    assert np.ptp(batch, axis=0).min() > 0.4


MIXED = {
    "rate": stats.loguniform(1e-3, 1),
    "kind": list("abc"),
    "load": stats.norm(5, 1),
    "k": range(1, 40),
    "fixed": (3, 3),
}
FRAME = make_design(30, MIXED, as_frame=True, rng=0)
RESPONSE = np.log(FRAME["rate"]) * FRAME["load"] + (FRAME["kind"] == "b") * np.sqrt(FRAME["k"])


@pytest.mark.slow
def test_every_kind_of_factor_with_a_constraint_and_frames_by_name():
    def constraint(runs):
        return runs["rate"] * runs["k"] < 5

    shuffled = FRAME[list(FRAME)[::-1]].assign(response=RESPONSE)
    study = {"constraint": constraint, "as_frame": True, "rng": 0}
    batch = next_batch(9, MIXED, shuffled, shuffled["response"], pending=shuffled[:2], **study)
    pd.testing.assert_frame_equal(
        batch, next_batch(9, MIXED, FRAME, RESPONSE, pending=FRAME[:2], **study)
    )
    assert batch.dtypes.equals(FRAME.dtypes)
    assert constraint(batch).all()
    assert np.abs(batch["load"] - 5).max() < 3.5


@pytest.mark.parametrize("n", [5, 14, 20])
def test_a_discrete_space_is_exhausted_before_any_repeat(n):
    bounds = [range(4), list("abc"), range(2)]
    runs = make_design(10, bounds, rng=0)
    batch = next_batch(n, bounds, runs, runs[:, 0] ** 2 + runs[:, 2], rng=0)
    assert len(set(map(tuple, batch))) == n
    assert len(set(map(tuple, np.vstack([runs, batch])))) == min(10 + n, 24)
    assert set(map(tuple, batch)) <= set(itertools.product(*bounds))


@pytest.mark.parametrize("active", [0, 1])
@pytest.mark.parametrize("extra", [0, WhiteKernel(1e-6), 0.01 * DotProduct()])
def test_a_users_kernel_is_used(active, extra):
    """Its length scales say that one factor matters, so the batch fills that one's gap."""
    runs = np.random.default_rng(0).random((40, 2))
    runs = 10 * runs[np.abs(runs[:, active] - 0.5) > 0.2]
    kernel = RBF(np.where(np.arange(2) == active, 0.05, 30)) + (extra or WhiteKernel(1e-9))
    process = GaussianProcessRegressor(kernel, optimizer=None)
    y = np.sin(runs[:, active])
    model = make_pipeline(UnitCubeScaler((0, 10)), process).fit(runs, y)
    batch = next_batch(3, (0, 10), runs, y, model=model, rng=0)
    assert np.count_nonzero(np.abs(batch[:, active] - 5) < 2) >= 2
    assert pdist(batch[:, [active]]).min() > 0.3


@pytest.mark.slow
def test_a_pipeline_on_frames_and_a_surrogate_as_model():
    encode = make_column_transformer(
        (StandardScaler(), ["k", "rate", "load"]), (OneHotEncoder(sparse_output=False), ["kind"])
    )
    process = GaussianProcessRegressor(Matern(3, nu=2.5), optimizer=None)
    names = list(FRAME)[::-1]
    pipelines = [make_pipeline(encode, last) for last in (process, Surrogate())]
    for model in (*pipelines, Surrogate(MIXED), Surrogate()):
        model.fit(FRAME[names], RESPONSE)
        batch = next_batch(5, MIXED, FRAME, RESPONSE, model=model, as_frame=True, rng=0)
        assert not pd.concat([FRAME, batch]).duplicated().any()
        before, after = (model.predict(runs[names], return_std=True)[1] for runs in (FRAME, batch))
        assert after.mean() > 1.3 * before.mean()


@pytest.mark.parametrize("bounds", [(100, 101), (1, 5), (-2, 2), (0, 1e-3)])
@pytest.mark.parametrize(
    "model", [GaussianProcessRegressor(optimizer=None), Surrogate(warp=False), Surrogate((0, 1))]
)
def test_a_model_in_other_units_is_warned_of(model, bounds):
    with pytest.warns(UserWarning, match="fitted to inputs far from X"):
        next_batch(0, bounds, bounds[0] + X * np.ptp(bounds), bump(X), model=model.fit(X, bump(X)))


@pytest.mark.parametrize("threshold", [None, 0.5])
def test_passing_the_default_surrogate_changes_nothing(threshold):
    model, study = Surrogate(SQUARE).fit(X, bump(X)), (3, SQUARE, X, bump(X))
    expected = next_batch(*study, threshold=threshold, rng=0)
    assert_array_equal(next_batch(*study, model=model, threshold=threshold, rng=0), expected)


@pytest.mark.parametrize(
    "inner", [Surrogate(), GaussianProcessRegressor(Matern(0.4), optimizer=None)]
)
@pytest.mark.parametrize("threshold", [None, 0.5])
@pytest.mark.slow
def test_a_transformed_target_is_seen_through(inner, threshold):
    logs = np.where(np.arange(24) == 5, np.nan, np.sin(4 * X[:, 0]) * X[:, 1])
    made, y = ~np.isnan(logs), np.exp(logs)
    scaled = make_pipeline(StandardScaler(), inner).fit(X[made], np.log(y[made]))
    expected = next_batch(3, SQUARE, X, np.log(y), model=scaled, threshold=threshold, rng=0)
    outside = TransformedTargetRegressor(scaled, func=np.log, inverse_func=np.exp)
    for model in (
        outside,
        make_pipeline(StandardScaler(), clone(outside).set_params(regressor=inner)),
    ):
        study = {"model": model.fit(X[made], y[made]), "threshold": threshold and np.exp(threshold)}
        assert_allclose(next_batch(3, SQUARE, X, y, **study, rng=0), expected)


def test_a_models_later_runs_count_as_made():
    """The model knows only the left half, and the runs since have filled the right one."""
    runs = make_design(60, SQUARE, rng=0)
    runs = runs[(runs[:, 0] > 0.5) | (runs[:, 1] > 0.4)]
    y, left = np.sin(5 * runs).sum(axis=1), runs[:, 0] < 0.5
    batch = next_batch(3, SQUARE, runs, y, model=Surrogate(SQUARE).fit(runs[left], y[left]), rng=0)
    assert (batch < [0.5, 0.4]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": -1}, "n must be"),
        ({"n": 1001}, "n must be at most 1,000"),
        ({"y": bump(X)[1:]}, "y has 23 rows, but X has 24"),
        ({"y": np.append(bump(X)[1:], -np.inf)}, "holds infinity.*row 23"),
        ({"y": ["high"] * 24}, "y, column 0, must be real numbers"),
        ({"X": X[:, :1]}, "X has 1 columns"),
        ({"pending": [[0.5]]}, "pending has 1 columns"),
        ({"pending": np.zeros((5000, 2))}, "5,024 runs, and the limit is 5,000"),
        ({"model": Ridge().fit(X, bump(X))}, "model must be a fitted Surrogate"),
        ({"model": Surrogate()}, "model is not fitted"),
        ({"model": TransformedTargetRegressor(Surrogate())}, "model is not fitted"),
        ({"model": GaussianProcessRegressor()}, "model is not fitted"),
        ({"model": Surrogate().fit(X, X)}, "fitted to 2 responses, but y has 1"),
        ({"model": Surrogate().fit(X[:, :1], X[:, 0])}, "for model"),
        (
            {"model": GaussianProcessRegressor(optimizer=None).fit(X[:, :1], X[:, 0])},
            "fitted to 1 inputs",
        ),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        next_batch(**{"n": 3, "bounds": SQUARE, "X": X, "y": bump(X), **arguments})


def test_alpha_is_noise_just_as_a_white_kernel_is():
    def batch(kernel, alpha):
        process = GaussianProcessRegressor(kernel, alpha=alpha, optimizer=None).fit(X, bump(X))
        return next_batch(4, SQUARE, X, bump(X), model=process, rng=0)

    noisy = batch(Matern(0.5), 0.5)
    assert_allclose(noisy, batch(Matern(0.5) + WhiteKernel(0.5), 0), atol=1e-6)
    assert np.abs(noisy - batch(Matern(0.5), 1e-10)).max() > 0.02


def test_leave_one_out_errors_raise_the_weights_near_them(monkeypatch):
    y, nodes = bump(X), np.array([[0.2, 0.8], [0.8, 0.2]])
    (gp,) = gps_of_model(Surrogate(SQUARE, warp=False).fit(X, y)._fitted.model, y[:, None], nodes)
    raised = weights.error_weights(gp, X, nodes)
    monkeypatch.setattr(weights, "LOCAL_ERROR_POWER", 0)
    near, far = raised / weights.error_weights(gp, X, nodes)
    assert near > 2 * far
