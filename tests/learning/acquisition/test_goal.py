"""Batches that seek a goal, against optima that are known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist, pdist
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from lattice_sampler import Surrogate, make_design, next_batch
from lattice_sampler._learning.acquisition.predictor import is_noisy
from lattice_sampler._learning.goals import read_goal

SQUARE = [(0, 1)] * 2
X = make_design(16, SQUARE, rng=0)
BOTTOM = np.array([0.3, 0.6])


def bowl(X):
    return np.pi + ((X - BOTTOM) ** 2).sum(axis=1)


def miss(batch, target=BOTTOM):
    return cdist(batch, [target]).min()


@pytest.mark.parametrize(
    ("sign", "goal"), [(1, "min"), (-1e200, "max"), (1e-200, ["min"]), (-1, lambda y: -y)]
)
def test_a_batch_holds_the_optimum_and_repeats_exactly(sign, goal):
    batch = next_batch(4, SQUARE, X, sign * bowl(X), goal=goal, rng=0)
    assert miss(batch) < 0.005
    assert min(pdist(batch).min(), cdist(batch, X).min()) > 3e-4
    if goal == "min":
        assert_array_equal(next_batch(4, SQUARE, X, bowl(X), goal=goal, rng=0), batch)


def test_an_optimum_in_a_corner_is_reached_exactly():
    assert miss(next_batch(2, SQUARE, X, X[:, 0] - X[:, 1], goal="min", rng=0), [0, 1]) == 0


def test_limits_bind_and_names_match_loosely():
    y = pd.DataFrame({"Cost": bowl(X), "idle": np.nan, "sum": X.sum(axis=1)})
    batch = next_batch(4, SQUARE, X, y, goal={"sum": (1.1, None), "cost": "min"}, rng=0)
    assert miss(batch, [0.4, 0.7]) < 0.005
    assert batch[0].sum() >= 1.1


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_on_the_worst_of_several_quantities_is_met_at_its_crease(sign):
    """Three bars carry different loads, so the lightest has each at the same stress."""
    bounds, loads = [(1, 10)] * 3, np.array([2, 3, 5])
    goal = ["min", (None, 1) if sign == 1 else (1, None)]

    def excess(seed):
        runs = loads * make_design(32, [(0.7, 1.5)] * 3, rng=seed)
        y = np.column_stack([runs.sum(axis=1), (loads / runs).max(axis=1) ** sign])
        step = next_batch(1, bounds, runs, y, goal=goal, rng=seed)
        return np.abs(step / loads - 1).max()

    assert np.median([excess(seed) for seed in range(7)]) < 0.002


@pytest.mark.parametrize("price", [1.1, 1.6])
def test_a_batch_also_tries_the_second_best_corner_that_a_limit_makes(price):
    # Outside a circle about the origin, the cost is least where that circle meets an axis.
    y = np.column_stack([X @ [1, price], (X**2).sum(axis=1)])
    batch = next_batch(8, SQUARE, X, y, goal=["min", (0.8**2, None)], rng=0)
    assert miss(batch, [0.8, 0]) < 0.03
    assert miss(batch, [0, 0.8]) < 0.03


def test_without_limits_no_pick_is_forced_far_from_a_plain_optimum():
    batch = next_batch(8, SQUARE, X, bowl(X), goal="min", rng=0)
    assert cdist(batch[5:7], [BOTTOM]).max() < 0.2  # With limits, these would be restarts.


def test_with_levels_a_short_step_gives_its_turn_to_a_pick_that_can_change_the_level():
    """The best runs crowd at a level that the others show to be the wrong one."""
    bounds = [(0, 1), range(40)]

    def respond(runs):
        return 9 * (runs[:, 0] - 0.5) ** 2 + (runs[:, 1] / 40 - 0.6) ** 2

    design = make_design(20, bounds, rng=0)
    crowd = np.column_stack([np.linspace(0.46, 0.53, 6), np.full(6, 18)])
    # After 14 runs, it is the turn of the shortest step.
    runs = np.vstack([design[respond(design) > 0.03][:8], crowd])
    assert next_batch(1, bounds, runs, respond(runs), goal="min", rng=0)[0, 1] > 18


def test_a_poll_follows_a_valley_to_the_next_level_even_if_that_promises_no_gain():
    bounds = [(0, 1), range(10)]

    def respond(runs):
        return 4 * (runs[:, 0] - runs[:, 1] / 10) ** 2 + (runs[:, 1] / 10 - 0.6) ** 2

    # After 30 runs, it is the turn of the shortest step.
    runs = np.vstack([make_design(29, bounds, rng=0), [0.57, 6]])
    x, level = next_batch(1, bounds, runs, respond(runs), goal="min", rng=0)[0]
    assert level in (5, 7)
    assert x == pytest.approx(level / 10, abs=0.04)


def test_a_far_corner_is_not_tried_again_once_a_run_has_refuted_it():
    # Near the origin the response is a dome, whose far side would be lower still.
    runs = np.vstack([[0, 0], make_design(30, [(0, 0.2)] * 2, rng=0), X, [0.9999, 0.9999]])
    sums = runs.sum(axis=1)
    y = sums - 0.7 * (runs**2).sum(axis=1) - 0.2 * sums**2 + 5 * (sums - 1).clip(0) ** 3
    assert miss(next_batch(8, SQUARE, runs, y, goal="min", rng=0), [1, 1]) > 0.05


@pytest.mark.slow
def test_a_restoration_step_meets_a_limit_that_the_best_runs_all_miss_by_a_hair():
    def respond(runs):
        ripples = 0.0003 * np.sin(runs @ [4000, 7000])
        return np.column_stack([bowl(runs), runs.sum(axis=1) + ripples])

    def restores(seed):
        crowd = np.random.default_rng(seed).normal([0.4, 0.7], 0.02, (400, 2))
        shortfalls = 1.1 - respond(crowd)[:, 1]
        runs = np.vstack([X, crowd[(shortfalls > 0) & (shortfalls < 0.004)][:10]])
        pick = next_batch(1, SQUARE, runs, respond(runs), goal=["min", (1.1, None)], rng=seed)
        return 1.1 <= respond(pick)[0, 1] < 1.11

    assert sum(map(restores, range(40))) >= 18


def test_steps_gain_digits_that_a_gaussian_process_cannot():
    def respond(runs):
        return np.cosh(9 * (runs - BOTTOM)).sum(axis=1) - 2

    crowd = BOTTOM + np.random.default_rng(0).normal(0, 1e-3, (8, 2))
    runs = np.vstack([X, crowd])
    batch = next_batch(1, SQUARE, runs, respond(runs), goal="min", rng=0)
    assert respond(batch)[0] < 0.01 * respond(crowd).min()


def test_limits_that_no_run_meets_are_headed_for():
    runs = X[X.sum(axis=1) < 1.7]
    y = np.column_stack([bowl(runs), runs.sum(axis=1)])
    assert next_batch(2, SQUARE, runs, y, goal=["min", (1.9, 3)], rng=0).sum(axis=1).min() > 1.8


def test_a_curve_is_matched_through_its_points():
    def curves(X):
        return X[:, :1] * np.exp(-3 * X[:, 1:] * np.linspace(0, 1, 25))

    measured = curves(BOTTOM[None])
    batch = next_batch(2, SQUARE, X, curves(X), goal=lambda Y: ((Y - measured) ** 2).sum(1), rng=0)
    assert miss(batch) < 0.02


def test_a_function_gets_names_and_may_be_undefined_for_some_values():
    y = {"a": X[:, 0], "b": X[:, 1]}

    def goal(Y):
        return (np.log(Y["a"] - 0.1) - np.log(0.2)) ** 2 + (Y[:, 1] - 0.6) ** 2

    assert miss(next_batch(2, SQUARE, X, y, goal=goal, rng=0)) < 0.005


def test_a_run_that_lacks_most_of_its_curve_does_not_attract_the_search():
    def curves(X):
        return X[:, :1] + X[:, 1:] * np.linspace(0, 1, 6)

    measured = curves(BOTTOM[None]) + 0.02 * np.array([1, -1, 1, np.nan, -1, 1])
    y = curves(X)
    y[X[:, 1] < 0.3, 1:] = np.nan
    batch = next_batch(4, SQUARE, X, y, goal=lambda Y: np.nansum((Y - measured) ** 2, 1), rng=0)
    assert miss(batch[:1]) < 0.05


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda Y: np.nansum(Y * [1, 1, np.nan, 1], axis=1), [6, np.inf, 4, 14]),
        (lambda Y: np.nanmax(Y, axis=1), [5, np.inf, np.inf, 9]),
        (lambda Y: Y[:, 0], [1, 2, 3, 9]),
    ],
)
def test_a_value_is_unknown_only_if_it_depends_on_a_response_that_other_runs_have(
    function, expected
):
    y = np.array([[1, 5, 4, np.nan], [2, np.nan, 1, np.nan], [3, 1, np.nan, np.nan]])
    y = np.vstack([y, [9, 5, 0, np.nan]])
    assert_array_equal(read_goal(function, 4, [], False).values(y), expected)


@pytest.mark.parametrize(
    ("second", "goal", "cause"),
    [
        (X[:, 1], lambda Y: (Y - [1, np.nan]).sum(axis=1), "gap in a measured curve"),
        (np.full(16, np.nan), [None, "min"], "Every run lacks some response"),
    ],
)
def test_a_goal_that_is_nan_for_every_run_is_warned_of(second, goal, cause):
    with pytest.warns(UserWarning, match=f"goal is NaN or infinite for every run.*{cause}"):
        next_batch(1, SQUARE, X, np.column_stack([X[:, 0], second]), goal=goal, rng=0)


def test_replicates_that_agree_exactly_prove_that_there_is_no_noise():
    runs = X[[0, 1, 2, 2, 3, 3]]
    agree, differ, untested = [1, 2, 3, 3, 4, 4], [1, 2, 3, 3, 4, 5], [1, 2, 3, np.nan, 4, np.nan]
    y = np.column_stack([agree, differ, untested])
    assert is_noisy(runs, y, y + 1)[0].tolist() == [False, True, True]


def test_pending_runs_are_not_repeated():
    first = next_batch(4, SQUARE, X, bowl(X), goal="min", rng=0)
    second = next_batch(4, SQUARE, X, bowl(X), goal="min", pending=first, rng=0)
    assert cdist(first, second).min() > 0.003


def test_picks_keep_out_of_where_runs_fail():
    runs = make_design(40, SQUARE, rng=0)
    y = np.where(runs[:, 0] < 0.4, np.nan, runs[:, 0] + (runs[:, 1] - 0.5) ** 2)
    batch = next_batch(4, SQUARE, runs, y, goal="min", rng=0)
    assert 0.35 < batch[:, 0].min() < 0.5


def test_every_kind_of_factor_with_a_constraint():
    def simulate(runs):
        kinds = runs["kind"].map({"a": 1, "b": 0, "c": 2}).astype(float)
        return (
            kinds + np.log(runs["rate"] / 0.1) ** 2 / 9 + (runs["k"] - 7) ** 2 / 30 + runs["z"] / 9
        )

    bounds = {
        "rate": stats.loguniform(0.01, 1),
        "kind": list("abc"),
        "k": range(10),
        "z": stats.norm(),
        "fixed": (2, 2),
    }
    study = {"constraint": lambda runs: runs["k"] <= 5, "as_frame": True, "rng": 0}
    runs = make_design(30, bounds, as_frame=True, rng=0)
    batch = next_batch(4, bounds, runs, simulate(runs), goal="min", **study)
    best = batch.loc[simulate(batch).idxmin()]
    assert (best["kind"], best["k"], batch["k"].max()) == ("b", 5, 5)
    assert best["rate"] == pytest.approx(0.1, rel=0.4)
    assert -3.2 < best["z"] < -2


def test_a_mixture_keeps_its_total_even_if_its_runs_were_rounded():
    total = LinearConstraint([1, 1, 1], 1, 1)
    runs = make_design(14, [(0, 1)] * 3, constraint=total, rng=0).round(2)
    y = ((runs - [0.2, 0.3, 0.5]) ** 2).sum(axis=1)
    batch = next_batch(4, [(0, 1)] * 3, runs, y, goal="min", constraint=total, rng=0)
    assert_allclose(batch.sum(axis=1), 1)
    assert miss(batch, [0.2, 0.3, 0.5]) < 0.02


@pytest.mark.parametrize("second", [(0.8, 1), (0.8, 0.8)])
def test_runs_outside_narrowed_bounds_inform_the_search_but_do_not_draw_it(second):
    batch = next_batch(4, [(0, 1), second], X, bowl(X), goal="min", rng=0)
    assert miss(batch[:1], [0.3, 0.8]) < 0.01


def test_a_pool_gives_one_of_its_best_rows_first():
    pool = np.random.default_rng(0).random((2000, 2)).repeat(2, axis=0)
    batch = next_batch(5, SQUARE, X, bowl(X), goal="min", pool=pool, rng=0)
    assert bowl(batch[:1]) <= np.unique(bowl(pool))[2]
    assert len(np.unique(batch, axis=0)) == 5
    assert cdist(batch, pool).min(axis=1).max() == 0


def test_a_grid_is_exhausted_before_any_repeat():
    grid = np.array(list(itertools.product(range(4), range(4))))
    runs = grid[[0, 2, 5, 7, 8, 11, 12, 13, 15]]
    y = np.hypot(*(runs - [2.1, 1.1]).T) ** 2
    batch = next_batch(7, [range(4)] * 2, runs, y, goal="min", rng=0)
    assert len(np.unique(np.vstack([runs, batch]), axis=0)) == 16
    assert [2, 1] in batch[:2].tolist()
    with pytest.warns(UserWarning, match="Every feasible combination of levels has been tried"):
        next_batch(8, [range(4)] * 2, runs, y, goal="min", rng=0)


@pytest.mark.parametrize(
    "model",
    [
        Surrogate(SQUARE, warp=False),
        GaussianProcessRegressor(RBF(2), optimizer=None, normalize_y=True),
        TransformedTargetRegressor(
            Surrogate(warp=False), func=np.negative, inverse_func=np.negative
        ),
    ],
)
def test_a_users_model_is_followed(model):
    """It knows of another optimum than the responses show."""
    model.fit(X, bowl(X - 0.1))
    batch = next_batch(4, SQUARE, X, bowl(X), goal="min", model=model, rng=0)
    assert miss(batch, BOTTOM + 0.1) < 0.01


def test_once_the_best_runs_have_converged_runs_look_elsewhere():
    crowd = BOTTOM + np.random.default_rng(0).normal(0, 0.01, (13, 2))
    runs = np.vstack([X, BOTTOM, crowd])
    batch = next_batch(4, SQUARE, runs, bowl(runs), goal="min", rng=0)
    assert np.count_nonzero(cdist(batch, runs).min(axis=1) > 0.04) == 3


def test_once_the_best_runs_agree_runs_look_elsewhere_although_they_still_gain_digits():
    crowd = BOTTOM + np.random.default_rng(0).normal(0, 0.003, (6, 2))
    runs = np.vstack([X, crowd[np.argsort(-bowl(crowd))]])
    batch = next_batch(4, SQUARE, runs, bowl(runs), goal="min", rng=0)
    assert np.count_nonzero(cdist(batch, crowd).min(axis=1) > 0.03) >= 2
    assert bowl(batch).min() < bowl(crowd).min()


def test_best_runs_along_a_flat_valley_have_converged_however_far_apart_they_are():
    def respond(runs):
        return (runs[:, 1] - 0.6) ** 2 + 1e-7 * runs[:, 0]

    valley = np.column_stack([np.linspace(0, 1, 32), np.full(32, 0.6)])
    runs = np.vstack([X, valley])
    batch = next_batch(4, SQUARE, runs, respond(runs), goal="min", rng=0)
    assert np.abs(batch[:, 1] - 0.6).max() > 0.05


@pytest.mark.parametrize(("runs", "y"), [([], []), (X[:3], [1, 2, 3]), (X, np.full(16, 0.3))])
def test_with_too_little_to_go_by_runs_fill_the_gaps(runs, y):
    assert pdist(next_batch(4, SQUARE, runs, y, goal="min", rng=0)).min() > 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": ["min"] * 5}, "5 responses to minimise.*at most 4.*function that weighs them"),
        ({"goal": ["min", None], "threshold": [1, 2]}, "goal and threshold cannot"),
        ({"goal": {"mass": "min"}}, r"goal names \['mass'\], but the responses are \['a', 'b'\]"),
        ({"goal": "min"}, "one entry for each response, so 2"),
        ({"goal": "least"}, "goal must be 'min', 'max'"),
        ({"goal": 3}, "goal must be 'min', 'max'"),
        ({"goal": ["min", 200]}, r"\(low, high\) or None; got 200"),
        ({"goal": ["min", (2, 1)]}, "low is not below its high"),
        ({"goal": [None, (1, 2)]}, "no response to minimise"),
        ({"goal": lambda Y: Y.sum()}, "one number for each of the 3 rows"),
        ({"goal": lambda Y: Y.sum(axis=0)}, "one number for each of the 3 rows"),
        ({"goal": lambda Y: Y["a"] > 0}, "got bool values"),
        ({"goal": lambda Y: Y["c"]}, "goal asked for 'c'"),
    ],
)
def test_a_bad_goal_is_refused(options, message):
    with pytest.raises((ValueError, KeyError), match=message):
        next_batch(1, SQUARE, X[:2], {"a": X[:2, 0], "b": X[:2, 1]}, **options)
