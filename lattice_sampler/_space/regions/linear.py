"""The axes that linear constraints tie together, as a polytope in their values.

Constraints are linear in the user's values, and the cube need not be. So the polytope
has its own coordinates: each tied factor's value, scaled to run from 0 to 1.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Distribution
from lattice_sampler._space.factors.discrete import Integers
from lattice_sampler._space.regions.constraints import SOLVING_ERROR, Linear
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.polytope import INFEASIBLE, Polytope

# An unbounded factor is cut off at this tail probability, so that it has a scale.
TAIL_CUT = 1e-7
# A factor that is not uniform in its value gets a density that is constant on so many pieces.
PIECES = 1024


def _histogram(cube: Cube, axis: int) -> tuple[Array, Array]:
    """Return edges in the factor's values, and the probability between each two.

    A level is spread halfway to its neighbours, so that rounding gives it back.
    """
    factor = cube.factors[axis]
    if cube.is_affine(axis):
        return np.array([factor.low, factor.high]), np.ones(1)
    if isinstance(factor, Integers):
        return np.array([factor.low - factor.step / 2, factor.high + factor.step / 2]), np.ones(1)
    if axis in cube.discrete:
        levels, shares = cube.discrete[axis].listed(PIECES)
        values = cube.discrete[axis].values(levels).astype(float)
        padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
        # A law that is nearly all at one level may list no other.
        edges = (padded[1:] + padded[:-1]) / 2
        return edges if len(values) > 1 else values + np.array([-0.5, 0.5]), shares
    u = np.linspace(0, 1, PIECES + 1)
    if isinstance(factor, Distribution):
        u = u.clip(TAIL_CUT * np.isinf(factor.low), 1 - TAIL_CUT * np.isinf(factor.high))
    return cube.value(axis, u), np.diff(u)


def tied_axes(linear: Linear, cube: Cube) -> list[int]:
    """Return the axes that have a coefficient in some row."""
    return np.flatnonzero(linear.matrix[:, cube.columns].any(axis=0)).tolist()


class LinearRegion:
    """Uniform points and feasible steps, for the tied axes of a cube.

    Attributes
    ----------
    axes : list of int
    polytope : Polytope
    allowed : ndarray
        How far each linear row may be missed, in its own units.
    free : ndarray of shape (len(axes), m)
        An orthonormal basis of the moves that keep the equalities and the levels.
    """

    def __init__(self, linear: Linear, cube: Cube) -> None:
        self.cube, self.axes = cube, tied_axes(linear, cube)
        histograms = [_histogram(cube, axis) for axis in self.axes]
        self.origin, ends = np.array([edges[[0, -1]] for edges, _ in histograms]).T
        self.widths = ends - self.origin
        self.densities = {
            j: (self._scaled(edges[1:-1], j), np.log(shares / (np.diff(edges) + 1e-300) + 1e-300))
            for j, (edges, shares) in enumerate(histograms)
            if len(shares) > 1
            and np.ptp(shares / (np.diff(edges) + 1e-300)) * self.widths[j] > 1e-6
        }

        columns = [cube.columns[axis] for axis in self.axes]
        corner = np.zeros(linear.matrix.shape[1])
        for k, values in enumerate(cube.values(np.full((1, cube.d), 0.5))):
            corner[k] = values[0] if linear.matrix[:, k].any() else 0
        corner[columns] = self.origin
        matrix, offsets = linear.matrix[:, columns] * self.widths, linear.matrix @ corner
        binds = matrix.any(axis=1)
        constant = Linear(*(part[~binds] for part in linear))
        if not constant.holds(list(corner[:, None]), 0.0).all():
            raise ValueError(INFEASIBLE)
        limits = ((end - offsets)[binds] for end in (linear.low, linear.high))
        self.polytope = Polytope(matrix[binds], *limits)

        self.loose = np.array([axis not in cube.discrete for axis in self.axes])
        self.equalities = (
            null_space(self.polytope.basis.T).T if self.polytope.dimension else np.eye(len(columns))
        )
        self.free = null_space(np.vstack([self.equalities, np.diag(~self.loose)]), rcond=1e-12)
        scale = np.abs(matrix[:, self.loose]).sum(axis=1)
        self.allowed = SOLVING_ERROR * scale * self.has_equalities

    @property
    def has_equalities(self) -> bool:
        """Whether there is an equality, written or hidden."""
        return len(self.equalities) > 0

    @property
    def is_affine(self) -> bool:
        """Whether the polytope's coordinates are the cube's."""
        return all(map(self.cube.is_affine, self.axes))

    def _scaled(self, values: Array, j: int) -> Array:
        return (values - self.origin[j]) / self.widths[j]

    def _from_cube(self, points: Array) -> Array:
        values = (self.cube.value(axis, points[:, axis]).astype(float) for axis in self.axes)
        return np.column_stack([self._scaled(x, j) for j, x in enumerate(values)])

    def _place(self, scaled: Array, points: Array) -> Array:
        """Write the continuous ones of the polytope's coordinates into points of the cube."""
        for j in np.flatnonzero(self.loose):
            # Rounding may put a part that an equality pins at its bound just outside.
            s = scaled[:, j]
            s = np.where(np.abs(s - 0.5) < 0.5 + 1e-12, s.clip(0, 1), s)
            values = self.origin[j] + s * self.widths[j]
            affine = self.cube.is_affine(axis := self.axes[j])
            points[:, axis] = s if affine else self.cube.coordinate(axis, values)
        return points

    def _log_density(self, scaled: Array) -> Array:
        logs = (logs[edges.searchsorted(scaled[j])] for j, (edges, logs) in self.densities.items())
        return np.sum(list(logs), axis=0)

    def batches(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield uniform points of the cube that meet the linear rows, bar some rounded levels."""
        mend = np.linalg.pinv(self.equalities * self.loose, rcond=1e-12)
        for scaled in self.polytope.walk(rng, self._log_density if self.densities else None):
            points = rng.random((len(scaled), self.cube.d))
            for j in np.flatnonzero(~self.loose).tolist():
                factor = self.cube.discrete[self.axes[j]]
                levels = factor.nearest(self.origin[j] + scaled[:, j] * self.widths[j])
                points[:, self.axes[j]] = factor.middle(levels)
                scaled[:, j] = self._scaled(factor.values(levels).astype(float), j)
            # The continuous parts make up for what rounding took from the equalities.
            scaled -= (scaled - self.polytope.centre) @ self.equalities.T @ mend.T
            yield self._place(scaled, points)

    def pull_back(self, before: Array, after: Array, margins: Array) -> Array:
        """Return where a step ends if it slides along the equalities and the walls."""
        start = self._from_cube(before)
        return self._place(
            self.polytope.pull_back(start, self._from_cube(after), self.free, margins), after.copy()
        )
