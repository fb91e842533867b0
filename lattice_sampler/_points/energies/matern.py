"""The Matérn 5/2 correlation, with a length scale for each column."""

import math
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array


def usual_length(d: int) -> float:
    """Return a typical length scale for a response with d active inputs."""
    return 0.7 * math.sqrt(max(d, 1))


def with_squares(b: Array) -> Array:
    """Return each row, followed by 1 and its squared length, as `squares_to` takes it."""
    right = np.ones((*b.shape[:-1], b.shape[-1] + 2))
    right[..., :-2], right[..., -1] = b, (b * b).sum(axis=-1)
    return right


def squares_to(a: Array, right: Array) -> Array:
    """Return all squared distances, through one matrix product. Both may be stacks of matrices."""
    left = np.ones((*a.shape[:-1], a.shape[-1] + 2))
    left[..., :-2], left[..., -2] = -2 * a, (a * a).sum(axis=-1)
    return left @ right.mT


def squared_distances(a: Array, b: Array, sign: int = 1) -> Array:
    """Return all squared distances, times `sign`."""
    return squares_to(a, sign * with_squares(b))


def roots(squares: Array) -> Array:
    """Turn squared distances into distances, in place. Rounding may have made some negative."""
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def distances(a: Array, b: Array) -> Array:
    """Return all distances."""
    return roots(squared_distances(a, b))


class Matern(NamedTuple):
    """The correlation (1 + r + r²/3) exp(-r), where r is √5 times a scaled distance.

    Attributes
    ----------
    lengths : ndarray of shape (d,)
    nugget : float
        The variance of the noise, as a share of the signal's.
    """

    lengths: Array
    nugget: float

    def scaled(self, points: Array) -> Array:
        """Return coordinates in which r is the distance. Centring them saves digits."""
        return (points - 0.5) * (math.sqrt(5) / self.lengths)

    def with_slopes(self, a: Array, b: Array, rows: int) -> tuple[Array, Array]:
        """Return correlations, and for the first `rows` rows, their slopes in -r²/2."""
        r = distances(self.scaled(a), self.scaled(b))
        decay = np.negative(r)
        np.exp(decay, out=decay)
        slopes = r[:rows] + 1
        slopes *= decay[:rows]
        slopes *= 1 / 3
        values = r * (1 / 3)
        values += 1
        values *= r
        values += 1
        values *= decay
        return values, slopes

    def __call__(self, a: Array, b: Array) -> Array:
        """Return the correlation of each row of a with each row of b."""
        return self.with_slopes(a, b, 0)[0]

    def variances(self, points: Array) -> Array:
        """Return each point's variance, without the noise."""
        return np.ones(len(points))

    def gradient(self, a: Array, b: Array, slopes: Array, weights: Array) -> Array:
        """Return the gradient of Σ weights * k(a, b) in the rows of a."""
        pulls = weights * slopes
        return (pulls @ b - pulls.sum(axis=1, keepdims=True) * a) * (5 / self.lengths**2)
