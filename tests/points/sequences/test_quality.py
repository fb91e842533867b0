"""The figures that the manual promises for one-shot designs."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler, metrics
from lattice_sampler.lattices import interleaved, thinnest_covering

slow = partial(pytest.param, marks=pytest.mark.slow)

CONSTANTS = {2: 1.0746, 3: 1.1225, 4: 1.1892, 5: 1.2311, 6: 1.2905, 7: 1.3459, 8: 1.4142}


def design(d, n, rng=0, **options):
    return DensestPackingSampler(d, rng=rng, **options).random(n)


@pytest.mark.parametrize("d", CONSTANTS)
@pytest.mark.parametrize("rotation", ["auto", slow("random")])
def test_separation_is_the_densest_packings(d, rotation):
    for n in (10 * d + 1, 1500):
        X = design(d, n, rotation=rotation, n_trials=3)
        assert X.shape == (n, d)
        assert pdist(X).min() * n ** (1 / d) == pytest.approx(CONSTANTS[d], abs=6e-5)


@pytest.mark.parametrize(("d", "constant"), [(4, 2**0.25), (8, 2**0.5), (16, 2**0.75)])
def test_magic_separation(d, constant):
    X = design(d, 120, rotation="magic", n_trials=2)
    assert pdist(X).min() * 120 ** (1 / d) == pytest.approx(constant)


@pytest.mark.parametrize("rotation", ["auto", "magic", "random"])
@pytest.mark.parametrize(
    ("lattice", "constant"),
    [
        ("integer", 1),
        ("covering", 2 / 125**0.125),
        (thinnest_covering(4), 2 / 125**0.125),
        (interleaved([[1, 1, 1, 1]]) / 3, 2**0.25),
    ],
)
def test_other_lattices_keep_their_own_separation(lattice, constant, rotation):
    X = design(4, 90, lattice=lattice, rotation=rotation, n_trials=4)
    assert pdist(X).min() * 90**0.25 == pytest.approx(constant)
    assert np.isfinite(metrics.maxpro(X))


@pytest.mark.parametrize("rotation", ["auto", "magic", "random"])
@pytest.mark.parametrize("lattice", ["densest", slow("covering"), slow("integer")])
def test_exactly_n_points_for_any_n(lattice, rotation):
    for d, n in itertools.product((1, 2, 3, 5, 8), (1, 2, 3, 7, 64)):
        sampler = DensestPackingSampler(d, lattice=lattice, rotation=rotation, n_trials=2, rng=n)
        X = np.vstack([sampler.random(n), sampler.random(9)])
        assert X.shape == (n + 9, d)
        assert all(len(set(column)) == n + 9 for column in X.T)


def test_a_design_has_no_holes():
    """Every lattice point in the cube is there: p + (q - r) is a lattice point."""
    X = design(3, 50)
    sums = (X[0] + X[:, None] - X).reshape(-1, 3)
    inside = sums[((sums > 0) & (sums < 1)).all(axis=1)]
    assert np.abs(inside[:, None] - X).max(axis=2).min(axis=1).max() < 1e-9


@pytest.mark.parametrize(
    ("d", "n", "target"),
    [
        *[(2, 100, 100), (3, 30, 38), (4, 40, 33), slow(4, 400, 79), (5, 200, 59)],
        *[slow(7, 200, 47), (8, 80, 33), slow(8, 400, 46), (10, 100, 39), slow(16, 160, 41)],
    ],
)
def test_maxpro(d, n, target):
    assert np.median([metrics.maxpro(design(d, n, seed)) for seed in range(3)]) <= target


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("d", [d if d in (3, 8, 11) else slow(d) for d in range(2, 17)])
def test_maxpro_is_well_below_sobols(d):
    sobol = [metrics.maxpro(qmc.Sobol(d, rng=seed).random(10 * d)) for seed in range(31)]
    ours = [metrics.maxpro(design(d, 10 * d, seed)) for seed in range(3)]
    assert np.median(ours) <= 0.75 * np.median(sobol)


@pytest.mark.parametrize(("d", "floor"), [(2, 0.25), (3, 0.05), (4, 0.02)])
def test_every_projection_keeps_its_order_as_n_grows(d, floor):
    """The least product of a pair's differences is floor / n or more, at any n."""
    orders = np.arange(1, d + 1)
    for n in (50, 500, 5000):
        X = design(d, n, n_trials=1)
        assert (metrics.projective_separation(X) * n ** (1 / orders) >= floor ** (1 / orders)).all()
        assert n * metrics.margin_fill_distance(X).max() < 3


@pytest.mark.parametrize(
    ("d", "n", "best_r_package"),
    [(3, 30, [0.1703, 0.3612]), slow(4, 40, [0.07575, 0.2138, 0.4729])],
)
def test_the_separation_criterion_matches_the_papers_software(d, n, best_r_package):
    worst = metrics.projective_separation(design(d, n, criterion="separation"))
    assert np.exp(np.log(worst[1:] / best_r_package).mean()) >= 0.97


@pytest.mark.parametrize(
    ("d", "options", "calls"),
    [
        (3, {"n_trials": 1}, 1),
        (3, {"n_trials": 3}, 3),
        (4, {"n_trials": 37}, 37),
        (4, {"rotation": "magic"}, 100),
        (3, {"rotation": "magic", "n_trials": 5}, 5),
        (9, {"rotation": "random"}, 10),
        (17, {"n_trials": 2}, 2),
    ],
)
def test_a_callable_picks_the_lowest_of_n_trials(d, options, calls):
    seen = []

    def criterion(X):
        assert X.shape == (20, d)
        seen.append(X[:, 0].sum() + X[:, 1].min() * X[:, 0].max() + (X[:, 0] * X[:, 1]).sum())
        return seen[-1]

    X = design(d, 20, criterion=criterion, **options)
    assert len(seen) == calls
    assert criterion(X) == pytest.approx(min(seen[:calls]))


def test_anchors_choose_well_for_large_designs():
    options = {"rotation": "random"}
    one = np.median([metrics.maxpro(design(3, 1200, s, n_trials=1, **options)) for s in range(7)])
    assert metrics.maxpro(design(3, 1200, n_trials=30, **options)) < 0.7 * one
