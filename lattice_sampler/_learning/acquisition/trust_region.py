"""Rank the runs by a penalised objective, and put a trust region around the best of them."""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.evidence import Evidence
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.optimize import Box
from lattice_sampler._learning.responses import typical_spreads
from lattice_sampler._space.regions.cube import Cube

# An outcome constraint that is missed by one spread of its response costs so many spreads of the
# objective. A mild cost lets a search slide along it. STRICTNESS multiplies the cost for a strict
# pick, and for every pick until some run is feasible.
PENALTY = 3.0
STRICTNESS = 30.0
# No side of a box is shorter than this share of the longest, which reaches at least LEAST_REACH.
THINNEST_SIDE = 0.1
LEAST_REACH = 3e-3
# A gain is negligible below this share of the objective, taken as between LEAST_SIZE and 1 spread.
NEGLIGIBLE_GAIN = 1e-7
LEAST_SIZE = 0.01
# The best runs have converged once they agree to this share of the objective, taken likewise. If
# they lie beyond this reach, as along a flat valley, the objective is taken as LEAST_SIZE.
CONVERGED_SHARE = 0.01
CONVERGED_REACH = 0.08


def box_around(cube: Cube, points: Array) -> Box:
    """Return a box around the first of some points that holds them all."""
    reach = np.abs(points - points[0]).max(axis=0)
    reach = reach.clip(THINNEST_SIDE * reach[cube.continuous].max(initial=LEAST_REACH))
    for axis, factor in cube.discrete.items():
        # It reaches the next levels of an ordered factor, and every level of a category.
        cell = factor.shares(factor.index(points[:1, axis]))[0]
        reach[axis] = max(reach[axis], 1.5 * cell) if factor.ordered else 1
    return Box(points, reach)


class TrustRegion:
    """A box around the best run that holds the next best. It shrinks as they gather.

    Attributes
    ----------
    goal : Goal
    evidence : Evidence
    ranked : ndarray
        The positions of the runs that have a penalised objective, best first.
    box : Box
        Its points are the d + 2 best runs, and the best feasible one.
    centre, incumbent : ndarray
        The best run, and a matrix that holds the best feasible run, if there is one.
    negligible : float
        A gain in the penalised objective that is not worth a run.
    has_converged : bool
        Whether the best runs are so alike that only digits are left to gain among them.
    """

    def __init__(self, history: History, evidence: Evidence) -> None:
        assert history.goal is not None
        self.goal = goal = history.goal
        self.evidence = evidence
        y, cube = history.y, history.study.cube
        values = goal.objectives(y)
        self._unit = typical_spreads(values[history.first_successes])[0]
        self._spreads = typical_spreads(y)
        self._penalty = PENALTY * typical_spreads(values)[0] / self._unit
        if not goal.is_met(y).any():
            self._penalty *= STRICTNESS

        objectives, penalties = self.objective(evidence.y)
        penalised = objectives + penalties
        # A misfit may end far below the spread of the first runs, so its own size counts too.
        size = np.clip(abs(penalised.min()), LEAST_SIZE, 1)
        self.negligible = NEGLIGIBLE_GAIN * size
        self.ranked = np.argsort(penalised)[: max(np.isfinite(penalised).sum(), 1)]
        leaders = self.ranked[: cube.d + 2]
        # A mild penalty can lead the search across a constraint, so it must be able to return.
        feasible = self.ranked[penalties[self.ranked] == 0][:1]
        self.incumbent = evidence.images[feasible]
        self.box = box_around(cube, evidence.images[[*leaders, *np.setdiff1d(feasible, leaders)]])
        self.centre = self.box.points[0]

        is_small = self.box.reach[cube.continuous].max(initial=0) < CONVERGED_REACH
        is_level = np.ptp(penalised[leaders]) < CONVERGED_SHARE * (size if is_small else LEAST_SIZE)
        self.has_converged = is_level and not evidence.is_noisy.any()

    def objective(self, y: Array) -> tuple[Array, Array]:
        """Return the objective and the penalty of some responses, in spreads of the first runs."""
        violations = self.goal.violations(y, self._spreads)
        return self.goal.values(y) / self._unit, self._penalty * violations
