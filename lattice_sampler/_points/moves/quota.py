"""Allocate new runs to the levels of a discrete factor, so that all runs together are balanced."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.discrete import Discrete

# At most this many levels are listed, or four for each run if that is more. Others are sampled.
LISTED_LEVELS = 4096


class Quota(NamedTuple):
    """The minimum and maximum number of new runs at each of the sorted `levels`."""

    levels: Array
    low: Array
    high: Array


def level_positions(levels: Array, index: Array) -> Array:
    """Return the position of each value of `index` in the sorted `levels`, or -1 if absent."""
    found = levels.searchsorted(index).clip(0, len(levels) - 1)
    return np.where(levels[found] == index, found, -1)


def tally(levels: Array, index: Array) -> Array:
    """Return how often each of the sorted `levels` occurs in `index`."""
    found = level_positions(levels, index)
    return np.bincount(found[found >= 0], minlength=len(levels))


def _allocate(shares: Array, counts: Array, n: int) -> Array:
    """Split n into real parts that bring `counts` nearest to proportion with `shares`."""
    order = np.argsort(counts / shares)
    # Water-filling: raise counts / shares to one height, at the levels that lie below it.
    height = ((n + counts[order].cumsum()) / shares[order].cumsum()).min()
    return (height * shares - counts).clip(0)


def even_quota(levels: Array, counts: Array, n: int) -> Quota:
    """Return the quota of equally likely levels, given the `counts` of existing runs."""
    targets = _allocate(np.ones(len(levels)), counts, n)
    return Quota(levels, np.floor(targets + 1e-9).astype(int), np.ceil(targets - 1e-9).astype(int))


def shared_quota(levels: Array, shares: Array, existing: Array, n: int) -> Quota:
    """Return the quota of levels with unequal probabilities, given the existing runs' levels."""
    levels, shares = levels[shares > 0], shares[shares > 0]
    targets = _allocate(shares, tally(levels, existing), n)
    # Rounding the cumulative sum gives runs to a tail in which each level alone would round to 0.
    counts = np.diff(np.floor(targets.cumsum() + 0.5).astype(int), prepend=0)
    return Quota(levels, counts, counts)


def level_quota(factor: Discrete, existing: Array, n: int, proposed: Array) -> Quota:
    """Return the quota of an unconstrained factor. NaN in `existing` is ignored."""
    existing = existing[~np.isnan(existing)].astype(np.int64)
    levels, shares = factor.listed(max(LISTED_LEVELS, 4 * (n + len(existing))))
    if not factor.equal_cells:
        return shared_quota(levels, shares, existing, n)
    levels = np.union1d(levels, proposed)
    return even_quota(levels, tally(levels, existing), n)
