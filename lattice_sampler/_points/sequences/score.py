"""Score candidate designs. Lower is better."""

import math

import numpy as np

from lattice_sampler._common.pairs import log_maxpro, worst_separations
from lattice_sampler._common.typing import Array, Criterion
from lattice_sampler._points.sequences.interior import to_open_cube

# Beyond this many pairs, a few anchor points stand for all: differences of
# design points are lattice vectors, and each anchor sees most of the short ones.
MAX_SCORED_PAIRS = 500_000
MIN_ANCHORS = 8


def scored_pairs(n: int) -> int:
    """Return about how many pairs a built-in criterion looks at."""
    return min(n * n // 2, max(MAX_SCORED_PAIRS, MIN_ANCHORS * n))


def score(points: Array, criterion: str | Criterion) -> float:
    """Return log ψ, minus φ over orders 2 to d up to a constant, or a user's score."""
    if callable(criterion):
        return _checked(criterion(to_open_cube(points.copy())))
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


def _checked(value: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ValueError(f"criterion must return one real number, got {value!r}.")
    return number
