"""A weighted average of Gaussian processes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import response_strength, warped_inputs
from lattice_sampler._learning.models.process import Process

# It stands in for no warp at all.
LEAST_GROWTH = 1e-12


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Processes for the same responses, each with a weight.

    Attributes
    ----------
    origin, widths : ndarray of shape (columns,)
        The processes see the inputs less `origin`, over `widths`.
    offsets, scales : ndarray of shape (responses,)
        The responses are `offsets`, plus `scales` times what the processes predict.
    members : list of Process
        Several may be draws of one kernel's parameters.
    weights : ndarray of shape (members,)
    least_std : float
        The standard error of the mean of all runs under the known noise. No prediction beats it.
    guide : dict
        The hyperparameters with which active learning places new runs. They are those of the
        warped Matérn process, or with few runs of the standard GP, whatever its weight is.
    widens_far_away : bool
        Whether the variance goes on growing far from the runs. It does not before stored format 4.
    """

    origin: Array
    widths: Array
    offsets: Array
    scales: Array
    members: list[Process]
    weights: Array
    least_std: float
    guide: Parameters
    widens_far_away: bool

    def scaled(self, inputs: Array) -> Array:
        """Return the inputs as the processes see them."""
        return (inputs - self.origin) / self.widths

    def training_inputs(self) -> Array:
        """Return the distinct inputs of the runs."""
        first = self.members[0]
        # An input warp is undone by the opposite strength.
        undone = {"input_warps": -first.parameters.get("input_warps", np.empty(0))}
        return self.origin + self.widths * warped_inputs(first.points, undone)[0]

    @property
    def asymptotes(self) -> Array:
        """The value that each response levels off toward, under the warp of mean strength.

        It lies below the runs if they are skewed upward, and far away if they are not skewed.
        """
        strengths = [response_strength(member.parameters) for member in self.members]
        growth = math.expm1(self.weights @ strengths) or LEAST_GROWTH
        return self.offsets - self.scales / growth

    def _each(self, inputs: Array, with_std: bool) -> tuple[Array, Array, Array]:
        """Return the average, and each member's distance from it and its own `std`."""
        inputs = self.scaled(inputs)
        predictions = [member.predict(inputs, with_std) for member in self.members]
        means, stds = np.swapaxes(predictions, 0, 1)
        average = np.tensordot(self.weights, means, 1)
        if self.widens_far_away and with_std:
            # A stationary process's variance levels off, but a simulator's trend need not. So from
            # one width beyond the runs, the variance grows with the distance, as a random walk's.
            beyond = np.abs(inputs - 0.5).max(axis=1, initial=0) - 0.5
            stds = stds * np.sqrt(beyond.clip(1))[:, None]
        return average, means - average, np.maximum(stds, self.least_std)

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the means and, if asked, the variances, with a column for each response."""
        average, distances, stds = self._each(inputs, with_std)
        variances = np.tensordot(self.weights, stds**2 + distances**2, 1)
        return self.offsets + self.scales * average, self.scales**2 * variances

    def variances(self, inputs: Array) -> Array:
        """Return the first response's variances, and keep no factorisation afterwards."""
        copy = replace(self, members=[replace(member) for member in self.members])
        return copy.predict(inputs, with_std=True)[1][:, 0]

    def covariances(self, inputs: Array) -> Iterator[Array]:
        """Yield each response's covariance matrix, whose diagonal `predict` gives."""
        _, distances, stds = self._each(inputs, with_std=True)
        correlations = [m.posterior_correlations(self.scaled(inputs)) for m in self.members]
        for k, scale in enumerate(self.scales):
            total = np.zeros((len(inputs), len(inputs)))
            parts = zip(self.weights, correlations, stds[..., k], distances[..., k], strict=True)
            for weight, matrix, std, distance in parts:
                total += weight * (matrix * np.outer(std, std) + np.outer(distance, distance))
            yield scale**2 * total
