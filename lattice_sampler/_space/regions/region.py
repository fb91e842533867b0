"""The feasible part of a cube. It gives uniform points, tests points, and limits steps."""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._space.regions.constraints import Constraints, read_constraints
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.grid import TooManyRows, feasible_rows
from lattice_sampler._space.regions.linear import LinearRegion, tied_axes

# Coordinates that one search of a thin region may try: seconds of work.
SEARCH_VALUES = 16_000_000
MAX_SLOW_ROWS = 200_000
# A region at least this large is filled for any n, at a bounded cost per point.
AMPLE_SHARE = 0.02
# Chains are exact only for factors uniform in their values, so others need to be thinner.
THIN_SHARE = 1e-3
PILOT_ROWS = 8192
# Enough uniform points to know the volume, and each level's share of it, within about 5%.
PROBES = 512
# Solving for a polytope is cubic in its number of axes.
MAX_TIED_AXES = 200
# Grids up to this size are listed at once. Larger ones are if few of their rows are feasible.
QUICK_ROWS = 1 << 18
# No moved point comes within 1 / (FACE_DIVISOR * n) of a face.
FACE_DIVISOR = 20
# Each coordinate has its own wall, up to this many times farther in, so that none tie.
WALL_SPREAD = (1.2, 4.0)
HALVINGS = 3
# Uniform points kept for quadrature, as a multiple of those used at once.
QUADRATURES = 8

THIN_HINT = (
    "Write linear limits, equalities too, as a LinearConstraint, which works however thin "
    "the region is. Otherwise tighten bounds around it, or change variables."
)


class Region:
    """The part of a cube that meets every constraint.

    Uniform points come from one of three sources: the list of a grid's feasible
    `rows`; chains in the polytope of thin linear `ties`; or the whole cube.

    Attributes
    ----------
    probes : ndarray
        Some uniform points.
    share : float
        The share of the cube's volume, which is 0 if it is too small to measure.
    ties : LinearRegion or None
        The linear rows, if there are any and a polytope describes them well.
    rows : ndarray or None
        Every feasible row, if there is no continuous factor and they are few.
    """

    def __init__(self, cube: Cube, constraints: Constraints, rng: np.random.Generator) -> None:
        self.cube = cube
        self.linear, self.tests, self.is_slow = constraints
        self.is_whole = not self.tests and len(self.linear.matrix) == 0
        self.linear_region: LinearRegion | None = None
        self.rows: Array | None = None
        self.walks, self.share = False, 1.0
        if cube.d == 0:
            if not self.contains(np.empty((1, 0))).all():
                raise ValueError("constraint does not hold at the one point that bounds allows.")
            return
        if len(self.linear.matrix):
            self._tie(rng)
        if not cube.continuous:
            self._list(min(QUICK_ROWS, self.max_rows))
        self._probe(rng)

    @classmethod
    def whole(cls, d: int, rng: np.random.Generator) -> "Region":
        """Return the whole unit cube."""
        cube = Cube.unit(d)
        return cls(cube, read_constraints(None, cube.space), rng)

    @property
    def max_rows(self) -> int:
        """How many points one search may try."""
        rows = SEARCH_VALUES // self.cube.d
        return min(rows, MAX_SLOW_ROWS) if self.is_slow else rows

    @property
    def has_equalities(self) -> bool:
        """Whether linear constraints confine the region to an affine subspace."""
        return self.linear_region is not None and self.linear_region.has_equalities

    def _tie(self, rng: np.random.Generator) -> None:
        """Solve the linear rows, unless random points serve better."""
        axes = tied_axes(self.linear, self.cube)
        pilot = rng.random((min(PILOT_ROWS, self.max_rows), self.cube.d))
        share = self.linear.holds(self.cube.values(pilot), 0.0).mean()
        affine = all(map(self.cube.is_affine, axes))
        thin = share < (AMPLE_SHARE if affine else THIN_SHARE)
        if not axes and share == 0:
            raise ValueError("constraint is infeasible: it does not hold at the fixed factors.")
        if 0 < len(axes) <= MAX_TIED_AXES and (affine or thin):
            self.linear_region, self.walks = LinearRegion(self.linear, self.cube), bool(thin)

    def _list(self, most: int) -> None:
        with contextlib.suppress(TooManyRows):
            self.rows = feasible_rows(self.cube, self.linear, self.contains, most)
            if len(self.rows) == 0:
                raise ValueError(
                    "constraint is infeasible: it holds at no combination of levels, "
                    "so its region is empty."
                )

    def _probe(self, rng: np.random.Generator) -> None:
        self.probes, tried = self._search(PROBES, rng)
        found = len(self.probes) / tried
        if self.rows is None and not self.cube.continuous and not self.is_whole:
            size = math.prod(float(factor.count) for factor in self.cube.discrete.values())
            if self.walks or found == 0 or found * size < QUICK_ROWS:
                self._list(self.max_rows)
        if self.rows is not None:
            self.probes, chance = self.uniform(PROBES, rng), float(self._chances.sum())
            # All the listed probabilities sum to one only up to rounding, and to their tails.
            self.share = 1.0 if self.is_whole or chance > 1 - 1e-5 else chance
        elif self.walks:
            pilot = rng.random((min(QUICK_ROWS, self.max_rows // 8), self.cube.d))
            self.share = float(self.contains(pilot).mean())
        else:
            self.share = found
        if len(self.probes) == 0:
            raise ValueError(
                f"constraint holds at none of {tried:,} points tried, so its region is "
                f"empty or too thin. {THIN_HINT}"
            )
        self.probes = self.probes[: 4 * PROBES]

    def contains(self, points: Array) -> Array:
        """Tell which points are feasible. No constraint sees a point out of bounds."""
        inside = np.empty(len(points), dtype=bool)
        for part in row_slices(*points.shape):
            kept = np.asarray(((points[part] >= 0) & (points[part] <= 1)).all(axis=1))
            if len(self.linear.matrix):
                allowed = self.linear_region.allowed if self.linear_region else 0.0
                kept[kept] = self.linear.holds(self.cube.values(points[part][kept]), allowed)
            for test in self.tests:
                if kept.any():
                    kept[kept] = test(self.cube.values(points[part][kept]))
            inside[part] = kept
        return inside

    @cached_property
    def _chances(self) -> Array:
        """The probability of each listed row."""
        assert self.rows is not None
        factors = self.cube.discrete.items()
        return np.prod([f.shares(f.index(self.rows[:, axis])) for axis, f in factors], axis=0)

    def _batches(self, rng: np.random.Generator) -> Iterator[Array]:
        if self.walks and self.linear_region and self.rows is None:
            yield from self.linear_region.batches(rng)
        size = 1024
        while True:
            if self.rows is None:
                yield rng.random((size, self.cube.d))
            else:
                yield rng.choice(self.rows, size, p=self._chances / self._chances.sum())
            size = min(2 * size, max(1024, (1 << 20) // self.cube.d))

    def _search(self, count: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Return at least `count` uniform points, or all that the budget finds; and the tries."""
        found, hits, tried = [], 0, 0
        progress = Progress(f"Finding {count} feasible points", count)
        for points in self._batches(rng):
            found.append(points[self.contains(points)])
            hits, tried = hits + len(found[-1]), tried + len(points)
            progress.advance(len(found[-1]))
            if hits >= count or (tried >= self.max_rows and hits < AMPLE_SHARE / 2 * tried):
                break
        return np.vstack(found), tried

    def uniform(self, count: int, rng: np.random.Generator, least: int = 1) -> Array:
        """Return `count` uniform points, or of a thin region as few as `least`."""
        points = self._search(count, rng)[0][:count]
        if len(points) < least and len(points := np.vstack([points, self.probes])) < least:
            raise ValueError(
                f"constraint leaves too thin a region: a search found {len(points)} feasible "
                f"points, and this design needs {least}. {THIN_HINT}"
            )
        return points

    def quadratures(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield ever new sets of about `count` uniform points, to integrate with."""
        if self.is_whole:
            nodes = qmc.Sobol(self.cube.d, rng=rng).random_base2((count - 1).bit_length())[:count]
            while True:
                yield (nodes + rng.random(self.cube.d)) % 1
        nodes = self.uniform(QUADRATURES * count, rng)
        while True:
            yield nodes[rng.permutation(len(nodes))[:count]]

    def untied_axes(self, rng: np.random.Generator) -> list[int]:
        """Return the discrete axes along which feasible points stay feasible."""
        axes = []
        for axis in self.cube.discrete:
            moved = np.tile(self.probes[:PROBES], (4, 1))
            moved[:, axis] = rng.random(len(moved))
            if self.is_whole or self.contains(moved).all():
                axes.append(axis)
        return axes

    def tangent(self, gradient: Array, axes: list[int]) -> Array:
        """Return the part of a gradient along which rows can move, on `axes` alone."""
        allowed = np.zeros_like(gradient)
        allowed[:, axes] = gradient[:, axes]
        if self.linear_region and self.linear_region.is_affine:
            tied, free = self.linear_region.axes, self.linear_region.free
            allowed[:, tied] = allowed[:, tied] @ free @ free.T
        return allowed

    def pull_back(self, rows: int, axes: list[int], n: int, rng: np.random.Generator) -> PullBack:
        """Return what keeps so many rows inside, and off the faces as n points should be."""
        margin = 1 / (FACE_DIVISOR * n)
        low, high = np.zeros((2, rows, self.cube.d))
        low[:, axes], high[:, axes] = margin * rng.uniform(*WALL_SPREAD, (2, rows, len(axes)))
        ties = self.linear_region
        if ties:
            room = np.minimum(margin, ties.polytope.slacks / (2 * WALL_SPREAD[1]))
            margins = room * rng.uniform(*WALL_SPREAD, (rows, len(room)))

        def pull(before: Array, after: Array) -> Array:
            after = after.clip(low, 1 - high)
            if self.is_whole:
                return after
            after = ties.pull_back(before, after, margins) if ties else after
            outside = np.flatnonzero(~self.contains(after))
            for _ in range(HALVINGS):
                after[outside] = (before[outside] + after[outside]) / 2
                outside = outside[~self.contains(after[outside])]
            after[outside] = before[outside]
            return after

        return pull
