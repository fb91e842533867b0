"""Keep a batch off the runs that are made, and well away from those that failed."""

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.problem import Problem

# New runs keep this share of the usual gap from other runs, and all of it from failed ones.
CLEAR_SHARE = 0.2


class Clearance:
    """How near to the runs a new one may land."""

    def __init__(self, problem: Problem, missing: Array, n: int) -> None:
        """`missing` marks responses. A run that lacks one has failed, and all, is lost."""
        self.cube = cube = problem.region.cube
        self.spans = np.where(np.isin(cube.owners, cube.continuous), problem.spans[cube.owners], 1)
        self.runs = cube.features(problem.fixed) / self.spans
        self.failed, self.lost = self.runs[missing.any(axis=1)], np.asarray(missing.all(axis=1))
        gaps = nearest(self.place(problem.region.probes), self.runs)[0]
        self.gap = np.median(gaps) * (len(self.runs) / (len(self.runs) + n)) ** (1 / cube.d)
        self.least = max(CLEAR_SHARE * self.gap, 1e-12)

    def place(self, points: Array) -> Array:
        """Return the coordinates in which gaps are measured."""
        return self.cube.features(self.cube.snapped(points)) / self.spans

    def is_lost(self, points: Array) -> Array:
        """Tell which points are nearer to a lost run than to any other."""
        if not self.lost.any():
            return np.zeros(len(points), dtype=bool)
        return self.lost[nearest(self.place(points), self.runs)[1]]

    def is_safe(self, points: Array) -> Array:
        """Tell which points keep away from failures."""
        return (nearest(self.place(points), self.failed)[0] > self.gap) & ~self.is_lost(points)

    def gaps(self, points: Array) -> Array:
        """Return each point's distance from the runs."""
        return nearest(self.place(points), self.runs)[0]
