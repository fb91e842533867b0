"""One warped Gaussian process, conditioned on runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import KERNELS, Correlation, Parameters
from lattice_sampler._learning.models.likelihood import (
    Conditioned,
    response_strength,
    warped_inputs,
)
from lattice_sampler._learning.models.smearing import smeared
from lattice_sampler._learning.models.training import Training
from lattice_sampler._learning.models.warps import Unwarp
from lattice_sampler._points.energies.variance import cholesky, whiten


def correlations_among(kernel: Correlation, points: Array) -> Array:
    """Return the correlations among points, a block of rows at a time to save memory."""
    correlations = np.empty((len(points), len(points)))
    for part in row_slices(*correlations.shape):
        correlations[part] = 1 - kernel.variogram(points[part], points)
    return correlations


@dataclass(frozen=True, eq=False)
class Process:
    """A constant mean, plus a stationary process, plus noise, for the warped responses.

    Attributes
    ----------
    kernel_name : str
    parameters : dict
        As `likelihood` lists them.
    owners : ndarray
        The factor that each column of the inputs comes from.
    points : ndarray of shape (n, columns)
        The distinct rows of the runs, warped.
    noise : ndarray of shape (n,)
        At each row, as a share of the signal's variance.
    weights : ndarray of shape (n, responses)
    means, deviations : ndarray of shape (responses,)
        The mean and the standard deviation of the signal.
    estimates_mean : bool
        Whether the uncertainty of the mean counts. It does not in stored format 2.
    hidden_share : float
        The variance of effects that the noise may hide, as a share of the signal's. It adds to
        that of every prediction. It is 0 with `warp=False`, and before stored format 6.
    """

    kernel_name: str
    parameters: Parameters
    owners: Array
    points: Array
    noise: Array
    weights: Array
    means: Array
    deviations: Array
    estimates_mean: bool = True
    hidden_share: float = 0.0

    @cached_property
    def kernel(self) -> Correlation:
        """The correlation function."""
        return KERNELS[self.kernel_name](self.parameters, self.owners)

    @cached_property
    def _factor(self) -> tuple[Array, Array]:
        """The Cholesky factor L, which is too large to store, and L⁻¹ 1."""
        lower = cholesky(correlations_among(self.kernel, self.points), self.noise)[0]
        return lower, whiten(lower, np.ones(len(lower)))

    def _explained(self, variogram: Array) -> tuple[Array, Array]:
        """Return A and b such that the prior correlations become those less AᵀA, plus bbᵀ."""
        lower, ones = self._factor
        # A solve from the right is the faster one for few runs. A product with the inverse is
        # faster still, but loses two digits of small standard deviations.
        correlations = np.subtract(1, variogram, order="F")
        explained = blas.dtrsm(
            1.0, lower, correlations, side=1, lower=1, trans_a=1, overwrite_b=1
        ).T
        return explained, self.estimates_mean * (1 - ones @ explained) / np.linalg.norm(ones)

    def variance_shares(self, variogram: Array) -> Array:
        """Return each prediction's variance as a share of the signal's, given its variogram."""
        explained, unknown = self._explained(variogram)
        shares = 1 - np.einsum("ij,ij->j", explained, explained) + unknown**2
        return np.maximum(shares, 0) + self.hidden_share

    def posterior_correlations(self, inputs: Array) -> Array:
        """Return the correlations among the errors of the predictions at some inputs."""
        points = warped_inputs(inputs, self.parameters)[0]
        explained, unknown = self._explained(self.kernel.variogram(points, self.points))
        shares = correlations_among(self.kernel, points) - explained.T @ explained
        shares += np.outer(unknown, unknown)
        roots = np.sqrt(shares.diagonal().clip(1e-15))
        correlations = (shares / roots / roots[:, None]).clip(-1, 1)
        np.fill_diagonal(correlations, 1)
        return correlations


class Fit(NamedTuple):
    """A process, and its prediction of each distinct row from the other rows."""

    process: Process
    left_out: Array


def condition(kernel_name: str, parameters: Parameters, runs: Training) -> Fit:
    """Return the process with the given parameters, conditioned on the runs."""
    points = warped_inputs(runs.inputs, parameters)[0]
    kernel = KERNELS[kernel_name](parameters, runs.owners)
    correlations = correlations_among(kernel, points)
    fit = Conditioned(correlations, parameters, runs)
    kriging, working = smeared(fit, correlations, response_strength(parameters))
    variances = fit.variances
    if "log_variance" not in parameters and len(runs.y) > 3:
        # The signal's variance is uncertain too. Averaging over it gives Student's distribution.
        variances = variances * (len(runs.y) - 1) / (len(runs.y) - 3)
    process = Process(
        kernel_name,
        parameters,
        runs.owners,
        points,
        fit.row_noise,
        kriging.weights,
        kriging.means,
        np.sqrt(variances),
    )
    left_out = working - kriging.leave_one_out()[0]
    return Fit(process, Unwarp(response_strength(parameters))(left_out)[0])
