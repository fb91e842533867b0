"""Generator matrices of the classical lattices."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import (
    MAX_LATTICE_DIMENSION,
    check_count,
    check_matrix,
    check_size,
)
from lattice_sampler.lattices._enumeration import coefficients_in_ball
from lattice_sampler.lattices._reduction import integer_span, reduce_basis


def _checkerboard(d: int) -> Array:
    """D_d: the integer points with an even sum."""
    basis = np.eye(d)
    basis[:, -1] += 1
    return basis


def _gosset() -> Array:
    """E_8: the integer points that reduce mod 2 to the extended Hamming code."""
    eye = np.eye(4)
    return np.block([[eye, 1 - eye[::-1]], [0 * eye, 2 * eye]])


def _barnes_wall() -> Array:
    """Λ_16, built on the first-order Reed-Muller code."""
    basis = 2 * np.eye(16)
    basis[:11, 0] += 2
    word = [1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0]
    basis[11:15] = [np.roll(word, turn) for turn in range(4)]
    basis[15] = 1
    return basis


def _coxeter_todd() -> Array:
    """K_12: the Eisenstein points that reduce mod 2 to the hexacode."""
    one, omega = np.eye(2), np.array([[0, 1], [-1, -1]])
    checks = np.kron(1 - np.eye(3), omega) + np.kron(np.eye(3), one)
    words = np.block([[np.eye(6), checks], [np.zeros((6, 6)), 2 * np.eye(6)]])
    return words @ np.kron(np.eye(6), [[1, 0], [-0.5, math.sqrt(3) / 2]])


def _short_dual_vectors(basis: Array, radius_factor: float) -> tuple[Array, Array]:
    """Return dual vectors and their squared lengths, in an order that rounding cannot change."""
    dual = reduce_basis(np.linalg.inv(basis).T)
    radius = radius_factor * np.linalg.norm(dual, axis=1).min()
    vectors = coefficients_in_ball(dual, radius) @ dual
    vectors = np.vstack([vectors, -vectors])
    norms = np.round((vectors**2).sum(axis=1), 9)
    order = np.lexsort([*np.rint(basis @ vectors.T), norms])
    return vectors[order], norms[order]


def _densest_section(basis: Array) -> Array:
    """Return the densest hyperplane: the one normal to a shortest dual vector."""
    normal = _short_dual_vectors(basis, 1)[0][0]
    heights = np.rint(basis @ normal)
    flat = integer_span(np.column_stack([heights, np.eye(len(basis))]))[1:, 1:] @ basis
    return reduce_basis(np.linalg.cholesky(flat @ flat.T))


def _stacked_coxeter_todd() -> Array:
    """K_13: layers of K_12, each over deep holes of the one below."""
    layer = _coxeter_todd()
    # At squared minimum 4, the dual vectors of squared length 8/3 are deep holes.
    depth = 8 / 3
    vectors, norms = _short_dual_vectors(layer, 1.42)
    hole = vectors[np.isclose(norms, depth)][0]
    return np.block([[layer, np.zeros((12, 1))], [hole, math.sqrt(4 - depth)]])


@cache
def _densest(d: int) -> Array:
    """Return a generator matrix, which is cached, so must not be modified."""
    if d == 1:
        return np.ones((1, 1))
    if d in (3, 4, 5):
        return _checkerboard(d)
    if d == 9:
        # D_9 and its translate by a vector that lies in the first eight axes.
        doubled = np.vstack([2 * _checkerboard(9), [1] * 8 + [0]])
        return integer_span(doubled) / 2
    if d == 10:
        # Layers of Λ_9, over a hole of squared depth 5/4 at squared minimum 2.
        hole = [0.5] * 4 + [0] * 4 + [0.5]
        return np.block([[_densest(9), np.zeros((9, 1))], [np.array([*hole, math.sqrt(0.75)])]])
    builders = {8: _gosset, 12: _coxeter_todd, 13: _stacked_coxeter_todd, 16: _barnes_wall}
    return builders[d]() if d in builders else _densest_section(_densest(d + 1))


def densest_packing(d: int) -> NDArray[np.float64]:
    """Return a generator matrix of the densest known lattice packing.

    The lattices are Z, A₂, D₃, D₄, D₅, E₆, E₇, E₈, Λ₉, Λ₁₀, K₁₁, K₁₂, K₁₃, Λ₁₄, Λ₁₅
    and Λ₁₆. For d = 4, 8 and 16 the matrices are the paper's G_DP.

    Parameters
    ----------
    d : int
        Dimension, from 1 to 16.

    Returns
    -------
    ndarray of shape (d, d)
        The rows generate the lattice. Its scale is arbitrary.

    Examples
    --------
    >>> densest_packing(4)
    array([[1., 0., 0., 1.],
           [0., 1., 0., 1.],
           [0., 0., 1., 1.],
           [0., 0., 0., 2.]])
    """
    d = check_count(d, "d", 1)
    if d > MAX_LATTICE_DIMENSION:
        raise ValueError(f"d must be at most {MAX_LATTICE_DIMENSION}, got {d}.")
    return _densest(d).copy()


def thinnest_covering(d: int) -> NDArray[np.float64]:
    """Return the paper's G_TC, a generator matrix of the lattice A_d*.

    It is the thinnest lattice covering up to d = 5. The paper uses it under that
    name up to d = 22, though thinner ones are known from d = 6.

    Parameters
    ----------
    d : int
        Dimension, at least 1.

    Returns
    -------
    ndarray of shape (d, d)
        ``(d + 1 - sqrt(d + 1)) I - J``, where J is all ones.

    Examples
    --------
    >>> thinnest_covering(3)
    array([[ 1., -1., -1.],
           [-1.,  1., -1.],
           [-1., -1.,  1.]])
    """
    d = check_count(d, "d", 1)
    check_size(d, d, "d")
    return (d + 1 - math.sqrt(d + 1)) * np.eye(d) - 1


def interleaved(codewords: ArrayLike) -> NDArray[np.float64]:
    """Return a generator matrix of a standard interleaved lattice.

    Such a lattice lies between 2Z^d and Z^d. It holds the integer points that
    reduce mod 2 to a word of a binary linear code.

    Parameters
    ----------
    codewords : array_like of shape (k, d)
        Zeros and ones: the whole code, or any words that span it.

    Returns
    -------
    ndarray of shape (d, d)

    Examples
    --------
    >>> interleaved([[1, 1, 1]])  # body-centred cubic
    array([[1., 1., 1.],
           [0., 2., 0.],
           [0., 0., 2.]])
    """
    words = check_matrix(codewords, "codewords")
    if not np.isin(words, (0, 1)).all():
        raise ValueError("codewords must hold only zeros and ones.")
    rest = words.astype(bool)
    basis = 2 * np.eye(words.shape[1])
    for column in range(len(basis)):
        if len(rows := np.flatnonzero(rest[:, column])):
            basis[column] = rest[rows[0]]
            rest[rows] ^= rest[rows[0]].copy()
    return basis


def named_lattice(name: str, d: int) -> Array:
    """Return the generator matrix for "densest", "covering" or "integer"."""
    if name == "integer":
        return np.eye(d)
    return densest_packing(d) if name == "densest" else thinnest_covering(d)
