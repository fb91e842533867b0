"""Maps between the unit interval and the values of one factor.

Outside the unit interval, or the factor's range, each map goes on in a straight
line where it can. Whether that is allowed is decided by the caller.
"""

import math
import numbers
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lattice_sampler._categorical import level_key
from lattice_sampler._typing import Array

# Where an unbounded distribution is cut off: 8.2 standard deviations of a normal.
TAIL = 2.0**-53


class Factor(ABC):
    """One input of a simulation."""

    low = -math.inf
    high = math.inf
    numeric = True

    @property
    def fixed(self) -> bool:
        """Whether there is only one value."""
        return self.low == self.high

    @abstractmethod
    def from_unit(self, u: Array) -> Array:
        """Return values. For u in [0, 1], rounding never leaves the range."""

    @abstractmethod
    def to_unit(self, x: Array) -> Array:
        """Return unit coordinates. A discrete value goes to the middle of its cell."""

    def contains(self, x: Array) -> Array:
        """Tell which values the factor can take."""
        return (self.low <= x) & (x <= self.high)

    def _confine(self, x: Array, u: Array) -> Array:
        return np.where((u >= 0) & (u <= 1), x.clip(self.low, self.high), x)


class Range(Factor):
    """A real interval."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def from_unit(self, u: Array) -> Array:
        if self.fixed:
            return np.full(len(u), self.low)
        # This form is exact at both ends, and the width cannot overflow.
        return self._confine(self.low * (1 - u) + self.high * u, u)

    def to_unit(self, x: Array) -> Array:
        if self.fixed:
            return np.full(len(x), 0.5)
        scale = 1 if math.isfinite(self.high - self.low) else 0.5
        return (x * scale - self.low * scale) / (self.high * scale - self.low * scale)


class LogRange(Factor):
    """A positive interval, uniform in its logarithm."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.logs = Range(math.log(low), math.log(high))

    def from_unit(self, u: Array) -> Array:
        x = self._confine(np.exp(self.logs.from_unit(u)), u)
        return np.select([u == 0, u == 1], [self.low, self.high], x)

    def to_unit(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            u = self.logs.to_unit(np.log(x.clip(0)))
        return np.where(self.contains(x), u.clip(0, 1), u)


class Distribution(Factor):
    """A SciPy distribution, through its quantiles."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.low, self.high = map(float, distribution.support())
        self.quantile = getattr(distribution, "ppf", None) or distribution.icdf
        width = self.high - self.low
        if not math.isfinite(width):
            width = 2 * float(self.quantile(0.75) - self.quantile(0.25))
        self.slope = width or 1.0

    def _quantiles(self, u: Array) -> Array:
        x = self.quantile(u.clip(TAIL, 1 - TAIL)).clip(self.low, self.high)
        for at_end, end in ((u <= 0, self.low), (u >= 1, self.high)):
            if math.isfinite(end):
                x[at_end] = end
        return x

    def from_unit(self, u: Array) -> Array:
        return self._quantiles(u) + (u - u.clip(0, 1)) * self.slope

    def to_unit(self, x: Array) -> Array:
        return self.distribution.cdf(x) + (x - x.clip(self.low, self.high)) / self.slope


class Discrete(Factor):
    """A factor whose values are numbered from 0, each with a cell of the interval."""

    count: float  # May be infinite.
    equal_cells = True

    @property
    def fixed(self) -> bool:
        return self.count == 1

    def index(self, u: Array) -> Array:
        """Return the number of the cell that holds each u."""
        return np.floor(u * self.count).clip(0, self.count - 1).astype(np.int64)

    def middle(self, index: Array) -> Array:
        """Return the middle of each numbered cell."""
        return (index + 0.5) / self.count


class Integers(Discrete):
    """Consecutive integers, from `low` to `high` inclusive."""

    def __init__(self, low: int, high: int) -> None:
        self.low, self.high, self.count = low, high, high - low + 1

    def from_unit(self, u: Array) -> Array:
        inside = (u >= 0) & (u <= 1)
        index = np.where(inside, self.index(u), np.floor(u * self.count).clip(-(2**62), 2**62))
        return index.astype(np.int64) + int(self.low)

    def to_unit(self, x: Array) -> Array:
        return self.middle(x - self.low)

    def contains(self, x: Array) -> Array:
        return super().contains(x) & (x == np.rint(x))


class Weighted(Distribution, Discrete):
    """A discrete SciPy distribution, whose cells are as wide as its probabilities."""

    equal_cells = False

    def __init__(self, distribution: Any, table: Array | None) -> None:
        """`table` lists the values, unless they are one apart."""
        super().__init__(distribution)
        self.table = table
        self.count = self.high - self.low + 1 if table is None else len(table)
        self.first = self.low if math.isfinite(self.low) else float(self.quantile(0.5))
        self.whole = bool(np.all(np.mod(self.first if table is None else table, 1) == 0))

    def from_unit(self, u: Array) -> Array:
        x = self._quantiles(u)
        return np.rint(x).astype(np.int64) if self.whole else x

    def to_unit(self, x: Array) -> Array:
        return super().to_unit(x) - self.distribution.pmf(x) / 2

    def contains(self, x: Array) -> Array:
        listed = (x - self.first) % 1 == 0 if self.table is None else np.isin(x, self.table)
        return super().contains(x) & listed

    def index(self, u: Array) -> Array:
        x = self._quantiles(u)
        index = np.rint(x - self.first) if self.table is None else self.table.searchsorted(x)
        return index.astype(np.int64)

    def middle(self, index: Array) -> Array:
        return self.to_unit(index + self.first if self.table is None else self.table[index])


class Levels(Discrete):
    """Listed values of any type."""

    def __init__(self, levels: tuple[Any, ...]) -> None:
        self.levels, self.count = levels, len(levels)
        # In an array of floats, False and True become 0 and 1.
        self.numbers: dict[Any, int] = {v: i for i, v in enumerate(levels) if isinstance(v, bool)}
        self.numbers |= {level_key(level): i for i, level in enumerate(levels)}
        kinds = set(map(type, levels))
        # Only then does a number survive an array of floats with its type and value.
        self.numeric = kinds == {float} or (kinds == {int} and max(map(abs, levels)) <= 2**53)
        if self.numeric or kinds == {bool}:
            self.values = np.array(levels)
        else:
            self.values = np.fromiter(levels, dtype=object, count=len(levels))

    def from_unit(self, u: Array) -> Array:
        return self.values[self.index(u)]

    def _number(self, value: Any) -> int:
        # pandas turns None into NaN in a column of strings or numbers.
        missing = isinstance(value, numbers.Real) and value != value
        return self.numbers.get(None if missing else level_key(value), -1)

    def to_unit(self, x: Array) -> Array:
        """Return the middles of the cells, and NaN for a value that is no level."""
        index = np.array([self._number(value) for value in x.tolist()], dtype=np.int64)
        return np.where(index < 0, np.nan, self.middle(index))
