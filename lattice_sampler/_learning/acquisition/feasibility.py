"""Keep new runs apart from existing and pending ones, and away from where runs fail."""

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.history import History, Missed
from lattice_sampler._learning.models.fitting.one_response import SEARCHED_RUNS, fit_ensemble
from lattice_sampler._learning.models.inputs import Inputs, factor_numbers

# New runs keep this share of the usual gap from other runs, and all of it from failed ones.
CLEAR_SHARE = 0.2
# A point is safe if the model of success is this many standard deviations above even odds there.
SAFE_MARGIN = 0.5


class Feasibility:
    """Where n new runs may land, given the region's extent on each axis and uniform points of it.

    Attributes
    ----------
    usual_gap : float
        The usual distance from a point to its nearest run, once the batch is made.
    least_gap : float
        The least distance that a new run should keep from any other.
    failures : Failures
        Where runs give nothing that counts. Every new run keeps away from there.
    """

    def __init__(
        self, n: int, history: History, spans: Array, probes: Array, rng: np.random.Generator
    ) -> None:
        cube, runs = history.study.cube, history.study.runs
        self.cube = cube
        self._rng = rng
        self._spans = np.where(np.isin(cube.owners, cube.continuous), spans[cube.owners], 1)
        asked, used = map(self.place, history.missed or Missed(runs[:0], runs[:0]))
        self._runs = np.vstack([self.place(runs), asked])
        self._asked = asked
        self._misses = np.linalg.norm(asked - used, axis=1)
        gaps = self.gaps(probes) if len(runs) else np.zeros(1)
        self.usual_gap = np.median(gaps) * (len(runs) / (len(runs) + n)) ** (1 / cube.d)
        self.least_gap = max(CLEAR_SHARE * self.usual_gap, 1e-12)
        has_failed = history.has_failed
        self.failures = Failures(self, self._runs[: len(has_failed)], has_failed, rng)
        self._usable = np.flatnonzero(~has_failed)
        self._by_pattern: dict[bytes, Failures] = {}

    def failures_of(self, y: Array) -> "Failures":
        """Return where one response is missing from runs that gave others.

        `y` is that response in the runs that have ended, with NaN where it is missing.
        """
        lacking = np.isnan(y[self._usable])
        if lacking.all():  # A response that no run has given says nothing of where it is missing.
            lacking = np.zeros_like(lacking)
        if (pattern := lacking.tobytes()) not in self._by_pattern:
            self._by_pattern[pattern] = Failures(self, self._runs[self._usable], lacking, self._rng)
        return self._by_pattern[pattern]

    def place(self, points: Array) -> Array:
        """Return points of the cube in the coordinates in which distances are measured."""
        return self.cube.features(points) / self._spans

    def gaps(self, points: Array, others: Array | None = None) -> Array:
        """Return each point's distance from the runs, or from other points."""
        return nearest(self.place(points), self._runs if others is None else self.place(others))[0]

    def would_miss_again(self, points: Array) -> Array:
        """Tell which points are nearer to an asked setting than the run that was made for it."""
        if len(self._asked) == 0:
            return np.zeros(len(points), dtype=bool)
        # A run that was made somewhere else altogether says nothing of the points between.
        reaches = self._misses.clip(max=self.least_gap)
        return np.asarray((cdist(self.place(points), self._asked) <= reaches).any(axis=1))

    def is_crowded(self, batch: Array) -> Array:
        """Tell which points of a batch are too near to a run or to one another."""
        return np.minimum(self.gaps(batch), nearest(self.place(batch))[0]) < self.least_gap


class Failures:
    """A classifier of success, learnt from runs that `Feasibility.place` has placed."""

    def __init__(
        self, feasibility: Feasibility, runs: Array, has_failed: Array, rng: np.random.Generator
    ) -> None:
        self._feasibility = feasibility
        self._runs = runs
        self._has_failed = has_failed
        self._success = None
        self.has_mixed_outcomes = has_failed.any() and not has_failed.all()
        if self.has_mixed_outcomes:
            # Distances treat all factors alike, and failures usually depend on a few.
            # A Gaussian process, fitted to success as 1 and failure as 0, learns which.
            cube = feasibility.cube
            rows = rng.permutation(len(runs))[:SEARCHED_RUNS]
            inputs = Inputs(runs[rows], factor_numbers(cube), len(cube.ordered))
            success = 1.0 - has_failed[rows, None]
            self._success = fit_ensemble(inputs, success, np.zeros(len(rows)), rng, warp=False)[0]

    def safety(self, points: Array) -> Array:
        """Return by how many standard deviations success is predicted above even odds."""
        if self._success is None:
            return np.full(len(points), np.inf)
        means, variances = self._success.predict(self._feasibility.place(points), with_std=True)
        return (means[:, 0] - 0.5) / np.sqrt(variances[:, 0] + 1e-30)

    def has_response(self, points: Array) -> Array:
        """Tell at which points a run is expected to succeed. If at none, all count alike."""
        expected = self.safety(points) > 0
        return expected if expected.any() else np.ones(len(points), dtype=bool)

    def is_safe(self, points: Array, gap: float | None = None) -> Array:
        """Tell which points keep away from failures: by default, the usual gap between runs."""
        if not self._has_failed.any():
            return np.ones(len(points), dtype=bool)
        gap = self._feasibility.usual_gap if gap is None else gap
        placed = self._feasibility.place(points)
        is_apart = nearest(placed, self._runs[self._has_failed])[0] > gap
        is_nearer_success = ~self._has_failed[nearest(placed, self._runs)[1]]
        return is_apart & is_nearer_success & (self.safety(points) > SAFE_MARGIN)
