import numpy as np
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

from lattice_sampler._learning.models.rbf import Interpolant

POINTS, TEST = np.split(np.random.default_rng(0).uniform(-1, 1, (40, 3)), [25])
Y = np.column_stack([np.sin(POINTS @ [1, 2, 0.5]), np.exp(POINTS[:, 0])])


def test_it_is_scipys_cubic_interpolant_of_the_nearest_points():
    rows = np.argsort(np.linalg.norm(POINTS, axis=1))[:15]
    expected = RBFInterpolator(POINTS[rows], Y[rows], kernel="cubic")
    found = Interpolant(POINTS, Y, 15, is_quadratic=False)
    assert_allclose(found(TEST), expected(TEST), atol=1e-7)


def test_its_errors_are_those_of_leaving_each_point_out():
    def left_out(k):
        others = np.delete(POINTS, k, axis=0), np.delete(Y, k, axis=0)
        return RBFInterpolator(*others, kernel="cubic")(POINTS[[k]])[0]

    found = Interpolant(POINTS, Y, 25, is_quadratic=False)
    assert_allclose(found.errors, Y - [left_out(k) for k in range(25)], atol=1e-7)


def test_the_quadratic_kind_is_far_closer_to_a_quadratic():
    def quadratic(points):
        return (points @ [[1], [2], [-1]]) ** 2 + points[:, :1] ** 2

    def error(is_quadratic):
        found = Interpolant(POINTS, quadratic(POINTS), 25, is_quadratic)
        return np.abs(found(TEST) - quadratic(TEST)).mean()

    assert error(True) < 0.2 * error(False)
