"""Apply `optimization` to a design in a region, and keep simple models well conditioned."""

import math

import numpy as np
from scipy.linalg import qr

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._designs.options import Options
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._points.moves.support import (
    cube_singular_bounds,
    region_singular_bounds,
    repair_by_descent,
    repair_by_swaps,
)
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._points.sequences.optimised import GRADIENT_OPTIMISERS
from lattice_sampler._points.sequences.strata import by_rank, centres, free_intervals, wave
from lattice_sampler._space.regions.region import Region

# Conditioning raises a model matrix's least singular value to a floor. If that leaves less than
# this share of the design's separation, the floor is lowered.
MIN_KEPT_SEPARATION = 0.9
# It is then multiplied by this, which leaves it just above the documented guarantee.
RELAXED_FLOOR = 0.6
# Conditioning stops this share of a cell short of its edge, which rounding could cross.
CELL_MARGIN = 0.01


def _within_bounds(values: Array) -> Array:
    return values[(values >= 0) & (values <= 1)]


def _latin_values(n: int, taken: Array, options: Options) -> list[Array]:
    """Return the sets of values that would make a column Latin, with the preferred one first."""
    if options.strength is None:
        return [centres(n)]
    low, high = free_intervals(n, _within_bounds(taken), options.rng)
    is_centred = not options.sampler.scramble or options.optimization == "latin"
    offsets = 0.5 if is_centred else wave(np.arange(n), options.rng.random(1))
    # A constraint may exclude the outer part of a cell, and still allow its centre.
    return [(low + offsets * (high - low))[:, None], centres(n)]


def _latin(points: Array, region: Region, runs: Array, options: Options) -> Array:
    """Make each continuous column Latin, where the region allows it."""
    axes, points, stuck = region.cube.continuous, points.copy(), []
    for axis in axes:
        for values in _latin_values(len(points), runs[:, axis], options):
            moved = points.copy()
            moved[:, [axis]] = by_rank(points[:, [axis]], values, 1)
            if region.is_whole or region.contains(moved).all():
                points = moved
                break
        else:
            stuck.append(region.cube.name(axis))
    if stuck:
        warn(
            f"optimization='latin' cannot act on the factors {', '.join(stuck)}: "
            "constraint leaves no room for one run in each of their cells."
        )
    elif region.is_whole:
        points[:, axes] = refine(points[:, axes], region.cube.obstacles(runs)[:, axes], options.rng)
    return points


def optimise(
    points: Array, region: Region, runs: Array, unconstrained: list[int], options: Options
) -> Array:
    """Apply `optimization` and `strength` to the points, or warn that they cannot be applied."""
    name, fixed = options.optimization, region.cube.obstacles(runs)
    if options.strength == 2:
        warn(
            "strength=2 acts like strength=1 here: existing runs or a constraint leave no room "
            "for an orthogonal array."
        )
    if options.is_latin:
        if name != "latin":
            options.ignore(["optimization"], "it supports no constraint or existing run")
        return _latin(points, region, runs, options)
    problem = placement_problem(region, fixed, len(points), unconstrained)
    if name in GRADIENT_OPTIMISERS and problem.axes:
        return GRADIENT_OPTIMISERS[name](points, problem, options.rng)
    cause = (
        "no factor can move"
        if name in GRADIENT_OPTIMISERS
        else "it supports no constraint or existing run"
    )
    options.ignore(["optimization"], cause)
    return points


def _within_cells(pull_back: PullBack, points: Array, counts: list[Array | int]) -> PullBack:
    """Return a pull-back that also keeps each value in its cell, for each count of equal cells."""
    low, high = np.zeros_like(points), np.ones_like(points)
    for count in counts:
        cells = np.floor(points * count)
        low = np.maximum(low, (cells + CELL_MARGIN) / count)
        high = np.minimum(high, (cells + 1 - CELL_MARGIN) / count)
    low, high = np.minimum(low, points), np.maximum(high, points)
    return lambda before, after: pull_back(before, after.clip(low, high))


def _independent_axes(region: Region) -> list[int]:
    """Return the continuous axes, without those that equalities make functions of the others."""
    axes = region.cube.continuous
    if not (region.has_equalities and axes):
        return axes
    probes = region.probes[:, axes]
    triangle, order = qr(probes - probes.mean(axis=0), mode="r", pivoting=True)
    rank = (np.abs(triangle.diagonal()) > 1e-7 * np.sqrt(len(probes))).sum()
    return sorted(axes[k] for k in order[:rank])


def _separation(points: Array) -> float:
    return float(nearest(points)[0].min())


def ensure_model_support(points: Array, region: Region, runs: Array, options: Options) -> Array:
    """Move the points, if needed, until linear and quadratic models are well conditioned.

    The models are in the continuous factors, and the existing runs count among their rows.
    """
    axes, n, rng = _independent_axes(region), len(points) + len(runs), options.rng
    if options.lattice.get("rotation") == "magic" or not (
        floors := cube_singular_bounds(n, len(axes))
    ):
        return points
    keeps_columns = options.is_latin or options.optimization == "random-cd"
    if region.is_whole and not len(runs) and keeps_columns:
        strata = math.isqrt(n) if options.strength == 2 else 1
        points[:, axes] = repair_by_swaps(points[:, axes], floors, rng, strata)
        return points
    if not region.is_whole:
        # Large moves would undo an optimisation. Under an equality, they would also distort
        # the one factor that is left out of the model, which takes up every move of the others.
        small_moves = options.optimization in GRADIENT_OPTIMISERS or region.has_equalities
        floors = region_singular_bounds(n, region.probes[:, axes], small_moves, rng)
    pull_back = placement_problem(region, runs, len(points), []).pull_back(len(points), rng)
    if options.is_latin:
        counts: list[Array | int] = [len(points)]
        if options.strength is not None:
            counts.append(len(points) + np.array([len(_within_bounds(x)) for x in runs.T]))
        pull_back = _within_cells(pull_back, points, counts)
        return repair_by_descent(points, floors, pull_back, runs, axes)
    # A replacement point would bring its own levels, or be too near a face for an optimised design.
    spares = None if region.cube.discrete or options.optimization else region.probes
    moved = repair_by_descent(points, floors, pull_back, runs, axes, spares)
    if not region.is_whole and _separation(moved) < MIN_KEPT_SEPARATION * _separation(points):
        floors = {model: RELAXED_FLOOR * floor for model, floor in floors.items()}
        moved = repair_by_descent(points, floors, pull_back, runs, axes, spares)
    return moved
