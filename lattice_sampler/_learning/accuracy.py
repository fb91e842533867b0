"""Estimate a surrogate's error over a region, or on either side of a threshold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.foreign import Regressor
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._learning.uncertainty.events import Event, Excess, sample_plausible
from lattice_sampler._points.sequences.per_draw import clip_to_open_cube
from lattice_sampler._space.regions.region import THIN_SHARE, Region

ERROR_POINTS = 2048
# Points are drawn, doubling from the first count, until so many are on a threshold's rarer side
# and there are the least in all. The first ones are enough to tell that an event is too rare.
RARE_POINTS = 200
FIRST_POINTS = 2048
LEAST_POINTS = 8192
MAX_POINTS = 1 << 19
# An event that would need more random points than this is sampled by a population of this size.
RANDOM_POINTS = 1 << 15
POPULATION = 512
# Bounds the points times the runs: a few seconds of prediction.
MAX_KERNEL_VALUES = 1 << 26


# From a column of values for each factor to a model's inputs.
Encode = Callable[[list[Array]], Array]


class Boundary(NamedTuple):
    """A model, and the thresholds whose crossing is to be learnt.

    Attributes
    ----------
    model : Regressor
    thresholds : ndarray
        One for each of the model's responses.
    """

    model: Regressor
    thresholds: Array

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """Return means and standard deviations, with a column for each threshold."""
        return self.model.predict(inputs, with_std=True)

    @property
    def most_points(self) -> int:
        """At how many points predictions can be afforded."""
        return min(MAX_POINTS, MAX_KERNEL_VALUES // self.model.cost)


def margins(means: Array, stds: Array, thresholds: Array) -> Array:
    """Return how many standard deviations each prediction lies above its threshold."""
    with np.errstate(over="ignore"):
        return ((means - thresholds) / np.maximum(stds, 1e-300)).clip(-1e100, 1e100)


class Sample(NamedTuple):
    """Points of a region, and the predictions there for the responses that have thresholds."""

    points: Array
    means: Array
    stds: Array

    @classmethod
    def at(cls, points: Array, region: Region, encode: Encode, boundary: Boundary) -> "Sample":
        return cls(points, *boundary.predict(encode(region.cube.values(points))))

    def joined(self, other: "Sample") -> "Sample":
        return Sample(*map(np.vstack, zip(self, other, strict=True)))

    def chances_above(self, thresholds: Array) -> Array:
        """Return each point's chance of lying above each threshold."""
        return ndtr(margins(self.means, self.stds, thresholds))


def _has_room_to_move(region: Region) -> bool:
    """Tell whether a population's random steps can stay within a region."""
    return region.rows is None and not region.has_equalities and region.share > THIN_SHARE


def uniform_sample(
    region: Region, encode: Encode, boundary: Boundary, rng: np.random.Generator
) -> tuple[Sample, Array]:
    """Return uniform points, and which thresholds are too rarely crossed for them to show.

    The rarer an event, the more points there are. Those thresholds need `rare_event`.
    """
    can_move = _has_room_to_move(region)
    most = min(boundary.most_points, RANDOM_POINTS if can_move else MAX_POINTS)
    asked = FIRST_POINTS
    sample = Sample.at(region.uniform(asked, rng), region, encode, boundary)
    while True:
        above = sample.chances_above(boundary.thresholds).sum(axis=0)
        rare = np.minimum(above, len(sample.points) - above)
        is_too_rare = can_move & (rare * most < RARE_POINTS * asked)
        # A thin region gives fewer points than are asked for, and would give no more.
        is_exhausted = 2 * asked > most or len(sample.points) < asked
        is_shown = (rare >= RARE_POINTS) & (asked >= LEAST_POINTS)
        if is_exhausted or (is_shown | is_too_rare).all():
            return sample, is_too_rare
        sample = sample.joined(Sample.at(region.uniform(asked, rng), region, encode, boundary))
        asked *= 2


def rare_event(
    k: int, uniform: Sample, region: Region, encode: Encode, boundary: Boundary
) -> tuple[Excess, Array]:
    """Return the rarer side of a response's threshold, and the region's prior, in normal scores."""
    sign = 1 if np.median(uniform.means[:, k]) <= boundary.thresholds[k] else -1
    event = Event(boundary.model, k, boundary.thresholds[k], sign)

    def excess(scores: Array, stds: float) -> Array:
        points = ndtr(scores)
        values = event.excess(encode(region.cube.values(points)), stds)
        return values if region.is_whole else np.where(region.contains(points), values, -np.inf)

    return excess, ndtri(clip_to_open_cube(uniform.points[:POPULATION].copy()))


def _misclassified_shares(
    region: Region, encode: Encode, boundary: Boundary, rng: np.random.Generator
) -> Array:
    def shares(sample: Sample) -> Array:
        return ndtr(-np.abs(margins(sample.means, sample.stds, boundary.thresholds))).mean(axis=0)

    uniform, is_too_rare = uniform_sample(region, encode, boundary, rng)
    found = shares(uniform)
    for k in np.flatnonzero(is_too_rare).tolist():
        plausible = sample_plausible(*rare_event(k, uniform, region, encode, boundary), rng)
        within = Sample.at(ndtr(plausible.points), region, encode, boundary)
        found[k] = plausible.probability * shares(within)[k]
    return found


def estimated_errors(
    model: Surrogate, region: Region, thresholds: Array | None, rng: np.random.Generator
) -> Array:
    """Return each response's estimated root-mean-square error over the region.

    For a response with a threshold, it is instead the expected share of the region that
    is predicted on the wrong side.
    """
    learnt = model._learnt()
    fitted = learnt.model

    def encode(values: list[Array]) -> Array:
        return learnt.encoder.of_values(values).values

    nodes = next(region.quadratures(ERROR_POINTS, rng))
    stds = fitted.predict(encode(region.cube.values(nodes)), with_std=True)[1]
    errors = np.hypot.reduce(stds, axis=0) / math.sqrt(len(stds))
    if thresholds is not None:
        given = ~np.isnan(thresholds)
        boundary = Boundary(fitted.only(given).unlimited(), thresholds[given])
        errors[given] = _misclassified_shares(region, encode, boundary, rng)
    return errors
