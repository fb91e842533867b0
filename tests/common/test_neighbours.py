import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import nearest


@pytest.mark.parametrize("d", [2, 14])
def test_nearest_rows_match_brute_force(d):
    points, others = np.split(np.random.default_rng(d).random((1300, d)), [600])
    others[5] = points[7]
    gaps, rows = nearest(points, others)
    assert_allclose(gaps, cdist(points, others).min(axis=1))
    assert_array_equal(rows, cdist(points, others).argmin(axis=1))
    assert gaps[7] == 0

    points[3] = points[590]
    among = cdist(points, points) + np.diag(np.full(600, np.inf))
    gaps, rows = nearest(points)
    assert_allclose(gaps, among.min(axis=1))
    assert (rows[3], rows[590]) == (590, 3)
