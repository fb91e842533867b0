"""Validate a user's generator matrix, and list its points as in the paper's equation (1)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import (
    MAX_LATTICE_DIMENSION,
    check_count,
    check_matrix,
    check_reals,
    check_size,
)
from lattice_sampler.lattices._enumeration import points_in_box
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

# Beyond this, reduction in double precision may return a different lattice.
MAX_CONDITION = 1e10
# The largest density of a line or plane of the lattice, relative to the whole. Enumeration
# slows by about this factor, and the points are clustered.
MAX_DENSITY_RATIO = 100


def check_generator(generator: ArrayLike, name: str) -> Array:
    """Return a copy of a generator matrix, if its lattice can be enumerated."""
    matrix = check_matrix(generator, name).copy()
    d = len(matrix)
    if matrix.shape != (d, d) or d > MAX_LATTICE_DIMENSION:
        raise ValueError(
            f"{name} must be a square matrix with at most {MAX_LATTICE_DIMENSION} "
            f"rows, got shape {matrix.shape}."
        )
    singular_values = np.linalg.svd(matrix, compute_uv=False)
    if singular_values[-1] <= singular_values[0] / MAX_CONDITION:
        raise ValueError(f"{name} is singular or nearly singular: its rows must be independent.")
    heights = np.abs(np.diag(np.linalg.qr(reduce_basis(unit_volume(matrix)).T, mode="r")))
    if np.cumprod(heights).min() < 1 / MAX_DENSITY_RATIO:
        raise ValueError(
            f"{name} is nearly singular: its points lie on lines or planes over "
            f"{MAX_DENSITY_RATIO} times denser than the lattice as a whole."
        )
    return matrix


def wrap(point: Array, basis: Array) -> Array:
    """Move a point by a lattice vector, to near the origin."""
    return point - np.rint(np.linalg.solve(basis.T, point)) @ basis


def lattice_points(G: ArrayLike, R: ArrayLike, n: int, delta: ArrayLike) -> NDArray[np.float64]:
    """Return the paper's D(G, R, n, δ): a rotated, shifted lattice in the unit cube.

    The points are ``(a @ G @ R + delta) / (n * abs(det(G))) ** (1 / d)`` for integer
    vectors a. There are about n of them, and exactly n for some shifts.

    Parameters
    ----------
    G : array_like of shape (d, d)
        Generator matrix, with d at most 16.
    R : array_like of shape (d, d)
        Orthogonal matrix.
    n : int
        Density, in points per unit volume.
    delta : array_like of shape (d,)
        Shift, added after rotating. To shift first, as the paper's worked example
        does, pass ``delta @ R``.

    Returns
    -------
    ndarray of shape (about n, d)
        Sorted by rows. Points on the faces of the cube are included.

    Examples
    --------
    >>> import numpy as np
    >>> lattice_points(np.eye(2), np.eye(2), 4, [0.5, 0.5])
    array([[0.25, 0.25],
           [0.25, 0.75],
           [0.75, 0.25],
           [0.75, 0.75]])
    """
    generator = check_generator(G, "G")
    d = len(generator)
    rotation = check_matrix(R, "R")
    # The tolerance admits a matrix printed to three decimals.
    if rotation.shape != (d, d) or not np.allclose(rotation @ rotation.T, np.eye(d), atol=5e-3):
        raise ValueError(f"R must be an orthogonal matrix of shape {(d, d)}.")
    n = check_count(n, "n", 1)
    check_size(n, d, "n")
    shift = check_reals(delta, "delta")
    if shift.shape != (d,) or not np.isfinite(shift).all():
        raise ValueError(f"delta must be {d} finite numbers, got {shift.tolist()}.")

    side = np.exp((np.log(n) + np.linalg.slogdet(generator)[1]) / d)
    basis = reduce_basis(generator @ rotation) / side
    # A slightly larger cube keeps the points that rounding puts just outside.
    margin = 1e-12
    grown = 1 + 2 * margin
    points = points_in_box(basis / grown, (wrap(shift / side, basis) + margin) / grown)
    points = np.clip(points * grown - margin, 0, 1)
    return points[np.lexsort(points.round(10).T[::-1])]
