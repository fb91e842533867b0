"""The constraints on an optimisation of points: their region, the fixed rows, and the budget."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._points.energies.descent import Gradient, descend, normalised
from lattice_sampler._points.energies.spacing import log_psi
from lattice_sampler._space.regions.region import Region

# An ordered factor with more levels than this moves as if it were continuous.
MAX_HELD_LEVELS = 8
# Points added to N fixed rows may come as near the faces as a design of N / 4 points may.
FIXED_ROWS_DIVISOR = 4
# As a regulariser of the variance, ψ is smoothed, so that it only stops values from coinciding.
PSI_SOFTENING = 0.03
# Fewer uniform points than this give no useful estimate of a region's extent.
MIN_PROBES = 30
# Both optimisers hold all pairs of rows in memory, and "imse" also inverts their matrix.
MAX_MOVED_ROWS = {"imse": 2048, "maxpro": 4096}
# With a smaller fraction of its steps, an optimiser falls short of its documented gain.
FULL_GAIN_FRACTION = 0.3
# With a smaller fraction than this, it leaves the design worse than it found it.
MIN_USEFUL_FRACTION = 0.08


@dataclass(frozen=True, eq=False)
class Problem:
    """The feasible set and the fixed data of an optimisation of points.

    Attributes
    ----------
    region : Region
    fixed : ndarray
        Rows that count in the energy, but do not move.
    axes : list of int
        The columns that are optimised.
    size : int
        Points are kept at least 1 / (20 size) from the faces of the cube.
    """

    region: Region
    fixed: Array
    axes: list[int]
    size: int

    @cached_property
    def spans(self) -> Array:
        """The region's extent on each axis: the width of a uniform variable of equal variance."""
        if self.region.is_whole or len(self.region.probes) < MIN_PROBES:
            return np.ones(self.region.cube.d)
        return (self.region.probes.std(axis=0) * np.sqrt(12)).clip(1e-6, 1)

    def snap_fixed_levels(self, points: Array) -> Array:
        """Return the points with each discrete column that is not optimised at its cell centres."""
        held = self.region.cube.snapped(points)
        held[:, self.axes] = points[:, self.axes]
        return held

    def pull_back(self, rows: int, rng: np.random.Generator) -> PullBack:
        """Return a function that makes a step of `rows` points feasible, and off the faces."""
        return self.region.pull_back(rows, self.axes, self.size, rng)

    def tangent(self, gradient: Array) -> Array:
        """Project a gradient on the directions in which rows can move."""
        return self.region.tangent(gradient, self.axes)

    def _scaled(self, rows: Array) -> Array:
        return rows[:, self.axes] / self.spans[self.axes]

    def log_psi(self, points: Array) -> float:
        """Return log ψ up to a constant, over the moving axes, each scaled to its span."""
        return log_psi(self._scaled(points), self._scaled(self.fixed), 0)[0]

    def psi_gradient(self, points: Array, softening: float) -> Array:
        """Return the gradient of that log ψ, after smoothing it by `softening`."""
        moving, fixed = self._scaled(points), self._scaled(self.fixed)
        gradient = np.zeros_like(points)
        gradient[:, self.axes] = log_psi(moving, fixed, softening)[1]
        return gradient / self.spans

    def with_psi(self, gradient: Array, points: Array, weight: float) -> Array:
        """Return `gradient` plus `weight` times that of a smoothed log ψ, both normalised."""
        psi = self.psi_gradient(points, PSI_SOFTENING)
        return normalised(self.tangent(gradient)) + weight * normalised(self.tangent(psi))

    def descend(
        self, points: Array, gradient: Gradient, steps: int, size: float, rng: np.random.Generator
    ) -> Array:
        """Return the points after projected Adam steps. `size` is relative to the spans."""
        pull_back = self.pull_back(len(points), rng)
        size *= float(np.exp(np.log(self.spans[self.axes]).mean()))

        def projected(points: Array, fraction_done: float) -> Array:
            return self.tangent(gradient(points, fraction_done))

        points = self.snap_fixed_levels(points)
        return descend(pull_back(points, points), projected, pull_back, steps, size)


def placement_problem(region: Region, fixed: Array, n: int, unconstrained: list[int]) -> Problem:
    """Return the problem of placing n points, given the discrete axes that are unconstrained."""
    cube = region.cube
    threshold = MAX_HELD_LEVELS if cube.continuous else 0
    levels = [
        a for a in unconstrained if cube.discrete[a].ordered and cube.discrete[a].count > threshold
    ]
    size = max(n, len(fixed) // FIXED_ROWS_DIVISOR)
    return Problem(region, fixed, sorted(cube.continuous + levels), size)


def affordable_steps(name: str, rows: int, d: int, wanted: int, affordable: float) -> int:
    """Return how many steps the optimiser `name` may take, and warn if that is too few."""
    steps = min(wanted, int(affordable))
    subject = f"optimization={name!r} is too much work for {rows:,} points in {d} dimensions"
    if rows > MAX_MOVED_ROWS[name] or steps < MIN_USEFUL_FRACTION * wanted:
        warn(f"{subject}, so the points are spread out but not optimised.")
        return 0
    if steps < FULL_GAIN_FRACTION * wanted:
        warn(f"{subject}, so it takes only {steps} of its {wanted} steps.")
    return steps
