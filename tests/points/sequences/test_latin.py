from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler, metrics
from lattice_sampler._points.moves.swaps import _best_swaps, refine

slow = partial(pytest.param, marks=pytest.mark.slow)


def is_latin(X):
    return (np.sort(np.floor(X * len(X)), axis=0) == np.arange(len(X))[:, None]).all()


@pytest.mark.parametrize(
    ("d", "n", "maxpro", "separation"),
    [
        (4, 40, 33, 0.41),
        slow(8, 80, 32, 0.73),
        slow(8, 400, 46.5, 0.62),
        slow(16, 160, 31.5, 1.20),
        slow(32, 320, 29, 1.85),
    ],
)
def test_quality(d, n, maxpro, separation):
    X = DensestPackingSampler(d, optimization="latin", rng=0).random(n)
    assert is_latin(X)
    assert metrics.maxpro(X) <= maxpro
    assert metrics.separation(X) >= separation


@pytest.mark.parametrize(
    ("d", "n"), [(1, 5), (2, 1), (2, 2), (3, 3), (2, 700), (3, 20_000), (40, 2)]
)
def test_any_size_is_latin(d, n):
    assert is_latin(DensestPackingSampler(d, optimization="latin", rng=0).random(n))


@pytest.mark.parametrize(("d", "n"), [(17, 30), slow(50, 1024), slow(100, 512), slow(1000, 10)])
def test_many_dimensions_are_latin_by_default_and_better_than_scipys(d, n):
    X = DensestPackingSampler(d, rng=0).random(n)
    plain = [qmc.LatinHypercube(d, rng=seed).random(n) for seed in range(5)]
    assert is_latin(X)
    assert metrics.separation(X) > 1.02 * np.median(list(map(metrics.separation, plain)))
    assert metrics.maxpro(X) < np.median(list(map(metrics.maxpro, plain)))


def test_a_large_design_in_many_dimensions_has_even_prefixes_and_free_columns():
    X = DensestPackingSampler(20, rng=0).random(30_000)
    assert is_latin(X)
    assert np.abs(np.corrcoef(X.T) - np.eye(20)).max() < 0.03
    assert np.abs(X[:4000].mean(axis=0) - 0.5).max() < 0.006


@pytest.mark.parametrize("d", [4, slow(20)])
def test_later_draws_fill_the_gaps(d):
    sampler = DensestPackingSampler(d, optimization="latin", rng=0)
    first, second = sampler.random(40), sampler.random(80)
    assert is_latin(np.vstack([first, second]))
    assert cdist(second[:20], first).min() > 0.68 * metrics.separation(first)


def test_many_dimensions_stay_latin_and_apart_in_the_margins_when_tripled():
    X = DensestPackingSampler(17, design_size=4, rng=0).random(108)
    assert all(is_latin(X[:n]) for n in (4, 12, 36, 108))
    assert np.diff(np.sort(X, axis=0), axis=0).min() > 0.249 / 108


def test_swaps_are_priced_exactly():
    rng = np.random.default_rng(0)
    weights, kernel = rng.random((2, 2, 30, 30)) * (1 - np.eye(30))
    weights, kernel = (m + m.transpose(0, 2, 1) for m in (weights, kernel))
    i, j, gain = _best_swaps(np.hstack(weights), np.hstack(kernel), np.zeros(30))
    order = np.arange(30)
    order[i], order[j] = j, i
    assert len(i) > 3
    assert_allclose(gain, (weights * (kernel - kernel[:, order][:, :, order])).sum() / 2)


@pytest.mark.slow
def test_refining_in_blocks_keeps_the_margins_and_improves():
    X = qmc.LatinHypercube(3, scramble=False, rng=0).random(900)
    better = refine(X[:700], X[700:], np.random.default_rng(0))
    assert_array_equal(np.sort(better, axis=0), np.sort(X[:700], axis=0))
    assert cdist(better, X[700:]).min() > 2 * cdist(X[:700], X[700:]).min()
