"""How a budget is split into a first design and batches."""

from typing import NamedTuple

from lattice_sampler._learning.acquisition.history import least_to_fit
from lattice_sampler._learning.acquisition.next_batch import MAX_BATCH

# The loop by hand: this share of the runs from "imse", and the rest in so many batches.
DESIGN_SHARE = 0.4
BATCHES = 4
# With `tol`, the budget is only a cap. So the design is that of the usual ten runs a factor,
DESIGN_RUNS_PER_FACTOR = 4
# and each batch adds this share of the runs so far, which bounds how far a stop overshoots.
GROWTH = 0.2
# A goal gains most from single runs. Fits grow costly, so a batch adds this share of the runs
# beyond the first so many.
GOAL_GROWTH = 0.1
GOAL_SINGLE_RUNS = 70


def least_to_adapt(d: int) -> int:
    """Return how many runs must have succeeded before a fit is a better guide than a design."""
    return max(2 * d, least_to_fit(d))


class Schedule(NamedTuple):
    """The plan for n runs of d factors."""

    n: int
    d: int
    has_tol: bool
    has_goal: bool

    @property
    def design_size(self) -> int:
        """How many runs make the first design."""
        if self.has_goal:
            return min(least_to_adapt(self.d), self.n)
        size = round(DESIGN_SHARE * self.n)
        if self.has_tol:
            size = min(size, DESIGN_RUNS_PER_FACTOR * self.d)
        return min(max(size, least_to_fit(self.d)), self.n)

    def batch_size(self, count: int) -> int:
        """Return how many runs to choose next, when `count` of the n are made or chosen."""
        n, first = self.n, self.design_size
        if count < first:
            return min(first - count, MAX_BATCH)
        if self.has_goal:
            return max(int(GOAL_GROWTH * (count - GOAL_SINGLE_RUNS)), 1)
        # What is left is split evenly, so that the last batch is no stub.
        batches = max(round(BATCHES * (n - count) / (n - first)), 1)
        size = -(-(n - count) // batches)
        if self.has_tol:
            size = min(size, max(round(GROWTH * count), 2))
        return min(size, MAX_BATCH)
