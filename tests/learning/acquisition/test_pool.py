"""Batches from a pool of the only runs that can be made."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import Surrogate, next_batch, select_points

POOL = np.random.default_rng(0).random((400, 2))
BOUNDS = {"depth": (0, 1), "alloy": ["brass", "steel"], "bolts": range(2, 9)}
CATALOGUE = pd.DataFrame(
    {
        "part": [f"P{k}" for k in range(30)],
        "bolts": np.arange(30) % 7 + 2,
        "Alloy": ["BRASS ", "steel", "brass"] * 10,
        "depth": POOL[:30, 0].astype(np.float32),
    },
    index=np.arange(30)[::-1] * 10,
)
STRENGTH = CATALOGUE["bolts"] * CATALOGUE["depth"]


def simulate(X):
    return np.sin(6 * X[:, 0]) * X[:, 1]


def test_a_frames_rows_come_back_as_given_and_none_is_made_or_pending():
    made = CATALOGUE[:10].astype({"depth": float}).round({"depth": 12}).replace("BRASS ", "brass")
    study = {"pool": CATALOGUE, "pending": CATALOGUE[10:13], "rng": 0}
    batch = next_batch(17, BOUNDS, made, STRENGTH[:10], as_frame=True, **study)
    pd.testing.assert_frame_equal(batch.sort_index(), CATALOGUE[13:].sort_index())
    array = next_batch(17, BOUNDS, made, STRENGTH[:10], **study)
    assert array.tolist() == batch[["depth", "Alloy", "bolts"]].to_numpy().tolist()
    with pytest.raises(ValueError, match="pool has too few rows for n=18: of its 30, only 17"):
        next_batch(18, BOUNDS, made, STRENGTH[:10], **study)


def test_records_give_a_frame_of_the_factors_and_empty_rows_keep_their_places():
    records = [{}, *CATALOGUE.to_dict("records")]
    batch = next_batch(3, BOUNDS, CATALOGUE[:27], STRENGTH[:27], pool=records, as_frame=True)
    assert list(batch) == list(BOUNDS)
    assert sorted(batch["depth"]) == sorted(CATALOGUE["depth"][27:])


@pytest.mark.parametrize("made", [0, 3, 20])
def test_rows_are_exact_distinct_and_spread_with_few_runs_or_many(made):
    pool = np.tile(POOL * [1.2, 1], (2, 1))
    batch = next_batch(8, [(0, 1)] * 2, pool[:made], simulate(pool[:made]), pool=pool, rng=0)
    assert (cdist(batch, pool[made:400]).min(axis=1) == 0).all()
    assert np.quantile(pdist(batch), 0.05) > 0.05


def test_the_error_counts_where_the_pool_is_dense():
    pool = np.vstack([0.3 * POOL, POOL[:12] * [0.5, 1] + [0.5, 0]])
    X = np.random.default_rng(1).random((10, 2))
    batch = next_batch(5, (0, 1), X, np.sin(9 * X).sum(axis=1), pool=pool, rng=0)
    assert (batch[:, 0] < 0.3).sum() >= 3


@pytest.mark.slow
def test_it_beats_random_rows_and_matches_picks_by_std():
    def log_errors(seed):
        rng = np.random.default_rng(seed)
        pool = np.vstack([rng.normal(c, 0.08, (300, 4)) for c in rng.uniform(0.2, 0.8, (3, 4))])
        y = np.sin(9 * pool[:, 0] * pool[:, 1]) + np.cos(7 * pool[:, 2]) * pool[:, 3]
        X, made = pool[::40], y[::40]
        std = Surrogate((0, 1)).fit(X, made).predict(pool, return_std=True)[1]
        ours = cdist(next_batch(20, (0, 1), X, made, pool=pool, rng=0), pool).argmin(axis=1)
        for rows in (ours, select_points(pool, 20, existing=X, scores=std), rng.choice(900, 20)):
            model = Surrogate((0, 1)).fit(np.vstack([X, pool[rows]]), np.r_[made, y[rows]])
            yield np.log(np.mean((model.predict(pool) - y) ** 2))

    ours, by_std, random = np.mean([list(log_errors(seed)) for seed in range(8)], axis=0)
    assert ours < min(random, by_std + 0.35)


def test_constraints_and_a_threshold_apply_to_the_pool():
    constraint = [LinearConstraint([1, 1], ub=1.2), lambda X: X[:, 1] > 0.3]
    study = {"pool": POOL, "constraint": constraint, "threshold": 0.2, "rng": 0}
    batch = next_batch(4, (0, 1), POOL[:20], simulate(POOL[:20]), **study)
    assert ((batch.sum(axis=1) <= 1.2) & (batch[:, 1] > 0.3)).all()
    assert np.abs(simulate(batch) - 0.2).mean() < 0.16


def test_an_empty_batch_and_bad_pools():
    assert_array_equal(next_batch(0, [(0, 1)] * 2, [], [], pool=[]), np.empty((0, 2)))
    for pool, message in [
        ([], "pool has too few rows"),
        (POOL[:, :1], "pool has 1 columns"),
        ([[0.5, "high"]], "pool, column 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            next_batch(1, (0, 1), POOL[:9], simulate(POOL[:9]), pool=pool)


def test_rows_far_in_a_tail_are_still_distinct():
    batch = next_batch(3, [stats.norm()], [[0.5]], [1.5], pool=[[9], [10], [11]], rng=0)
    assert sorted(batch[:, 0]) == [9, 10, 11]
