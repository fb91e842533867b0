"""Discrete factors. Each level has a cell of the unit interval, as wide as its probability.

Levels are handled by their indices and not by their values, so rounding cannot change them.
"""

import math
import numbers
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import TAIL, Distribution, Factor
from lattice_sampler._space.factors.spelling import LevelMatcher

# The relative error of a number that has been stored as float32.
SINGLE_ROUNDING = 2.0**-23
# A difference is put down to rounding only below this share of the gap between two levels.
GAP_SHARE = 1e-3


class Discrete(Factor):
    """A factor with levels. Its cells are equally wide, unless a subclass says otherwise."""

    count: float  # May be infinite.
    equal_cells = True
    ordered = True

    @property
    def fixed(self) -> bool:
        return self.count == 1

    def index(self, u: Array) -> Array:
        """Return the level whose cell holds each u."""
        return np.floor(u * self.count).clip(0, self.count - 1).astype(np.int64)

    def middle(self, index: Array) -> Array:
        """Return the middle of each level's cell."""
        return (index + 0.5) / self.count

    def shares(self, index: Array) -> Array:
        """Return each level's probability."""
        return np.full(len(index), 1 / self.count)

    @abstractmethod
    def values(self, index: Array) -> Array:
        """Return each level's value."""

    @abstractmethod
    def nearest(self, x: Array) -> Array:
        """Return the level nearest to each number."""

    def match(self, x: Array) -> Array:
        """Return the level that equals each number up to rounding, or NaN if none does."""
        index = self.nearest(x)
        values = self.values(index).astype(float)
        gap = self._smallest_gap()
        tolerance = np.minimum(SINGLE_ROUNDING * np.abs(values) + 1e-9 * gap, GAP_SHARE * gap)
        return np.where(np.abs(x - values) <= tolerance, index, np.nan)

    def _smallest_gap(self) -> float:
        return 1.0

    def listed(self, most: int) -> tuple[Array, Array]:
        """Return the levels and their probabilities or, beyond `most`, that many quantiles."""
        if self.count <= most:
            levels = np.arange(int(self.count))
            return levels, self.shares(levels)
        levels, hits = np.unique(self.index((np.arange(most) + 0.5) / most), return_counts=True)
        return levels, hits / most

    def from_unit(self, u: Array) -> Array:
        return self.values(self.index(u))

    def contains(self, x: Array) -> Array:
        return ~np.isnan(self.match(x))


class Integers(Discrete):
    """Evenly spaced integers, from `low` to `high` inclusive."""

    def __init__(self, low: int, high: int, step: int = 1) -> None:
        self.low, self.high, self.step, self.count = low, high, step, (high - low) // step + 1

    def values(self, index: Array) -> Array:
        return index * self.step + int(self.low)

    def nearest(self, x: Array) -> Array:
        return np.rint((x - self.low) / self.step).clip(0, self.count - 1).astype(np.int64)

    def from_unit(self, u: Array) -> Array:
        reach = 2**62 // self.step
        beyond = np.floor(u * self.count).clip(-reach, reach)
        return self.values(np.where((u >= 0) & (u <= 1), self.index(u), beyond).astype(np.int64))

    def to_unit(self, x: Array) -> Array:
        return self.middle((x - self.low) / self.step)


class Counts(Discrete):
    """A discrete SciPy distribution whose values are one apart, such as a Poisson."""

    def __init__(self, distribution: Any) -> None:
        self.quantiles = Distribution(distribution)
        self.low, self.high = self.quantiles.low, self.quantiles.high
        self.count = round(self.high - self.low) + 1 if self.high - self.low < 2**53 else math.inf
        # With no lowest value, levels are counted from the median, and may be negative.
        self.first = self.low if math.isfinite(self.low) else float(self.quantiles.quantile(0.5))
        self.equal_cells = self.count == 2 and bool(self._cdf(np.zeros(1))[0] == 0.5)

    def _cdf(self, index: Array) -> Array:
        # Where the values are not integers, evaluate between two, to be safe from rounding.
        whole = self.first % 1 == 0
        return self.quantiles.distribution.cdf(index + self.first + (0 if whole else 0.5))

    def index(self, u: Array) -> Array:
        u = u.clip(0, 1)
        if len(u) > 2:
            # SciPy runs a search for each quantile, so one table of the CDF is much faster.
            first, last = self.index(np.array([u.min(), u.max()]))
            if last - first < 16 * len(u):
                return first + self._cdf(np.arange(first, last)).searchsorted(u.clip(0, 1 - TAIL))
        return self.nearest(self.quantiles.from_unit(u))

    def middle(self, index: Array) -> Array:
        return (self._cdf(index - 1) + self._cdf(index)) / 2

    def shares(self, index: Array) -> Array:
        return self._cdf(index) - self._cdf(index - 1)

    def values(self, index: Array) -> Array:
        return index + (int(self.first) if self.first % 1 == 0 else self.first)

    def nearest(self, x: Array) -> Array:
        offsets = x.clip(self.low, self.high) - self.first
        return np.rint(offsets.clip(-(2**62), 2**62)).astype(np.int64)

    def to_unit(self, x: Array) -> Array:
        index, inside = self.match(x), x.clip(self.low, self.high)
        between = self._cdf(np.floor(x - self.first)) + (x - inside) / self.quantiles.slope
        return np.where(np.isnan(index), between, self.middle(np.nan_to_num(index)))


class Tabulated(Discrete):
    """A list of increasing numbers, each with its own probability."""

    def __init__(self, numbers: Array, probabilities: Array | None = None) -> None:
        self.numbers, self.count = numbers, len(numbers)
        self.low, self.high = float(numbers[0]), float(numbers[-1])
        self.widths = np.ones(self.count) if probabilities is None else probabilities
        self.equal_cells = bool(np.ptp(self.widths) < 1e-12)
        self.edges = np.cumsum([0, *self.widths]) / self.widths.sum()

    def index(self, u: Array) -> Array:
        # A cell holds its upper edge, as in SciPy's quantiles.
        return self.edges[1:-1].searchsorted(u - TAIL)

    def middle(self, index: Array) -> Array:
        return (self.edges[index] + self.edges[index + 1]) / 2

    def shares(self, index: Array) -> Array:
        return self.widths[index] / self.widths.sum()

    def values(self, index: Array) -> Array:
        return self.numbers[index]

    def nearest(self, x: Array) -> Array:
        return (self.numbers[:-1] / 2 + self.numbers[1:] / 2).searchsorted(x)

    def _smallest_gap(self) -> float:
        return float(np.diff(self.numbers.astype(float)).min(initial=self.high - self.low or 1))

    def to_unit(self, x: Array) -> Array:
        """Return the middle of each level's cell, and interpolate linearly between levels."""
        index, inside = self.match(x), x.clip(self.low, self.high)
        middles = self.middle(np.arange(self.count))
        between = np.interp(x, self.numbers, middles) + (x - inside) / (self.high - self.low or 1)
        return np.where(np.isnan(index), between, middles[self.nearest(x)])


def is_number(value: Any) -> bool:
    """Tell whether a value is a real number. Booleans and time spans are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def _fits_a_double(level: Any) -> bool:
    return is_number(level) and abs(level) <= (2**53 if isinstance(level, int) else 1e308)


class Levels(Discrete):
    """Listed values of any type, with equal cells in the order given."""

    def __init__(self, levels: tuple[Any, ...]) -> None:
        self.levels, self.count = levels, len(levels)
        kinds = set(map(type, levels))
        # Only such levels can be recovered, in type and value, from an array of floats.
        self.numeric = kinds == {float} or (kinds == {int} and max(map(abs, levels)) <= 2**53)
        self.ordered = all(map(_fits_a_double, levels))
        if self.numeric or kinds == {bool}:
            self.array = np.array(levels)
        else:
            self.array = np.fromiter(levels, dtype=object, count=len(levels))

    @cached_property
    def _by_value(self) -> tuple[Array, Tabulated]:
        """The order that sorts the levels, and the factor of the sorted numbers."""
        order = np.argsort(self.array.astype(float))
        return order, Tabulated(self.array.astype(float)[order])

    @cached_property
    def matcher(self) -> LevelMatcher:
        """The matcher that recognises the levels however they are spelt."""
        return LevelMatcher(self.levels)

    def sorted_by_value(self) -> "Levels":
        """Return the factor with its levels sorted, if they are ordered."""
        return Levels(tuple(sorted(self.levels))) if self.ordered else self

    def values(self, index: Array) -> Array:
        return self.array[index]

    def nearest(self, x: Array) -> Array:
        order, table = self._by_value
        return order[table.nearest(x)]

    def _smallest_gap(self) -> float:
        return self._by_value[1]._smallest_gap()

    def to_unit(self, x: Array) -> Array:
        """Return the unit coordinates of any numbers, for levels that have been sorted."""
        return self._by_value[1].to_unit(x)
