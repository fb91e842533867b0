"""Sequential Monte Carlo: move a population of points from a prior to a rare part of it.

Points are normal scores, so the prior is the standard normal distribution. The same population
serves `events`, whose targets are rising levels, and `tempering`, whose targets are likelihoods.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from lattice_sampler._common.typing import Array

# From normal scores to a value for each row. Minus infinity marks a point that is not allowed.
Objective: TypeAlias = Callable[[Array], Array]
# From points and a step size to proposals, and the log of the ratio that their acceptance gains.
Move: TypeAlias = Callable[[Array, float, np.random.Generator], tuple[Array, Array]]

# Step sizes adapt to accept this share of the proposals.
ACCEPTANCE = 0.35
FIRST_STEP = 0.6


def crank_nicolson(points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a step that leaves the prior as it is, in any number of dimensions."""
    proposals = math.sqrt(1 - size**2) * points + size * rng.normal(size=points.shape)
    return proposals, np.zeros(len(points))


class Population:
    """Points with their values of an objective, and the step size of each kind of move."""

    def __init__(
        self, objective: Objective, points: Array, moves: Sequence[Move], rng: np.random.Generator
    ) -> None:
        self.points = points
        self.values = objective(points)
        self._objective = objective
        self._sizes = dict.fromkeys(moves, FIRST_STEP)
        self._rng = rng

    def resample(self, weights: Array) -> None:
        """Copy each point in proportion to its weight, by systematic resampling."""
        totals = np.cumsum(weights)
        places = (np.arange(len(weights)) + self._rng.random()) / len(weights) * totals[-1]
        rows = totals.searchsorted(places, side="right").clip(max=len(weights) - 1)
        self.points, self.values = self.points[rows], self.values[rows]

    def sweep(self, log_density: Callable[[Array], Array]) -> None:
        """Take a Metropolis step of each kind, for the prior times a density in the values."""
        for move in list(self._sizes):
            proposals, ratios = move(self.points, self._sizes[move], self._rng)
            values = self._objective(proposals)
            gains = ratios + log_density(values) - log_density(self.values)
            accepted = gains > -self._rng.exponential(size=len(gains))
            self.points = np.where(accepted[:, None], proposals, self.points)
            self.values = np.where(accepted, values, self.values)
            change = math.exp(2 * (accepted.mean() - ACCEPTANCE))
            self._sizes[move] = min(self._sizes[move] * change, 1)
