"""The cube in which a study is designed: one axis for each factor that varies.

A discrete axis is divided into one cell for each level, and a point stands for the level of
its cell. On a categorical axis, NaN stands for an unknown level: one that is not in the bounds.
"""

import numpy as np

from lattice_sampler._common.progress import LOGGER
from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Range
from lattice_sampler._space.factors.discrete import Discrete, Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.read import Cells

# The coordinates of runs outside the bounds are clipped to this size.
FAR = 10.0
# The distance between two levels of a category: about that from a range's middle to its end.
CATEGORY_DISTANCE = 0.6
# A run with several unknown levels is copied to at most this many combinations of known ones.
MAX_COPIES = 64
# A category with more levels than this is encoded in this many columns, not one for each.
MAX_ONE_HOT = 256


def _one_hot(u: Array, count: int) -> Array:
    """Return the one-hot code of each level, or a nearly orthogonal one, and zeros for NaN."""
    index = np.floor(u[:, None] * count).clip(0, count - 1)
    if count <= MAX_ONE_HOT:
        return index == np.arange(count)
    waves = np.cos((index + 1) * np.arange(1, MAX_ONE_HOT + 1) ** 2)
    return np.nan_to_num(waves) * np.sqrt(2 / MAX_ONE_HOT)


class Cube:
    """Maps points of the unit cube to the user's values and back, with edge weighting.

    Attributes
    ----------
    columns : list of int
        The factor of the space that each axis stands for.
    factors : list of Factor
        The factor of each axis, with numeric levels sorted.
    continuous, ordered, categories : list of int
        The axes of each kind. The ordered ones are all but the unordered categories.
    discrete : dict of axis to Discrete
    owners : ndarray
        The axis that each column of `features` comes from.
    """

    def __init__(self, space: Space, edge_weight: float = 0.0) -> None:
        self.space, self.edge_weight = space, edge_weight
        self.columns = [k for k, factor in enumerate(space.factors) if not factor.fixed]
        self.d = len(self.columns)
        varying = (space.factors[k] for k in self.columns)
        self.factors = [f.sorted_by_value() if isinstance(f, Levels) else f for f in varying]
        self.discrete = {a: f for a, f in enumerate(self.factors) if isinstance(f, Discrete)}
        self.continuous = [axis for axis in range(self.d) if axis not in self.discrete]
        self.categories = [axis for axis, factor in self.discrete.items() if not factor.ordered]
        self.ordered = [axis for axis in range(self.d) if axis not in self.categories]
        encoded = [
            a for a in self.categories for _ in range(min(int(self.discrete[a].count), MAX_ONE_HOT))
        ]
        self.owners = np.array(self.ordered + encoded, dtype=np.intp)

    @classmethod
    def unit(cls, d: int) -> "Cube":
        """Return the cube of d ranges from 0 to 1."""
        return cls(Space([Range(0.0, 1.0)] * d, None))

    def name(self, axis: int) -> str:
        """Return the name of an axis, for messages."""
        return self.space.name(self.columns[axis])

    def is_affine(self, axis: int) -> bool:
        """Tell whether an axis's values are an affine function of its coordinate."""
        return isinstance(self.factors[axis], Range) and self.edge_weight == 0

    def _weighted(self, u: Array) -> Array:
        w = self.edge_weight
        return (1 - w) * u + w * (1 - np.cos(np.pi * u)) / 2

    def value(self, axis: int, u: Array) -> Array:
        """Return the values at coordinates along one axis."""
        weighted = self.edge_weight > 0 and axis not in self.discrete
        return self.factors[axis].from_unit((self._weighted(u) if weighted else u).clip(0, 1))

    def coordinate(self, axis: int, x: Array) -> Array:
        """Invert `value`, for any numbers. A number between two levels stays between them."""
        target = self.factors[axis].to_unit(x).clip(-FAR, FAR)
        if self.edge_weight == 0 or axis in self.discrete:
            return target
        u = np.zeros(len(x))  # The edge weighting is inverted by bisection.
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
        """Convert runs from the user's units to points, which may lie outside the cube."""
        points = np.empty((len(cells[0].rows), self.d))
        for axis, k in enumerate(self.columns):
            if axis in self.categories:
                factor = self.discrete[axis]
                points[:, axis] = factor.middle(cells[k].levels(factor))
                if unknown := np.isnan(points[:, axis]).sum():
                    LOGGER.info(
                        "%s: %d runs are at a level that is not in bounds", cells[k].label, unknown
                    )
            else:
                points[:, axis] = self.coordinate(axis, cells[k].finite())
        return points

    def levels(self, axis: int, runs: Array) -> Array:
        """Return the index of each run's level on an axis, or NaN if it is not at a level."""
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
        """Return coordinates for distances: the ordered axes, then the categories one-hot."""
        if not self.categories:
            return points
        parts = [points[:, self.ordered]]
        for axis in self.categories:
            encoded = _one_hot(points[:, axis], int(self.discrete[axis].count))
            parts.append(encoded * (distance / np.sqrt(2)))
        return np.hstack(parts)

    def obstacles(self, runs: Array) -> Array:
        """Return the points to keep away from. A run at an unknown level counts at every level."""
        unknown = np.isnan(runs).any(axis=1)
        if not unknown.any():
            return runs
        axes = [axis for axis in self.categories if np.isnan(runs[:, axis]).any()]
        counts = [int(self.discrete[axis].count) for axis in axes]
        copies = np.arange(min(np.prod(counts, dtype=float), max(MAX_COPIES, *counts)), dtype=int)
        rows = np.repeat(runs[unknown], len(copies), axis=0)
        for axis, count in zip(axes, counts, strict=True):
            middles = np.tile(self.discrete[axis].middle(copies % count), unknown.sum())
            rows[:, axis] = np.where(np.isnan(rows[:, axis]), middles, rows[:, axis])
            copies = copies // count
        return np.vstack([runs[~unknown], rows])
