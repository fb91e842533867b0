"""Balance the levels of discrete factors, and spread out the runs that share a level."""

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import (
    LISTED_LEVELS,
    Quota,
    level_quota,
    shared_quota,
    tally,
)
from lattice_sampler._space.regions.region import Region

# Swapping levels compares all pairs of rows, so larger designs go without it.
MAX_SWAPPED_ROWS = 1500
SWAP_SWEEPS = 4


def quotas(
    region: Region, runs: Array, n: int, unconstrained: list[int], proposed: Array
) -> dict[int, Quota]:
    """Return the least and the most new runs for each level, by discrete axis.

    Under a constraint, the levels of a category or of a non-uniform distribution get runs in
    proportion to their counts in `proposed`. Constrained levels that are ordered and equally
    likely need no quota, since evenly spaced points already give each its share.
    """
    wanted = {}
    for axis, factor in region.cube.discrete.items():
        existing, index = region.cube.levels(axis, runs), factor.index(proposed[:, axis])
        if axis in unconstrained:
            wanted[axis] = level_quota(factor, existing, n, index)
        elif not (factor.ordered and factor.equal_cells):
            levels, hits = np.unique(index, return_counts=True)
            wanted[axis] = shared_quota(levels, hits / hits.sum(), existing[~np.isnan(existing)], n)
    return wanted


def _counts_near(counts_now: Array, quota: Quota, n: int) -> Array:
    """Return counts that meet the quota and sum to n, as close as it allows to `counts_now`."""
    optional, extras = np.flatnonzero(quota.high > quota.low), n - quota.low.sum()
    counts, steps = quota.low.copy(), np.arange(extras)
    if extras:
        surplus = np.maximum.accumulate((counts_now - quota.low).cumsum())
        places = optional.searchsorted(surplus.searchsorted(steps + 1))
        # A level can take only one extra run, so a second goes to its neighbour.
        places = np.maximum.accumulate(places - steps).clip(0, len(optional) - extras) + steps
        counts[optional[places]] += 1
    return counts


def _swap_levels(levels: Array, points: Array, runs: Array, axis: int, region: Region) -> Array:
    """Swap the levels of a category between rows, to spread out the rows of each level."""
    cube, n = region.cube, len(points)
    rows = np.vstack([cube.snapped(points), runs])
    features = cube.features(rows)[:, cube.owners != axis]
    if features.shape[1] == 0:
        return levels
    squares = cdist(features[:n], features, "sqeuclidean")
    # Two rows at one level cost much if they are close, and a little if close in one factor.
    typical = (
        np.quantile(squares, min(cube.discrete[axis].count / len(rows) + 1 / len(rows), 1)) + 1e-12
    )
    repulsion = (typical / (squares + typical / 20)) ** (cube.d + 1)
    for column in rows[:, cube.ordered].T:
        repulsion += (1 - np.abs(column[:n, None] - column)).clip(0) ** 2
    np.fill_diagonal(repulsion, 0)
    all_levels = np.append(levels, cube.levels(axis, runs))
    # energies[i, k] is what row i would cost at level k.
    energies = repulsion @ (all_levels[:, None] == np.arange(cube.discrete[axis].count))
    each = np.arange(n)
    for _ in range(SWAP_SWEEPS):
        for i in range(n):
            gains = (
                energies[i, levels[i]]
                - energies[i, levels]
                + energies[each, levels]
                - energies[:, levels[i]]
            )
            gains = np.where(levels == levels[i], 0, gains + 2 * repulsion[i, :n])
            if gains[j := int(gains.argmax())] > 1e-9:
                change = repulsion[j, :n] - repulsion[i, :n]
                energies[:, levels[i]] += change
                energies[:, levels[j]] -= change
                levels[[i, j]] = levels[[j, i]]
    return levels


def balance_levels(points: Array, region: Region, runs: Array, unconstrained: list[int]) -> Array:
    """Return the points with the levels of each unconstrained factor meeting their quotas."""
    cube, n = region.cube, len(points)
    wanted = quotas(region, runs, n, unconstrained, points)
    for axis in unconstrained:
        factor, quota = cube.discrete[axis], wanted[axis]
        levels = factor.index(points[:, axis])
        counts = tally(quota.levels, levels)
        if counts.sum() < n or (counts < quota.low).any() or (counts > quota.high).any():
            levels[points[:, axis].argsort()] = quota.levels.repeat(_counts_near(counts, quota, n))
        if not factor.ordered and factor.count < n + len(runs) <= MAX_SWAPPED_ROWS:
            levels = _swap_levels(levels, points, runs, axis, region)
        moved = points.copy()
        moved[:, axis] = factor.middle(levels)
        # The axis was judged unconstrained from a sample, so the moved points are checked.
        points = np.where(region.is_whole or region.contains(moved)[:, None], moved, points)
    return points


def warn_of_empty_levels(
    points: Array, region: Region, runs: Array, unconstrained: list[int]
) -> None:
    """Warn of levels that would have had a run, but for the constraint."""
    cube, total = region.cube, len(points) + len(runs)
    for axis, factor in cube.discrete.items():
        if axis in unconstrained:
            continue
        levels, shares = factor.listed(LISTED_LEVELS)
        reached = np.append(factor.index(points[:, axis]), cube.levels(axis, runs))
        missed = ~np.isin(levels, reached) & (shares * total >= 1 - 1e-9)
        if factor.ordered:  # A skipped level matters only if it is infeasible.
            known = region.probes if region.rows is None else region.rows
            missed &= ~np.isin(levels, factor.index(known[:, axis]))
        if missed.any():
            shown = factor.values(levels[missed][:10]).tolist()
            warn(
                f"constraint leaves factor {cube.name(axis)} with no run at the levels {shown}, "
                "where it has little or no volume. If such a level fixes another factor, design "
                "without the constraint, and then set that factor in the level's rows."
            )
