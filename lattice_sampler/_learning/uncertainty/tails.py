"""The probability of a rare event: subset simulation finds it, and importance sampling sizes it."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.uncertainty.distributions import Distributions, normal_sample
from lattice_sampler._learning.uncertainty.events import Event, sample_event
from lattice_sampler._learning.uncertainty.intervals import sampling_margin, with_interval
from lattice_sampler._learning.uncertainty.mixtures import Mixture
from lattice_sampler._learning.uncertainty.sample_paths import ANCHORS, SamplePaths

# Sizes are prime, which suits a lattice rule best.
POPULATION = 1009
BATCH = 2039
# Batches are added until the 95% margin of the sampling error is this share of the probability.
SAMPLING_SHARE = 0.03
BATCH_LIMITS = (8, 128)
# The sample paths are evaluated at so many points.
PATH_POINTS = 4093


class Tail(NamedTuple):
    """A probability with the ends of its interval, and inputs of the points that it rests on."""

    figures: Array
    inputs: Array


def _estimate(
    event: Event, distributions: Distributions, sample: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the predicted event's probability and its sampling margin, given a sample of it."""
    mixture = Mixture.around([sample], rng)

    def batch() -> float:
        points, ratios = mixture.weighted_sample(BATCH, rng)
        return np.mean(ratios * (event.excess(distributions.inputs_at(points)) > 0))

    # This is Stein's two-stage rule. To stop as soon as the batches agree would flatter them.
    first = np.array([batch() for _ in range(BATCH_LIMITS[0])])
    margin = sampling_margin(first)
    needed = len(first) * (margin / (SAMPLING_SHARE * first.mean() or 1)) ** 2
    count = int(np.clip(np.ceil(needed), *BATCH_LIMITS))
    estimates = np.r_[first, [batch() for _ in range(count - len(first))]]
    return np.asarray(estimates.mean()), margin * np.sqrt(len(first) / count)


def rare_probability(
    model: Model,
    threshold: float,
    sign: float,
    distributions: Distributions,
    rng: np.random.Generator,
) -> Tail:
    """Return the probability that a model's one response is above a threshold, or below it."""
    event = Event(model, 0, threshold, sign)

    def excess(scores: Array, stds: float) -> Array:
        return event.excess(distributions.inputs_at(scores), stds)

    prior = normal_sample(POPULATION, distributions.cube.d, rng)
    predicted, plausible = sample_event(excess, prior, rng)
    estimate = margin = np.zeros(())
    if predicted.is_reached:
        estimate, margin = _estimate(event, distributions, predicted.points, rng)

    samples = [predicted.points, plausible.points]
    anchors = distributions.inputs_at(rng.permutation(np.vstack(samples))[:ANCHORS])
    points, ratios = Mixture.around(samples, rng).weighted_sample(PATH_POINTS, rng)
    scores = SamplePaths(model, anchors, rng).matched_scores(distributions.inputs_at(points))
    own, *drawn = ratios @ (sign * (model.response(scores, 0) - threshold) > 0) / PATH_POINTS
    # The paths share their sampling error with the model's own figure, so it is divided out.
    errors = np.array(drawn) * (estimate / own if estimate and own else 1) - estimate
    figures = with_interval(estimate, margin, errors).clip(0, 1)
    if estimate == 0:
        figures[2] = max(figures[2], predicted.probability, plausible.probability)
    basis = predicted if predicted.is_reached else plausible
    return Tail(figures, distributions.inputs_at(basis.points) if basis.is_reached else anchors[:0])
