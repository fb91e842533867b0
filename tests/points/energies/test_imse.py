"""The single-precision gradient of the IMSE, against differences of scikit-learn's kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Matern

from lattice_sampler._points.energies.imse import imse_gradient

MOVING, FIXED, NODES = np.split(np.random.default_rng(0).random((60, 3)), [5, 16])


def exact_gradient(fixed, length):
    kernel = Matern(length, nu=2.5)

    def summed_variance(moving):
        points = np.vstack([moving.reshape(-1, 3), fixed])
        across = kernel(points, NODES)
        return -(across * np.linalg.solve(kernel(points), across)).sum()

    return approx_fprime(MOVING.ravel(), summed_variance, 1e-6).reshape(-1, 3)


def direction(gradient):
    return gradient / np.linalg.norm(gradient)


@pytest.mark.parametrize("fixed", [FIXED, FIXED[:0]])
def test_it_has_the_direction_of_the_exact_gradient(fixed):
    gradient = imse_gradient(4 * MOVING, 4 * fixed, 4 * NODES)
    assert_allclose(direction(gradient), direction(exact_gradient(fixed, 5**0.5 / 4)), atol=1e-3)


def test_long_length_scales_are_shortened():
    points = np.vstack([MOVING, FIXED])
    spacing = np.sqrt(np.mean(np.sort(cdist(MOVING, points), axis=1)[:, 1] ** 2))
    gradient = imse_gradient(MOVING / 10, FIXED / 10, NODES / 10)
    exact = exact_gradient(FIXED, 5**0.5 * spacing / 0.5)
    assert_allclose(direction(gradient), direction(exact), atol=0.01)


def test_replicated_runs_count_as_one():
    gradient = imse_gradient(4 * MOVING, 4 * np.tile(FIXED[:2], (100, 1)), 4 * NODES)
    once = imse_gradient(4 * MOVING, 4 * FIXED[:2], 4 * NODES)
    assert_allclose(direction(gradient), direction(once), atol=0.02)
