"""Sample a posterior: move a population from the prior through rising powers of the likelihood."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.mixtures import Mixture, Normal, log_prior
from lattice_sampler._learning.uncertainty.population import Objective, Population, crank_nicolson

# Each temperature keeps this share of the effective sample size.
EFFECTIVE_SHARE = 0.5
MAX_TEMPERATURES = 100
# The points then move until their correlation with where they started is below this on every axis,
# or until each kind of move has had so many turns. A thin, curved ridge takes that many.
MIXED_CORRELATION = 0.6
MAX_SWEEPS = 8
# This share of differential moves goes the whole way, and so can reach another mode.
LEAP_SHARE = 0.1
# This share of jumps goes to the hints, and the others anywhere among the points.
HINT_SHARE = 0.7


class Hint(NamedTuple):
    """A point of high likelihood, and the Hessian there of minus the log likelihood."""

    centre: Array
    curvature: Array

    def laplace(self, power: float) -> Normal:
        """Return the Laplace approximation to the prior times a power of the likelihood."""
        curvatures, axes = np.linalg.eigh(self.curvature)
        return Normal(self.centre, axes, 1 / np.sqrt(1 + power * curvatures.clip(0)))


class _Jump:
    """Proposes independent points: near the hints, or from the normal fit of the population.

    Tempering can miss a narrow mode beside a broad one, even if it holds nearly all the mass.
    """

    def __init__(self, hints: list[Hint]) -> None:
        self._hints = hints
        self.power = 0.0

    def __call__(self, points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
        near = [(HINT_SHARE / len(self._hints), hint.laplace(self.power)) for hint in self._hints]
        mixture = Mixture([*near, (1 - HINT_SHARE, Normal.fit(points))])
        proposals = mixture.draw(len(points), rng)
        return proposals, mixture.log_ratios(proposals) - mixture.log_ratios(points)


def _fitted_step(points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a Crank-Nicolson step for the normal fit of the points, and not for the prior."""
    normal = Normal.fit(points)
    before = normal.to_standard(points)
    after = crank_nicolson(before, size, rng)[0]
    proposals = normal.from_standard(after)
    ratios = log_prior(proposals) - log_prior(points) + log_prior(before) - log_prior(after)
    return proposals, ratios


def _differential(points: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a step along the difference of two points, which follows each mode's own shape."""
    sizes = np.where(rng.random((len(points), 1)) < LEAP_SHARE, 1, size)
    proposals = points + sizes * (rng.permutation(points) - rng.permutation(points))
    return proposals, log_prior(proposals) - log_prior(points)


def _next_increment(log_likelihoods: Array, most: float) -> float:
    """Return by how much the likelihood's power may rise, for the weights to stay even enough."""

    def excess(log_increment: float) -> float:
        weights = softmax(math.exp(log_increment) * log_likelihoods)
        return 1 / (weights @ weights) / len(weights) - EFFECTIVE_SHARE

    if excess(math.log(most)) >= 0:
        return most
    least = 0.1 / np.ptp(log_likelihoods)  # The weights are then within a tenth of each other.
    return math.exp(brentq(excess, math.log(least), math.log(most), xtol=0.01))


def _mix(population: Population, log_density: Callable[[Array], Array]) -> None:
    """Move the points until they have largely forgotten where they started."""
    before = population.points - population.points.mean(axis=0)
    for _ in range(MAX_SWEEPS):
        population.sweep(log_density)
        after = population.points - population.points.mean(axis=0)
        sizes = np.linalg.norm(before, axis=0) * np.linalg.norm(after, axis=0)
        if (np.vecdot(before.T, after.T) < MIXED_CORRELATION * sizes).all():
            return


def tempered_samples(
    log_likelihood: Objective,
    prior: Array,
    hints: list[Hint],
    rounds: int,
    rng: np.random.Generator,
) -> Array:
    """Return `rounds` samples of the posterior, each as large as the sample of the prior."""
    jump = _Jump(hints)
    population = Population(log_likelihood, prior, [jump, _fitted_step, _differential], rng)
    progress = Progress("Sampling the posterior", 2 * rounds)
    for left in range(MAX_TEMPERATURES, 0, -1):
        rest = 1 - jump.power
        increment = _next_increment(population.values, rest) if left > 1 else rest
        jump.power += increment
        population.resample(softmax(increment * population.values))
        _mix(population, partial(np.multiply, jump.power))
        progress.advance(rounds * increment)
        if increment == rest:
            break
    samples = []
    for _ in range(rounds):
        _mix(population, np.asarray)
        samples.append(population.points)
        progress.advance()
    return np.vstack(samples)
