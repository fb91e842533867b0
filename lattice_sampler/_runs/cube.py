"""The cube in which a study is designed: one axis for each factor that varies."""

import numpy as np

from lattice_sampler._factors.continuous import Discrete
from lattice_sampler._factors.space import Space
from lattice_sampler._typing import Array

# Runs farther outside the cube than this have no more effect for being farther.
FAR = 10.0


class Cube:
    """Maps design points to the user's values, with edge weighting, and back."""

    def __init__(self, space: Space, edge_weight: float) -> None:
        self.space, self.edge_weight = space, edge_weight
        self.axes = [k for k, factor in enumerate(space.factors) if not factor.fixed]
        self.d = len(self.axes)
        factors = enumerate(space.factors[k] for k in self.axes)
        self.discrete = {axis: factor for axis, factor in factors if isinstance(factor, Discrete)}
        self.continuous = [axis for axis in range(self.d) if axis not in self.discrete]

    def _weighted(self, u: Array) -> Array:
        w = self.edge_weight
        return (1 - w) * u + w * (1 - np.cos(np.pi * u)) / 2

    def values(self, points: Array) -> list[Array]:
        """Return a column of values for every factor, fixed ones too."""
        unit = np.full((len(points), len(self.space.factors)), 0.5, order="F")
        for axis, k in enumerate(self.axes):
            weighted = self.edge_weight > 0 and axis not in self.discrete
            unit[:, k] = self._weighted(points[:, axis]) if weighted else points[:, axis]
        return self.space.from_unit(unit)

    def locate(self, table: Array, label: str) -> Array:
        """Return the design points of runs given in the user's units."""
        points = self.space.to_unit(table, "far", label)[:, self.axes].clip(-FAR, FAR)
        if self.edge_weight > 0:
            grid = np.linspace(0, 1, 4097)
            u = points[:, self.continuous]
            points[:, self.continuous] = np.interp(u, self._weighted(grid), grid) + u - u.clip(0, 1)
        return points

    def snapped(self, points: Array) -> Array:
        """Move discrete coordinates to the middles of their cells."""
        points = points.copy()
        for axis, factor in self.discrete.items():
            points[:, axis] = factor.middle(factor.index(points[:, axis]))
        return points
