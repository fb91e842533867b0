"""Sequential Monte Carlo: move a population of points from a prior to a rare part of it.

Points are normal scores, so the prior is the standard normal distribution. The same population
serves subset simulation, whose targets are rising levels, and a tempered likelihood.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array

# From normal scores to a value for each row. Minus infinity marks a point that is not allowed.
Objective: TypeAlias = Callable[[Array], Array]
# From points and a step size to proposals, and the log of the ratio that their acceptance gains.
Move: TypeAlias = Callable[[Array, float, np.random.Generator], tuple[Array, Array]]

# Step sizes adapt to accept this share of the proposals.
ACCEPTANCE = 0.35
FIRST_STEP = 0.6
# Each level of a subset simulation keeps this share of the points, which then take so many steps.
KEPT_SHARE = 0.15
LEVEL_STEPS = 4
# It gives up below this probability.
LEAST_PROBABILITY = 1e-11
# Each temperature keeps this share of the effective sample size, and is followed by so many steps.
EFFECTIVE_SHARE = 0.5
TEMPERATURE_STEPS = 6
MAX_TEMPERATURES = 100
# This share of differential moves goes the whole way, and so can reach another mode.
JUMP_SHARE = 0.1
# The width of a mode around a hint is not known, so jumps land at each of these distances.
HINT_RADII = np.array([0.3, 0.1, 0.03, 0.01, 0.003])


def _log_prior(points: Array) -> Array:
    return -np.vecdot(points, points) / 2


def crank_nicolson(points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a step that leaves the prior as it is, in any number of dimensions."""
    proposals = math.sqrt(1 - size**2) * points + size * rng.normal(size=points.shape)
    return proposals, np.zeros(len(points))


def _normal_fit(points: Array) -> tuple[Array, Array, Array]:
    """Return the points' mean, their principal axes, and their standard deviation along each."""
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh((points - centre).T @ (points - centre) / len(points))
    return centre, axes, np.sqrt(variances.clip(1e-14 * variances.max() + 1e-30))


def fitted_crank_nicolson(
    points: Array, size: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Propose such a step for the normal distribution that fits the points, and not the prior."""
    centre, axes, stds = _normal_fit(points)
    before = (points - centre) @ axes / stds
    after = crank_nicolson(before, size, rng)[0]
    proposals = centre + (after * stds) @ axes.T
    ratios = _log_prior(proposals) - _log_prior(points) + _log_prior(before) - _log_prior(after)
    return proposals, ratios


def jump_toward(
    hints: Array, points: Array, size: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Propose a point near one of some hints, or from the points' normal fit, whatever `size` is.

    Tempering can miss a narrow mode beside a broad one, even if it holds nearly all the mass.
    """
    n, d = points.shape
    centre, axes, stds = _normal_fit(points)
    centres, radii = hints.repeat(len(HINT_RADII), axis=0), np.tile(HINT_RADII, len(hints))

    def log_weight(rows: Array) -> Array:
        fitted = _log_prior((rows - centre) @ axes / stds) - np.log(stds).sum()
        near = -cdist(rows, centres, "sqeuclidean") / (2 * radii**2) - d * np.log(radii)
        return _log_prior(rows) - np.logaddexp(fitted, logsumexp(near, axis=1, b=1 / len(radii)))

    normals, chosen = rng.normal(size=(n, d)), rng.integers(len(radii), size=n)
    near_hints = centres[chosen] + radii[chosen, None] * normals
    proposals = np.where(rng.random((n, 1)) < 0.5, near_hints, centre + (normals * stds) @ axes.T)
    return proposals, log_weight(proposals) - log_weight(points)


def differential(points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a step along the difference of two points, which follows each mode's own shape."""
    sizes = np.where(rng.random((len(points), 1)) < JUMP_SHARE, 1, size)
    proposals = points + sizes * (rng.permutation(points) - rng.permutation(points))
    return proposals, _log_prior(proposals) - _log_prior(points)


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

    def move(self, log_density: Callable[[Array], Array], steps: int) -> None:
        """Take Metropolis steps. The target is the prior, times a density in the values."""
        moves = list(self._sizes)
        for step in range(steps):
            move = moves[step % len(moves)]
            proposals, ratios = move(self.points, self._sizes[move], self._rng)
            values = self._objective(proposals)
            gains = ratios + log_density(values) - log_density(self.values)
            accepted = gains > -self._rng.exponential(size=len(gains))
            self.points = np.where(accepted[:, None], proposals, self.points)
            self.values = np.where(accepted, values, self.values)
            change = math.exp(2 * (accepted.mean() - ACCEPTANCE))
            self._sizes[move] = min(self._sizes[move] * change, 1)


class Subset(NamedTuple):
    """A sample of the event that an objective is positive.

    Attributes
    ----------
    points : ndarray
        If the event was not reached, they are those of the highest level.
    probability : float
        A rough estimate or, if the event was not reached, an upper bound.
    is_reached : bool
    """

    points: Array
    probability: float
    is_reached: bool


def subset_simulation(objective: Objective, prior: Array, rng: np.random.Generator) -> Subset:
    """Raise a level until it is zero (Au and Beck, 2001), starting from a sample of the prior."""
    population = Population(objective, prior, [crank_nicolson], rng)
    probability = 1.0
    progress = Progress("Sampling a rare event", -math.log(LEAST_PROBABILITY))
    while probability > LEAST_PROBABILITY:
        level = min(float(np.quantile(population.values, 1 - KEPT_SHARE, method="lower")), 0)
        is_kept = population.values > level
        if not is_kept.any():
            # The best points tie. By the rule of three, a better one would be rarer than this.
            return Subset(population.points, probability * 3 / len(prior), is_reached=False)
        probability *= is_kept.mean()
        population.resample(is_kept)
        population.move(partial(_log_indicator, level), LEVEL_STEPS)
        progress.advance(-math.log(is_kept.mean()))
        if level == 0:
            return Subset(population.points, probability, is_reached=True)
    return Subset(population.points, LEAST_PROBABILITY, is_reached=False)


def _log_indicator(level: float, values: Array) -> Array:
    return np.where(values > level, 0, -np.inf)


def _next_increment(log_likelihoods: Array, most: float) -> float:
    """Return by how much the likelihood's power may rise, for the weights to stay even enough."""

    def excess(log_increment: float) -> float:
        weights = softmax(math.exp(log_increment) * log_likelihoods)
        return 1 / (weights @ weights) / len(weights) - EFFECTIVE_SHARE

    if excess(math.log(most)) >= 0:
        return most
    least = 0.1 / np.ptp(log_likelihoods)  # The weights are then within a tenth of each other.
    return math.exp(brentq(excess, math.log(least), math.log(most), xtol=0.01))


def tempered_samples(
    log_likelihood: Objective, prior: Array, hints: Array, rounds: int, rng: np.random.Generator
) -> Array:
    """Return `rounds` samples of the posterior, each as large as the sample of the prior.

    `hints` are points at which the likelihood is known to be high.
    """
    moves: list[Move] = [partial(jump_toward, hints), fitted_crank_nicolson, differential]
    population = Population(log_likelihood, prior, moves, rng)
    progress = Progress("Sampling the posterior", 1)
    power = 0.0
    for left in range(MAX_TEMPERATURES, 0, -1):
        increment = _next_increment(population.values, 1 - power) if left > 1 else 1 - power
        is_last = increment == 1 - power
        power += increment
        population.resample(softmax(increment * population.values))
        population.move(partial(np.multiply, power), TEMPERATURE_STEPS)
        progress.advance(increment)
        if is_last:
            break
    samples = []
    for _ in range(rounds):
        population.move(np.asarray, TEMPERATURE_STEPS)
        samples.append(population.points)
    return np.vstack(samples)
