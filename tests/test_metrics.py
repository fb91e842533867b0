import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from lattice_sampler import metrics

SHAPES = [(2, 1), (2, 3), (3, 2), (17, 4), (40, 6), (301, 3), (12, 11)]


def random_design(shape):
    return np.random.default_rng(shape).random(shape)


def brute_force_separations(X):
    d = X.shape[1]
    return [
        min(pdist(X[:, dims]).min() for dims in itertools.combinations(range(d), order))
        for order in range(1, d + 1)
    ]


@pytest.mark.parametrize("shape", [*SHAPES, (20, 900)])
def test_maxpro_is_the_mean_over_pairs(shape):
    X = random_design(shape)
    logs = [-2 * np.log(np.abs(a - b)).sum() for a, b in itertools.combinations(X, 2)]
    assert_allclose(metrics.maxpro(X), np.exp((logsumexp(logs) - np.log(len(logs))) / shape[1]))


def test_maxpro_is_infinite_for_a_shared_value():
    assert metrics.maxpro([[0.1, 0.5], [0.9, 0.5], [0.4, 0.2]]) == np.inf


@pytest.mark.parametrize("shape", SHAPES)
def test_separations_match_a_list_of_all_subsets(shape):
    X = random_design(shape)
    worst = brute_force_separations(X)
    assert_allclose(metrics.projective_separation(X), worst)
    assert_allclose(metrics.separation(X), worst[-1])
    assert_allclose(metrics.separation(X, dims=[0]), pdist(X[:, :1]).min())
    orders = {1, shape[1]}
    expected = sum(np.log(worst[r - 1] * shape[0] ** (1 / r)) for r in orders)
    assert_allclose(metrics.separation_score(X, orders), expected)


def test_margin_fill_distance_matches_a_fine_grid():
    X = random_design((9, 3))
    grid = np.linspace(0, 1, 20001)[:, None, None]
    expected = np.abs(grid - X).min(axis=1).max(axis=0)
    assert_allclose(metrics.margin_fill_distance(X), expected, atol=1e-4)


@pytest.mark.parametrize("metric", [metrics.maxpro, metrics.projective_separation])
def test_no_matrix_of_all_pairs_is_built(metric):
    X = random_design((3000, 4))
    tracemalloc.start()
    metric(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.maxpro([[0.5, 0.5]]), "at least 2 rows"),
        (lambda: metrics.maxpro([0.1, 0.2]), "2-D"),
        (lambda: metrics.separation([[0, np.nan], [1, 1]]), "NaN"),
        (lambda: metrics.separation(np.eye(2), dims=[2]), "dims must lie"),
        (lambda: metrics.separation(np.eye(2), dims=[]), "dims must be a non-empty"),
        (lambda: metrics.separation_score(np.eye(2), [0]), "orders must lie"),
        (lambda: metrics.margin_fill_distance([[2.0]]), "unit cube"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
