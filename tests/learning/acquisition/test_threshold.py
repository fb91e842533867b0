"""Batches that learn where a response crosses a threshold."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from lattice_sampler import Surrogate, make_design, next_batch
from lattice_sampler._learning.acquisition.contour import uncertain_points

SQUARE = [(0, 1)] * 2
X = make_design(16, SQUARE, rng=0)


def wave(X):
    return X[:, 1] + 0.2 * np.sin(7 * X[:, 0])


@pytest.mark.parametrize(
    "model", [None, GaussianProcessRegressor(Matern([0.5, 3], nu=2.5), optimizer=None)]
)
def test_runs_lie_along_the_boundary_and_pending_ones_count(model):
    study = {"model": model and model.fit(X, wave(X)), "threshold": 0.7, "rng": 0}
    first = next_batch(5, SQUARE, X, wave(X), **study)
    second = next_batch(5, SQUARE, X, wave(X), pending=first, **study)
    assert np.abs(wave(first) - 0.7).mean() < 0.1
    assert np.ptp(first[:, 0]) > 0.5
    assert cdist(first, second).min() > 0.01


def test_each_response_has_its_own_threshold_or_none():
    y = np.column_stack([1e9 * wave(X), np.exp(X.sum(axis=1)), 1e-9 * wave(X[:, ::-1])])
    y[::2, 1] = np.nan
    batch = next_batch(8, SQUARE, X, y, threshold=[0.8e9, None, 0.3e-9], rng=0)
    near = np.abs([wave(batch) - 0.8, wave(batch[:, ::-1]) - 0.3]) < 0.08
    assert near.any(axis=0).all()
    assert near.sum(axis=1).min() >= 2


@pytest.mark.parametrize("threshold", [2.6, 50, 1e200])
@pytest.mark.slow
def test_a_threshold_that_no_run_is_near_is_approached(threshold):
    runs = 0.6 * make_design(14, (0, 1), d=3, rng=0)
    y = runs.sum(axis=1) + 0.05 * np.sin(5 * runs[:, 0])
    batch = next_batch(5, (0, 1), runs, y, threshold=threshold, rng=0)
    assert np.median(batch.sum(axis=1)) > 2
    assert pdist(batch).min() > 0.02


@pytest.mark.parametrize("pool", [None, np.random.default_rng(0).random((3000, 3))])
def test_one_run_goes_to_an_unreached_thresholds_corner_and_the_rest_spread(pool):
    runs = make_design(15, (0, 1), d=3, rng=0)
    batch = next_batch(6, (0, 1), runs, runs.sum(axis=1), threshold=3.2, pool=pool, rng=0)
    assert batch.sum(axis=1).max() > 2.55
    assert pdist(batch).min() > 0.15


def test_every_kind_of_factor_with_a_constraint_and_a_failure():
    def simulate(runs):
        return np.log(runs["rate"]) + runs["load"] * (1 + (runs["kind"] == "b")) + runs["k"] / 5

    bounds = {
        "rate": stats.loguniform(0.01, 1),
        "kind": ["a", "b"],
        "load": stats.norm(),
        "k": range(9),
    }
    study = {"constraint": lambda runs: runs["rate"] * runs["k"] < 3, "as_frame": True, "rng": 0}
    runs = make_design(30, bounds, **study)
    batch = next_batch(
        5, bounds, runs, simulate(runs).drop(3).reindex(runs.index), threshold=0, **study
    )
    assert study["constraint"](batch).all()
    assert np.abs(simulate(batch)).mean() < 0.2 * np.abs(simulate(runs)).mean()


def test_a_small_grid_is_exhausted_before_any_repeat():
    runs = make_design(12, [range(5), range(4)], rng=0)
    batch = next_batch(8, [range(5), range(4)], runs, np.hypot(*runs.T) + np.pi, threshold=6, rng=0)
    assert len(np.unique(np.vstack([runs, batch]), axis=0)) == 20


def test_drawn_points_and_their_weights_estimate_the_whole():
    margins = np.linspace(-8, 8, 4000)[:, None]
    chances = stats.norm.sf(np.abs(margins[:, 0]))
    draws = [
        uncertain_points(margins, 1 + 0 * margins, np.zeros(1), 200, np.random.default_rng(seed))
        for seed in range(60)
    ]
    assert all(len(set(drawn)) == 200 for drawn, _ in draws)
    found = np.mean([weights[:, 0] @ np.abs(margins[drawn, 0]) for drawn, weights in draws])
    assert found == pytest.approx(chances @ np.abs(margins[:, 0]) / chances.sum(), rel=0.03)


def learn(function, distributions, first, total, seed):
    runs = make_design(first, distributions, optimization="imse", rng=seed)
    while len(runs) < total:
        runs = np.vstack(
            [
                runs,
                next_batch(
                    4, distributions, runs, function(runs), threshold=0, rng=seed + len(runs)
                ),
            ]
        )
    return runs, Surrogate(distributions).fit(runs, function(runs))


@pytest.mark.slow
def test_an_event_of_one_in_ten_thousand():
    def margin(X):
        return stats.norm.isf(1e-4) - X.sum(axis=1) / np.sqrt(2)

    def response(X):
        return np.expm1(margin(X) / 2) * (2 + np.sin(X[:, 0]))

    model = learn(response, [stats.norm()] * 2, 10, 26, 0)[1]
    shifted = np.random.default_rng(0).normal(2.6, 1, (20_000, 2))
    ratios = np.exp(stats.norm.logpdf(shifted) - stats.norm.logpdf(shifted, 2.6)).prod(axis=1)
    assert np.mean(ratios * (model.predict(shifted) < 0)) == pytest.approx(1e-4, rel=0.1)


@pytest.mark.slow
def test_all_four_branches_of_a_series_system_are_found():
    def branches(X):
        along, across = X.sum(axis=1) / np.sqrt(2), X[:, 0] - X[:, 1]
        bend, gap = 3 + 0.1 * across**2, 6 / np.sqrt(2)
        return np.array([bend - along, bend + along, gap + across, gap - across])

    model = learn(lambda X: branches(X).min(axis=0), [stats.norm()] * 2, 12, 64, 0)[1]
    test = np.random.default_rng(0).normal(size=(400_000, 2))
    test = test[np.hypot(*test.T) > 2.5]
    predicted, fails = model.predict(test) < 0, branches(test) < 0
    assert min(predicted[branch].mean() for branch in fails) > 0.9
    assert (predicted != fails.any(axis=0)).sum() < 0.03 * fails.any(axis=0).sum()


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        (0.5, "one entry for each response, so 2, but has 1"),
        ([np.nan, 1], "must be a finite number"),
        (["0.5", 1], "must be a finite number"),
        ([None, None], "leaves every response out"),
    ],
)
def test_bad_thresholds(threshold, message):
    with pytest.raises(ValueError, match=f"threshold.*{message}"):
        next_batch(2, SQUARE, X, X, threshold=threshold)


def test_a_threshold_is_checked_before_any_run():
    assert next_batch(2, SQUARE, [], [], threshold=[1, None]).shape == (2, 2)
    with pytest.raises(ValueError, match="threshold must be a finite number"):
        next_batch(2, SQUARE, [], [], threshold="high")
