import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import select_points

POOL = np.random.default_rng(0).random((3000, 2))
PEAK = -((POOL - [0.7, 0.3]) ** 2).sum(axis=1)


def test_without_scores_each_pick_is_the_farthest():
    chosen = POOL[:3]
    for pick in select_points(POOL, 10, existing=POOL[:3]):
        assert pick == cdist(POOL, chosen).min(axis=1).argmax()
        chosen = np.vstack([chosen, POOL[pick]])


def test_scores_attract_without_clumping():
    picks = select_points(POOL, 10, scores=PEAK)
    assert picks[0] == PEAK.argmax()
    assert np.median(PEAK[picks]) > np.quantile(PEAK, 0.8)
    assert pdist(POOL[picks]).min() > 10 * pdist(POOL[np.argsort(PEAK)[-10:]]).min()


@pytest.mark.parametrize("change", [lambda s: s * 1e-30, lambda s: s + 1e3, np.exp])
def test_only_the_order_of_scores_matters(change):
    assert_array_equal(*(select_points(POOL, 8, scores=s) for s in (PEAK, change(PEAK))))


def test_equal_and_infinite_scores():
    assert pdist(POOL[select_points(POOL, 9, scores=np.zeros(3000))]).min() > 0.3
    scores = np.where(POOL[:, 0] < 0.5, -np.inf, 0)
    assert (POOL[select_points(POOL, 9, scores=scores), 0] >= 0.5).all()


@pytest.mark.parametrize("scores", [None, np.arange(12)])
def test_no_run_or_duplicate_is_repeated(scores):
    pool = np.vstack([POOL[:6], POOL[:6]])
    picks = select_points(pool, 4, existing=pool[4:6] * (1 + 1e-15), scores=scores)
    assert sorted(picks % 6) == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="only 4 of its rows differ"):
        select_points(pool, 5, existing=pool[4:6], scores=scores)


@pytest.mark.parametrize(("of_pool", "of_runs"), [(np.float32, float), (float, np.float32)])
def test_float32_matches_its_double(of_pool, of_runs):
    pool = POOL[:6] * [1, 1000]
    arguments = {"existing": pool[:4].astype(of_runs), "scores": -np.arange(6)}
    assert sorted(select_points(pool.astype(of_pool), 2, **arguments)) == [4, 5]
    with pytest.raises(ValueError, match="only 2 of its rows differ"):
        select_points(pool.astype(of_pool), 3, **arguments)


def test_large_numbers_that_float32_cannot_tell_apart_stay_distinct():
    assert len(select_points(1e9 + np.arange(9.0)[:, None], 8, existing=[[1e9]])) == 8


def test_frames_are_matched_by_name():
    frame = pd.DataFrame(POOL, columns=["a", "b"])
    picks = select_points(frame, 5, existing=frame[["b", "a"]][:9])
    assert_array_equal(picks, select_points(POOL, 5, existing=POOL[:9]))


def test_a_large_pool_needs_little_memory():
    pool = np.random.default_rng(0).random((100_000, 4))
    tracemalloc.start()
    picks = select_points(pool, 20, existing=pool[:2000], scores=pool[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert picks.min() >= 2000
    assert peak < 10 * pool.nbytes


def test_no_picks():
    assert select_points(POOL, 0, existing=[]).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 3001}, "too small a pool"),
        ({"n": -1}, "n must be"),
        ({"scores": np.where(PEAK > -0.1, np.nan, 0)}, "scores has NaN"),
        ({"scores": [1, 2]}, "one number for each"),
        ({"existing": [[0.5]]}, "existing has 1 columns"),
        ({"candidates": [[np.nan]]}, "candidates has NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        select_points(**{"candidates": POOL, "n": 1, **arguments})
