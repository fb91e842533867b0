"""The restricted likelihood of a warped Gaussian process, and its gradient.

The parameters are those of the kernel, and any of these:

"input_warps", "response_warp"
    The strengths in `warps`. Only a single response can be warped.
"log_nugget"
    The noise that is estimated, as a share of the signal's variance. Replicates share it, as
    the readings of one specimen share that specimen's scatter.
"log_replicate_noise"
    The further noise by which replicates differ, as such a share. It is needed only if some do.
"log_variance"
    The signal's variance. It is needed only beside a known noise, and is otherwise
    estimated in closed form.
"""

import math

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import KERNELS, Parameters
from lattice_sampler._learning.models.kriging import Kriging, krige
from lattice_sampler._learning.models.training import Training
from lattice_sampler._learning.models.warps import warp_inputs, warp_response
from lattice_sampler._points.energies.variance import inverse_of

# It keeps the factorisation accurate.
LEAST_NUGGET = 1e-10
# The step of the central difference in the strength of the response's warp.
STRENGTH_STEP = 1e-4


def warped_inputs(inputs: Array, parameters: Parameters) -> tuple[Array, Array]:
    """Return the inputs as the kernel sees them, and their slopes in the warps' strengths."""
    if "input_warps" not in parameters:
        return inputs, inputs[:, :0]
    strengths = parameters["input_warps"][..., None, :]
    ordered = strengths.shape[-1]
    warped, slopes = warp_inputs(inputs[..., :ordered], strengths)
    if ordered < inputs.shape[-1]:
        warped = np.concatenate([warped, inputs[..., ordered:]], axis=-1)
    return warped, slopes


def response_strength(parameters: Parameters) -> float:
    """Return the strength of the response's warp."""
    return float(parameters.get("response_warp", 0))


def nugget(parameters: Parameters) -> float:
    """Return the estimated noise of a single run, as a share of the signal's variance."""
    return sum(_noise_parts(parameters))


def _noise_parts(parameters: Parameters) -> tuple[float, float]:
    """Return the estimated noise that the runs at a row share, and that of each by itself."""
    whole = math.exp(parameters["log_nugget"]) if "log_nugget" in parameters else LEAST_NUGGET
    if "log_replicate_noise" not in parameters:
        return 0.0, whole
    return whole, math.exp(parameters["log_replicate_noise"])


def warped_runs(runs: Training, strength: float) -> tuple[Array, Array]:
    """Return the warped responses z, and dz/dy.

    Replicates are warped along the tangent at their mean. Otherwise skewed noise would bias the
    mean of their z, however many they are.

    A tied value, such as a count, has a probability and no density. Its dz/dy is that of the chord
    between its neighbours, since the tangent would reward a warp for being steep just there.
    """
    z, stretch = warp_response(runs.centres, strength)
    if strength == 0:
        return runs.y, stretch
    tied, ends = runs.ties
    if len(tied):
        low, high = warp_response(ends, strength)[0]
        stretch[tied, 0] = (high - low) / (ends[1] - ends[0])
    return z + stretch * (runs.y - runs.centres) if runs.has_replicates else z, stretch


class Conditioned:
    """A process with given parameters, conditioned on the runs.

    Attributes
    ----------
    z, stretch : ndarray of shape (runs, responses)
        The warped responses, and dz/dy.
    known, noise : ndarray of shape (runs,)
        The known part of each run's own noise, and all of it, as shares of the signal's variance.
    row_noise, row_means : ndarray
        The noise and the value of the weighted mean at each distinct row.
    shares : ndarray of shape (runs,)
        Each run's weight in its row's mean.
    misfits, variances : ndarray of shape (responses,)
        The quadratic form of the likelihood, and the signal's variance.
    """

    def __init__(self, correlations: Array, parameters: Parameters, runs: Training) -> None:
        self.z, self.stretch = warped_runs(runs, response_strength(parameters))
        variance = math.exp(parameters.get("log_variance", 0))
        self.known = runs.known_noise * self.stretch[:, 0] ** 2 / variance
        self.shared_noise, self.own_noise = _noise_parts(parameters)
        self.noise = self.known + self.own_noise
        self.row_noise = self.noise
        self.row_means = self.z
        self.misfits = np.full(runs.y.shape[1], 1e-100)
        if runs.has_replicates:
            precisions = runs.sum_by_row(1 / self.noise)
            self.row_noise = 1 / precisions
            self.shares = 1 / self.noise / precisions[runs.rows]
            self.row_means = runs.sum_by_row(self.shares[:, None] * self.z)
            self.misfits += (1 / self.noise) @ (self.z - self.row_means[runs.rows]) ** 2
        self.row_noise = self.row_noise + self.shared_noise
        self.kriging: Kriging = krige(correlations, self.row_noise, self.row_means)
        centred = self.row_means - self.kriging.means
        self.misfits += np.abs(np.vecdot(centred.T, self.kriging.weights.T))
        self.variances = self.misfits / max(len(self.z) - 1, 1)
        if "log_variance" in parameters:
            self.variances = np.full_like(self.misfits, variance)


def negative_log_likelihood(
    kernel: str, parameters: Parameters, runs: Training, with_gradient: bool = True
) -> tuple[float, Parameters]:
    """Return minus the log likelihood, up to a constant, and its gradient.

    Several responses count as independent draws of the process, each with its own variance.
    """
    points, by_strength = warped_inputs(runs.inputs, parameters)
    correlations, backward = KERNELS[kernel](parameters, runs.owners).among(points)
    fit = Conditioned(correlations, parameters, runs)
    lower, mean_weights, _, weights = fit.kriging
    variances = fit.variances
    freedom = len(runs.y) - 1
    count = runs.y.shape[1]
    log_determinant = 2 * np.log(lower.diagonal()).sum() + math.log(mean_weights.sum())
    if runs.has_replicates:
        log_determinant += np.log(fit.noise).sum() + np.log(runs.sum_by_row(1 / fit.noise)).sum()
    value = (freedom * np.log(variances) + fit.misfits / variances + log_determinant).sum() / 2
    if "response_warp" in parameters:
        value -= np.log(fit.stretch).sum()
    if not with_gradient:
        return value, {}

    # This is the slope in each entry of the covariance matrix, times 2 / count.
    outer = np.empty((len(lower), 1 + count))
    outer[:, 0] = mean_weights / math.sqrt(mean_weights.sum())
    outer[:, 1:] = weights / np.sqrt(count * variances)
    sensitivity = inverse_of(lower)
    precisions = sensitivity.diagonal() - outer[:, 0] ** 2
    sensitivity -= outer @ outer.T.copy()  # A product with its own transpose would be slower.
    gradient, by_points = backward(sensitivity)
    if "input_warps" in parameters:
        gradient["input_warps"] = np.vecdot(by_points[:, : runs.ordered].T, by_strength.T)
    gradient = {name: slope * (count / 2) for name, slope in gradient.items()}

    by_shared = (count * precisions - weights**2 @ (1 / variances)).sum() / 2
    if runs.has_replicates:
        # The weights and precisions of single runs follow from those of their rows.
        scatter = (fit.z - fit.row_means[runs.rows]) / fit.noise[:, None]
        weights = scatter + fit.shares[:, None] * weights[runs.rows]
        precisions = (1 - fit.shares) / fit.noise + fit.shares**2 * precisions[runs.rows]
    by_noise = (count * precisions - weights**2 @ (1 / variances)) / 2
    gradient["log_nugget"] = fit.own_noise * by_noise.sum()
    if "log_replicate_noise" in parameters:
        gradient["log_replicate_noise"] = gradient["log_nugget"]
        gradient["log_nugget"] = fit.shared_noise * by_shared
    if "log_variance" in parameters:
        by_signal = (freedom - fit.misfits / variances).sum() / 2
        gradient["log_variance"] = by_signal - by_noise @ fit.known
    if "response_warp" in parameters:
        strength = response_strength(parameters)
        z_up, stretch_up = warped_runs(runs, strength + STRENGTH_STEP)
        z_down, stretch_down = warped_runs(runs, strength - STRENGTH_STEP)
        change = weights[:, 0] @ (z_up - z_down)[:, 0] / variances[0]
        change += (2 * by_noise * fit.known - 1) @ np.log(stretch_up / stretch_down)[:, 0]
        gradient["response_warp"] = change / (2 * STRENGTH_STEP)
    return value, gradient
