"""Keep points off the faces of the cube, where quantile functions are infinite."""

import numpy as np

from lattice_sampler._common.typing import Array

EDGE = 2.0**-53


def to_open_cube(points: Array) -> Array:
    """Clip points in place, by no more than rounding, and return them."""
    return np.clip(points, EDGE, 1 - EDGE, out=points)
