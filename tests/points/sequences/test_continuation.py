from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtri
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler, metrics
from lattice_sampler._points.sequences import cosets

slow = partial(pytest.param, marks=pytest.mark.slow)

CONSTANTS = {2: 1.0746, 4: 1.1892, 8: 1.4142}


def prefix_separations(X):
    distances = squareform(pdist(X))
    distances[np.triu_indices(len(X))] = np.inf
    return np.minimum.accumulate(distances.min(axis=1))


def shares_of_one_shot(X):
    n, d = X.shape
    return prefix_separations(X) / (CONSTANTS[d] * np.arange(1, n + 1) ** (-1 / d))


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize(("d", "share", "gain"), [(2, 0.45, 1.2), (4, 0.65, 1.5), (8, 0.65, 1.35)])
@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_every_total_stays_separated(d, share, gain, seed):
    base = 10 * d + seed
    X = DensestPackingSampler(d, design_size=base, rng=seed).random(8 * base)
    assert shares_of_one_shot(X)[base:].min() >= share
    sobol = [prefix_separations(qmc.Sobol(d, rng=s).random(8 * base)) for s in range(15)]
    assert (prefix_separations(X)[base:] >= gain * np.median(sobol, axis=0)[base:]).all()


@pytest.mark.parametrize(("d", "share"), [(2, 0.45), (4, 0.6), (8, 0.6)])
@pytest.mark.parametrize("n", [300, 2500])
def test_every_prefix_is_spread_out(d, share, n):
    assert shares_of_one_shot(DensestPackingSampler(d, rng=0).random(n))[1:].min() >= share


@pytest.mark.parametrize(
    ("d", "n", "optimization"),
    [(2, 200, None), (4, 500, None), (8, 120, None), (5, 150, "latin"), slow(20, 100, None)],
)
def test_a_prefix_is_about_uniform(d, n, optimization):
    Z = ndtri(DensestPackingSampler(d, optimization=optimization, rng=0).random(n))
    assert max(abs(Z[:count].var() - 1) for count in range(n // 5, n)) < 0.15


def test_single_draws_are_spread_and_seldom_enumerate(monkeypatch):
    calls = []
    real = cosets.points_in_box
    monkeypatch.setattr(cosets, "points_in_box", lambda *a, **k: calls.append(1) or real(*a, **k))
    sampler = DensestPackingSampler(4, rng=0)
    X = np.vstack([sampler.random(1) for _ in range(500)])
    assert shares_of_one_shot(X)[1:].min() >= 0.65
    assert 0 < len(calls) <= 12


@pytest.mark.parametrize(("d", "share"), [(2, 0.49), slow(4, 0.69)])
def test_cosets_made_in_parts_leave_no_gap_and_no_repeat(d, share):
    n = 70_000
    X = DensestPackingSampler(d, design_size=30, rng=0).random(n)
    assert metrics.separation(X) >= share * CONSTANTS[d] * n ** (-1 / d)
    assert n * metrics.margin_fill_distance(X).max() < 8


@pytest.mark.parametrize(
    ("d", "size", "options"),
    [
        (1, 5, {}),
        (3, 30, {}),
        (2, 9000, {}),
        (3, 20, {"rotation": "magic", "n_trials": 2}),
        slow(4, 25, {"optimization": "latin"}),
        slow(3, 10, {"optimization": "imse"}),
        slow(3, 10, {"optimization": "maxpro"}),
        slow(20, 12, {}),
        (17, 9000, {}),
    ],
)
def test_splits_and_skips_do_not_matter(d, size, options):
    def make():
        return DensestPackingSampler(d, design_size=size, rng=1, **options)

    whole = make().random(5 * size)
    edges = np.sort(np.random.default_rng(d).integers(5 * size, size=8))
    sampler, start = make(), 0
    for k, stop in enumerate([*edges, 5 * size]):
        if k % 3 == 1:
            sampler.fast_forward(stop - start)
        else:
            points = sampler.random(stop - start)
            assert_array_equal(points, whole[start:stop])
            points[:] = 0  # What a caller does with its points changes nothing.
        start = stop
    assert sampler.num_generated == 5 * size


@pytest.mark.parametrize(("d", "n"), [(4, 200_000), slow(8, 40_000), slow(20, 20_000)])
def test_workers_give_the_same_points(d, n):
    one, two = DensestPackingSampler(d, rng=0), DensestPackingSampler(d, rng=0)
    for _ in range(2):
        assert_array_equal(one.random(n), two.random(n, workers=2))
