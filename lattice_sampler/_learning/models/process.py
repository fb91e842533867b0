"""A Gaussian process that is conditioned on one response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.likelihood import NUGGET_BOUNDS, estimate_kernel
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.energies.variance import Kernel, cholesky, whiten

# Responses that differ by less than this share of their size differ only by rounding.
CONSTANT_SHARE = 1e-14


def standardised(y: Array) -> tuple[Array, float, float]:
    """Return responses with mean 0 and variance 1, and their mean and standard deviation.

    Constant responses become zeros. No square is taken until they are of order one.
    """
    size = float(np.abs(y).max(initial=0)) or 1.0
    mean = float(np.mean(y / size)) if len(y) else 0.0
    spread = float(np.std(y / size)) if len(y) else 0.0
    if spread <= CONSTANT_SHARE:
        return np.zeros(len(y)), mean * size, 0.0
    return (y / size - mean) / spread, mean * size, spread * size


def factorised(kernel: Kernel, features: Array) -> tuple[Array, float]:
    """Return the Cholesky factor of the runs' covariances, and the nugget in it."""
    covariances = np.empty((len(features), len(features)))
    for part in row_slices(*covariances.shape):
        covariances[part] = kernel(features[part], features)
    return cholesky(covariances, kernel.nugget)


def leave_one_out(lower: Array, y: Array) -> tuple[Array, Array]:
    """Return each run's residual when it is left out, and one over that residual's variance."""
    inverse = lapack.dtrtri(lower, lower=True)[0]
    precisions = np.einsum("ij,ij->j", inverse, inverse)
    return lapack.dpotrs(lower, y, lower=True)[0] / precisions, precisions


@dataclass(frozen=True, eq=False)
class Process:
    """A constant mean, plus a Matérn process, plus noise.

    Attributes
    ----------
    features : ndarray
        Of the runs that succeeded.
    lengths, nugget
        As in `Matern`.
    mean, deviation : float
        The responses' mean, and the standard deviation of the process.
    weights : ndarray
        The inverse correlation matrix times the responses, less their mean.
    """

    features: Array
    lengths: Array
    nugget: float
    mean: float
    deviation: float
    weights: Array

    @property
    def kernel(self) -> Matern:
        """The correlation function."""
        return Matern(self.lengths, self.nugget)

    @cached_property
    def lower(self) -> Array:
        """The Cholesky factor, which is quadratic in size and so is not stored."""
        return factorised(self.kernel, self.features)[0]

    def predict(self, features: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the means and, if asked, the standard deviations without the noise."""
        means, shares = np.zeros((2, len(features)))
        for part in row_slices(len(features), min(len(self.features), 512)):
            across = self.kernel(features[part], self.features)
            means[part] = across @ self.weights
            if with_std:
                shares[part] = 1 - (whiten(self.lower, across.T) ** 2).sum(axis=0)
        return self.mean + means, self.deviation * np.sqrt(shares.clip(0))


def fit_process(
    features: Array, owners: Array, y: Array, noise: float | None, rng: np.random.Generator
) -> tuple[Process, Array]:
    """Return the most probable process, and its leave-one-out predictions."""
    unit, mean, spread = standardised(y)
    lengths = np.full(len(owners), usual_length(len(set(owners))))
    kernel, variance = Matern(lengths, NUGGET_BOUNDS[0]), None
    if spread > 0:
        kernel, variance = estimate_kernel(features, owners, unit, noise and noise / spread, rng)
    lower, nugget = factorised(kernel, features)
    weights = lapack.dpotrs(lower, unit, lower=True)[0]
    deviation = spread * np.sqrt(variance or unit @ weights / len(y))
    process = Process(features, kernel.lengths, nugget, mean, float(deviation), weights * spread)
    return process, y - spread * leave_one_out(lower, unit)[0]
