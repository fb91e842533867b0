"""Small designs support linear and quadratic models, and not just barely."""

import math
from functools import cache, partial

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from sklearn.preprocessing import PolynomialFeatures

from lattice_sampler import DensestPackingSampler, make_design
from lattice_sampler._points.sequences import latin

slow = partial(pytest.param, marks=pytest.mark.slow)


def least(X, degree):
    """Return the least singular values with factors coded from 0 to 1, and from -1 to 1."""
    matrices = (PolynomialFeatures(degree).fit_transform(x) for x in (X, 2 * X - 1))
    return np.array([np.linalg.svd(matrix, compute_uv=False)[-1] for matrix in matrices])


@cache
def floors(d, n, degree):
    designs = (qmc.LatinHypercube(d, rng=seed).random(n) for seed in range(41))
    return np.median([least(X, degree) for X in designs], axis=0) / 10


def sizes(d):
    return [(math.comb(d + degree, d) + extra, degree) for degree in (1, 2) for extra in (0, 2)]


@pytest.mark.parametrize("d", [d if d == 9 else slow(d) for d in range(2, 19)])
def test_the_default(d):
    for n, degree in sizes(d):
        for seed in range(12 if d <= 6 else 4 if d <= 12 else 1):
            X = DensestPackingSampler(d, rng=seed).random(n)
            assert (least(X, degree) >= floors(d, n, degree)).all(), (n, seed)
            assert np.isfinite(1 / np.diff(np.sort(X, axis=0), axis=0)).all()


@pytest.mark.parametrize(("d", "n"), [(2, 3), (4, 5), slow(3, 10), slow(8, 9)])
def test_a_cut_that_passes_is_preferred_and_a_single_one_is_nudged(d, n):
    degree, densest = 1 + (n > d + 1), {2: 1.0746, 3: 1.1225, 4: 1.1892, 8: 1.4142}[d]
    unmoved = 0
    for seed in range(8):
        best, only = (DensestPackingSampler(d, n_trials=k, rng=seed).random(n) for k in (None, 1))
        unmoved += pdist(best).min() * n ** (1 / d) > densest - 1e-4
        assert (least(only, degree) >= floors(d, n, degree)).all()
        assert pdist(only).min() * n ** (1 / d) > 0.85 * densest
    assert unmoved >= 6  # Now and then, no candidate passes.


@pytest.mark.parametrize("name", ["latin", "imse", "maxpro", "random-cd", "lloyd"])
@pytest.mark.parametrize(("d", "seeds"), [(4, 1), slow(2, 15), slow(3, 15), slow(4, 15)])
def test_every_optimization(name, d, seeds):
    for n, degree in sizes(d)[::2]:
        for seed in range(seeds if name in ("latin", "lloyd") else min(seeds, 3)):
            X = DensestPackingSampler(d, optimization=name, rng=seed).random(n)
            assert (least(X, degree) >= floors(d, n, degree)).all(), (n, seed)
            if name == "latin":
                assert ((np.arange(n) + 0.5) / n == np.sort(X, axis=0).T).all()


@pytest.mark.parametrize("d", [2, slow(3), slow(5), slow(8)])
@pytest.mark.parametrize("kind", ["predicate", "linear", "existing", "category"])
def test_make_design(d, kind):
    study = {
        "predicate": {"constraint": lambda X: X[:, 0] < X[:, 1]},
        "linear": {"constraint": LinearConstraint(np.ones(d), ub=d / 2)},
        "existing": {"existing": np.full((1, d), 0.5)},
        "category": {},
    }[kind]
    bounds, old = [(0, 1)] * d + [list("ab")] * (kind == "category"), study.get("existing", [])
    for n, degree in sizes(d)[::2]:
        for seed in range(6):
            X = make_design(n - len(old), bounds, rng=seed, **study)[:, :d].astype(float)
            assert (least(np.vstack([X, *old]), degree) >= floors(d, n, degree)).all(), (n, seed)


@pytest.mark.parametrize("parts", [3, slow(4), slow(5)])
def test_a_mixture_supports_scheffes_quadratic(parts):
    n, blend = parts * (parts + 1) // 2, LinearConstraint(np.ones(parts), 1, 1)
    random = np.random.default_rng(0).dirichlet(np.ones(parts), (41, n))
    typical = np.median([least(X[:, 1:], 2) for X in random], axis=0)
    for seed in range(8):
        X = make_design(n, [(0, 1)] * parts, constraint=blend, rng=seed)
        assert (least(X[:, 1:], 2) >= typical / 10).all()


@pytest.mark.parametrize(("d", "n", "degree"), [(2, 3, 1), (2, 6, 2), (5, 6, 1), (3, 10, 2)])
def test_a_singular_latin_hypercube_is_mended_by_swaps(d, n, degree, monkeypatch):
    monkeypatch.setattr(latin, "refine", lambda points, *_: np.sort(points, axis=0))
    X = DensestPackingSampler(d, optimization="latin", rng=0).random(n)
    assert (least(X, degree) >= floors(d, n, degree)).all()
    assert ((np.arange(n) + 0.5) / n == np.sort(X, axis=0).T).all()


def test_an_interpolator_finds_a_linear_function():
    X, slopes = make_design(9, [(0, 1)] * 8, rng=3), np.arange(1.0, 9)
    test = np.random.default_rng(0).random((5, 8))
    np.testing.assert_allclose(RBFInterpolator(X, X @ slopes)(test), test @ slopes)
