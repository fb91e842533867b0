"""The scale on which a process sees an ordered factor, where its range is about [0, 1].

A response is smooth in a factor's value, and so is steep in its quantile wherever the factor is
rare. So a bounded distribution is seen by value, an unbounded one by its normal score, and levels
by their rank whatever their probabilities.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import stats
from scipy.special import ndtri

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Distribution, Factor, LogRange, Range
from lattice_sampler._space.factors.discrete import Counts, Tabulated

# So many standard deviations of an unbounded factor count as its range.
SCORE_RANGE = 5.0
# Past the first of these tail probabilities, normal scores go on at their slope between the two.
TAILS = np.array([1e-12, 1e-9])
# An unbounded count's range is that of so many of its quantiles.
LISTED_COUNTS = 4096


class Coordinate(Protocol):
    """A rising function of a factor's values."""

    def __call__(self, x: Array) -> Array: ...

    def slope(self, x: Array) -> Array:
        """Return the derivative, if the factor is continuous."""


class _UnitScale:
    """A factor's own map onto the unit interval."""

    def __init__(self, factor: Factor) -> None:
        self._factor = factor

    def __call__(self, x: Array) -> Array:
        return self._factor.to_unit(x)

    def slope(self, x: Array) -> Array:
        factor = self._factor
        if isinstance(factor, LogRange):
            return 1 / (np.where(x > 0, x, np.inf) * (factor.logs.high - factor.logs.low))
        return np.full(len(x), 0.5 / (factor.high / 2 - factor.low / 2))  # It cannot overflow.


def _unchecked(distribution: Any, name: str) -> Callable[[Array], Array]:
    """Return a distribution's "cdf" or "pdf", for values within its support.

    A frozen one checks its arguments on each call, which takes as long as a whole prediction. So
    this calls the method that SciPy has a family of distributions define, such as `_cdf`.
    """
    family = getattr(distribution, "dist", None)
    if getattr(type(family), name, None) is not getattr(stats.rv_continuous, name):
        return getattr(distribution, name)
    keys = [*(getattr(family, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(keys, distribution.args, strict=False))
    *shapes, loc, scale = (np.atleast_1d((given | distribution.kwds)[key]) for key in keys)
    method, divisor = getattr(family, f"_{name}"), scale if name == "pdf" else 1
    return lambda x: method((x - loc) / scale, *(s.repeat(len(x)) for s in shapes)) / divisor


class _NormalScores:
    """The normal scores of an unbounded distribution, which go on straight in the far tails."""

    def __init__(self, factor: Distribution) -> None:
        self._cdf = _unchecked(factor.distribution, "cdf")
        self._pdf = _unchecked(factor.distribution, "pdf")
        ends = factor.quantile(TAILS), factor.quantile(1 - TAILS)
        self._low, self._high = (float(pair[0]) for pair in ends)
        self._tail_slopes = [np.ptp(ndtri(TAILS)) / (np.ptp(pair) or factor.slope) for pair in ends]
        # A quantile may round to the end of the support, where a family's methods are not defined.
        self._least = max(self._low, np.nextafter(factor.low, np.inf))
        self._most = min(self._high, np.nextafter(factor.high, -np.inf))

    def _inner_scores(self, inside: Array) -> Array:
        if len(inside) == 0:
            return inside
        return ndtri(np.minimum(np.maximum(self._cdf(inside), TAILS[0]), 1 - TAILS[0]))

    def __call__(self, x: Array) -> Array:
        inside = np.minimum(np.maximum(x, self._least), self._most)
        scores = self._inner_scores(inside)
        if np.count_nonzero(beyond := x - inside):
            scores += beyond * np.where(beyond < 0, *self._tail_slopes)
        return 0.5 + scores / SCORE_RANGE

    def slope(self, x: Array) -> Array:
        slopes = np.where(x < self._least, *self._tail_slopes)
        if (is_inside := (self._least <= x) & (x <= self._most)).any():
            stretches = np.exp(self._inner_scores(x[is_inside]) ** 2 / 2) * math.sqrt(2 * math.pi)
            slopes[is_inside] = self._pdf(x[is_inside]) * stretches
        return slopes / SCORE_RANGE


def coordinate_of(factor: Factor) -> Coordinate:
    """Return the coordinate of an ordered factor."""
    if isinstance(factor, Distribution):
        if not np.isfinite(factor.high - factor.low):
            return _NormalScores(factor)
        factor = Range(factor.low, factor.high)
    elif isinstance(factor, Counts):
        first, last = factor.values(factor.listed(LISTED_COUNTS)[0][[0, -1]])
        factor = Range(first - 0.5, last + 0.5)
    elif isinstance(factor, Tabulated):
        factor = Tabulated(factor.numbers)
    return _UnitScale(factor)
