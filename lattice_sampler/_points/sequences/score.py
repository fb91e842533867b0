"""Score candidate designs. Lower is better."""

import math

import numpy as np

from lattice_sampler._common.pairs import log_maxpro, worst_separations
from lattice_sampler._common.typing import Array, Criterion
from lattice_sampler._points.sequences.per_draw import clip_to_open_cube

# Beyond this many pairs, only those that include one of a few anchor points are scored. That
# is enough because differences are lattice vectors, and most short ones occur at every point.
MAX_SCORED_PAIRS = 500_000
MIN_ANCHORS = 8


def scored_pairs(n: int) -> int:
    """Return about how many pairs a built-in criterion looks at."""
    return min(n * n // 2, max(MAX_SCORED_PAIRS, MIN_ANCHORS * n))


def score(points: Array, criterion: str | Criterion) -> float:
    """Return a design's value of `criterion`.

    For "maxpro" that is log ψ. For "separation" it is -φ over orders 2 to d, up to a constant.
    """
    if callable(criterion):
        return _check_score(criterion(clip_to_open_cube(points.copy())))
    n = len(points)
    if n < 2:
        return 0.0
    anchors = None
    if n * n // 2 > MAX_SCORED_PAIRS:
        count = scored_pairs(n) // n
        anchors = (np.arange(count) * n + n // 2) // count
    if criterion == "maxpro":
        return log_maxpro(points, anchors)
    with np.errstate(divide="ignore"):
        return -float(np.log(worst_separations(points, anchors)[1:]).sum())


def _check_score(value: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ValueError(f"criterion must return one real number, got {value!r}.")
    return number
