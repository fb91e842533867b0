"""Give each level of a discrete factor its quota of the runs, and spread them within it."""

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

# Labels are traded over all pairs of rows.
MAX_TRADED_ROWS = 1500
TRADING_SWEEPS = 4


def quotas(
    region: Region, runs: Array, n: int, untied: list[int], proposed: Array
) -> dict[int, Quota]:
    """Return the quota of each discrete axis that has one.

    A constrained category or unequal distribution follows its feasible probability. Other
    constrained levels have no quota: even spacing gives them their share.
    """
    wanted = {}
    for axis, factor in region.cube.discrete.items():
        made, index = region.cube.levels(axis, runs), factor.index(proposed[:, axis])
        if axis in untied:
            wanted[axis] = level_quota(factor, made, n, index)
        elif not (factor.ordered and factor.equal_cells):
            levels, hits = np.unique(index, return_counts=True)
            wanted[axis] = shared_quota(levels, hits / hits.sum(), made[~np.isnan(made)], n)
    return wanted


def _counts_near(own: Array, quota: Quota, n: int) -> Array:
    """Return counts within the quota, with its optional runs near where the design has them."""
    optional, extras = np.flatnonzero(quota.high > quota.low), n - quota.low.sum()
    counts, steps = quota.low.copy(), np.arange(extras)
    if extras:
        surplus = np.maximum.accumulate((own - quota.low).cumsum())
        places = optional.searchsorted(surplus.searchsorted(steps + 1))
        # Two extras at one level move apart to its neighbours.
        places = np.maximum.accumulate(places - steps).clip(0, len(optional) - extras) + steps
        counts[optional[places]] += 1
    return counts


def _traded(levels: Array, points: Array, runs: Array, axis: int, region: Region) -> Array:
    """Trade the levels of a category between rows, to spread the rows of each level."""
    cube, n = region.cube, len(points)
    rows = np.vstack([cube.snapped(points), runs])
    features = cube.features(rows)[:, cube.owners != axis]
    if features.shape[1] == 0:
        return levels
    squares = cdist(features[:n], features, "sqeuclidean")
    # Close pairs repel sharply, and pairs close in any one factor mildly.
    typical = (
        np.quantile(squares, min(cube.discrete[axis].count / len(rows) + 1 / len(rows), 1)) + 1e-12
    )
    repulsion = (typical / (squares + typical / 20)) ** (cube.d + 1)
    for column in rows[:, cube.ordered].T:
        repulsion += (1 - np.abs(column[:n, None] - column)).clip(0) ** 2
    np.fill_diagonal(repulsion, 0)
    everyone = np.append(levels, cube.levels(axis, runs))
    loads = repulsion @ (everyone[:, None] == np.arange(cube.discrete[axis].count))
    own = np.arange(n)
    for _ in range(TRADING_SWEEPS):
        for i in range(n):
            gains = (
                loads[i, levels[i]] - loads[i, levels] + loads[own, levels] - loads[:, levels[i]]
            )
            gains = np.where(levels == levels[i], 0, gains + 2 * repulsion[i, :n])
            if gains[j := int(gains.argmax())] > 1e-9:
                change = repulsion[j, :n] - repulsion[i, :n]
                loads[:, levels[i]] += change
                loads[:, levels[j]] -= change
                levels[[i, j]] = levels[[j, i]]
    return levels


def with_levels(points: Array, region: Region, runs: Array, untied: list[int]) -> Array:
    """Return the points with each unconstrained factor's levels at their quotas."""
    cube, n = region.cube, len(points)
    wanted = quotas(region, runs, n, untied, points)
    for axis in untied:
        factor, quota = cube.discrete[axis], wanted[axis]
        levels = factor.index(points[:, axis])
        own = tally(quota.levels, levels)
        if own.sum() < n or (own < quota.low).any() or (own > quota.high).any():
            levels[points[:, axis].argsort()] = quota.levels.repeat(_counts_near(own, quota, n))
        if not factor.ordered and factor.count < n + len(runs) <= MAX_TRADED_ROWS:
            levels = _traded(levels, points, runs, axis, region)
        moved = points.copy()
        moved[:, axis] = factor.middle(levels)
        # An axis was only seen to be unconstrained at the probes.
        points = np.where(region.is_whole or region.contains(moved)[:, None], moved, points)
    return points


def warn_of_empty_levels(points: Array, region: Region, runs: Array, untied: list[int]) -> None:
    """Warn of levels that would have had a run, but for the constraint."""
    cube, total = region.cube, len(points) + len(runs)
    for axis, factor in cube.discrete.items():
        if axis in untied:
            continue
        levels, shares = factor.listed(LISTED_LEVELS)
        reached = np.append(factor.index(points[:, axis]), cube.levels(axis, runs))
        missed = ~np.isin(levels, reached) & (shares * total >= 1 - 1e-9)
        if factor.ordered:  # A rare level between others is no loss, unless it cannot be had.
            known = region.probes if region.rows is None else region.rows
            missed &= ~np.isin(levels, factor.index(known[:, axis]))
        if missed.any():
            shown = factor.values(levels[missed][:10]).tolist()
            warn(
                f"constraint leaves factor {cube.name(axis)} with no run at the levels {shown}, "
                "where it has little or no volume. If such a level fixes another factor, design "
                "without the constraint, and then set that factor in the level's rows."
            )
