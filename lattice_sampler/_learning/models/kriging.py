"""Ordinary kriging: condition a process with an unknown constant mean on noisy runs.

Replicates enter through their weighted mean and their scatter about it, so the cubic work
is in the distinct rows alone. Variances here are shares of the signal's.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.variance import cholesky


class Kriging(NamedTuple):
    """The solution for responses z at distinct rows, whose covariance matrix is K.

    Attributes
    ----------
    lower : ndarray
        The Cholesky factor of K.
    mean_weights : ndarray of shape (n,)
        K⁻¹ 1. One over its sum is the variance of the estimated mean.
    means : ndarray of shape (responses,)
        The generalised least-squares estimates.
    weights : ndarray of shape (n, responses)
        K⁻¹ (z - means), whose columns sum to zero.
    """

    lower: Array
    mean_weights: Array
    means: Array
    weights: Array

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each row's residuals when it is left out, and one over their variance."""
        if len(self.lower) == 1:
            return np.zeros_like(self.weights), np.zeros(1)
        inverse = lapack.dtrtri(self.lower, lower=True)[0]
        # Removing the mean's direction before squaring keeps the precisions positive.
        direction = self.mean_weights @ self.lower
        shifts = self.mean_weights / self.mean_weights.sum()
        inverse = blas.dger(-1.0, direction, shifts, a=inverse, overwrite_a=True)
        precisions = np.einsum("ij,ij->j", inverse, inverse)
        return self.weights / precisions[:, None], precisions


def krige(correlations: Array, noise: Array | float, z: Array) -> Kriging:
    """Return the solution, given each row's noise and a column of z for each response."""
    lower = cholesky(correlations, noise)[0]
    # Responses near zero lose fewer digits, so they are taken from the first.
    sides = np.ones((len(z), 1 + z.shape[1]), order="F")
    sides[:, 1:] = z - z[0]
    solved = lapack.dpotrs(lower, sides, lower=True)[0]
    totals = solved.sum(axis=0)
    offsets = totals[1:] / totals[0]
    return Kriging(lower, solved[:, 0], z[0] + offsets, solved[:, 1:] - solved[:, :1] * offsets)
