"""Fit a design's density to a region, so that exactly n of its points are inside."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from lattice_sampler._runs.constraint import Region
from lattice_sampler._select import select_points
from lattice_sampler._typing import Array

Draw = Callable[[int], Array]
Inside = Callable[[Array], Array]

# Enough feasible probes to know the volume within about 5%.
WANTED_HITS = 400
# Coordinates that may be probed or drawn for a thin region: seconds of work.
MAX_VALUES = 16_000_000
MAX_SLOW_ROWS = 200_000
# A region at least this large is filled for any n, at a bounded cost per point.
AMPLE_SHARE = 0.02
MAX_ATTEMPTS = 6
BISECTIONS = 50
# In many dimensions a lattice's mean distance to a probe is near random points'.
MAX_FILL_RATIO = 1.1
BASELINES = 8
POOL_PER_POINT = 20


def max_rows(region: Region) -> int:
    """Return how many points a thin region may cost."""
    d = max(region.cube.d, 1)
    # Enumeration takes twice as long for every two dimensions from 8 to 16.
    rows = int(MAX_VALUES / d / (2 ** (d / 2 - 4) if 8 < d <= 16 else 1))
    return min(rows, MAX_SLOW_ROWS) if region.is_slow else rows


def probe(
    region: Region, rng: np.random.Generator, wanted: int = WANTED_HITS
) -> tuple[Array, float]:
    """Return random feasible points, and the share of the cube that they stand for."""
    found, hits, tried = [], 0, 0
    while hits < wanted and tried < max_rows(region):
        points = rng.random((min(max(tried, 1024), 1 << 16), region.cube.d))
        found.append(points[region.contains(points)])
        hits, tried = hits + len(found[-1]), tried + len(points)
    if hits == 0:
        raise ValueError(
            f"constraint holds at none of {tried:,} points tried, so its region is empty "
            "or too thin. Tighten bounds around it, or solve an equality for one factor."
        )
    return np.vstack(found), hits / tried


def check_thickness(region: Region, n: int, share: float) -> None:
    """Refuse a region that would need too dense a design."""
    if share < AMPLE_SHARE and n / share > max_rows(region):
        raise ValueError(
            f"constraint leaves about {share:.1g} of the bounds' volume, too thin a region "
            f"for {n} points. Tighten bounds around it, or change variables."
        )


def _zoom_to(points: Array, n: int, inside: Inside, rng: np.random.Generator) -> Array | None:
    """Enlarge a design that has over n points inside, until it has n.

    Each axis grows at its own rate, so that even a row of points parallel to the
    boundary crosses it one point at a time, and bisection finds such a scale.
    """
    d = points.shape[1]
    centre, rates = rng.random(size=(1, d)), rng.uniform(0.9, 1.1, size=(1, d))
    low, high, scale = 1.0, math.inf, 1.3 ** (1 / d)
    for _ in range(BISECTIONS):
        zoomed = centre + (points - centre) * scale**rates
        kept = zoomed[inside(zoomed)]
        if len(kept) == n:
            return kept
        low, high = (scale, high) if len(kept) > n else (low, scale)
        scale = low**2 if math.isinf(high) else (low + high) / 2
        if scale > 1e6:
            break
    return None


def fitted(
    draw: Draw, n: int, inside: Inside, share: float, rng: np.random.Generator
) -> Array | None:
    """Return the n points inside a region of one design that is just dense enough."""
    size = math.ceil((1.05 * n + math.sqrt(n)) / share)
    for _ in range(MAX_ATTEMPTS):
        points = draw(size)
        kept = points[inside(points)]
        if len(kept) == n:
            return kept
        if len(kept) < n:
            size = math.ceil(size * min(1.4, 1.1 * n / max(len(kept), 1)))
        elif (found := _zoom_to(points, n, inside, rng)) is not None:
            return found
    return None


def covers(points: Array, probes: Array, rng: np.random.Generator) -> bool:
    """Tell whether points reach all of a region about as well as random ones would.

    A region thinner than the lattice's spacing can catch its points in a few clumps.
    """
    size = min(len(points), len(probes) // 2)
    if size < 2:
        return True
    shuffles = [rng.permutation(probes) for _ in range(BASELINES)]
    baseline = np.mean([KDTree(rows[:size]).query(rows[size:])[0] for rows in shuffles])
    return bool(KDTree(points).query(probes)[0].mean() <= MAX_FILL_RATIO * baseline)


def thinned(region: Region, n: int, runs: Array, rng: np.random.Generator) -> Array:
    """Return n spread points out of random feasible ones, where no lattice fits."""
    pool = probe(region, rng, max(WANTED_HITS, POOL_PER_POINT * n))[0]
    if len(pool) < 2 * n:
        raise ValueError(
            f"constraint leaves too thin a region for {n} points. "
            "Tighten bounds around it, or change variables."
        )
    return pool[select_points(pool, n, existing=runs)]
