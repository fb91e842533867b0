"""Interpolate the runs near one point with radial basis functions, which need no fitting."""

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.typing import Array

# The weights of all quadratic terms, and of the pure squares, beside the cubic kernel. They are
# large, so that a quadratic is found first, as in Powell's models of least Frobenius norm.
QUADRATIC_WEIGHTS = (30, 1000)
# It keeps the system regular when the runs lie in one face of the bounds.
RIDGE = 1e-12


class Interpolant:
    """A cubic kernel with a linear tail, through the `count` points that are nearest the origin.

    Attributes
    ----------
    errors : ndarray in the shape of y
        Each response less its prediction from the other points.
    """

    def __init__(self, points: Array, y: Array, count: int, is_quadratic: bool) -> None:
        distances = np.linalg.norm(points, axis=1)
        rows = np.argsort(distances)[:count]
        self._unit = distances[rows].mean()
        self._is_quadratic = is_quadratic
        self._knots = points[rows] / self._unit
        self._base = y[rows[0]]
        n, d = self._knots.shape
        basis = self._basis(points[rows])
        system = np.block([[basis], [basis[:, n:].T, np.zeros((d + 1, d + 1))]])
        system += np.diag(np.repeat([RIDGE, -RIDGE], [n, d + 1]))
        targets = np.vstack([y[rows] - self._base, np.zeros((d + 1, y.shape[1]))])
        self._coefficients = np.linalg.solve(system, targets)
        self.errors = y - self(points)
        # Rippa's formula gives the error at each knot if that knot is left out.
        self.errors[rows] = self._coefficients[:n] / np.linalg.inv(system).diagonal()[:n, None]

    def _basis(self, points: Array) -> Array:
        z, knots = points / self._unit, self._knots
        kernel = cdist(z, knots) ** 3
        if self._is_quadratic:
            products, squares = QUADRATIC_WEIGHTS
            kernel += products * (z @ knots.T) ** 2 + squares * z**2 @ knots.T**2
        return np.column_stack([kernel, np.ones(len(z)), z])

    def __call__(self, points: Array) -> Array:
        """Return the responses at some points."""
        return self._base + self._basis(points) @ self._coefficients
