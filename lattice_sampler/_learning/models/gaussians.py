"""Each factor's Gaussian correlations exp(-δ²), from a matrix product where that is faster.

For numbers a and b, exp(-(a - b)²) is the sum over m of φₘ(a) φₘ(b), where
φₘ(a) = exp(-a²) (√2 a)ᵐ / √m!. Unless the length scale is short, a few terms are
enough, and their product takes a fraction of the time of an exponential for every pair.
"""

import itertools

import numpy as np
from scipy.special import gammaincinv

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import squared_distances

# With more terms, the exponentials are as fast.
MAX_TERMS = 40
# The φₘ(a)² are the probabilities of a Poisson distribution of mean 2a². So the terms after φₘ
# add up to less than LEFT_OUT, as long as that mean is below entry m. That is lost in rounding.
LEFT_OUT = 1e-16
LARGEST_MEANS = gammaincinv(np.arange(1, MAX_TERMS + 1), LEFT_OUT)


def _series(x: Array, last: int) -> Array:
    """Return 1, and then exp(-x²) xᵐ up to m = last, in the shape (terms, columns, rows)."""
    columns = x.T.copy()
    terms = np.empty((last + 2, *columns.shape))
    terms[0] = 1
    terms[1] = np.exp(-(columns**2))
    for m in range(1, last + 1):
        np.multiply(terms[m], columns, out=terms[m + 1])
    return terms


class Gaussians:
    """For each factor, `offset` + w (exp(-δ²) - 1) between the rows of a and those of b.

    w is that factor's entry of `shares`, and `owners` gives the factor of each column.

    Attributes
    ----------
    columns : list of slice
        Those of each factor.
    """

    def __init__(self, a: Array, b: Array, owners: Array, shares: Array, offset: float) -> None:
        self._a = a
        self._b = b
        self._shares = shares
        self._offset = offset
        ends = np.bincount(owners).cumsum().tolist()
        self.columns = [slice(*pair) for pair in itertools.pairwise([0, *ends])]
        reach = np.maximum(np.abs(a).max(axis=0), np.abs(b).max(axis=0))
        lasts = LARGEST_MEANS.searchsorted(2 * reach**2)
        has_series = (lasts < MAX_TERMS) & (np.bincount(owners)[owners] == 1)
        self._lengths = np.where(has_series, lasts + 2, 0).tolist()

        last = lasts.max(where=has_series, initial=0)
        weights = shares[owners, None]
        self._left = _series(a, last)
        # The constants of both φₘ go to this side, which is the shorter in a prediction.
        constants = np.cumprod([1, 1, *(2 / np.arange(1, last + 1))])[:, None, None]
        self._right = constants * weights * (self._left if b is a else _series(b, last))
        # φ₀(a) φ₀(b) - 1 is split into (φ₀(b) - 1) + (φ₀(a) - 1) φ₀(b), which loses no digits.
        self._left[1] = np.expm1(-(a.T**2))
        self._right[0] = offset + weights * np.expm1(-(b.T**2))

    def term(self, factor: int, out: Array, first_row: int = 0) -> Array:
        """Write as much of one factor's matrix as fits into `out`, from a row on, and return it."""
        columns = self.columns[factor]
        rows = slice(first_row, first_row + len(out))
        others = slice(out.shape[1])
        if length := self._lengths[columns.start]:
            left = self._left[:length, columns.start, rows]
            return np.matmul(left.T, self._right[:length, columns.start, others], out=out)
        exponents = squared_distances(self._a[rows, columns], self._b[others, columns], sign=-1)
        np.expm1(exponents, out=out)
        out *= self._shares[factor]
        out += self._offset
        return out
