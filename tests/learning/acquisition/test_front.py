"""Batches that seek a Pareto front, against fronts that are known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from lattice_sampler import Surrogate, make_design, next_batch
from lattice_sampler._learning.acquisition.several_objectives import _reference

SQUARE = [(0, 1)] * 2
X = make_design(16, SQUARE, rng=0)
BOTH = ["min", "min"]


def bowls(X, height=0.4):
    """The best runs lie on the line between the two bottoms."""
    return cdist(X, [[0.15, height], [0.85, height]], "sqeuclidean")


def assert_spread_along_the_line(batch, height=0.4, within=0.06):
    assert np.median(np.abs(batch[:, 1] - height)) < within
    assert np.ptp(batch[:, 0]) > 0.4
    assert np.median(np.diff(np.sort(batch[:, 0]))) > 0.03


@pytest.mark.parametrize(("units", "goal"), [([1, 1], BOTH), ([1e-150, -1e150], ["min", "max"])])
def test_a_batch_spreads_along_the_front_in_any_units_and_repeats_exactly(units, goal):
    batch = next_batch(6, SQUARE, X, units * bowls(X), goal=goal, rng=0)
    assert_spread_along_the_line(batch)
    if goal == BOTH:
        assert_array_equal(next_batch(6, SQUARE, X, bowls(X), goal=goal, rng=0), batch)


def test_a_limit_on_another_response_moves_the_front():
    y = pd.DataFrame(bowls(X), columns=["left", "right"]).assign(idle=np.nan, height=X[:, 1])
    goal = {"height": (0.6, None), "right": "min", "left": "min"}
    batch = next_batch(6, SQUARE, X, y, goal=goal, rng=0)
    assert batch[:, 1].min() >= 0.599
    assert_spread_along_the_line(batch, 0.6, within=0.001)


@pytest.mark.slow
def test_picks_are_polished_onto_the_front_among_many_factors():
    bounds = [(0, 1)] * 8
    runs = make_design(40, bounds, rng=0)
    y = np.column_stack([runs[:, 0], runs[:, 1:] @ np.linspace(1, 2, 7) - runs[:, 0], runs[:, 1]])
    batch = next_batch(12, bounds, runs, y, goal=[*BOTH, (0.5, None)], rng=0)
    assert np.abs(batch[:, 1:] - np.eye(7)[0] / 2).max(axis=1).min() < 0.001


def test_picks_keep_a_margin_from_a_limit_that_the_model_is_unsure_of():
    y = np.column_stack([bowls(X), X[:, 1] + 0.1 * np.sin(17 * X[:, 0]) * np.cos(9 * X[:, 1])])
    model = Surrogate(SQUARE, warp=False).fit(X, y)
    batch = next_batch(4, SQUARE, X, y, goal=[*BOTH, (0.6, None)], model=model, rng=0)
    means, stds = model.predict(batch, return_std=True)
    assert np.median((means[:, 2] - 0.6) / stds[:, 2]) > 0.15


def test_objectives_that_agree_do_not_get_the_same_pick_again():
    y = cdist(X, [[0.4, 0.4]], "sqeuclidean") * [1, 2]
    assert pdist(next_batch(12, SQUARE, X, y, goal=BOTH, rng=0)).min() > 5e-4


def test_limits_that_no_run_meets_are_headed_for():
    runs = X[X[:, 1] < 0.85]
    y = np.column_stack([bowls(runs), runs[:, 1]])
    assert next_batch(2, SQUARE, runs, y, goal=[*BOTH, (0.93, 2)], rng=0)[:, 1].min() > 0.9


def test_pending_runs_count_as_part_of_the_front():
    pending = np.column_stack([np.linspace(0.1, 0.5, 12), np.full(12, 0.4)])
    batch = next_batch(3, SQUARE, X, bowls(X), goal=BOTH, pending=pending, rng=0)
    assert batch[:, 0].min() > 0.52


def test_picks_keep_out_of_where_runs_fail_or_lack_an_objective():
    runs = make_design(40, SQUARE, rng=0)
    y = bowls(runs)
    y[runs[:, 0] < 0.35] = np.nan
    y[runs[:, 0] > 0.7, 1] = np.nan
    batch = next_batch(6, SQUARE, runs, y, goal=BOTH, rng=0)
    assert np.abs(batch[:, 0] - 0.525).max() < 0.25


@pytest.mark.slow
def test_mixed_factors_with_a_constraint():
    bounds = {"a": (0, 1), "b": (0, 1), "metal": ["tin", "zinc", "lead"], "bolts": range(6)}
    runs = make_design(36, bounds, as_frame=True, rng=0)
    y = bowls(runs[["a", "b"]]) + np.c_[(runs["metal"] != "zinc") + (5 - runs["bolts"]) / 5]
    options = {"constraint": lambda runs: runs["bolts"] <= 3, "as_frame": True, "rng": 0}
    batch = next_batch(6, bounds, runs, y, goal=BOTH, **options)
    assert batch["bolts"].max() == 3
    assert ((batch["metal"] == "zinc") & (batch["bolts"] == 3)).sum() >= 5


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 4])
def test_more_objectives_on_a_mixture(count):
    total, bounds = LinearConstraint(np.ones(4), 1, 1), [(0, 1)] * 4
    runs = make_design(20, bounds, constraint=total, rng=0)
    batch = next_batch(
        6, bounds, runs, runs[:, :count], goal=["max"] * count, constraint=total, rng=0
    )
    assert_allclose(batch.sum(axis=1), 1)
    assert batch[:, count:].sum() < 0.1
    assert pdist(batch).min() > 0.03


def test_a_pool_gives_distinct_rows_along_the_front():
    pool = np.random.default_rng(0).random((3000, 2)).repeat(2, axis=0)
    batch = next_batch(6, SQUARE, X, bowls(X), goal=BOTH, pool=pool, rng=0)
    assert cdist(batch, pool).min(axis=1).max() == 0
    assert_spread_along_the_line(batch)


def test_a_grid_is_exhausted_before_any_repeat():
    grid = np.array(list(itertools.product(range(4), range(3))))
    runs = grid[[0, 2, 4, 5, 6, 9, 11]]
    batch = next_batch(5, [range(4), range(3)], runs, bowls(runs / 3), goal=BOTH, rng=0)
    assert len(np.unique(np.vstack([runs, batch]), axis=0)) == 12
    with pytest.warns(UserWarning, match="Every feasible combination of levels has been tried"):
        next_batch(6, [range(4), range(3)], runs, bowls(runs / 3), goal=BOTH, rng=0)


def test_a_users_model_is_followed():
    model = GaussianProcessRegressor(RBF(2), optimizer=None).fit(X, bowls(X, 0.7))
    batch = next_batch(6, SQUARE, X, bowls(X) + 1, goal=BOTH, model=model, rng=0)
    assert_spread_along_the_line(batch, 0.7)


def test_a_run_that_gives_up_much_for_almost_nothing_does_not_set_the_reference_point():
    front, lopsided = np.array([[0, 1], [0.4, 0.4], [1, 0]]), [-1e-4, 50]
    reference = _reference(np.vstack([front, lopsided]), np.ones(2), is_wide=False)[0]
    assert_allclose(reference, [1.2, 1.2])


def test_an_objective_that_never_varies_leaves_the_other_to_decide():
    y = np.column_stack([bowls(X)[:, 0], np.full(16, 3)])
    assert cdist(next_batch(2, SQUARE, X, y, goal=BOTH, rng=0), [[0.15, 0.4]]).min() < 0.05


@pytest.mark.slow
def test_a_far_part_of_the_front_is_sought_on_the_face_where_the_rest_lies():
    """The second objective rises after the first part of the front, and then falls far lower."""
    bounds = [(0, 1)] * 5

    def respond(runs):
        first = runs[:, 0]
        return np.column_stack([first, first * (first - 0.2) * (0.7 - first) + runs[:, 1:].sum(1)])

    def reaches(seed):
        known = np.linspace(0, 0.09, 10)[:, None] * np.eye(5)[0]
        runs = np.vstack([make_design(32, bounds, rng=seed), known])
        return respond(next_batch(1, bounds, runs, respond(runs), goal=BOTH, rng=seed))[0, 1] < -0.1

    assert sum(map(reaches, range(5))) >= 4
