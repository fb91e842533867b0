"""Start a design in a region: pick it from gaps, cut it from a lattice, or thin it."""

import math

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.cut import Window, covers, cut_to, lattice_in
from lattice_sampler._designs.levels import quotas
from lattice_sampler._designs.options import Options
from lattice_sampler._designs.thin import thinned
from lattice_sampler._points.moves.picks import candidate_count, pick_gaps
from lattice_sampler._space.regions.region import Region

# Picking one at a time is quadratic; more points are cut from a lattice instead.
MAX_PICKS = 500
# In more dimensions, random candidates serve as well as a lattice's, and cost far less.
MAX_CANDIDATE_LATTICE = 8
# The clearance around existing runs is at most this many mean spacings.
MAX_CLEARANCE = 0.8

LATTICE_OPTIONS = ["lattice", "rotation"]


def _picked(
    n: int, region: Region, window: Window, runs: Array, untied: list[int], rng: np.random.Generator
) -> Array:
    count = candidate_count(n, region.cube.d)
    if window.m <= MAX_CANDIDATE_LATTICE and window.affords(count, region):
        points = window.place(lattice_in(window, math.ceil(count / window.share), {}, rng))
        # Random points reach the parts of a thin region that lie between the lattice's rows.
        candidates = np.vstack(
            [points[region.contains(points)], region.uniform(2 * n, rng), region.probes]
        )
    else:
        candidates = region.uniform(count, rng, least=2 * n)
    wanted = quotas(region, runs, n, untied, candidates)
    return pick_gaps(candidates, n, region.cube.obstacles(runs), region.cube, wanted)


def _cut_around(
    n: int, region: Region, window: Window, fixed: Array, options: Options
) -> tuple[Array, Array]:
    """Return a lattice design that leaves a ball clear around each fixed row, and probes of it."""
    # The balls leave the new points their share of the volume.
    gaps, total = nearest(region.probes, fixed)[0], n + len(fixed)
    side = 1 if window.sides is None else np.linalg.norm(window.sides[0])
    spacing = side * (window.share / total) ** (1 / window.m)
    crowded = np.quantile(gaps, min(len(fixed) / total, 0.95)) if len(fixed) else 0
    clearance = min(crowded, MAX_CLEARANCE * spacing)

    def feasible(points: Array) -> Array:
        inside = region.contains(points)
        if len(fixed):
            inside[inside] = nearest(points[inside], fixed)[0] >= clearance
        return inside

    window = window._replace(share=window.share * np.mean(gaps >= clearance))
    points = cut_to(window, n, feasible, options.lattice, options.rng)
    return points, region.probes[gaps >= clearance]


def start_design(
    n: int, region: Region, window: Window, runs: Array, untied: list[int], options: Options
) -> Array:
    """Return n feasible points that are spread out, and away from the existing `runs`."""
    rng, fixed = options.rng, region.cube.obstacles(runs)
    if len(runs) and n <= MAX_PICKS:
        options.ignore(LATTICE_OPTIONS, "the points are picked from the gaps between existing runs")
        return _picked(n, region, window, runs, untied, rng)
    if window.m < region.cube.d and not isinstance(options.lattice.get("lattice", ""), str):
        options.ignore(["lattice"], "equalities leave fewer dimensions than the generator has")
    if window.affords(n, region):
        points, probes = _cut_around(n, region, window, fixed, options)
        if len(points) == n and covers(points, probes, rng):
            return points
    options.ignore(LATTICE_OPTIONS, "the region is too thin for a lattice")
    return thinned(region, n, fixed, rng)
