"""The feasible region of a study: sample it, test points, and keep an optimiser's steps inside."""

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
from lattice_sampler._space.regions.grid import TooManyRowsError, feasible_rows
from lattice_sampler._space.regions.linear import LinearRegion, linear_axes

# The coordinates that one rejection search may try, which is seconds of work.
SEARCH_VALUES = 16_000_000
# The points that it may try if a constraint is called once for each point.
MAX_SLOW_ROWS = 200_000
# A region with this share of the cube's volume is sampled for any n, at a bounded cost per point.
AMPLE_SHARE = 0.02
# Markov chains are exact only for uniform factors. For others they are used below this share.
THIN_SHARE = 1e-3
# The random points that decide between rejection and Markov chains.
PILOT_ROWS = 8192
# Enough uniform points to estimate the volume, and each level's share of it, within about 5%.
PROBES = 512
# The work of solving for a polytope is cubic in its number of axes.
MAX_LINEAR_AXES = 200
# Grids up to this size are always listed. Larger ones are listed if few of their rows are feasible.
SMALL_GRID_ROWS = 1 << 18
# No moved point comes within 1 / (FACE_DIVISOR * n) of a face.
FACE_DIVISOR = 20
# Each coordinate's margin is that times a random number in this range, so that none tie.
MARGIN_RANGE = (1.2, 4.0)
# An infeasible step is halved this many times, and then undone.
MAX_HALVINGS = 3
# The uniform points kept for quadrature, as a multiple of those used at once.
QUADRATURE_SETS = 8


class Region:
    """The part of a cube that meets every constraint.

    Uniform points come from the list of a grid's feasible `rows` if there is one, from Markov
    chains if linear constraints leave a thin polytope, and otherwise by rejection from the cube.

    Attributes
    ----------
    cube : Cube
    is_whole : bool
        Whether there is no constraint.
    probes : ndarray
        A uniform sample of the region, of a few hundred points or more unless it is very thin.
    share : float
        The region's share of the cube's volume, or 0 if that is too small to measure.
    linear_region : LinearRegion or None
        The polytope of the linear constraints, if there are any and it has been solved for.
    rows : ndarray or None
        Every feasible point, if no factor is continuous and they are few enough to list.
    """

    def __init__(self, cube: Cube, constraints: Constraints, rng: np.random.Generator) -> None:
        self.cube = cube
        self.linear, self.tests, self.is_slow = constraints
        self.is_whole = not self.tests and len(self.linear.matrix) == 0
        self.linear_region: LinearRegion | None = None
        self.rows: Array | None = None
        self._uses_chains, self.share = False, 1.0
        if cube.d == 0:
            if not self.contains(np.empty((1, 0))).all():
                raise ValueError("constraint does not hold at the one point that bounds allows.")
            return
        if len(self.linear.matrix):
            self._solve_linear(rng)
        if not cube.continuous:
            self._list_rows(min(SMALL_GRID_ROWS, self.max_rows))
        self._draw_probes(rng)

    @classmethod
    def whole(cls, d: int, rng: np.random.Generator) -> "Region":
        """Return the whole unit cube."""
        cube = Cube.unit(d)
        return cls(cube, read_constraints(None, cube.space), rng)

    @property
    def max_rows(self) -> int:
        """The number of points that one search may try."""
        rows = SEARCH_VALUES // self.cube.d
        return min(rows, MAX_SLOW_ROWS) if self.is_slow else rows

    @property
    def has_equalities(self) -> bool:
        """Whether linear constraints confine the region to an affine subspace."""
        return self.linear_region is not None and self.linear_region.has_equalities

    def _solve_linear(self, rng: np.random.Generator) -> None:
        """Solve for the polytope of the linear constraints, unless rejection serves better."""
        axes = linear_axes(self.linear, self.cube)
        pilot = rng.random((min(PILOT_ROWS, self.max_rows), self.cube.d))
        share = self.linear.holds(self.cube.values(pilot), 0.0).mean()
        affine = all(map(self.cube.is_affine, axes))
        thin = share < (AMPLE_SHARE if affine else THIN_SHARE)
        if not axes and share == 0:
            raise ValueError("constraint is infeasible: it does not hold at the fixed factors.")
        if 0 < len(axes) <= MAX_LINEAR_AXES and (affine or thin):
            self.linear_region, self._uses_chains = LinearRegion(self.linear, self.cube), bool(thin)

    def _list_rows(self, most: int) -> None:
        """List the feasible rows of a grid, unless that means holding more than `most`."""
        with contextlib.suppress(TooManyRowsError):
            self.rows = feasible_rows(self.cube, self.linear, self.contains, most)
            if len(self.rows) == 0:
                raise ValueError(
                    "constraint is infeasible: it holds at no combination of levels, "
                    "so its region is empty."
                )

    def _draw_probes(self, rng: np.random.Generator) -> None:
        """Set `probes` and `share`, and list the rows of a large grid if few are feasible."""
        self.probes, tried = self._search(PROBES, rng)
        found = len(self.probes) / tried
        if self.rows is None and not self.cube.continuous and not self.is_whole:
            size = math.prod(float(factor.count) for factor in self.cube.discrete.values())
            if self._uses_chains or found == 0 or found * size < SMALL_GRID_ROWS:
                self._list_rows(self.max_rows)
        if self.rows is not None:
            self.probes, probability = (
                self.uniform(PROBES, rng),
                float(self._row_probabilities.sum()),
            )
            # Rounding, and the cut tails of unbounded factors, leave a whole grid just under 1.
            self.share = 1.0 if self.is_whole or probability > 1 - 1e-5 else probability
        elif self._uses_chains:
            pilot = rng.random((min(SMALL_GRID_ROWS, self.max_rows // 8), self.cube.d))
            self.share = float(self.contains(pilot).mean())
        else:
            self.share = found
        if len(self.probes) == 0:
            raise ValueError(
                f"constraint holds at none of {tried:,} points tried, so its region is "
                f"empty or too thin. {self._advice()}"
            )
        self.probes = self.probes[: 4 * PROBES]

    def _advice(self) -> str:
        """Return what a user can do about a region in which too few points were found."""
        if (count := len(linear_axes(self.linear, self.cube))) > MAX_LINEAR_AXES:
            return (
                f"Linear constraints involve {count} factors, and are solved for at most "
                f"{MAX_LINEAR_AXES}, so only random points were tried. Fix some factors, or "
                "change variables."
            )
        if not self.tests:
            return "Tighten bounds around it, or change variables."
        return (
            "Write linear limits, equalities too, as a LinearConstraint, which works however thin "
            "the region is. Otherwise tighten bounds around it, or change variables."
        )

    def contains(self, points: Array) -> Array:
        """Tell which points are feasible. Constraints are called only within the bounds."""
        inside = np.empty(len(points), dtype=bool)
        for part in row_slices(*points.shape):
            kept = np.asarray(((points[part] >= 0) & (points[part] <= 1)).all(axis=1))
            if len(self.linear.matrix):
                tolerance = self.linear_region.tolerance if self.linear_region else 0.0
                kept[kept] = self.linear.holds(self.cube.values(points[part][kept]), tolerance)
            for test in self.tests:
                if kept.any():
                    kept[kept] = test(self.cube.values(points[part][kept]))
            inside[part] = kept
        return inside

    @cached_property
    def _row_probabilities(self) -> Array:
        """The probability of each listed row."""
        assert self.rows is not None
        factors = self.cube.discrete.items()
        return np.prod([f.shares(f.index(self.rows[:, axis])) for axis, f in factors], axis=0)

    def _batches(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield batches of proposals without end, of which the feasible ones are uniform."""
        if self._uses_chains and self.linear_region and self.rows is None:
            yield from self.linear_region.batches(rng)
        size = 1024
        while True:
            if self.rows is None:
                yield rng.random((size, self.cube.d))
            else:
                yield rng.choice(
                    self.rows, size, p=self._row_probabilities / self._row_probabilities.sum()
                )
            size = min(2 * size, max(1024, (1 << 20) // self.cube.d))

    def _search(self, count: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Return `count` or more uniform points if the budget allows, and the number tried."""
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
        """Return `count` uniform points. A thin region may give fewer, but at least `least`."""
        points = self._search(count, rng)[0][:count]
        if len(points) < least and len(points := np.vstack([points, self.probes])) < least:
            raise ValueError(
                f"constraint leaves too thin a region: a search found {len(points)} feasible "
                f"points, and this design needs {least}. {self._advice()}"
            )
        return points

    def quadratures(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield random sets of about `count` uniform points without end, to integrate with."""
        if self.is_whole:
            nodes = qmc.Sobol(self.cube.d, rng=rng).random_base2((count - 1).bit_length())[:count]
            while True:
                yield (nodes + rng.random(self.cube.d)) % 1
        nodes = self.uniform(QUADRATURE_SETS * count, rng)
        while True:
            yield nodes[rng.permutation(len(nodes))[:count]]

    def unconstrained_axes(self, rng: np.random.Generator) -> list[int]:
        """Return the discrete axes that no constraint involves, as judged at the probes."""
        axes = []
        for axis in self.cube.discrete:
            moved = np.tile(self.probes[:PROBES], (4, 1))
            moved[:, axis] = rng.random(len(moved))
            if self.is_whole or self.contains(moved).all():
                axes.append(axis)
        return axes

    def tangent(self, gradient: Array, axes: list[int]) -> Array:
        """Project a gradient onto the moves along `axes` that keep the equalities."""
        allowed = np.zeros_like(gradient)
        allowed[:, axes] = gradient[:, axes]
        if self.linear_region and self.linear_region.is_affine:
            involved, free = self.linear_region.axes, self.linear_region.free
            allowed[:, involved] = allowed[:, involved] @ free @ free.T
        return allowed

    def pull_back(self, rows: int, axes: list[int], n: int, rng: np.random.Generator) -> PullBack:
        """Return a function that shortens the steps of `rows` points to keep them feasible.

        Along `axes`, it also keeps them off the faces, by the margin for a design of n points.
        """
        margin = 1 / (FACE_DIVISOR * n)
        low, high = np.zeros((2, rows, self.cube.d))
        low[:, axes], high[:, axes] = margin * rng.uniform(*MARGIN_RANGE, (2, rows, len(axes)))
        linear = self.linear_region
        if linear:
            room = np.minimum(margin, linear.polytope.slacks / (2 * MARGIN_RANGE[1]))
            margins = room * rng.uniform(*MARGIN_RANGE, (rows, len(room)))

        def pull(before: Array, after: Array) -> Array:
            after = after.clip(low, 1 - high)
            if self.is_whole:
                return after
            after = linear.pull_back(before, after, margins) if linear else after
            outside = np.flatnonzero(~self.contains(after))
            for _ in range(MAX_HALVINGS):
                after[outside] = (before[outside] + after[outside]) / 2
                outside = outside[~self.contains(after[outside])]
            after[outside] = before[outside]
            return after

        return pull
