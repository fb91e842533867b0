"""How a budget is split into a first design and batches."""

from lattice_sampler._learning.batches.batch import MAX_BATCH
from lattice_sampler._learning.batches.evidence import least_to_fit

# The loop by hand: this share of the runs from "imse", and the rest in so many batches.
DESIGN_SHARE = 0.4
BATCHES = 4
# With `tol`, the budget is only a cap. So the design is that of the usual ten runs a factor,
DESIGN_RUNS_PER_FACTOR = 4
# and each batch adds this share of the runs so far, which bounds how far a stop overshoots.
GROWTH = 0.2


def least_to_adapt(d: int) -> int:
    """Return how many runs must have succeeded before a fit is a better guide than "imse"."""
    return max(2 * d, least_to_fit(d))


def design_size(n: int, d: int, has_tol: bool) -> int:
    """Return how many of n runs make the first design."""
    size = round(DESIGN_SHARE * n)
    if has_tol:
        size = min(size, DESIGN_RUNS_PER_FACTOR * d)
    return min(max(size, least_to_fit(d)), n)


def batch_size(count: int, n: int, d: int, has_tol: bool) -> int:
    """Return how many runs to choose next, when `count` of the n are made or chosen."""
    first = design_size(n, d, has_tol)
    if count < first:
        return min(first - count, MAX_BATCH)
    # What is left is split evenly, so that the last batch is no stub.
    batches = max(round(BATCHES * (n - count) / (n - first)), 1)
    size = -(-(n - count) // batches)
    return min(size, max(round(GROWTH * count), 2) if has_tol else size, MAX_BATCH)
