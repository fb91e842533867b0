import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ortho_group

from lattice_sampler.lattices import _enumeration, densest_packing, lattice_points
from lattice_sampler.lattices._enumeration import coefficients_in_ball, points_in_box
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume


def in_order(points):
    return points[np.lexsort(points.round(9).T)]


def brute_force(basis, shift, upper):
    corners = np.array(list(itertools.product((0, 1), repeat=len(basis)))) * upper
    reach = (corners - shift) @ np.linalg.inv(basis)
    ranges = map(np.arange, np.ceil(reach.min(axis=0)), np.floor(reach.max(axis=0)) + 1)
    points = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(basis)) @ basis + shift
    return points[((points >= 0) & (points <= upper)).all(axis=1)]


@pytest.mark.parametrize("d", range(1, 7))
@pytest.mark.parametrize("length", [1, 1.4, 3.7])
def test_a_box_matches_brute_force(d, length):
    rng = np.random.default_rng([d, int(10 * length)])
    for n in (1, 30, 400):
        basis = reduce_basis(unit_volume(rng.normal(size=(d, d)))) / n ** (1 / d)
        shift, axis = rng.random(d), rng.integers(d)
        expected = brute_force(basis, shift, np.where(np.arange(d) == axis, length, 1))
        found = points_in_box(basis, shift, length, axis=axis)
        assert_allclose(in_order(found), in_order(expected), atol=1e-11)


@pytest.mark.parametrize(("d", "n"), [(8, 3000), (12, 100), (14, 20)])
def test_pruning_loses_no_point(d, n, monkeypatch):
    basis = reduce_basis(unit_volume(densest_packing(d))) @ ortho_group.rvs(d, random_state=d)
    basis /= n ** (1 / d)
    shift = np.random.default_rng(d).random(d)
    pruned = points_in_box(basis, shift)
    monkeypatch.setattr(_enumeration, "MIN_PRUNED", np.inf)
    assert_allclose(in_order(pruned), in_order(points_in_box(basis, shift)), atol=1e-12)
    assert len(pruned) > n / 3


def test_a_ball_matches_brute_force():
    basis = reduce_basis(np.random.default_rng(0).normal(size=(3, 3)))
    radius = 2.5 * np.linalg.norm(basis, axis=1).max()
    grid = np.array(list(itertools.product(range(-25, 26), repeat=3)))
    expected = grid[(np.linalg.norm(grid @ basis, axis=1) <= radius) & grid.any(axis=1)]
    half = coefficients_in_ball(basis, radius)
    assert_array_equal(in_order(np.vstack([half, -half])), in_order(expected))


@pytest.mark.parametrize("d", [2, 5, 9])
def test_reduction_recovers_a_scrambled_basis(d):
    rng = np.random.default_rng(d)
    lower, upper = (np.tril(rng.integers(-3, 4, (d, d)), -1) + np.eye(d) for _ in range(2))
    scrambled = lower @ upper.T
    assert_allclose(np.abs(reduce_basis(scrambled)).sum(axis=1), 1)


def test_lattice_points_follows_equation_1():
    G, R = densest_packing(3), ortho_group.rvs(3, random_state=0)
    delta, side = np.array([40.3, -7.1, 0.6]), (50 * 2) ** (1 / 3)
    expected = brute_force(G @ R / side, delta / side, np.ones(3))
    assert_allclose(in_order(lattice_points(G, R, 50, delta)), in_order(expected), atol=1e-10)


def test_lattice_points_keeps_the_faces():
    assert len(lattice_points(np.eye(3), np.eye(3), 27, np.zeros(3))) == 4**3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": [[1, 2], [2, 4]]}, "G is singular"),
        ({"G": [[1, 0], [0, 1e-7]]}, "G is nearly singular"),
        ({"R": [[1, 1], [0, 1]]}, "R must be an orthogonal"),
        ({"n": 10**12}, "n is too large"),
        ({"n": 0}, "n must be at least 1"),
        ({"delta": [0, np.nan]}, "delta must be 2 finite"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        lattice_points(**{"G": np.eye(2), "R": np.eye(2), "n": 5, "delta": [0, 0], **change})
