"""What a descent needs to know beside its energy: the region, and what stays put."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._points.energies.descent import Gradient, descend, normalised
from lattice_sampler._points.energies.spacing import log_psi
from lattice_sampler._space.regions.region import Region

# An ordered factor with more levels than this moves as if it were continuous.
MAX_HELD_LEVELS = 8
# Points added to this many times as many keep the distance from the faces of a larger design.
LATER_SHARE = 4
# Beside a variance, ψ is softened by this much, so that it only keeps columns from collapsing.
PSI_SOFTENING = 0.03


@dataclass(frozen=True, eq=False)
class Problem:
    """The setting of a descent.

    Attributes
    ----------
    region : Region
    fixed : ndarray
        Rows that count in the energy, and stay where they are.
    axes : list of int
        Those along which rows move.
    size : int
        The n of the rule that keeps points 1/(20n) from the faces.
    """

    region: Region
    fixed: Array
    axes: list[int]
    size: int

    @cached_property
    def spans(self) -> Array:
        """How far the region stretches along each axis: 1 where nothing narrows it."""
        if self.region.is_whole or len(self.region.probes) < 30:
            return np.ones(self.region.cube.d)
        return (self.region.probes.std(axis=0) * np.sqrt(12)).clip(1e-6, 1)

    def held(self, points: Array) -> Array:
        """Return points with the levels that do not move at the middles of their cells."""
        held = self.region.cube.snapped(points)
        held[:, self.axes] = points[:, self.axes]
        return held

    def pull_back(self, rows: int, rng: np.random.Generator) -> PullBack:
        """Return what keeps so many moving rows inside the region and off its faces."""
        return self.region.pull_back(rows, self.axes, self.size, rng)

    def tangent(self, gradient: Array) -> Array:
        """Return the part of a gradient along which rows can move."""
        return self.region.tangent(gradient, self.axes)

    def psi_gradient(self, points: Array, softening: float) -> Array:
        """Return the gradient of log ψ over the moving axes, each scaled to its span."""
        axes, gradient = self.axes, np.zeros_like(points)
        moving, fixed = (rows[:, axes] / self.spans[axes] for rows in (points, self.fixed))
        gradient[:, axes] = log_psi(moving, fixed, softening)[1]
        return gradient / self.spans

    def with_psi(self, gradient: Array, points: Array, weight: float) -> Array:
        """Return a gradient plus `weight` times that of a soft ψ, each scaled to size one."""
        psi = self.psi_gradient(points, PSI_SOFTENING)
        return normalised(self.tangent(gradient)) + weight * normalised(self.tangent(psi))

    def descend(
        self, points: Array, gradient: Gradient, steps: int, size: float, rng: np.random.Generator
    ) -> Array:
        """Return points after steps of up to `size`, as a share of the region's spans."""
        pull_back = self.pull_back(len(points), rng)
        size *= float(np.exp(np.log(self.spans[self.axes]).mean()))

        def along(points: Array, done: float) -> Array:
            return self.tangent(gradient(points, done))

        points = self.held(points)
        return descend(pull_back(points, points), along, pull_back, steps, size)


def placement_problem(region: Region, fixed: Array, n: int, untied: list[int]) -> Problem:
    """Return the problem for n points, where the discrete axes `untied` are unconstrained."""
    cube = region.cube
    least = MAX_HELD_LEVELS if cube.continuous else 0
    levels = [a for a in untied if cube.discrete[a].ordered and cube.discrete[a].count > least]
    return Problem(
        region, fixed, sorted(cube.continuous + levels), max(n, len(fixed) // LATER_SHARE)
    )
