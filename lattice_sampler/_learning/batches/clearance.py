"""Keep a batch off the runs that are made, and well away from where runs fail."""

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting import SEARCHED_RUNS, fit_ensemble
from lattice_sampler._learning.models.inputs import Inputs, factor_numbers
from lattice_sampler._space.regions.cube import Cube

# New runs keep this share of the usual gap from other runs, and all of it from failed ones.
CLEAR_SHARE = 0.2
# A point is safe if the model of success is this many deviations above even odds there.
SAFE_MARGIN = 0.5


class Clearance:
    """How near to the runs a new one may land.

    Attributes
    ----------
    gap : float
        The usual distance from a point to its nearest run, once the batch is made.
    least : float
        The least distance that a new run should keep from any other.
    """

    def __init__(
        self,
        cube: Cube,
        spans: Array,
        runs: Array,
        missing: Array,
        probes: Array,
        n: int,
        rng: np.random.Generator,
    ) -> None:
        """`missing` marks the responses that the first runs lack, and the rest are pending.

        A run has failed if it lacks any response, and is unusable if it lacks them all.
        `spans` is the extent of the region on each axis, and `probes` are uniform in it.
        """
        self.cube = cube
        self.spans = np.where(np.isin(cube.owners, cube.continuous), spans[cube.owners], 1)
        self.runs = self._place(runs)
        self.ended = self.runs[: len(missing)]
        self.has_failed = np.asarray(missing.any(axis=1))
        self.is_unusable = np.asarray(missing.all(axis=1))
        gaps = self.gaps(probes) if len(runs) else np.zeros(1)
        self.gap = np.median(gaps) * (len(runs) / (len(runs) + n)) ** (1 / cube.d)
        self.least = max(CLEAR_SHARE * self.gap, 1e-12)
        self._success = None
        self.has_mixed_outcomes = self.has_failed.any() and not self.has_failed.all()
        if self.has_mixed_outcomes:
            # Distances treat all factors alike, and failures usually depend on a few.
            # A plain process, fitted to success as 1 and failure as 0, learns which.
            rows = rng.permutation(len(missing))[:SEARCHED_RUNS]
            inputs = Inputs(self.ended[rows], factor_numbers(cube), len(cube.ordered))
            success = 1.0 - self.has_failed[rows, None]
            self._success = fit_ensemble(inputs, success, np.zeros(len(rows)), True, False, rng)[0]

    def _place(self, points: Array) -> Array:
        return self.cube.features(points) / self.spans

    def gaps(self, points: Array, others: Array | None = None) -> Array:
        """Return each point's distance from the runs, or from other points."""
        return nearest(self._place(points), self.runs if others is None else self._place(others))[0]

    def mutual_gaps(self, points: Array) -> Array:
        """Return each point's distance from the runs and from the rest of the points."""
        return np.minimum(self.gaps(points), nearest(self._place(points))[0])

    def safety(self, points: Array) -> Array:
        """Return by how many deviations success is predicted above even odds."""
        if self._success is None:
            return np.full(len(points), np.inf)
        means, variances = self._success.predict(self._place(points), with_std=True)
        return (means[:, 0] - 0.5) / np.sqrt(variances[:, 0] + 1e-30)

    def _is_nearest(self, points: Array, marked: Array) -> Array:
        if not marked.any():
            return np.zeros(len(points), dtype=bool)
        return marked[nearest(self._place(points), self.ended)[1]]

    def has_response(self, points: Array) -> Array:
        """Tell at which points a run is expected to give some response."""
        if not self.is_unusable.any():
            return np.ones(len(points), dtype=bool)
        return self.safety(points) > 0

    def is_safe(self, points: Array) -> Array:
        """Tell which points keep away from failures."""
        if not self.has_failed.any():
            return np.ones(len(points), dtype=bool)
        is_apart = nearest(self._place(points), self.ended[self.has_failed])[0] > self.gap
        is_apart &= ~self._is_nearest(points, self.is_unusable)
        return is_apart & (self.safety(points) > SAFE_MARGIN)
