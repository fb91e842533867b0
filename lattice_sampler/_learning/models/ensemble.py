"""A weighted average of Gaussian processes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import response_strength, warped_inputs
from lattice_sampler._learning.models.process import Process
from lattice_sampler._learning.models.stack import Placed, Stacks

# It stands in for no warp at all.
LEAST_GROWTH = 1e-12
# Rows are predicted in pieces, as if each had at least so many values. That bounds the memory.
PIECE_WIDTH = 64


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

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the means and, if asked, the variances, with a column for each response."""
        return self._averages.predict(inputs, with_std)

    @cached_property
    def _averages(self) -> "Averages":
        return Averages([self])

    def variances(self, inputs: Array) -> Array:
        """Return the first response's variances, and keep no factorisation afterwards."""
        copy = replace(self, members=[replace(member) for member in self.members])
        return copy.predict(inputs, with_std=True)[1][:, 0]

    def covariances(self, inputs: Array) -> Iterator[Array]:
        """Yield each response's covariance matrix, whose diagonal `predict` gives."""
        shape = len(self.members), len(self.scales), len(inputs)
        distances, stds = (part.reshape(shape) for part in self._averages.each(inputs)[1:])
        correlations = [m.posterior_correlations(self.scaled(inputs)) for m in self.members]
        for k, scale in enumerate(self.scales):
            total = np.zeros((len(inputs), len(inputs)))
            parts = zip(self.weights, correlations, stds[:, k], distances[:, k], strict=True)
            for weight, matrix, std, distance in parts:
                total += weight * (matrix * np.outer(std, std) + np.outer(distance, distance))
            yield scale**2 * total

    def widening(self, inputs: Array) -> Array | float:
        """Return what multiplies the members' standard deviations at some inputs.

        A stationary process's variance levels off, but a simulator's trend need not. So from one
        width beyond the runs, the variance grows with the distance, as a random walk's.
        """
        if not self.widens_far_away:
            return 1.0
        beyond = np.abs(self.scaled(inputs) - 0.5).max(axis=1, initial=0) - 0.5
        return np.sqrt(np.maximum(beyond, 1))


class Averages:
    """The predictions of several ensembles, with a column for each response of each in turn."""

    def __init__(self, ensembles: Sequence[Ensemble]) -> None:
        # A copy holds no `Averages`, so an ensemble's own one makes no cycle of references.
        self._ensembles = [replace(part) for part in ensembles]
        self._stacks = Stacks(
            [Placed(each, part.origin, part.widths) for part in ensembles for each in part.members]
        )
        self._offsets = np.concatenate([part.offsets for part in ensembles])
        self._scales = np.concatenate([part.scales for part in ensembles])
        # The weight of each response of each member, in each response of each ensemble.
        blocks = [np.kron(part.weights, np.eye(len(part.scales))) for part in ensembles]
        self._weights = block_diag(*blocks)
        self._targets = self._weights.argmax(axis=0)
        self._ends = np.cumsum([block.shape[1] for block in blocks])[:-1]

    def each(self, inputs: Array) -> tuple[Array, Array, Array]:
        """Return the averages, and each member's distance from its average and its own `std`."""
        means, stds = self._stacks.predict(inputs, with_std=True)
        averages = self._weights @ means
        for part, own in zip(self._ensembles, np.split(stds, self._ends), strict=True):
            np.maximum(own * part.widening(inputs), part.least_std, out=own)
        return averages, means - averages[self._targets], stds

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the means, and the variances or else zeros."""
        means = np.empty((len(inputs), len(self._scales)))
        variances = np.zeros(means.shape)
        for part in row_slices(
            len(inputs), max(inputs.shape[1], self._stacks.size // 4, PIECE_WIDTH)
        ):
            if with_std:
                averages, distances, stds = self.each(inputs[part])
                variances[part] = self._scales**2 * (self._weights @ (stds**2 + distances**2)).T
            else:
                averages = self._weights @ self._stacks.predict(inputs[part], with_std=False)[0]
            means[part] = self._offsets + self._scales * averages.T
        return means, variances

    def gradients(self, inputs: Array) -> tuple[Array, Array]:
        """Return the means, and their gradients in the inputs along a further last axis."""
        means = np.empty((len(inputs), len(self._scales)))
        gradients = np.empty((*means.shape, inputs.shape[1]))
        for part in row_slices(len(inputs), inputs.shape[1] * self._stacks.size):
            own_means, own_gradients = self._stacks.gradients(inputs[part])
            means[part] = self._offsets + self._scales * (self._weights @ own_means).T
            gradients[part] = self._scales[:, None] * (self._weights @ own_gradients.swapaxes(0, 1))
        return means, gradients
