"""Fronts and hypervolumes, against brute force."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lattice_sampler._learning.acquisition.several_objectives import Rays
from lattice_sampler._learning.pareto import front_rows, hypervolume, hypervolumes


def union_of_boxes(values, reference):
    """Add up the cells of the grid through all the values that some row dominates."""
    edges = [np.unique([*column, end]) for column, end in zip(values.T, reference, strict=True)]
    edges = [each[each <= end] for each, end in zip(edges, reference, strict=True)]
    corners = np.array(list(itertools.product(*(each[:-1] for each in edges))))
    volumes = np.prod(list(itertools.product(*map(np.diff, edges))), axis=1)
    return volumes @ (values <= corners[:, None]).all(axis=2).any(axis=1)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_front_is_the_finite_rows_that_no_other_beats(count):
    values = np.random.default_rng(count).integers(5, size=(40, count)).astype(float)
    values[::7] = np.inf

    def is_beaten(row):
        return any((other <= row).all() and (other < row).any() for other in values)

    rows = front_rows(values)
    assert sorted(rows) == [k for k, row in enumerate(values) if not is_beaten(row)]
    assert (np.diff(values[rows, 0]) >= 0).all()


@pytest.mark.parametrize("count", [2, 3, 4])
def test_hypervolumes_are_exact_and_the_last_never_falls(count):
    values = np.random.default_rng(count).random((12, count)).round(1)
    values[3] = np.inf
    volumes, reference = hypervolumes(values)
    firsts = [values[:k][np.isfinite(values[:k, 0])] for k in range(1, 13)]
    assert_allclose(volumes, [union_of_boxes(first, reference) for first in firsts])
    assert hypervolume(values) == pytest.approx(volumes[-1])
    assert (np.diff([hypervolume(values[:k]) for k in range(1, 13)]) >= -1e-12).all()


@pytest.mark.parametrize("count", [2, 3])
def test_the_rays_gains_are_proportional_to_the_exact_ones(count):
    rng = np.random.default_rng(0)
    front, new = 0.3 + 0.6 * rng.random((5, count)), 0.3 * rng.random((6, count))
    reference = np.ones(count)
    rays = Rays(front, reference, np.arange(1, count + 1), rng)
    exact = [union_of_boxes(np.vstack([front, row]), reference) for row in new]
    ratios = rays.gains(new) / (exact - union_of_boxes(front, reference))
    assert ratios.max() < 1.15 * ratios.min()
    near, far = rays.gains(front[:1] + np.array([[0.01], [0.05]]))
    assert far < near < 0
