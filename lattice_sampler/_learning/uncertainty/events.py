"""Sample the event that a model's response lies beyond a threshold, however rare it is."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.foreign import Regressor
from lattice_sampler._learning.uncertainty.population import Objective, Population, crank_nicolson

# `Event.excess`, as a function of normal scores.
Excess: TypeAlias = Callable[[Array, float], Array]

# An event is plausible where the response may reach it within so many standard deviations.
PLAUSIBLE_STDS = 2.0
# Each level of a subset simulation keeps this share of the points, which then take so many steps.
KEPT_SHARE = 0.15
LEVEL_STEPS = 4
# It gives up below this probability.
LEAST_PROBABILITY = 1e-11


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
        for _ in range(LEVEL_STEPS):
            population.sweep(partial(_log_indicator, level))
        progress.advance(-math.log(is_kept.mean()))
        if level == 0:
            return Subset(population.points, probability, is_reached=True)
    return Subset(population.points, LEAST_PROBABILITY, is_reached=False)


def _log_indicator(level: float, values: Array) -> Array:
    return np.where(values > level, 0, -np.inf)


class Event(NamedTuple):
    """One response of a model is above a threshold or, if `sign` is -1, below it."""

    model: Regressor
    response: int
    threshold: float
    sign: float

    def excess(self, inputs: Array, stds: float = 0.0) -> Array:
        """Return how far predictions lie within the event, if they err toward it by `stds`."""
        means, errors = self.model.predict(inputs, with_std=stds > 0)
        excess = self.sign * (means[:, self.response] - self.threshold)
        return excess + stds * errors[..., self.response]


class EventSamples(NamedTuple):
    """Normal scores within an event as the model predicts it, and as it plausibly might be."""

    predicted: Subset
    plausible: Subset


def sample_plausible(excess: Excess, prior: Array, rng: np.random.Generator) -> Subset:
    """Return a sample of the event as it plausibly might be."""
    return subset_simulation(lambda scores: excess(scores, PLAUSIBLE_STDS), prior, rng)


def sample_event(excess: Excess, prior: Array, rng: np.random.Generator) -> EventSamples:
    """Return both samples.

    The predicted event lies within the plausible one. If it fills enough of it, it is one further
    level of the same simulation. If not, the plausible points may all lie in another region.
    """
    plausible = sample_plausible(excess, prior, rng)
    is_next_level = np.mean(excess(plausible.points, 0.0) > 0) > KEPT_SHARE
    start, chance = (plausible.points, plausible.probability) if is_next_level else (prior, 1.0)
    predicted = subset_simulation(lambda scores: excess(scores, 0.0), start, rng)
    return EventSamples(predicted._replace(probability=chance * predicted.probability), plausible)
