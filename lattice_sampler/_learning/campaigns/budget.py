"""How the budget of a call of `run` is split into an initial design and batches."""

from typing import Any, NamedTuple

from lattice_sampler._learning.acquisition.history import least_to_fit
from lattice_sampler._learning.acquisition.next_batch import MAX_BATCH

# The initial design takes this share of the runs, and the rest come in so many batches.
DESIGN_SHARE = 0.4
BATCHES = 4
# With `tol`, the budget is only a cap, so the design is that of the usual ten runs per factor.
DESIGN_RUNS_PER_FACTOR = 4
# Each batch then adds this share of the runs so far, which bounds how far a stop overshoots.
GROWTH = 0.2
# A goal gains most from single runs. Fits grow costly, so a batch adds this share of the runs
# beyond the first so many.
GOAL_GROWTH = 0.1
GOAL_SINGLE_RUNS = 70


def least_to_adapt(d: int, axial_size: int) -> int:
    """Return how many runs must have succeeded before a model chooses better than a design."""
    return axial_size or max(2 * d, least_to_fit(d))


class Budget(NamedTuple):
    """The plan for n runs of d factors."""

    n: int
    d: int
    tol: Any
    has_goal: bool
    axial_size: int = 0  # That of an axial first design, or 0 for a space-filling one.

    @property
    def design_size(self) -> int:
        """How many runs make the initial design."""
        if self.has_goal:
            return min(least_to_adapt(self.d, self.axial_size), self.n)
        size = round(DESIGN_SHARE * self.n)
        if self.tol is not None:
            size = min(size, DESIGN_RUNS_PER_FACTOR * self.d)
        return min(max(size, least_to_fit(self.d)), self.n)

    def batch_size(self, count: int, least: int = 1) -> int:
        """Return how many runs to choose after the first `count`. Idle workers need `least`."""
        left = self.n - count
        if count == 0 and self.axial_size:
            size = 1  # If the middle fails, the runs around it would fail too.
        elif count < self.design_size:
            size = self.design_size - count
        elif self.has_goal:
            size = max(int(GOAL_GROWTH * (count - GOAL_SINGLE_RUNS)), 1)
        else:
            # What is left is split evenly, so that the last batch is not a tiny one.
            batches = max(round(BATCHES * left / (self.n - self.design_size)), 1)
            size = -(-left // batches)
            if self.tol is not None:
                size = min(size, max(round(GROWTH * count), 2))
        return min(max(size, least), left, MAX_BATCH)
