"""Optimise an acquisition function over a region, or over a list of rows."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._space.regions.region import Region

# From points, and the means and standard deviations of their scores, to a row of keys for each.
# The first key counts most, and lower is better.
Acquisition: TypeAlias = Callable[[Array, Array, Array], Array]

# A region is searched by the cross-entropy method. Each generation draws so many points with the
# covariance of the elite, which is the best so far. The first generation is larger.
CANDIDATES = 400
GENERATIONS = 8
OFFSPRING = 80
ELITE = 12
# Moves are scaled by a factor that is log-uniform between these.
STEP_SIZES = (0.15, 1.5)
# An unbounded factor is kept to about the central 99.6% of its values, as in a design of this size.
UNBOUNDED_SIZE = 50
# A list is ranked whole once for each acquisition. So many rows, and one a pick, stay in the race.
SHORTLIST = 512
# SLSQP's step for central differences, as a share of the reach.
DIFFERENCE_STEP = 1e-4
# A step stays so far within the outcome constraints, as a share of their change over the region.
ROUNDING_MARGIN = 1e-8


class Box(NamedTuple):
    """Good points from which a search starts, and the half sides of a box around the first."""

    points: Array
    reach: Array

    def clip(self, points: Array) -> Array:
        """Return the nearest points of the box."""
        return points.clip(self.points[0] - self.reach, self.points[0] + self.reach)


def _order(keys: Array) -> Array:
    return np.lexsort(keys.T[::-1])


class RegionSearch:
    """Searches a region that is too large to list."""

    def __init__(self, region: Region, predictor: Predictor, rng: np.random.Generator) -> None:
        self._region = region
        self._predictor = predictor
        self._rng = rng
        factors = region.cube.factors
        self._unbounded = [
            a for a in region.cube.continuous if np.isinf(factors[a].high - factors[a].low)
        ]

    def _moved(self, before: Array, after: Array) -> Array:
        """Return the feasible ends of steps from feasible points."""
        pull_back = self._region.pull_back(len(before), self._unbounded, UNBOUNDED_SIZE, self._rng)
        return pull_back(before, after)

    def images(self, runs: Array) -> Array:
        """Return the runs, with a feasible point nearby in place of each that is not."""
        region = self._region
        images = np.nan_to_num(runs, nan=0.5).clip(0, 1)
        if (outside := ~region.contains(images)).any():
            starts = region.probes[nearest(images[outside], region.probes)[1]]
            images[outside] = self._moved(starts, images[outside])
        return images

    def _keys(self, acquisition: Acquisition, points: Array) -> Array:
        cube = self._region.cube
        return acquisition(cube.snapped(points), *self._predictor.scores(cube.values(points)))

    def best_of(self, acquisition: Acquisition, points: Array) -> Array:
        """Return the best of some points."""
        return points[_order(self._keys(acquisition, points))[:1]]

    def best(self, acquisition: Acquisition, box: Box, is_local: bool = False) -> Array:
        """Return the best point that is found. A local search moves only within the box."""
        rng, cube = self._rng, self._region.cube

        def offspring(ranked: Array, steps: Array) -> Array:
            rows = rng.integers(len(ranked), size=len(steps))
            rows[::2] = 0  # Half of them move from the best point.
            least, most = STEP_SIZES
            ends = ranked[rows] + steps * least * (most / least) ** rng.random((len(steps), 1))
            return self._moved(ranked[rows], box.clip(ends) if is_local else ends)

        # Even a local pick needs a few others, in case all of the box is made or unsafe.
        uniform = self._region.uniform(OFFSPRING if is_local else CANDIDATES // 2, rng)
        steps = rng.normal(size=(CANDIDATES - len(uniform), cube.d))
        steps[::2] *= box.reach / 2
        # The others go far along one axis, which keeps what is good in the other factors.
        steps[1::2] *= np.eye(cube.d)[rng.integers(cube.d, size=len(steps) // 2)]
        points = np.vstack([offspring(box.points, steps), uniform])
        keys = self._keys(acquisition, points)
        for _ in range(GENERATIONS):
            elite = _order(keys)[:ELITE]
            points, keys = points[elite], keys[elite]
            spread = (points - points.mean(axis=0)) / np.sqrt(len(points))
            new = offspring(points, rng.normal(size=(OFFSPRING, len(points))) @ spread)
            points = np.vstack([points, new])
            keys = np.vstack([keys, self._keys(acquisition, new)])
        return cube.snapped(points[_order(keys)[:1]])

    def step(
        self, model: Callable[[Array], Array], centre: Array, reach: Array, tolerance: float = 1e-9
    ) -> Array:
        """Return a model's optimum within `reach` of a point, as SLSQP finds it from there.

        For some points, the model gives the objective and then columns that must not be negative.
        """
        axes = self._region.cube.continuous
        basis = self._region.tangent(np.diag(reach)[axes], axes)
        stencil = np.vstack([np.zeros(len(axes)), np.eye(len(axes)), -np.eye(len(axes))])

        def outputs(moves: Array) -> Array:
            return model(centre + moves @ basis)

        @lru_cache(1)
        def scaled(*move: float) -> tuple[Array, Array]:
            values = (outputs(move + DIFFERENCE_STEP * stencil) - shifts) / scales
            ahead, behind = np.split(values[1:], 2)
            return values[0], np.ascontiguousarray((ahead - behind).T) / (2 * DIFFERENCE_STEP)

        slacks = {"type": "ineq", "fun": lambda move: scaled(*move)[0][1:] - ROUNDING_MARGIN}
        ends = np.array([-centre, 1 - centre])[:, axes] / reach[axes]
        # The goal may be undefined nearby. The step is then poor, and the caller rejects it.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            around = outputs(stencil)
            scales = np.ptp(np.ma.masked_invalid(around), axis=0).filled(0)
            scales[scales == 0] = 1
            shifts = np.where(np.arange(len(scales)) == 0, around[0], 0)
            found = minimize(
                lambda move: (scaled(*move)[0][0], scaled(*move)[1][0]),
                stencil[0],
                jac=True,
                method="SLSQP",
                bounds=ends.clip(-1, 1).T,
                constraints=slacks | {"jac": lambda move: scaled(*move)[1][1:]},
                options={"ftol": tolerance},
            )
        end = centre + np.nan_to_num(found.x[None]) @ basis
        return self._moved(centre[None], end.round(14))  # A step to a face ends exactly on it.


class ListSearch:
    """Searches the rows of a pool or of a grid, of which n will be picked.

    Attributes
    ----------
    picked : list of int
        The positions of the picks so far. None is picked twice while another is left.
    """

    def __init__(self, points: Array, values: list[Array], predictor: Predictor, n: int) -> None:
        self._points = points
        self._n = n
        self._means, self._stds = predictor.scores(values)
        self._shortlists: dict[Acquisition, Array] = {}
        self.picked: list[int] = []

    def images(self, runs: Array) -> Array:
        """Return the runs. Picks do not start from them, so they need not be feasible."""
        return np.nan_to_num(runs, nan=0.5)

    def _ordered(self, rows: Array, acquisition: Acquisition) -> Array:
        keys = acquisition(self._points[rows], self._means[rows], self._stds[rows])
        uses = np.bincount(np.array(self.picked, dtype=int), minlength=len(self._points))
        return rows[_order(np.column_stack([uses[rows], keys]))]

    def best(self, acquisition: Acquisition, box: Box, is_local: bool = False) -> Array:
        """Return the best row's point. The keys alone keep a pick in the box."""
        rows = self._shortlists.get(acquisition, np.arange(len(self._points)))
        rows = self._ordered(rows, acquisition)[: SHORTLIST + self._n]
        self._shortlists[acquisition] = rows
        self.picked.append(int(rows[0]))
        return self._points[rows[:1]]


Search: TypeAlias = RegionSearch | ListSearch
