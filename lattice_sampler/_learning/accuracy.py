"""Estimate a surrogate's error over a region, or on either side of a threshold."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.write import to_array

ERROR_POINTS = 2048
# Points are drawn, doubling from the first count, until so many are on a threshold's rarer side.
RARE_POINTS = 200
FIRST_POINTS = 8192
MAX_POINTS = 1 << 19
# Bounds the points times the runs: a few seconds of prediction.
MAX_KERNEL_VALUES = 1 << 25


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


def margins(means: Array, deviations: Array, thresholds: Array) -> Array:
    """Return how many deviations each prediction lies above its threshold."""
    with np.errstate(over="ignore"):
        return ((means - thresholds) / np.maximum(deviations, 1e-300)).clip(-1e100, 1e100)


def sample_margins(
    region: Region, margins_at: Callable[[Array], Array], runs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return uniform points and their margins: more points, the rarer the event is."""
    most = min(MAX_POINTS, MAX_KERNEL_VALUES // max(runs, region.cube.d, 1))
    points = region.uniform(FIRST_POINTS, rng)
    found, asked = margins_at(points), FIRST_POINTS
    while 2 * asked <= most and len(points) == asked:  # A thin region gives fewer than asked.
        above = ndtr(found).sum(axis=0)
        if np.minimum(above, len(found) - above).min() >= RARE_POINTS:
            break
        more, asked = region.uniform(asked, rng), 2 * asked
        points, found = np.vstack([points, more]), np.vstack([found, margins_at(more)])
    return points, found


def estimated_errors(
    model: Surrogate, region: Region, thresholds: Array | None, rng: np.random.Generator
) -> Array:
    """Return each response's estimated root-mean-square error over the region.

    For a response with a threshold, it is instead the expected share of the region that
    is predicted on the wrong side.
    """

    def predict(points: Array) -> list[Array]:
        runs = to_array(region.cube.space, region.cube.values(points))
        return [part.reshape(len(points), -1) for part in model.predict(runs, return_std=True)]

    deviations = predict(next(region.quadratures(ERROR_POINTS, rng)))[1]
    errors = np.hypot.reduce(deviations, axis=0) / math.sqrt(len(deviations))
    if thresholds is not None:
        given = ~np.isnan(thresholds)

        def margins_at(points: Array) -> Array:
            means, deviations = predict(points)
            return margins(means, deviations, thresholds)[:, given]

        found = sample_margins(region, margins_at, len(model.loo_predictions_), rng)[1]
        errors[given] = ndtr(-np.abs(found)).mean(axis=0)
    return errors
