"""The paper's numbers and theorems."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from lattice_sampler import metrics
from lattice_sampler.lattices import (
    densest_packing,
    interleaved,
    lattice_points,
    magic_rotation,
    thinnest_covering,
)
from lattice_sampler.lattices._magic import choices, paper_rotations

V1, V2 = [[3, 1], [11, 8]], [[10, 1], [15, 8]]
DELTA = np.array([2.160, 1.505, 1.198, 0.820])
SMALL = {2: [[1, 1], [3, 2]], 5: [[1, 1], [3, 1]], 13: [[1, 1], [5, 1]]}


def test_the_worked_rotation():
    printed = [
        [0.919, 0.182, 0.342, 0.068],
        [-0.182, 0.919, -0.068, 0.342],
        [-0.342, -0.068, 0.919, 0.182],
        [0.068, -0.342, -0.182, 0.919],
    ]
    assert_allclose(magic_rotation([V1, V2], [2, 5]), printed, atol=6e-4)


def test_the_appendix_design():
    table = np.loadtxt(Path(__file__).with_name("appendix_design.csv"), delimiter=",")
    A, M = table[:, :4], table[:, 4:]
    G, R = densest_packing(4), magic_rotation([V1, V2], [2, 5])
    assert_allclose((A @ G + DELTA) @ R / 80**0.25, M, atol=1e-3)
    points = lattice_points(G, R, 40, DELTA @ R)
    assert len(points) == 43
    assert cdist(M, points, "chebyshev").min(axis=1).max() < 1e-3


@pytest.mark.parametrize("q", [2, 5, 13, 17])
def test_each_list_has_ten_valid_matrices(q):
    rotations = [magic_rotation([V], [q]) for V in choices(q)]
    assert len(rotations) == 10
    for R in rotations:
        assert_allclose(R @ R.T, np.eye(2), atol=1e-12)
    if q > 5:
        assert len({round(np.abs(R).min(), 8) for R in rotations}) == 10


def test_all_hundred_crossings_are_tried_at_d_4():
    rotations = paper_rotations(densest_packing(4), 100, np.random.default_rng(0))
    assert len({R.tobytes() for R in rotations}) == 100


def product_bound(qs):
    """The proof's bound on |Π x_k| over Z^d, rotated: the product of W's diagonal."""
    bound, d = 1.0, 2 ** len(qs)
    for q in qs:
        norms = np.linalg.norm(np.array(SMALL[q]) @ [[1, 1], [-(q**0.5), q**0.5]], axis=0)
        bound *= norms.prod() ** (-d / 2)
    return bound


@pytest.mark.parametrize(
    ("G", "qs"),
    [
        (np.eye(2), [2]),
        (np.eye(4), [2, 5]),
        (densest_packing(4), [2, 5]),
        (interleaved([[1, 1, 1, 1]]), [2, 5]),
        (densest_packing(8), [2, 5, 13]),
        (thinnest_covering(8), [2, 5, 13]),
    ],
)
def test_theorem_1_and_corollary_1(G, qs):
    d = len(G)
    R, orders = magic_rotation([SMALL[q] for q in qs], qs), np.arange(1, d + 1)
    bound = np.sqrt(orders) * (product_bound(qs) / abs(np.linalg.det(G))) ** (1 / orders)
    for n in (30, 300, 3000):
        X = lattice_points(G, R, n, np.random.default_rng(n).random(d))
        assert (metrics.projective_separation(X) * n ** (1 / orders) >= bound).all()


@pytest.mark.parametrize("G", [np.eye(2), densest_packing(4)])
def test_margins_have_no_growing_gaps(G):
    """n η_k stays bounded; for random points it grows as log(n) / 2, here to 6."""
    qs = [5, 2][: len(G) // 2]
    R = magic_rotation([SMALL[q] for q in qs], qs)
    for n in (100, 1000, 10_000, 100_000):
        X = lattice_points(G, R, n, np.full(len(G), 0.3))
        assert n * metrics.margin_fill_distance(X).max() < 4


def test_theorem_2_separates_the_margins():
    R = magic_rotation([SMALL[5], SMALL[2]], [5, 2], covering=True)
    for n in (100, 1000, 10_000, 100_000):
        X = lattice_points(thinnest_covering(4), R, n, np.full(4, 0.3))
        assert n * np.diff(np.sort(X, axis=0), axis=0).min() > 1e-3


@pytest.mark.parametrize(
    ("Vs", "qs", "message"),
    [
        ([V1], [3], "orthogonal"),
        ([[[2, 1], [2, 1]]], [4], "singular"),
        ([[[2, 2], [4, 1]]], [4], "4 is a perfect square"),
        ([V1, SMALL[2]], [2, 2], r"2 \* 2 is a perfect square"),
        ([[[-3, 1], [11, 8]]], [2], "Vs must hold positive integers"),
        ([V1], [2.5], "qs must hold positive integers"),
        ([V1, V2], [2], "one 2 by 2 matrix for each"),
    ],
)
def test_broken_conditions_are_named(Vs, qs, message):
    with pytest.raises(ValueError, match=message):
        magic_rotation(Vs, qs)


def test_theorem_2_needs_q1_to_be_5():
    with pytest.raises(ValueError, match="q1 = 5"):
        magic_rotation([V1, V2], [2, 5], covering=True)
