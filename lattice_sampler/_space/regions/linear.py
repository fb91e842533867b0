"""The region that the linear constraints allow, as a polytope in the factors they involve.

The constraints are linear in the user's values, but the cube's coordinates may be logarithms
or quantiles. So the polytope has coordinates of its own: each value, scaled to [0, 1].
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Distribution
from lattice_sampler._space.factors.discrete import Integers
from lattice_sampler._space.regions.constraints import Linear
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.polytope import INFEASIBLE, Polytope

# The error allowed in an equality, relative to its terms. Moves along it lose some digits.
EQUALITY_TOLERANCE = 1e-10
# An unbounded factor is cut off at this tail probability, so that it can be scaled to [0, 1].
TAIL_CUT = 1e-7
# The density of a factor that is not uniform is approximated by a histogram of this many bins.
HISTOGRAM_BINS = 1024


def _histogram(cube: Cube, axis: int) -> tuple[Array, Array]:
    """Return the bin edges of a factor's histogram, in its values, and each bin's probability.

    The bin of a level reaches halfway to its neighbours, so rounding a value gives the level.
    """
    factor = cube.factors[axis]
    if cube.is_affine(axis):
        return np.array([factor.low, factor.high]), np.ones(1)
    if isinstance(factor, Integers):
        return np.array([factor.low - factor.step / 2, factor.high + factor.step / 2]), np.ones(1)
    if axis in cube.discrete:
        levels, shares = cube.discrete[axis].listed(HISTOGRAM_BINS)
        values = cube.discrete[axis].values(levels).astype(float)
        padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
        # A distribution with nearly all its mass at one level may list only that level.
        edges = (padded[1:] + padded[:-1]) / 2
        return edges if len(values) > 1 else values + np.array([-0.5, 0.5]), shares
    u = np.linspace(0, 1, HISTOGRAM_BINS + 1)
    if isinstance(factor, Distribution):
        u = u.clip(TAIL_CUT * np.isinf(factor.low), 1 - TAIL_CUT * np.isinf(factor.high))
    return cube.value(axis, u), np.diff(u)


def linear_axes(linear: Linear, cube: Cube) -> list[int]:
    """Return the axes that have a nonzero coefficient in some constraint."""
    return np.flatnonzero(linear.matrix[:, cube.columns].any(axis=0)).tolist()


class LinearRegion:
    """Samples the polytope of the linear constraints, and keeps steps inside it.

    Attributes
    ----------
    axes : list of int
        The axes of the cube that the constraints involve, one for each of the polytope's.
    polytope : Polytope
    tolerance : ndarray
        By how much each constraint may be missed, in its own units.
    free : ndarray of shape (len(axes), m)
        An orthonormal basis of the moves that keep the equalities and the levels.
    """

    def __init__(self, linear: Linear, cube: Cube) -> None:
        self.cube, self.axes = cube, linear_axes(linear, cube)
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
        matrix = linear.matrix[:, columns] * self.widths
        offsets = linear.fixed_terms(cube.space) + linear.matrix[:, columns] @ self.origin
        varies = matrix.any(axis=1)
        constant = Linear(*(part[~varies] for part in linear))
        if not constant.holds(cube.values(np.full((1, cube.d), 0.5)), 0.0).all():
            raise ValueError(INFEASIBLE)
        limits = ((end - offsets)[varies] for end in (linear.low, linear.high))
        self.polytope = Polytope(matrix[varies], *limits)

        self.is_continuous = np.array([axis not in cube.discrete for axis in self.axes])
        self.equalities = (
            null_space(self.polytope.basis.T).T if self.polytope.dimension else np.eye(len(columns))
        )
        self.free = null_space(
            np.vstack([self.equalities, np.diag(~self.is_continuous)]), rcond=1e-12
        )
        scale = np.abs(matrix[:, self.is_continuous]).sum(axis=1)
        self.tolerance = EQUALITY_TOLERANCE * scale * self.has_equalities

    @property
    def has_equalities(self) -> bool:
        """Whether there is an equality, either given or implied by inequalities."""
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

    def _to_cube(self, scaled: Array, points: Array) -> Array:
        """Set the continuous axes of `points` from the polytope's coordinates, and return them."""
        for j in np.flatnonzero(self.is_continuous):
            # A factor that an equality holds at its bound may be just outside, by rounding.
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
        """Yield batches of uniform points. Rounding to levels leaves a few of them infeasible."""
        correction = np.linalg.pinv(self.equalities * self.is_continuous, rcond=1e-12)
        for scaled in self.polytope.sample(rng, self._log_density if self.densities else None):
            points = rng.random((len(scaled), self.cube.d))
            for j in np.flatnonzero(~self.is_continuous).tolist():
                factor = self.cube.discrete[self.axes[j]]
                levels = factor.nearest(self.origin[j] + scaled[:, j] * self.widths[j])
                points[:, self.axes[j]] = factor.middle(levels)
                scaled[:, j] = self._scaled(factor.values(levels).astype(float), j)
            # Move the continuous factors to restore the equalities after that rounding.
            scaled -= (scaled - self.polytope.centre) @ self.equalities.T @ correction.T
            yield self._to_cube(scaled, points)

    def pull_back(self, before: Array, after: Array, margins: Array) -> Array:
        """Return the end of each step, projected onto the polytope."""
        start = self._from_cube(before)
        return self._to_cube(
            self.polytope.pull_back(start, self._from_cube(after), self.free, margins), after.copy()
        )
