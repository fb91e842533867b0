"""Steps applied to each draw separately: SciPy's optimisers, and clipping."""

import math

import numpy as np
from scipy.spatial import QhullError

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._points import scipy_engine
from lattice_sampler._points.moves.support import (
    cube_singular_bounds,
    repair_by_descent,
    repair_by_swaps,
)

OPTIMIZERS = ("random-cd", "lloyd")
# Above this dimension a Voronoi diagram can be enormous, and Qhull cannot be interrupted.
MAX_VORONOI_DIMENSION = 8
MAX_VORONOI_VERTICES = 10**8
# Each dimension multiplies the Voronoi vertices per point by about this.
VERTEX_GROWTH = 4.5
# About ten seconds of work: in Voronoi vertices, and in differences for a discrepancy.
SLOW_VERTICES = 300_000
SLOW_DIFFERENCES = 4e9
# The distance from 1 to the next double below it.
EPSILON = 2.0**-53


def _applies(n: int, d: int, optimization: str | None) -> bool:
    """Return whether this is one of SciPy's optimisers, with enough points and axes to run."""
    return optimization in OPTIMIZERS and d > 1 and n >= (d + 2 if optimization == "lloyd" else 2)


def check_cost(n: int, d: int, optimization: str | None) -> None:
    """Before any work, refuse an optimiser that would never end, and warn of a slow one."""
    if not _applies(n, d, optimization):
        return
    slow = n * n * d > SLOW_DIFFERENCES
    if optimization == "lloyd":
        # The upper bound theorem gives the order of the largest possible number of vertices.
        bound = math.comb(n - d // 2, d // 2)
        if d > MAX_VORONOI_DIMENSION and bound > MAX_VORONOI_VERTICES:
            raise ValueError(
                f"optimization='lloyd' needs a Voronoi diagram, and that of {n} points in "
                f"{d} dimensions is too large. Use optimization='latin'."
            )
        slow = slow or min(bound, 2 * n * VERTEX_GROWTH ** min(d - 2, 20)) > SLOW_VERTICES
    if slow:
        warn(
            f"optimization={optimization!r} is slow for {n:,} points in {d} dimensions: it may "
            "take minutes or more, without reporting progress. optimization='latin' is quick."
        )


def optimise(points: Array, optimization: str, rng: np.random.Generator) -> Array:
    """Return points after one of SciPy's optimisers."""
    n, d = points.shape
    if not _applies(n, d, optimization):
        return points
    try:
        points = scipy_engine.run_optimizer(points, optimization, rng)
    except QhullError as error:
        raise ValueError(
            f"optimization='lloyd' found no Voronoi diagram of these {n} points: "
            f"{str(error).splitlines()[0]}"
        ) from error
    floors = cube_singular_bounds(n, d)
    return (
        repair_by_descent(points, floors)
        if optimization == "lloyd"
        else repair_by_swaps(points, floors, rng)
    )


def clip_to_open_cube(points: Array) -> Array:
    """Clip points in place to (0, 1), so that quantile functions are finite, and return them."""
    return np.clip(points, EPSILON, 1 - EPSILON, out=points)
