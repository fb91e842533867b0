"""Apply `optimization` to a design in a region, and make it support simple models."""

import numpy as np
from scipy.linalg import qr

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._designs.options import Options
from lattice_sampler._points.moves.optimisers import DESCENTS
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._points.moves.support import cube_floors, nudged, region_floors, swapped
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._points.sequences.latin import by_rank
from lattice_sampler._space.regions.region import Region


def _latin(points: Array, region: Region, fixed: Array, rng: np.random.Generator) -> Array:
    """Make each continuous column Latin, where the region allows it."""
    n, axes = len(points), region.cube.continuous
    ranked, points, stuck = by_rank(points, (np.arange(n) + 0.5) / n, 1), points.copy(), []
    for axis in axes:
        moved = points.copy()
        moved[:, axis] = ranked[:, axis]
        if region.is_whole or region.contains(moved).all():
            points = moved
        else:
            stuck.append(region.cube.name(axis))
    if stuck:
        warn(
            f"optimization='latin' cannot act on the factors {', '.join(stuck)}: "
            "constraint leaves no room for one run in each of their cells."
        )
    elif region.is_whole:
        points[:, axes] = refine(points[:, axes], fixed[:, axes], rng)
    return points


def improved(
    points: Array, region: Region, runs: Array, untied: list[int], options: Options
) -> Array:
    """Return the points after the optimisation asked for, or warn that it cannot act."""
    name, fixed = options.optimization, region.cube.obstacles(runs)
    if name == "latin":
        return _latin(points, region, fixed, options.rng)
    problem = placement_problem(region, fixed, len(points), untied)
    if name in DESCENTS and problem.axes:
        return DESCENTS[name](points, problem, options.rng)
    cause = "no factor can move" if name in DESCENTS else "it knows no constraint or existing run"
    options.ignore(["optimization"], cause)
    return points


def _within_cells(pull_back: PullBack, points: Array) -> PullBack:
    """Keep steps within the cells of a Latin hypercube."""
    reach = 0.49 / len(points)
    return lambda before, after: pull_back(before, after.clip(points - reach, points + reach))


def supported(points: Array, region: Region, runs: Array, options: Options) -> Array:
    """Return the points, fit with the existing runs for models in the continuous factors."""
    axes, n, rng = region.cube.continuous, len(points) + len(runs), options.rng
    if region.ties and region.ties.is_flat and axes:
        # An equality makes one factor a function of the others, and no model can hold it.
        probes = region.probes[:, axes]
        triangle, order = qr(probes - probes.mean(axis=0), mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        axes = sorted(axes[k] for k in order[: (sizes > 1e-7 * np.sqrt(len(probes))).sum()])
    if options.lattice.get("rotation") == "magic" or not (floors := cube_floors(n, len(axes))):
        return points
    if region.is_whole and not len(runs) and options.optimization in ("latin", "random-cd"):
        points[:, axes] = swapped(points[:, axes], floors, rng)
        return points
    if not region.is_whole:
        floors = region_floors(n, region.probes[:, axes], options.optimization in DESCENTS, rng)
    pull_back = placement_problem(region, runs, len(points), []).pull_back(len(points), rng)
    if options.optimization == "latin":
        return nudged(points, floors, _within_cells(pull_back, points), runs, axes)
    # A spare would bring its own levels, and may be too near a face for an optimised design.
    spares = None if region.cube.discrete or options.optimization else region.probes
    return nudged(points, floors, pull_back, runs, axes, spares)
