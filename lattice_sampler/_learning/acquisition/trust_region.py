"""Rank the runs by a penalised objective, and put a trust region around the best of them."""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.acquisition.predictor import Predictor, is_noisy
from lattice_sampler._learning.responses import typical_spreads
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.widened import differs

# An outcome constraint that is missed by one spread of its response costs so many spreads of the
# objective. A mild cost lets a search slide along it. STRICTNESS multiplies the cost for a strict
# pick, and for every pick until some run is feasible.
PENALTY = 3.0
STRICTNESS = 30.0
# The region holds one run per factor, and so many more.
SPARE_LEADERS = 2
# No side of it is shorter than this share of the longest, which reaches at least LEAST_REACH.
THINNEST_SIDE = 0.1
LEAST_REACH = 3e-3
# A gain is negligible below this share of the objective, taken as between LEAST_SIZE and 1 spread.
NEGLIGIBLE_GAIN = 1e-7
LEAST_SIZE = 0.01
# The best runs have converged once they lie within this reach, and so many negligible gains.
CONVERGED_REACH = 0.08
CONVERGED_SPREAD = 1e5


def _is_moved(history: History, images: Array) -> Array:
    """Tell which runs differ from their feasible images, also in a factor that is now fixed."""
    cube = history.study.cube
    is_moved = np.asarray((images != history.ended_points).any(axis=1))
    image = cube.values(images[:1])
    for k, factor in enumerate(cube.space.factors):
        if factor.fixed:
            is_moved |= differs(history.ended_values[k], plain(image[k][0]))
    return is_moved


def _reach(cube: Cube, leaders: Array) -> Array:
    """Return the half sides of a box around the first of some points that holds them all."""
    reach = np.abs(leaders - leaders[0]).max(axis=0)
    reach = reach.clip(THINNEST_SIDE * reach[cube.continuous].max(initial=LEAST_REACH))
    for axis, factor in cube.discrete.items():
        # It reaches the next levels of an ordered factor, and every level of a category.
        cell = factor.shares(factor.index(leaders[:1, axis]))[0]
        reach[axis] = max(reach[axis], 1.5 * cell) if factor.ordered else 1
    return reach


class TrustRegion:
    """A box around the best run that holds the next best. It shrinks as they gather.

    `images` are the runs, with a feasible point nearby for each that could not be made now.

    Attributes
    ----------
    is_moved, is_noisy : ndarray of bool
        Which runs have such an image, and which responses are noisy.
    penalised, ranked : ndarray
        Each run's penalised objective, and the positions of the runs that have one, best first.
    leaders, incumbent : ndarray
        The best runs, of which the first is the centre, and the best feasible one, if any.
    reach : ndarray
        From the centre to the faces, along each axis.
    negligible : float
        A gain in the penalised objective that is not worth a run.
    has_converged : bool
        Whether the best runs are so alike that only digits are left to gain among them.
    """

    def __init__(self, history: History, predictor: Predictor, images: Array) -> None:
        assert history.goal is not None
        self.goal = goal = history.goal
        y, cube = history.y, history.study.cube
        values = goal.values(y)[:, None]
        # Later runs gather at the optimum, so only the first show how much is at stake.
        first = values[np.isfinite(values[:, 0])][: 2 * least_to_fit(cube.d)]
        self._unit = typical_spreads(first)[0]
        self._spreads = typical_spreads(y)
        self._penalty = PENALTY * typical_spreads(values)[0] / self._unit
        if not goal.is_met(y).any():
            self._penalty *= STRICTNESS

        # A noisy run is judged by the model's mean, and a moved one by the mean at its image.
        self.is_moved = _is_moved(history, images)
        predicted = predictor.means(cube.values(images))
        at_runs = predictor.means(history.ended_values) if self.is_moved.any() else predicted
        self.is_noisy = np.asarray(is_noisy(history.ended_points, y, at_runs).any(axis=0))
        is_predicted = (self.is_noisy | self.is_moved[:, None]) & ~np.isnan(y)
        objectives, penalties = self.objective(np.where(is_predicted, predicted, y))
        self.penalised = objectives + penalties
        # A misfit may end far below the spread of the first runs, so its own size counts too.
        self.negligible = NEGLIGIBLE_GAIN * np.clip(abs(self.penalised.min()), LEAST_SIZE, 1)
        self.ranked = np.argsort(self.penalised)[: max(np.isfinite(self.penalised).sum(), 1)]
        leaders = self.ranked[: cube.d + SPARE_LEADERS]
        # A mild penalty can lead the search across a constraint, so it must be able to return.
        feasible = self.ranked[penalties[self.ranked] == 0][:1]
        self.incumbent = images[feasible]
        self.leaders = images[[*leaders, *np.setdiff1d(feasible, leaders)]]
        self.centre = self.leaders[0]
        self.reach = _reach(cube, self.leaders)

        is_small = self.reach[cube.continuous].max(initial=0) < CONVERGED_REACH
        is_level = np.ptp(self.penalised[leaders]) < CONVERGED_SPREAD * self.negligible
        self.has_converged = is_small and is_level and not self.is_noisy.any()

    def objective(self, y: Array) -> tuple[Array, Array]:
        """Return the objective and the penalty of some responses, in spreads of the first runs."""
        violations = self.goal.violations(y, self._spreads)
        return self.goal.values(y) / self._unit, self._penalty * violations

    def gain(self, count: int) -> float:
        """Return by how much the latest so many runs have lowered the penalised objective."""
        return float(self.penalised[:-count].min(initial=np.inf)) - float(self.penalised.min())

    def clip(self, points: Array) -> Array:
        """Return the nearest points of the region."""
        return points.clip(self.centre - self.reach, self.centre + self.reach)
