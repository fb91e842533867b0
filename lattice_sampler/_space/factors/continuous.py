"""Maps between the unit interval and the values of a continuous factor.

Each map extrapolates beyond the unit interval, or the factor's range, where it can. The caller
decides whether that is allowed.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array

# The tail probability at which an unbounded distribution is cut off: 8.2σ for a normal.
TAIL = 2.0**-53


class Factor(ABC):
    """One input of a simulation."""

    low = -math.inf
    high = math.inf
    # Whether an array of floats can hold the values.
    numeric = True

    @property
    def fixed(self) -> bool:
        """Whether there is only one value."""
        return self.low == self.high

    @abstractmethod
    def from_unit(self, u: Array) -> Array:
        """Return the values at unit coordinates. For u in [0, 1], they are within the range."""

    @abstractmethod
    def to_unit(self, x: Array) -> Array:
        """Return unit coordinates. A discrete value goes to the middle of its cell."""

    def contains(self, x: Array) -> Array:
        """Tell which values the factor can take."""
        return (self.low <= x) & (x <= self.high)

    def _confine(self, x: Array, u: Array) -> Array:
        """Clip the values that only rounding has put out of range."""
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
    """A SciPy distribution, mapped by its quantile function and extrapolated linearly."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.low, self.high = map(float, distribution.support())
        self.quantile = getattr(distribution, "ppf", None) or distribution.icdf
        width = self.high - self.low
        if not math.isfinite(width):
            width = 2 * float(self.quantile(0.75) - self.quantile(0.25))
        self.slope = width or 1.0

    def _quantiles(self, u: Array) -> Array:
        x = self.quantile(u.clip(TAIL, 1 - TAIL)).clip(self.low, self.high).astype(float)
        for at_end, end in ((u <= 0, self.low), (u >= 1, self.high)):
            if math.isfinite(end):
                x[at_end] = end
        return x

    def from_unit(self, u: Array) -> Array:
        return self._quantiles(u) + (u - u.clip(0, 1)) * self.slope

    def to_unit(self, x: Array) -> Array:
        return self.distribution.cdf(x) + (x - x.clip(self.low, self.high)) / self.slope
