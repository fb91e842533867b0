"""A goal's batch as it grows, and the objections to a new pick, whatever the goal is."""

import numpy as np

from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History


class Batch:
    """Holds the picks of a batch of n. Each pick counts as a pending run for the later ones.

    Attributes
    ----------
    feasibility : Feasibility
    pending : ndarray
        The runs that had started before, and then the picks so far.
    turns : range
        A number for each pick. They go on from the runs so far, so that a rule whose kinds of pick
        take turns also does so when each batch is a single run.
    """

    def __init__(self, n: int, history: History, feasibility: Feasibility) -> None:
        runs = history.study.runs
        self.feasibility = feasibility
        self.pending = runs[len(history.y) :]
        self.turns = range(len(runs), len(runs) + n)
        self._ended = history.ended_points
        self._has_repeat = False
        self._progress = Progress(f"Picking {n} runs", n)

    def gaps(self, points: Array) -> Array:
        """Return each point's distance from the runs that have ended or are pending."""
        return self.feasibility.gaps(points, np.vstack([self._ended, self.pending]))

    def discounted(self, points: Array, stds: Array) -> Array:
        """Return the standard deviations that will be left once the pending runs have ended."""
        if len(self.pending) == 0:
            return stds
        gaps = self.feasibility.gaps
        to_ended = gaps(points, self._ended)
        shares = np.minimum(to_ended, gaps(points, self.pending)) / to_ended.clip(1e-300)
        return stds * shares[:, None]

    def objections(self, points: Array, least_gap: float) -> Array:
        """Tell which points repeat a run, are likely to fail, or crowd a run, as three columns."""
        gaps = self.gaps(points)
        is_unsafe = ~self.feasibility.failures.is_safe(points, gap=0)
        is_crowded = (gaps < least_gap) | self.feasibility.would_miss_again(points)
        return np.column_stack([gaps == 0, is_unsafe, is_crowded])

    def add(self, point: Array) -> None:
        """Add a pick, which is a matrix of one row."""
        self._has_repeat = bool(self.gaps(point)[0] == 0)
        self.pending = np.vstack([self.pending, point])
        self._progress.advance()

    def finish(self) -> Array:
        """Return the picks, and warn if the space had too few new ones."""
        if self._has_repeat and not self.feasibility.cube.continuous:
            warn("Every feasible combination of levels has been tried, so new runs are repeats.")
        return self.pending[-len(self.turns) :]
