"""Sample the event that a model's response lies beyond a threshold, however rare it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.foreign import Regressor
from lattice_sampler._learning.uncertainty.population import Subset, subset_simulation

# An event is plausible where the response may reach it within so many standard deviations.
PLAUSIBLE_STDS = 2.0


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


def sample_event(
    excess: Callable[[Array, float], Array], prior: Array, rng: np.random.Generator
) -> EventSamples:
    """Return both samples, given `Event.excess` as a function of normal scores."""
    return EventSamples(
        subset_simulation(lambda scores: excess(scores, 0.0), prior, rng),
        subset_simulation(lambda scores: excess(scores, PLAUSIBLE_STDS), prior, rng),
    )
