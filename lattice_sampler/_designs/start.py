"""Make the initial design in a region.

Beside existing runs, a small design is picked from the gaps between them. Otherwise it is cut
from a lattice or, if the region is too thin for that, thinned from uniform points.
"""

import math
from collections.abc import Iterator

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.cut import Box, covers, lattice_cuts, lattice_in
from lattice_sampler._designs.levels import quotas
from lattice_sampler._designs.options import LATTICE_OPTIONS, Options
from lattice_sampler._designs.thin import MAX_EXCHANGED, ks_tolerance, thin_uniform_points
from lattice_sampler._points.moves.picks import candidate_count, pick_gaps
from lattice_sampler._space.regions.region import THIN_SHARE, Region

# Picking points one at a time is quadratic, so more than this many are cut from a lattice.
MAX_PICKS = 500
# In more dimensions than this, random candidates are as good as a lattice's, and far cheaper.
MAX_CANDIDATE_DIMENSION = 8
# The radius kept clear around existing runs is at most this many mean spacings.
MAX_CLEARANCE = 0.8
# The uniform points to which the marginals of a cut are compared, at most.
MAX_REFERENCE_ROWS = 40_000


def _pick_from_gaps(
    n: int,
    region: Region,
    box: Box,
    runs: Array,
    unconstrained: list[int],
    rng: np.random.Generator,
) -> Array:
    count = candidate_count(n, region.cube.d)
    if box.dimension <= MAX_CANDIDATE_DIMENSION and box.is_affordable(count, region):
        points = box.to_cube(lattice_in(box, math.ceil(count / box.share), {}, rng))
        # Random points reach the parts of a thin region that lie between the lattice's rows.
        candidates = np.vstack(
            [points[region.contains(points)], region.uniform(2 * n, rng), region.probes]
        )
    else:
        candidates = region.uniform(count, rng, least=2 * n)
    wanted = quotas(region, runs, n, unconstrained, candidates)
    return pick_gaps(candidates, n, region.cube.obstacles(runs), region.cube, wanted)


def _ks_distance(points: Array, reference: Array) -> float:
    """Return the largest Kolmogorov-Smirnov distance of any column from the sorted reference."""
    pairs = zip(reference.T, np.sort(points, axis=0).T, strict=True)
    cdf = np.array([known.searchsorted(x) for known, x in pairs]) / len(reference)
    n = len(points)
    return float(np.abs(cdf - (np.arange(n) + 0.5) / n).max() + 0.5 / n)


def _most_uniform(
    cuts: Iterator[Array], n: int, region: Region, strict: bool, rng: np.random.Generator
) -> Array | None:
    """Return the first cut whose marginals are close to uniform.

    A layer of the lattice that lies along a face of the region makes a cut lopsided. If every
    cut is, return the best one or, if `strict`, None.
    """
    axes, reference = region.cube.continuous, region.probes
    if region.linear_region and len(reference) < 20 * n and 4 * n <= MAX_REFERENCE_ROWS:
        reference = region.uniform(min(20 * n, MAX_REFERENCE_ROWS), rng)
    # An axis that an equality holds constant has no distribution to compare.
    axes = [axis for axis in axes if np.ptp(reference[:, axis]) > 1e-9]
    if not axes or region.is_slow or len(reference) < 4 * n:
        return next(cuts, None)
    reference = np.sort(reference[:, axes], axis=0)
    tolerance = ks_tolerance(n * len(reference) / (n + len(reference)), len(axes))
    best, lowest = None, math.inf
    for points in cuts:
        if (distance := _ks_distance(points[:, axes], reference)) < lowest:
            best, lowest = points, distance
        if lowest <= tolerance:
            return best
    return None if strict else best


def _cut_lattice(n: int, region: Region, box: Box, fixed: Array, options: Options) -> Array | None:
    """Return n lattice points outside a ball around each fixed row, or None if none will do."""
    rng, probes = options.rng, region.probes
    if len(fixed) == 0:
        cuts = lattice_cuts(box, n, region.contains, options.lattice, rng)
        # A few lattice points in a very thin polytope are hardly farther apart than thinned ones.
        thin = region.linear_region is not None and box.share < THIN_SHARE and n <= MAX_EXCHANGED
        points = _most_uniform(cuts, n, region, thin and not options.lattice, rng)
    else:
        # The balls are sized to leave the new points their share of the volume.
        gaps, total = nearest(probes, fixed)[0], n + len(fixed)
        side = 1 if box.sides is None else np.linalg.norm(box.sides[0])
        spacing = side * (box.share / total) ** (1 / box.dimension)
        clearance = min(np.quantile(gaps, min(len(fixed) / total, 0.95)), MAX_CLEARANCE * spacing)

        def feasible(points: Array) -> Array:
            inside = region.contains(points)
            inside[inside] = nearest(points[inside], fixed)[0] >= clearance
            return inside

        box = box._replace(share=box.share * np.mean(gaps >= clearance))
        points = next(lattice_cuts(box, n, feasible, options.lattice, rng), None)
        probes = probes[gaps >= clearance]
    return points if points is not None and covers(points, probes, rng) else None


def initial_design(
    n: int, region: Region, box: Box, runs: Array, unconstrained: list[int], options: Options
) -> Array:
    """Return n feasible points that are spread out, and away from the existing `runs`."""
    rng, fixed = options.rng, region.cube.obstacles(runs)
    if len(runs) and n <= MAX_PICKS:
        options.ignore(LATTICE_OPTIONS, "the points are picked from the gaps between existing runs")
        return _pick_from_gaps(n, region, box, runs, unconstrained, rng)
    if box.dimension < region.cube.d and not isinstance(options.lattice.get("lattice", ""), str):
        options.ignore(["lattice"], "equalities leave fewer dimensions than the generator has")
    points = _cut_lattice(n, region, box, fixed, options) if box.is_affordable(n, region) else None
    if points is None:
        options.ignore(LATTICE_OPTIONS, "the region is too thin for a lattice")
        return thin_uniform_points(region, n, fixed, rng)
    return points
