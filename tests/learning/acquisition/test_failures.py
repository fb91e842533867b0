"""New runs keep away from where runs fail, however few have succeeded."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import Surrogate, make_design, next_batch

POOL = np.random.default_rng(0).random((3000, 8))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
@pytest.mark.parametrize("route", ["few runs", "constant", "fitted", "model", "threshold", "pool"])
@pytest.mark.slow
def test_a_failing_part_of_many_factors_is_avoided(route, seed):
    X = make_design(40 if route in ("fitted", "threshold") else 20, (0, 1), d=8, rng=seed)
    y = np.where(
        X[:, seed] > 0.45, np.nan, 2.5 if route == "constant" else np.sin(3 * X).sum(axis=1)
    )
    options = {
        "model": {"model": Surrogate((0, 1), warp=False).fit(X, y)},
        "threshold": {"threshold": 5.0},
        "pool": {"pool": POOL},
    }
    batch = next_batch(20, (0, 1), X, y, **options.get(route, {}), rng=seed)
    assert (batch[:, seed] > 0.45).sum() <= 7  # Of blind picks, 11 would be there.
    assert pdist(batch).min() > 0.2


def test_a_failing_level_is_avoided():
    bounds = {"a": (0, 1), "solver": ["cg", "lu", "qr"], "b": (0, 1), "c": (0, 1)}
    X = make_design(18, bounds, as_frame=True, rng=0)
    y = (X["a"] + X["b"] ** 2).where(X["solver"] != "lu")
    assert set(next_batch(9, bounds, X, y, as_frame=True, rng=0)["solver"]) == {"cg", "qr"}


def test_scattered_crashes_close_no_large_part():
    X = make_design(40, (0, 1), d=2, rng=0)
    y = np.where(np.arange(40) % 10 == 3, np.nan, np.sin(7 * X).prod(axis=1))
    batch = next_batch(24, (0, 1), X, y, rng=0)
    assert np.histogram2d(*batch.T, bins=2, range=[(0, 1)] * 2)[0].min() >= 3


@pytest.mark.slow
def test_with_one_success_the_batch_stays_near_it():
    distances = []
    for seed in range(4):
        X = make_design(20, (0, 1), d=2, rng=seed)
        best = X.sum(axis=1).argmin()
        batch = next_batch(4, (0, 1), X, np.where(np.arange(20) == best, 2.5, np.nan), rng=seed)
        distances.append(cdist(batch, X[[best]]))
        assert pdist(batch).min() > 0.01
    assert np.mean(distances) < 0.52  # From near a corner, a random point is about 0.7 away.


@pytest.mark.parametrize("options", [{}, {"pool": POOL[:, :2]}, {"threshold": [0.3, 0.6]}])
@pytest.mark.slow
def test_a_missing_response_keeps_no_run_from_where_another_is_needed(options):
    X = make_design(24, (0, 1), d=2, rng=0)
    everywhere = np.sin(9 * X[:, 0] ** 2) * np.cos(4 * X[:, 1]) * X[:, 0]
    in_part = np.where(X[:, 0] > 0.5, np.nan, X.sum(axis=1))
    batch = next_batch(10, (0, 1), X, np.column_stack([everywhere, in_part]), **options, rng=0)
    assert batch[:, 0].max() > 0.7
    assert batch[:, 0].min() < 0.5


def test_no_run_goes_where_the_only_response_that_varies_is_missing():
    X = make_design(24, (0, 1), d=2, rng=0)
    in_part = np.where(X[:, 0] > 0.5, np.nan, np.sin(5 * X).sum(axis=1))
    batch = next_batch(8, (0, 1), X, np.column_stack([np.ones(24), in_part]), rng=0)
    assert batch[:, 0].max() < 0.55
