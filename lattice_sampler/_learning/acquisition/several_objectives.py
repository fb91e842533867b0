"""Seek a Pareto front: each pick is the point whose optimistic responses add most hypervolume.

The hypervolume is a mean over rays from a reference point (Golovin and Zhang, 2020). Each ray
counts the distance at which it leaves the dominated region, to the power of the number of
objectives. So a point's gain needs no decomposition of that region into boxes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.batch import Batch
from lattice_sampler._learning.acquisition.evidence import weigh_evidence
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.optimize import RegionSearch, Search
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import box_around
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.pareto import REFERENCE_MARGIN, front_rows
from lattice_sampler._learning.responses import typical_spreads


class Turn(NamedTuple):
    """A kind of pick.

    Attributes
    ----------
    kappa : float
        By how many standard deviations the objectives may turn out better than predicted.
    is_wide : bool
        Whether the reference point is far from the front, which rewards extending its ends.
    """

    kappa: float
    is_wide: bool = False


TURNS = (Turn(0.3, is_wide=True), Turn(0), Turn(1.5, is_wide=True), Turn(0.3), Turn(0), Turn(0.7))
# A far reference point lies so many widths beyond the front. A width then counts as at least the
# interquartile range of the first runs, so that a front of which little is known can grow.
FAR_MARGIN = 2.0
# A run does not set the reference point if it gains less than this share of what it gives up.
LEAST_TRADE_OFF = 0.01
# A pick is predicted to meet the outcome constraints by so many standard deviations.
LIMIT_MARGIN = 0.3
# A pick keeps this share of the usual gap from the others, even if the front is a single point.
GAP_SHARE = 0.01
RAYS = 512
# SLSQP polishes each pick within this share of the bounds, and to this tolerance.
POLISH_REACH = 0.2
POLISH_TOLERANCE = 1e-3


def _reference(front: Array, spreads: Array, is_wide: bool) -> tuple[Array, Array]:
    """Return a reference point for a front, and its distance from the best of each objective."""
    scaled = front / spreads
    proper = front[front_rows(scaled + LEAST_TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
    widths = np.ptp(proper, axis=0)
    widths = np.where(widths > 0, widths, spreads)
    margins = REFERENCE_MARGIN * widths
    if is_wide:
        margins = FAR_MARGIN * np.maximum(widths, 2 * spreads)
    return proper.max(axis=0) + margins, widths + margins


class Rays:
    """Estimates the hypervolume that new objectives would add to a front, up to a factor.

    The rays are uniform in direction once each objective is divided by its entry in `scales`.
    """

    def __init__(
        self, front: Array, reference: Array, scales: Array, rng: np.random.Generator
    ) -> None:
        uniform = qmc.Sobol(len(reference), rng=rng).random(RAYS).clip(1e-9)
        normal = -ndtri(uniform / 2)
        self._reference = reference
        self._slopes = np.linalg.norm(normal, axis=1, keepdims=True) / (normal * scales)
        self._covered = self._lengths(front).max(axis=0)

    def _lengths(self, values: Array) -> Array:
        """Return how far each ray runs within the box that each row dominates."""
        leads = self._reference - values
        lengths = leads[:, :1] * self._slopes[:, 0]
        for k in range(1, leads.shape[1]):
            np.minimum(lengths, leads[:, [k]] * self._slopes[:, k], out=lengths)
        return lengths

    def gains(self, values: Array) -> Array:
        """Return each row's gain. For a row without one, return how far it falls short, negated."""
        lengths = self._lengths(values)
        gains = (lengths - self._covered).max(axis=1)
        longer = np.maximum(lengths[gains > 0], self._covered)
        power = values.shape[1]
        gains[gains > 0] = (longer**power - self._covered**power).mean(axis=1)
        return gains


class _Improvement:
    """The acquisition function of one pick. `units` holds a typical spread of each response."""

    def __init__(
        self, kappa: float, rays: Rays, goal: Goal, units: Array, predictor: Predictor, batch: Batch
    ) -> None:
        self._kappa = kappa
        self._rays = rays
        self._goal = goal
        self._units = units
        self._predictor = predictor
        self._batch = batch

    def _interval(self, means: Array, stds: Array, width: float) -> Array:
        """Return the responses so many standard deviations below their predictions, and above.

        A response may depend on several scores, whose errors are independent and may be skewed.
        """
        errors = width * np.eye(means.shape[1])
        errors = np.vstack([np.zeros(len(errors)), errors, -errors])
        y = self._predictor.perturbed(means[:, None], stds[:, None], errors)
        shifts = (y[:, 1:] - y[:, :1]) / self._units
        down = np.linalg.norm(shifts.clip(max=0), axis=1)
        up = np.linalg.norm(shifts.clip(min=0), axis=1)
        return y[:, 0] + self._units * np.array([-down, up])

    def _gains(self, means: Array, stds: Array) -> Array:
        optimistic = self._goal.objectives(self._interval(means, stds, self._kappa)).min(axis=0)
        return self._rays.gains(optimistic)

    def _costs(self, means: Array, stds: Array) -> Array:
        """Return how far each row may miss the limits, and its gain, negated."""
        violations = self._goal.violations(self._interval(means, stds, LIMIT_MARGIN), self._units)
        return np.column_stack([violations.max(axis=0), -self._gains(means, stds)])

    def keys(self, points: Array, means: Array, stds: Array) -> Array:
        """Return the objections to each point, the gravest first, and then its costs."""
        stds = self._batch.discounted(points, stds)
        blocks = row_slices(len(points), RAYS + 2 * means.shape[1] * len(self._units))
        costs = np.vstack([self._costs(means[part], stds[part]) for part in blocks])
        gap = GAP_SHARE * self._batch.feasibility.usual_gap
        return np.column_stack([self._batch.objections(points, gap), costs])

    def outputs(self, points: Array) -> Array:
        """Return the same costs in the form that SLSQP takes: the gain, and each limit's slack."""
        means, stds = self._predictor.scores(self._batch.feasibility.cube.values(points))
        stds = self._batch.discounted(points, stds)
        low, high = self._interval(means, stds, LIMIT_MARGIN)
        slacks = np.minimum(self._goal.slacks(list(low.T)), self._goal.slacks(list(high.T)))
        return np.column_stack([-self._gains(means, stds), *slacks])


def _front(goal: Goal, y: Array, units: Array) -> Array:
    """Return the rows of the front. Until a run is feasible, the nearest one stands for it."""
    violations = np.where(goal.is_known(y), goal.violations(y, units), np.inf)
    is_counted = violations == violations.min()
    return front_rows(np.where(is_counted[:, None], goal.objectives(y), np.inf))


def pick_batch(
    n: int,
    history: History,
    predictor: Predictor,
    search: Search,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> Array:
    """Return n points that seek the Pareto front of the history's goal."""
    goal, cube = history.goal, history.study.cube
    assert goal is not None
    evidence = weigh_evidence(history, predictor, search.images(history.ended_points))
    units = typical_spreads(evidence.y[history.first_successes])
    batch = Batch(n, history, feasibility)
    points, y = evidence.images, evidence.y
    for k in batch.turns:
        turn = TURNS[k % len(TURNS)]
        # Pending runs count at their predictions, as for a kriging believer, so a batch spreads.
        if len(new := batch.pending[len(y) - len(evidence.y) :]):
            images = search.images(new)
            points = np.vstack([points, images])
            y = np.vstack([y, predictor.means(cube.values(images))])
        rows = rng.permutation(_front(goal, y, units))
        front = goal.objectives(y[rows])
        rays = Rays(front, *_reference(front, units[goal.columns], turn.is_wide), rng)
        improvement = _Improvement(turn.kappa, rays, goal, units, predictor, batch)
        point = search.best(improvement.keys, box_around(cube, points[rows]))
        if isinstance(search, RegionSearch) and cube.continuous:
            reach = np.full(cube.d, POLISH_REACH)
            polished = search.step(improvement.outputs, point[0], reach, POLISH_TOLERANCE)
            point = search.best_of(improvement.keys, np.vstack([point, polished]))
        batch.add(point)
    return batch.finish()
