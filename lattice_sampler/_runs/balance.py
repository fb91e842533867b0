"""Give each level of a discrete factor its share of the rows."""

import numpy as np

from lattice_sampler._factors.continuous import Discrete
from lattice_sampler._runs.constraint import Region
from lattice_sampler._typing import Array

# Any evenly spaced grid is balanced; of this many, the nearest is taken.
GRIDS = 16


def unconstrained_axes(region: Region, probes: Array, rng: np.random.Generator) -> list[int]:
    """Return the discrete axes along which feasible points stay feasible."""
    axes = []
    for axis in region.cube.discrete:
        moved = np.tile(probes, (4, 1))
        moved[:, axis] = rng.random(len(moved))
        if region.contains(moved).all():
            axes.append(axis)
    return axes


def _balanced_column(u: Array, factor: Discrete) -> Array:
    n, levels = len(u), factor.index(u)
    counts = np.unique(levels, return_counts=True)[1]
    fewest = counts.min() if len(counts) == factor.count else 0
    if factor.equal_cells and counts.max() - fewest <= 1:
        return u
    ranks = np.empty(n)
    ranks[u.argsort()] = np.arange(n)
    # Irrational offsets keep the grid off the cells' edges.
    grids = ((ranks + (step + 2**-0.5) / GRIDS) / n for step in range(GRIDS))
    return min(grids, key=lambda grid: np.abs(factor.index(grid) - levels).sum())


def balanced(points: Array, region: Region, axes: list[int]) -> Array:
    """Return the points with levels balanced along `axes`, keeping each axis's order."""
    for axis in axes:
        moved = points.copy()
        moved[:, axis] = _balanced_column(points[:, axis], region.cube.discrete[axis])
        if region.contains(moved).all():
            points = moved
    return points
