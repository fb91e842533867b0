"""How many new runs each level is due. This is the one rule of balance."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.discrete import Discrete

# A factor with more levels than this, and than four for each run, is sampled, not listed.
LISTED_LEVELS = 4096


class Quota(NamedTuple):
    """The least and the most new runs for each of some levels, in rising order."""

    levels: Array
    low: Array
    high: Array


def places(levels: Array, index: Array) -> Array:
    """Return where each of `index` is among some rising levels, or -1."""
    found = levels.searchsorted(index).clip(0, len(levels) - 1)
    return np.where(levels[found] == index, found, -1)


def tally(levels: Array, index: Array) -> Array:
    """Return how often each of some rising levels occurs in `index`."""
    found = places(levels, index)
    return np.bincount(found[found >= 0], minlength=len(levels))


def due(shares: Array, made: Array, n: int) -> Array:
    """Return real numbers that sum to n, and top `made` up toward the `shares`."""
    order = np.argsort(made / shares)
    # Each prefix of the neediest levels would fill to its own height: the lowest holds.
    height = ((n + made[order].cumsum()) / shares[order].cumsum()).min()
    return (height * shares - made).clip(0)


def even_quota(levels: Array, made: Array, n: int) -> Quota:
    """Return the quota of equally likely levels: the least used come first."""
    wanted = due(np.ones(len(levels)), made, n)
    return Quota(levels, np.floor(wanted + 1e-9).astype(int), np.ceil(wanted - 1e-9).astype(int))


def shared_quota(levels: Array, shares: Array, existing: Array, n: int) -> Quota:
    """Return the quota of levels with their own shares, given the existing runs' levels."""
    levels, shares = levels[shares > 0], shares[shares > 0]
    wanted = due(shares, tally(levels, existing), n)
    # Rounding the running total keeps the tails, where no one level is due half a run.
    counts = np.diff(np.floor(wanted.cumsum() + 0.5).astype(int), prepend=0)
    return Quota(levels, counts, counts)


def level_quota(factor: Discrete, existing: Array, n: int, proposed: Array) -> Quota:
    """Return the quota of an unconstrained factor. NaN in `existing` is at no level."""
    existing = existing[~np.isnan(existing)].astype(np.int64)
    levels, shares = factor.listed(max(LISTED_LEVELS, 4 * (n + len(existing))))
    if not factor.equal_cells:
        return shared_quota(levels, shares, existing, n)
    levels = np.union1d(levels, proposed)
    return even_quota(levels, tally(levels, existing), n)
