"""Estimate a surrogate's error over a region, or on either side of a threshold."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.discrete import is_number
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


def read_thresholds(threshold: Any, count: int) -> Array | None:
    """Return a threshold for each of `count` responses, with NaN for one that has none."""
    if threshold is None:
        return None
    entries = np.atleast_1d(np.asarray(threshold, dtype=object))
    if entries.ndim > 1 or not all(
        t is None or (is_number(t) and math.isfinite(t)) for t in entries
    ):
        raise ValueError(
            "threshold must be a finite number, or a list with a number or None for each "
            f"response; got {threshold!r}."
        )
    if len(entries) != count:
        raise ValueError(
            f"threshold must have one entry for each response, so {count}, but has "
            f"{len(entries)}. None leaves a response out."
        )
    if all(t is None for t in entries):
        raise ValueError("threshold leaves every response out: give at least one a number.")
    return entries.astype(float)


class Boundary(NamedTuple):
    """A model, and the thresholds whose crossing is to be learnt.

    Attributes
    ----------
    predict : callable
        From inputs to means and deviations, with a column for each threshold.
    thresholds : ndarray
    cost : int
        The work of one prediction, as a number of runs.
    """

    predict: Callable[[Array], tuple[Array, Array]]
    thresholds: Array
    cost: int

    @classmethod
    def of_model(cls, model: Model, thresholds: Array) -> "Boundary":
        """Return the boundary of a model that has a threshold for each response."""
        return cls(partial(model.predict, with_std=True), thresholds, model.cost)

    @property
    def most_points(self) -> int:
        """At how many points predictions can be afforded."""
        return min(MAX_POINTS, MAX_KERNEL_VALUES // self.cost)


def margins(means: Array, deviations: Array, thresholds: Array) -> Array:
    """Return how many deviations each prediction lies above its threshold."""
    with np.errstate(over="ignore"):
        return ((means - thresholds) / np.maximum(deviations, 1e-300)).clip(-1e100, 1e100)


def sample_predictions(
    region: Region,
    inputs_of: Callable[[Array], Array],
    boundary: Boundary,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Return uniform points, with means and deviations there: more, the rarer the event is."""
    asked = FIRST_POINTS
    points = region.uniform(asked, rng)
    means, deviations = boundary.predict(inputs_of(points))
    # A thin region gives fewer points than are asked for, and would give no more.
    while 2 * asked <= boundary.most_points and len(points) == asked:
        above = ndtr(margins(means, deviations, boundary.thresholds)).sum(axis=0)
        rare = np.minimum(above, len(points) - above)
        is_out_of_reach = (rare < UNREACHED_COUNT) & (asked >= UNREACHED_POINTS)
        if ((rare >= RARE_POINTS) | is_out_of_reach).all():
            break
        more = region.uniform(asked, rng)
        asked *= 2
        points = np.vstack([points, more])
        means, deviations = np.hstack([(means, deviations), boundary.predict(inputs_of(more))])
    return points, means, deviations


def estimated_errors(
    model: Surrogate, region: Region, thresholds: Array | None, rng: np.random.Generator
) -> Array:
    """Return each response's estimated root-mean-square error over the region.

    For a response with a threshold, it is instead the expected share of the region that
    is predicted on the wrong side.
    """
    learnt = model._learnt()
    fitted = learnt.model

    def inputs_of(points: Array) -> Array:
        return learnt.encoder.of_values(region.cube.values(points)).values

    deviations = fitted.predict(inputs_of(next(region.quadratures(ERROR_POINTS, rng))), True)[1]
    errors = np.hypot.reduce(deviations, axis=0) / math.sqrt(len(deviations))
    if thresholds is not None:
        given = ~np.isnan(thresholds)
        boundary = Boundary.of_model(fitted.only(given), thresholds[given])
        _, means, deviations = sample_predictions(region, inputs_of, boundary, rng)
        errors[given] = ndtr(-np.abs(margins(means, deviations, boundary.thresholds))).mean(axis=0)
    return errors
