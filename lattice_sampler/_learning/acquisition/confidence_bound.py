"""Pick the point with the least lower confidence bound of a goal's penalised objective."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.batch import Batch
from lattice_sampler._learning.acquisition.optimize import Acquisition, RegionSearch, Search
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import STRICTNESS, TrustRegion

# The errors of several scores are tried in so many directions, and in their opposites.
DIRECTIONS = 4
# A pick keeps this share of the trust region's width from every run.
GAP_SHARE = 0.03
# A restart is at least this far from the best run, as a root mean square over the factors.
RESTART_DISTANCE = 0.29


class Bound(NamedTuple):
    """A kind of pick that minimises a lower confidence bound.

    Attributes
    ----------
    kappa : float
        By how many standard deviations the responses may turn out better than predicted.
    where : str
        It lies in the trust region if this is "near", and far from the best run if it is "far".
        With "other levels", it differs from the best run in some discrete factor.
    is_strict : bool
        Whether it meets the outcome constraints even if they turn out worse by as much.
    gap : float
        The share of the usual gap between runs that it keeps from all of them.
    """

    kappa: float
    where: Literal["near", "far", "other levels", "anywhere"] = "anywhere"
    is_strict: bool = False
    gap: float = 0.0


class ConfidenceBounds:
    """Makes the picks of a batch that are of the kind `Bound`.

    Attributes
    ----------
    least_gap : float
        The distance that each of them keeps from every run.
    """

    def __init__(
        self,
        predictor: Predictor,
        trust: TrustRegion,
        search: Search,
        batch: Batch,
        rng: np.random.Generator,
    ) -> None:
        self._predictor = predictor
        self._trust = trust
        self._search = search
        self._batch = batch
        # A `ListSearch` knows each kind of pick by its function.
        self._acquisitions: dict[Bound, Acquisition] = {}
        cube = batch.feasibility.cube
        sides = 2 * trust.box.reach[cube.continuous]
        self.least_gap = GAP_SHARE * np.sqrt(np.mean(sides**2)) if len(sides) else 0.0
        # In each direction, the scores err by one standard deviation as a root mean square.
        count = predictor.scores(cube.values(trust.centre[None]))[0].size
        directions = rng.normal(size=(DIRECTIONS if count > 1 else 1, count))
        directions /= np.sqrt(np.mean(directions**2, axis=1, keepdims=True))
        self._directions = np.vstack([directions, -directions])

    def pick(self, kind: Bound) -> Array:
        """Return the point with the least bound."""
        acquisition = self._acquisitions.setdefault(kind, partial(self._keys, kind))
        point = self._search.best(acquisition, self._trust.box, is_local=kind.where == "near")
        if kind.where == "far" and isinstance(self._search, RegionSearch):
            return self._restart(point, self._search)
        return point

    def _bounds(self, kind: Bound, means: Array, stds: Array) -> Array:
        """Return each row's least penalised objective, over the directions in which it may err."""
        y = self._predictor.perturbed(means[:, None], stds[:, None], kind.kappa * self._directions)
        objectives, penalties = self._trust.objective(y)
        if kind.is_strict:
            penalties = STRICTNESS * penalties.max(axis=1, keepdims=True)
        return (objectives + penalties).min(axis=1)

    def _keys(self, kind: Bound, points: Array, means: Array, stds: Array) -> Array:
        """Return the objections to each point, the gravest first, and then its lower bound."""
        batch = self._batch
        stds = batch.discounted(points, stds)
        blocks = row_slices(len(points), len(self._directions) * len(self._trust.goal.wanted))
        bounds = np.concatenate([self._bounds(kind, means[part], stds[part]) for part in blocks])
        gap = max(self.least_gap, kind.gap * batch.feasibility.usual_gap)
        is_astray = self._is_astray(points, kind.where)
        return np.column_stack([batch.objections(points, gap), is_astray, bounds])

    def _is_astray(self, points: Array, where: str) -> Array:
        """Tell which points do not lie where a kind of pick should."""
        if where == "near":
            return np.any(self._trust.box.clip(points) != points, axis=1)
        if where == "far":
            return self._beyond(points) < 0
        if where == "other levels":
            cube = self._batch.feasibility.cube
            is_same = points == cube.snapped(self._trust.centre[None])
            return np.all(is_same[:, list(cube.discrete)], axis=1)
        return np.zeros(len(points), dtype=bool)

    def _beyond(self, points: Array) -> Array:
        """Return each point's distance from the best run, less what a restart must keep."""
        distances = self._batch.feasibility.gaps(points, self._trust.centre[None])
        return distances / np.sqrt(points.shape[1]) - RESTART_DISTANCE

    def _restart(self, start: Array, search: RegionSearch) -> Array:
        """Descend from a far point to a far optimum of the predictions, if that is new and safe."""
        trust, feasibility = self._trust, self._batch.feasibility

        def outputs(points: Array) -> Array:
            y = self._predictor.means(feasibility.cube.values(points))
            slacks = trust.goal.slacks(list(y.T))
            return np.column_stack([trust.objective(y)[0], *slacks, self._beyond(points)])

        end = search.step(outputs, start[0], np.ones(start.size))
        return start if self._batch.objections(end, feasibility.least_gap).any() else end
