"""Model a response that has creases, such as the largest of several stresses, by a few planes.

A smooth model rounds a crease off, and so promises too much along it. The fit alternates between
giving each run to its highest plane and fitting the planes (Magnani and Boyd, 2009).
"""

import numpy as np
from scipy.special import softmax

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.smearing import LARGEST_EXPONENT

# So many fits start from random partitions of the runs, each with one of these numbers of planes.
STARTS = 30
PLANE_COUNTS = (2, 3, 4, 5, 6)
ITERATIONS = 20
# Planes at first share the runs where their heights differ by this share of the response's spread.
# That width, and the penalty on slopes, are multiplied by COOLING in each iteration.
FIRST_WIDTH = 0.1
FIRST_PENALTY = 0.01
COOLING = 0.77
# The penalty is like that of a lasso above this slope, so that each plane uses few factors.
SMALL_SLOPE = 0.02


def _first_planes(trend: Array, rng: np.random.Generator) -> Array:
    """Return random planes, each of which rises mostly in one input, as the runs' `trend` does."""
    d, count = len(trend) - 1, max(PLANE_COUNTS)
    axes = 1 + rng.random((STARTS, max(d, count))).argsort()[:, :count] % d
    return rng.normal(size=(STARTS, count, d + 1)) + 4 * np.diag(np.sign(trend))[axes]


def _fit(basis: Array, y: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a row of coefficients for each plane, and each run's leave-one-out residual.

    All starts are fitted at once. Arrays have an axis for the starts, and then one for the planes.
    """
    identity = np.eye(basis.shape[1])
    products = (basis[:, :, None] * basis[:, None]).reshape(len(y), -1)
    is_used = np.arange(max(PLANE_COUNTS)) < np.resize(PLANE_COUNTS, STARTS)[:, None]
    exclusions = np.where(is_used, 0, -np.inf)[..., None]
    planes = _first_planes(np.linalg.lstsq(basis * weights[:, None], y * weights)[0], rng)
    shares = softmax(planes @ basis.T + exclusions, axis=1)
    sizes = np.full(planes.shape, 0.5)
    for cooled in COOLING ** np.arange(ITERATIONS):
        own_weights = shares * weights**2 + 1e-9
        penalties = FIRST_PENALTY * cooled / sizes
        penalties[..., 0] = 0  # The intercept is free.
        grams = (own_weights @ products).reshape(*planes.shape, -1)
        inverses = np.linalg.inv(grams + penalties[..., None] * identity)
        planes = np.vecdot(inverses, (own_weights * y @ basis)[:, :, None])
        heights = planes @ basis.T + exclusions
        shares = softmax(heights / (FIRST_WIDTH * cooled), axis=1)
        sizes = np.abs(planes) + SMALL_SLOPE

    leverages = own_weights * (inverses.reshape(*is_used.shape, -1) @ products.T)
    residuals = (y - heights.max(axis=1)) / (1 - (shares * leverages).sum(axis=1)).clip(1e-3)
    best = (np.abs(residuals) @ weights).argmin()
    return planes[best, is_used[best]], residuals[best]


class MaxAffine:
    """The largest of a few planes, or with a `sign` of -1 the least. It is best near the origin.

    The planes are fitted to the logarithm of a response that is positive.

    Attributes
    ----------
    errors : ndarray in the shape of y
        Each response less its prediction from the other points.
    """

    def __init__(self, points: Array, y: Array, sign: float, rng: np.random.Generator) -> None:
        self._sign = sign
        self._base = y[0]
        self._is_positive = y.min() > 0
        self._units = points.std(axis=0).clip(1e-6)
        heights = np.log(y / self._base) if self._is_positive else y - self._base
        scale = sign * (np.abs(heights - heights.mean()).mean() or 1)
        distances = np.linalg.norm(points / self._units, axis=1)
        weights = 1 / (1 + (distances / np.median(distances)) ** 2)
        planes, residuals = _fit(self._basis(points), heights / scale, weights, rng)
        self._coefficients = scale * planes.T
        self.errors = scale * residuals * (y if self._is_positive else 1)

    def _basis(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), points / self._units])

    def pieces(self, points: Array) -> Array:
        """Return the response at some points according to each plane, as columns."""
        heights = self._basis(points) @ self._coefficients
        if self._is_positive:
            return self._base * np.exp(heights.clip(max=LARGEST_EXPONENT))
        return self._base + heights

    def __call__(self, points: Array) -> Array:
        """Return the response at some points."""
        return self._sign * (self._sign * self.pieces(points)).max(axis=1)
