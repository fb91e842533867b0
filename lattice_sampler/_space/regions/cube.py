"""The cube in which a study is designed: one axis for each factor that varies.

On a discrete axis a point stands for the level whose cell holds it. On the axis of a
category, NaN stands for a level that is no longer in the bounds.
"""

import numpy as np

from lattice_sampler._common.progress import LOGGER
from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Range
from lattice_sampler._space.factors.discrete import Discrete, Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.read import Cells

# Runs farther outside the cube than this have no more effect for being farther.
FAR = 10.0
# Between any two categories: about the distance from a range's middle to its end.
CATEGORY_DISTANCE = 0.6
# Bounds the copies of a run at a retired category.
MAX_COPIES = 64
# A category with more levels than this gets so many columns, not one for each level.
MAX_FLAGS = 256


def _flags(u: Array, count: int) -> Array:
    """Return a unit vector for each level, at right angles or nearly so, and zeros for NaN."""
    index = np.floor(u[:, None] * count).clip(0, count - 1)
    if count <= MAX_FLAGS:
        return index == np.arange(count)
    waves = np.cos((index + 1) * np.arange(1, MAX_FLAGS + 1) ** 2)
    return np.nan_to_num(waves) * np.sqrt(2 / MAX_FLAGS)


class Cube:
    """Maps points to the user's values, with edge weighting, and back.

    Attributes
    ----------
    columns : list of int
        The factor of the space that each axis stands for.
    factors : list of Factor
        For each axis. Numeric levels are in rising order here.
    continuous, ordered, categories : list of int
        Axes. The ordered ones are the continuous ones and the levels with an order.
    discrete : dict of axis to Discrete
    owners : ndarray
        The axis that each column of `features` comes from.
    """

    def __init__(self, space: Space, edge_weight: float = 0.0) -> None:
        self.space, self.edge_weight = space, edge_weight
        self.columns = [k for k, factor in enumerate(space.factors) if not factor.fixed]
        self.d = len(self.columns)
        varying = (space.factors[k] for k in self.columns)
        self.factors = [f.rising() if isinstance(f, Levels) else f for f in varying]
        self.discrete = {a: f for a, f in enumerate(self.factors) if isinstance(f, Discrete)}
        self.continuous = [axis for axis in range(self.d) if axis not in self.discrete]
        self.categories = [axis for axis, factor in self.discrete.items() if not factor.ordered]
        self.ordered = [axis for axis in range(self.d) if axis not in self.categories]
        flags = [
            a for a in self.categories for _ in range(min(int(self.discrete[a].count), MAX_FLAGS))
        ]
        self.owners = np.array(self.ordered + flags, dtype=np.intp)

    @classmethod
    def unit(cls, d: int) -> "Cube":
        """Return the cube of d ranges from 0 to 1."""
        return cls(Space([Range(0.0, 1.0)] * d, None))

    def name(self, axis: int) -> str:
        """Return what messages call an axis."""
        return self.space.name(self.columns[axis])

    def is_affine(self, axis: int) -> bool:
        """Tell whether an axis's values are a straight-line function of it."""
        return isinstance(self.factors[axis], Range) and self.edge_weight == 0

    def _weighted(self, u: Array) -> Array:
        w = self.edge_weight
        return (1 - w) * u + w * (1 - np.cos(np.pi * u)) / 2

    def value(self, axis: int, u: Array) -> Array:
        """Return the values at coordinates along one axis."""
        weighted = self.edge_weight > 0 and axis not in self.discrete
        return self.factors[axis].from_unit((self._weighted(u) if weighted else u).clip(0, 1))

    def coordinate(self, axis: int, x: Array) -> Array:
        """Undo `value`, for any numbers. One between two levels stays between them."""
        target = self.factors[axis].to_unit(x).clip(-FAR, FAR)
        if self.edge_weight == 0 or axis in self.discrete:
            return target
        u = np.zeros(len(x))
        for half in 0.5 ** np.arange(1, 53):
            u += half * (self._weighted(u + half) <= target)
        return u + target - target.clip(0, 1)

    def values(self, points: Array) -> list[Array]:
        """Return a column of values for every factor, fixed ones too."""
        varying = {k: self.value(axis, points[:, axis]) for axis, k in enumerate(self.columns)}
        middle = np.full(len(points), 0.5)
        factors = enumerate(self.space.factors)
        return [varying[k] if k in varying else f.from_unit(middle) for k, f in factors]

    def locate(self, cells: list[Cells]) -> Array:
        """Return the points of runs in the user's units, which may be outside the bounds."""
        points = np.empty((len(cells[0].rows), self.d))
        for axis, k in enumerate(self.columns):
            if axis in self.categories:
                factor = self.discrete[axis]
                points[:, axis] = factor.middle(cells[k].levels(factor))
                if retired := np.isnan(points[:, axis]).sum():
                    LOGGER.info("%s: %d runs are at a retired level", cells[k].label, retired)
            else:
                points[:, axis] = self.coordinate(axis, cells[k].finite())
        return points

    def levels(self, axis: int, runs: Array) -> Array:
        """Return the index of each located run's level, or NaN if it is at none."""
        factor, u = self.discrete[axis], runs[:, axis]
        index = factor.index(np.nan_to_num(u))
        return np.where(np.abs(factor.middle(index) - u) <= 1e-15, index, np.nan)

    def snapped(self, points: Array) -> Array:
        """Move discrete coordinates to the middles of their cells."""
        points = points.copy()
        for axis, factor in self.discrete.items():
            points[:, axis] = factor.middle(factor.index(points[:, axis]))
        return points

    def features(self, points: Array, distance: float = CATEGORY_DISTANCE) -> Array:
        """Return coordinates in which distances count: the ordered axes, then a flag a level."""
        if not self.categories:
            return points
        parts = [points[:, self.ordered]]
        for axis in self.categories:
            flags = _flags(points[:, axis], int(self.discrete[axis].count))
            parts.append(flags * (distance / np.sqrt(2)))
        return np.hstack(parts)

    def obstacles(self, runs: Array) -> Array:
        """Return runs to keep away from. One at a retired category stands at every level."""
        retired = np.isnan(runs).any(axis=1)
        if not retired.any():
            return runs
        axes = [axis for axis in self.categories if np.isnan(runs[:, axis]).any()]
        counts = [int(self.discrete[axis].count) for axis in axes]
        copies = np.arange(min(np.prod(counts, dtype=float), max(MAX_COPIES, *counts)), dtype=int)
        rows = np.repeat(runs[retired], len(copies), axis=0)
        for axis, count in zip(axes, counts, strict=True):
            middles = np.tile(self.discrete[axis].middle(copies % count), retired.sum())
            rows[:, axis] = np.where(np.isnan(rows[:, axis]), middles, rows[:, axis])
            copies = copies // count
        return np.vstack([runs[~retired], rows])
