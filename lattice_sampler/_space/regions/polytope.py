"""A polytope inside the unit cube: its affine hull, its centre, and uniform samples of it."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import OptimizeResult, linprog

from lattice_sampler._common.typing import Array

# If no ball of this radius fits in a polytope, its inequalities imply an equality.
MIN_RADIUS = 1e-11
# The solver's tolerance is 1e-7, so lengths are multiplied by this before it sees them.
SOLVER_SCALE = 1e5
# A facet is parallel to the affine hull if the projection of its normal is shorter than this.
PARALLEL = 1e-12
MAX_NEWTON_STEPS = 200
# Markov chains that run side by side, as the columns of one array.
CHAINS = 2048
# A sweep takes one step along each direction. On a simplex, a chain mixes in about ten.
BURN_IN_SWEEPS = 40
SWEEPS_BETWEEN_DRAWS = 3
MAX_SLICE_SHRINKS = 12
MAX_PROJECTIONS = 60

INFEASIBLE = "constraint is infeasible: no point within the bounds meets all its linear rows."


def _solve(cost: Array, normals: Array, limits: Array) -> OptimizeResult:
    result = linprog(cost, normals, limits * SOLVER_SCALE, bounds=(None, None))
    if not result.success:
        raise ValueError(f"constraint could not be solved as a linear program: {result.message}")
    return result


class Polytope:
    """The points s of the unit cube with low ≤ matrix @ s ≤ high.

    Attributes
    ----------
    centre : ndarray of shape (k,)
        The analytic centre, which is well inside however thin the polytope is.
    basis : ndarray of shape (k, m)
        Orthonormal columns that span the affine hull, which is what the equalities leave free.
    normals, slacks : ndarray
        The inequalities are ``normals @ (s - centre) <= slacks``.
    """

    def __init__(self, matrix: Array, low: Array, high: Array) -> None:
        k = matrix.shape[1]
        norms = np.linalg.norm(matrix, axis=1)
        matrix, low, high = matrix / norms[:, None], low / norms, high / norms
        normals = np.vstack([np.eye(k), -np.eye(k), matrix, -matrix])
        limits = np.concatenate([np.ones(k), np.zeros(k), high, -low])
        tight = np.concatenate([np.zeros(2 * k, dtype=bool), low == high, low == high])
        # An inequality far outside the cube cannot be active, and would spoil the scaling.
        near = (limits < 2 * np.sqrt(k)) | tight
        self._find_interior(normals[near], limits[near].clip(-2 * k - 1, 2 * k + 1), tight[near])
        self._move_to_centre()

    def _find_interior(self, normals: Array, limits: Array, tight: Array) -> None:
        """Set the affine hull, and `centre` to the centre of the largest ball inside.

        `tight` marks the equalities. If the ball has no radius, the inequalities that stop it
        are implied equalities: they are marked too, and the search starts again.
        """
        k = normals.shape[1]
        while True:
            self.centre, self.basis = np.full(k, 0.5), np.eye(k)
            if tight.any():
                misses = limits[tight] - normals[tight] @ self.centre
                self.centre += np.linalg.lstsq(normals[tight], misses, rcond=PARALLEL)[0]
                self.basis = null_space(normals[tight], rcond=PARALLEL)
            slacks = limits - normals @ self.centre
            lengths = np.linalg.norm(normals @ self.basis, axis=1)
            parallel = (lengths < 10 * PARALLEL) | tight
            if (slacks[parallel] < -4 * MIN_RADIUS).any():
                raise ValueError(INFEASIBLE)
            self.normals, self.slacks = normals[~parallel], slacks[~parallel]
            if self.dimension == 0:
                return
            facets = self.normals @ self.basis / lengths[~parallel, None]
            cost = np.append(np.zeros(self.dimension), -1)
            ball = _solve(
                cost,
                np.column_stack([facets, np.ones(len(facets))]),
                self.slacks / lengths[~parallel],
            )
            *offset, radius = ball.x / SOLVER_SCALE
            if radius < -MIN_RADIUS:
                raise ValueError(INFEASIBLE)
            if radius > MIN_RADIUS:
                self._shift(self.basis @ offset)
                return
            tight[np.flatnonzero(~parallel)[ball.ineqlin.marginals < -1e-9]] = True

    def _shift(self, step: Array) -> None:
        self.centre, self.slacks = self.centre + step, self.slacks - self.normals @ step

    def _move_to_centre(self) -> None:
        """Move `centre` to the analytic centre, by damped Newton steps on the log barrier."""
        for _ in range(MAX_NEWTON_STEPS if self.dimension else 0):
            scaled = self.normals @ self.basis / self.slacks[:, None]
            step = -np.linalg.lstsq(scaled, np.ones(len(scaled)), rcond=1e-15)[0]
            decrement = np.linalg.norm(scaled @ step)
            self._shift(self.basis @ step / (1 + decrement))
            if decrement < 1e-3:
                break

    @property
    def dimension(self) -> int:
        """The dimension of the affine hull."""
        return self.basis.shape[1]

    def extent(self, direction: Array) -> tuple[float, float]:
        """Return the least and the greatest of ``direction @ (s - centre)``."""
        if self.dimension == 0:
            return 0.0, 0.0
        cost, facets = direction @ self.basis, self.normals @ self.basis
        least, most = (sign * _solve(sign * cost, facets, self.slacks).fun for sign in (1, -1))
        return least / SOLVER_SCALE, most / SOLVER_SCALE

    def _edges(self) -> Array:
        """Return m directions, each of which is parallel to all but one of m chosen facets.

        They are affine invariant, so chains mix as fast in a thin polytope as in a round one.
        In a simplex, each direction is an edge, which trades one part against another.
        """
        scaled = self.normals @ self.basis / self.slacks[:, None]
        chosen = qr(np.linalg.qr(scaled)[0].T, mode="r", pivoting=True)[1][: self.dimension]
        return (self.basis @ np.linalg.inv(scaled[chosen])).T

    def sample(
        self, rng: np.random.Generator, log_density: Callable[[Array], Array] | None
    ) -> Iterator[Array]:
        """Yield batches of points without end, from many hit-and-run chains in one array.

        They are uniform, or follow `log_density`, which takes a point in each column.
        """
        points = np.tile(self.centre[:, None], CHAINS)
        edges = self._edges() if self.dimension else np.empty((0, len(points)))
        # The share of its slack at the centre that each inequality loses in a unit step.
        rates = edges @ self.normals.T / self.slacks
        sweeps = BURN_IN_SWEEPS
        while True:
            slacks = 1 - self.normals @ (points - self.centre[:, None]) / self.slacks[:, None]
            for j in rng.permuted(np.tile(np.arange(len(edges)), (sweeps, 1)), axis=1).ravel():
                facets = np.flatnonzero(np.abs(rates[j]) > PARALLEL)
                inverse_steps = rates[j, facets, None] / np.maximum(slacks[facets], 1e-300)
                low, high = 1 / inverse_steps.min(axis=0), 1 / inverse_steps.max(axis=0)
                if log_density is None:
                    steps = rng.uniform(low, high)
                else:
                    steps = _slice_steps(points, edges[j], low, high, log_density, rng)
                moved = np.flatnonzero(np.abs(edges[j]) > 1e-16 * np.abs(edges[j]).max())
                points[moved] += edges[j, moved, None] * steps
                slacks[facets] -= rates[j, facets, None] * steps
            yield points.T.copy()
            sweeps = SWEEPS_BETWEEN_DRAWS

    def pull_back(self, before: Array, after: Array, free: Array, margins: Array) -> Array:
        """Project the end of each step onto the polytope, about `margins` inside each facet.

        `free` is an orthonormal basis of the directions in which rows may move.
        """
        points = before + (after - before) @ free @ free.T
        facets = self.normals @ free
        movable = np.abs(facets).max(axis=1, initial=0) > PARALLEL
        for _ in range(MAX_PROJECTIONS):
            excess = ((points - self.centre) @ self.normals.T - self.slacks + margins).clip(0)
            excess *= movable
            if (excess <= margins / 8).all():
                break
            # Project onto one inequality: the sum of the violated ones, weighted by their excess.
            pull = excess @ facets
            length = (excess**2).sum(axis=1) / ((pull**2).sum(axis=1) + 1e-300)
            points = points - (pull * length[:, None]) @ free.T
        return points


def _slice_steps(
    points: Array,
    edge: Array,
    low: Array,
    high: Array,
    log_density: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """Return steps along an edge by slice sampling, which mixes fast even on a log scale."""
    floor = log_density(points) - rng.exponential(size=len(low))
    steps, left = np.zeros(len(low)), np.arange(len(low))
    for _ in range(MAX_SLICE_SHRINKS):
        tried = rng.uniform(low, high)
        taken = log_density(points[:, left] + edge[:, None] * tried) >= floor[left]
        steps[left[taken]] = tried[taken]
        low, high = (
            np.where(tried < 0, tried, low)[~taken],
            np.where(tried < 0, high, tried)[~taken],
        )
        if not len(left := left[~taken]):
            break
    return steps
