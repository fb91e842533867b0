"""The coordinates in which our process sees the factors."""

import numpy as np
from scipy.special import ndtri

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import LISTED_LEVELS
from lattice_sampler._space.factors.continuous import Distribution
from lattice_sampler._space.regions.cube import Cube

# So many standard deviations of an unbounded factor count as its range.
SCORE_RANGE = 5.0
LEAST_TAIL = 1e-12


def model_inputs(cube: Cube, points: Array) -> Array:
    """Return the cube's features, with the quantile scale of distributions undone.

    A response is smooth in a factor's value, and so is steep in its quantile wherever
    the factor is rare. A bounded factor goes back to its value, and an unbounded one to
    its normal score: the value of a normal, and the log of a log-normal.
    """
    points = points.copy()
    for axis, factor in enumerate(cube.factors):
        u = points[:, axis]
        if isinstance(factor, Distribution) and np.isfinite(factor.high - factor.low):
            points[:, axis] = (factor.from_unit(u) - factor.low) / (factor.high - factor.low)
        elif isinstance(factor, Distribution):
            points[:, axis] = 0.5 + ndtri(u.clip(LEAST_TAIL, 1 - LEAST_TAIL)) / SCORE_RANGE
        elif axis in cube.discrete and not cube.discrete[axis].equal_cells:
            levels = cube.discrete[axis].listed(LISTED_LEVELS)[0]
            places = (levels - levels[0] + 0.5) / (levels[-1] - levels[0] + 1)
            points[:, axis] = np.interp(u, cube.discrete[axis].middle(levels), places)
    return cube.features(points, distance=1.0)
