"""Estimate a surrogate's error over a region, or on either side of a threshold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.foreign import Regressor
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.regions.region import Region

ERROR_POINTS = 2048
# Points are drawn, doubling from the first count, until so many are on a threshold's rarer side.
RARE_POINTS = 200
FIRST_POINTS = 8192
MAX_POINTS = 1 << 19
# If less than this is expected there among so many points, the event is too rare to be reached.
UNREACHED_COUNT = 0.01
UNREACHED_POINTS = 1 << 16
# Bounds the points times the runs: a few seconds of prediction.
MAX_KERNEL_VALUES = 1 << 26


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


def sample_predictions(
    region: Region,
    encode: Callable[[list[Array]], Array],
    boundary: Boundary,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Return uniform points, and the predictions there. The rarer the event, the more points.

    `encode` turns a column of values for each factor into the model's inputs.
    """
    asked = FIRST_POINTS
    points = region.uniform(asked, rng)
    means, stds = boundary.predict(encode(region.cube.values(points)))
    # A thin region gives fewer points than are asked for, and would give no more.
    while 2 * asked <= boundary.most_points and len(points) == asked:
        above = ndtr(margins(means, stds, boundary.thresholds)).sum(axis=0)
        rare = np.minimum(above, len(points) - above)
        is_out_of_reach = (rare < UNREACHED_COUNT) & (asked >= UNREACHED_POINTS)
        if ((rare >= RARE_POINTS) | is_out_of_reach).all():
            break
        more = region.uniform(asked, rng)
        asked *= 2
        points = np.vstack([points, more])
        predictions = boundary.predict(encode(region.cube.values(more)))
        means, stds = np.hstack([(means, stds), predictions])
    return points, means, stds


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
        boundary = Boundary(fitted.only(given), thresholds[given])
        _, means, stds = sample_predictions(region, encode, boundary, rng)
        errors[given] = ndtr(-np.abs(margins(means, stds, boundary.thresholds))).mean(axis=0)
    return errors
