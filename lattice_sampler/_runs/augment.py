"""Place new points in the gaps between existing runs."""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lattice_sampler._runs.constraint import Region
from lattice_sampler._runs.fit import Draw, covers, fitted, max_rows
from lattice_sampler._typing import Array

# Picking one at a time is quadratic; more points are cut from a lattice instead.
MAX_PICKS = 500
MIN_POOL = 8192
POOL_PER_PICK = 30
# A pick may be this much nearer its neighbour than the best, for better projections.
NEAR_BEST = 0.72
# In mean gaps of a margin: keeps ψ finite where values are shared.
SOFTENING = 0.02
# Existing runs whose projections count: with more, no margin has gaps to speak of.
MAX_PROJECTED_RUNS = 1000
# The clearance around existing runs is at most this many mean spacings.
MAX_CLEARANCE = 0.8


def _log_energies(columns: Array, point: Array, softening: float) -> Array:
    """Return the log of each candidate's term of ψ with one point."""
    return -np.log((columns - point[:, None]) ** 2 + softening**2).sum(axis=0)


def _pick(pool: Array, n: int, runs: Array, region: Region, even: list[int]) -> Array:
    """Pick candidates far from all others, and of those the ones with the least ψ."""
    cube, columns = region.cube, pool.T.copy()
    snapped = cube.snapped(pool)
    gaps = KDTree(runs).query(snapped)[0]
    softening = SOFTENING / (n + len(runs))
    energies = np.full(len(pool), -np.inf)
    for run in runs[:: math.ceil(len(runs) / MAX_PROJECTED_RUNS)]:
        energies = np.logaddexp(energies, _log_energies(columns, run, softening))
    factors = {axis: cube.discrete[axis] for axis in even if cube.discrete[axis].equal_cells}
    unused, wanted = np.ones(len(pool), dtype=bool), np.ones(len(pool), dtype=bool)
    picks: list[int] = []
    for _ in range(n):
        fresh = wanted & (gaps > 0)
        reach = np.where(fresh if fresh.any() else unused, gaps, -1)
        near_best = np.flatnonzero(reach >= NEAR_BEST * reach.max())
        pick = int(near_best[energies[near_best].argmin()])
        picks.append(pick)
        unused[pick] = False
        np.minimum(gaps, cdist(snapped[pick, None], snapped)[0], out=gaps)
        energies = np.logaddexp(energies, _log_energies(columns, pool[pick], softening))
        for axis, factor in factors.items():  # A level with its full share is closed.
            level = snapped[:, axis] == snapped[pick, axis]
            if level[picks].sum() >= n / factor.count:
                wanted &= ~level
    return pool[picks]


def augment(
    draw: Draw,
    n: int,
    runs: Array,
    region: Region,
    probed: tuple[Array, float],
    even: list[int],
    rng: np.random.Generator,
) -> Array | None:
    """Return n feasible points around `runs`, even over the levels of axes `even`, or None."""
    probes, share = probed
    if n <= MAX_PICKS:
        size = min(max(MIN_POOL, POOL_PER_PICK * n) / share, max_rows(region))
        pool = draw(math.ceil(size))
        # The probes reach parts of a thin region that lie between the lattice's rows.
        pool = np.vstack([pool[region.contains(pool)], probes])
        if len(pool) >= 2 * n:
            return _pick(pool, n, runs, region, even)

    # Clear a ball around each run, leaving the new points their share of the volume.
    tree, total = KDTree(runs), n + len(runs)
    gaps = tree.query(probes)[0]
    spacing = (share / total) ** (1 / region.cube.d)
    clearance = min(np.quantile(gaps, min(len(runs) / total, 0.95)), MAX_CLEARANCE * spacing)

    def inside(points: Array) -> Array:
        feasible = region.contains(points)
        nearest = tree.query(points[feasible], distance_upper_bound=clearance)[0]
        feasible[feasible] = nearest >= clearance
        return feasible

    points = fitted(draw, n, inside, share * np.mean(gaps >= clearance), rng)
    return points if points is not None and covers(points, probes[gaps >= clearance], rng) else None
