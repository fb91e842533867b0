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
    failures : Failures
        Where runs give no response at all. Every new run keeps away from there.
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

        `spans` is the extent of the region on each axis, and `probes` are uniform in it.
        """
        self.cube = cube
        self.spans = np.where(np.isin(cube.owners, cube.continuous), spans[cube.owners], 1)
        self.runs = self.place(runs)
        gaps = self.gaps(probes) if len(runs) else np.zeros(1)
        self.gap = np.median(gaps) * (len(runs) / (len(runs) + n)) ** (1 / cube.d)
        self.least = max(CLEAR_SHARE * self.gap, 1e-12)
        self._rng = rng
        has_failed = np.asarray(missing.all(axis=1))
        self.failures = Failures(self, self.runs[: len(missing)], has_failed, rng)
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
            self._by_pattern[pattern] = Failures(self, self.runs[self._usable], lacking, self._rng)
        return self._by_pattern[pattern]

    def place(self, points: Array) -> Array:
        """Return points of the cube in the coordinates in which distances are measured."""
        return self.cube.features(points) / self.spans

    def gaps(self, points: Array, others: Array | None = None) -> Array:
        """Return each point's distance from the runs, or from other points."""
        return nearest(self.place(points), self.runs if others is None else self.place(others))[0]

    def mutual_gaps(self, points: Array) -> Array:
        """Return each point's distance from the runs and from the rest of the points."""
        return np.minimum(self.gaps(points), nearest(self.place(points))[0])


class Failures:
    """Where runs fail, as learnt from runs that are already placed by `Clearance.place`."""

    def __init__(
        self, clearance: Clearance, runs: Array, has_failed: Array, rng: np.random.Generator
    ) -> None:
        self._place = clearance.place
        self._gap = clearance.gap
        self._runs = runs
        self._has_failed = has_failed
        self._success = None
        self.has_mixed_outcomes = has_failed.any() and not has_failed.all()
        if self.has_mixed_outcomes:
            # Distances treat all factors alike, and failures usually depend on a few.
            # A plain process, fitted to success as 1 and failure as 0, learns which.
            cube = clearance.cube
            rows = rng.permutation(len(runs))[:SEARCHED_RUNS]
            inputs = Inputs(runs[rows], factor_numbers(cube), len(cube.ordered))
            success = 1.0 - has_failed[rows, None]
            self._success = fit_ensemble(inputs, success, np.zeros(len(rows)), rng, warp=False)[0]

    def safety(self, points: Array) -> Array:
        """Return by how many deviations success is predicted above even odds."""
        if self._success is None:
            return np.full(len(points), np.inf)
        means, variances = self._success.predict(self._place(points), with_std=True)
        return (means[:, 0] - 0.5) / np.sqrt(variances[:, 0] + 1e-30)

    def has_response(self, points: Array) -> Array:
        """Tell at which points a run is expected to succeed. If at none, all count alike."""
        expected = self.safety(points) > 0
        return expected if expected.any() else np.ones(len(points), dtype=bool)

    def is_safe(self, points: Array, gap: float | None = None) -> Array:
        """Tell which points keep away from failures: by default, the usual gap between runs."""
        if not self._has_failed.any():
            return np.ones(len(points), dtype=bool)
        placed = self._place(points)
        is_apart = nearest(placed, self._runs[self._has_failed])[0] > (
            self._gap if gap is None else gap
        )
        is_nearer_success = ~self._has_failed[nearest(placed, self._runs)[1]]
        return is_apart & is_nearer_success & (self.safety(points) > SAFE_MARGIN)
