"""A fast, approximate gradient of a Gaussian process's integrated mean squared error (IMSE).

The kernel is Matérn 5/2. Stochastic gradient descent needs only a few digits, so the matrices are
in single precision.
"""

import numpy as np
from scipy.linalg import blas, lapack

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import squared_distances

# Length scales are shortened until a typical nearest neighbour is at least this far away, in the
# r of `Matern`. That keeps the kernel matrix well conditioned. It hardly changes the best design,
# which for dense points depends only on the ratios between the length scales.
MIN_NEIGHBOUR_DISTANCE = 0.5
# The nugget is this times the number of points, which is about the rounding error of the matrix.
NUGGET_PER_POINT = 1e-7
# Distances are clipped to this, because subnormal floats are very slow.
MAX_DISTANCE = 30.0


def _inverse_cholesky(correlations: Array) -> Array:
    """Return the inverse of the lower Cholesky factor, with as large a nugget as it needs."""
    n = len(correlations)
    nugget = NUGGET_PER_POINT * n
    while True:
        matrix = correlations.copy()
        matrix.flat[:: n + 1] += nugget
        lower, failed = lapack.spotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed or nugget > 1:
            return lapack.strtri(lower, lower=True, overwrite_c=True)[0]
        nugget *= 10


def _distances(rows: Array, m: int, n: int) -> Array:
    """Return r between all rows and the first n, rescaled if the first m have close neighbours."""
    squares = np.abs(squared_distances(rows, rows[:n]), dtype=np.float32)
    np.fill_diagonal(squares, MAX_DISTANCE**2)
    typical = float(np.sqrt(squares[:n, :m].min(axis=0).mean() + 1e-8))
    np.fill_diagonal(squares, 0)
    r = np.sqrt(squares, out=squares)
    r *= max(1, MIN_NEIGHBOUR_DISTANCE / typical)
    return np.minimum(r, MAX_DISTANCE, out=r)


def imse_gradient(moving: Array, fixed: Array, nodes: Array) -> Array:
    """Return the gradient in the moving rows of the variance at the nodes, up to a positive factor.

    All three arrays are in the coordinates of `Matern.scaled`. With the kriging weights
    W = K⁻¹ k(X, Z), the summed variance changes by tr(W Wᵀ dK) - 2 tr(Wᵀ dk).
    """
    m, n = len(moving), len(moving) + len(fixed)
    rows = np.vstack([moving, fixed, nodes])
    r = _distances(rows, m, n)
    decay = np.exp(-r)
    slopes = r + 1
    slopes *= decay
    correlations = np.square(r, out=r)
    correlations *= decay
    correlations *= 1 / 3
    correlations += slopes

    inverse = _inverse_cholesky(correlations[:n])
    weights = blas.strmm(1, inverse, correlations[n:].T, lower=True, overwrite_b=True)
    weights = blas.strmm(1, inverse, weights, lower=True, trans_a=True, overwrite_b=True).T
    pulls = slopes[:, :m]
    pulls[:n] *= weights.T @ weights[:, :m]
    pulls[n:] *= -weights[:, :m]
    return pulls.T @ rows.astype(np.float32) - pulls.sum(axis=0)[:, None] * moving
