"""The paper's magic rotations, for lattices in 2, 4, 8 and 16 dimensions."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import check_reals
from lattice_sampler.lattices._generators import thinnest_covering

# The paper's Table 1, as (v11, v12, v21, v22). No simple search gives this list.
TABLE_1 = {
    2: [
        (1, 1, 3, 2), (3, 1, 11, 8), (7, 6, 11, 7), (1, 1, 17, 12), (11, 6, 17, 13),
        (9, 8, 17, 11), (4, 1, 18, 13), (7, 3, 19, 14), (3, 4, 19, 13), (13, 11, 19, 12),
    ],
    5: [
        (1, 1, 3, 1), (1, 1, 7, 3), (6, 1, 7, 4), (7, 1, 9, 5), (8, 1, 11, 6),
        (11, 2, 12, 7), (10, 1, 15, 8), (13, 2, 16, 9), (11, 1, 17, 9), (16, 3, 17, 10),
    ],
}  # fmt: skip
# The paper's q for each successive factor of a rotation.
RADICANDS = (2, 5, 13, 17)
CHOICES_PER_RADICAND = 10
# A generator with larger denominators counts as irrational.
MAX_DENOMINATOR = 1000
# Each factor doubles the dimension, so this allows a 4096 by 4096 matrix.
MAX_FACTORS = 12


def _plane_rotation(V: Array, q: int) -> Array:
    """Return the paper's R₁(V, q)."""
    columns = V.astype(float) @ np.array([[1, 1], [-math.sqrt(q), math.sqrt(q)]])
    return columns / np.linalg.norm(columns, axis=0)


def _tensor_rotation(Vs: Sequence[Array], qs: Sequence[int]) -> Array:
    """Return the Kronecker product of plane rotations, with the first one innermost."""
    return reduce(np.kron, reversed(list(map(_plane_rotation, Vs, qs))))


def _covering_matrix_has_full_rank(V1: Array, V2: Array) -> bool:
    """Return whether the matrix B̄₄ of Theorem 2 has full rank."""
    V1, V2, ones = V1.astype(float), V2.astype(float), np.ones((2, 2))
    barred = V1[:, ::-1] * [5, 1]
    matrix = np.kron(V2, 5 * V1 - barred) - np.kron(ones @ V2, ones @ V1)
    return bool(np.linalg.matrix_rank(matrix) == 4)


def _check_naturals(values: ArrayLike, name: str) -> Array:
    """Return positive integers as Python ints, whose products cannot overflow."""
    array = check_reals(values, name)
    if not ((array >= 1) & (array < 2**53) & (array == np.floor(array))).all():
        raise ValueError(f"{name} must hold positive integers, got {array.tolist()}.")
    return array.astype(np.int64).astype(object)


def magic_rotation(Vs: ArrayLike, qs: ArrayLike, *, covering: bool = False) -> NDArray[np.float64]:
    """Return the paper's rotation R_z = R₁(V_z, q_z) ⊗ ... ⊗ R₁(V₁, q₁).

    By Theorem 1 and Corollary 1, it keeps every projection of Z^d well separated,
    and so of every sublattice, for d = 2^z.

    Parameters
    ----------
    Vs : array_like of shape (z, 2, 2)
        Full-rank matrices of positive integers, with v₁₁² + v₂₁² = q (v₁₂² + v₂₂²).
    qs : array_like of shape (z,)
        Positive integers, of which no subset has a perfect square as its product.
    covering : bool, default False
        Also require the conditions of Theorem 2, for ``thinnest_covering(4)``.

    Returns
    -------
    ndarray of shape (2**z, 2**z)

    Raises
    ------
    ValueError
        If a condition fails. The message says which.

    Examples
    --------
    >>> magic_rotation([[[3, 1], [11, 8]]], [2]).round(3)
    array([[ 0.981,  0.194],
           [-0.194,  0.981]])
    """
    matrices, radicands = _check_naturals(Vs, "Vs"), _check_naturals(qs, "qs")
    if radicands.ndim != 1 or matrices.shape != (len(radicands), 2, 2):
        raise ValueError(
            "Vs must hold one 2 by 2 matrix for each number in qs, "
            f"got shapes {matrices.shape} and {radicands.shape}."
        )
    if not 1 <= len(radicands) <= MAX_FACTORS:
        raise ValueError(f"qs must hold 1 to {MAX_FACTORS} numbers, got {len(radicands)}.")
    for i, ((a, b), (c, e)) in enumerate(matrices):
        if a * e == b * c:
            raise ValueError(f"Vs[{i}] is singular, and Theorem 1 needs full rank.")
    for size in range(1, len(radicands) + 1):
        for subset in itertools.combinations(radicands, size):
            if math.isqrt(math.prod(subset)) ** 2 == math.prod(subset):
                raise ValueError(
                    f"qs: {' * '.join(map(str, subset))} is a perfect square, and "
                    "Theorem 1 needs every such product to have an irrational root."
                )
    for i, (((a, b), (c, e)), q) in enumerate(zip(matrices, radicands, strict=True)):
        if a * a + c * c != q * (b * b + e * e):
            raise ValueError(
                f"Vs[{i}] and qs[{i}] break Theorem 1's condition for an orthogonal "
                "matrix, v11^2 + v21^2 = q (v12^2 + v22^2): "
                f"{a * a + c * c} is not {q * (b * b + e * e)}."
            )
    if covering and (len(radicands) != 2 or radicands[0] != 5):
        raise ValueError(f"Theorem 2 needs two qs with q1 = 5, got {radicands.tolist()}.")
    if covering and not _covering_matrix_has_full_rank(*matrices):
        raise ValueError("Vs make the matrix B4 singular, and Theorem 2 needs full rank.")
    return _tensor_rotation(list(matrices), list(radicands))


@cache
def choices(q: int) -> Array:
    """Return the paper's ten matrices V for a radicand: its Table 1, or the smallest solutions."""
    if q in TABLE_1:
        return np.array(TABLE_1[q]).reshape(-1, 2, 2)
    found: dict[float, Array] = {}
    largest = 0
    while len(found) < CHOICES_PER_RADICAND:
        largest += 1
        for a, b in itertools.product(range(1, largest + 1), repeat=2):
            rest, remainder = divmod(a * a + largest**2 - q * b * b, q)
            e = math.isqrt(max(rest, 0))
            if remainder == 0 and e > 0 and e * e == rest:
                V = np.array([[a, b], [largest, e]])
                # Rotations that differ by swapping or flipping axes are duplicates.
                found.setdefault(round(np.abs(_plane_rotation(V, q)).min(), 9), V)
    return np.array(list(found.values())[:CHOICES_PER_RADICAND])


def _is_covering_4(generator: Array) -> bool:
    """Return whether a generator is a multiple of G_TC,4."""
    target = thinnest_covering(4)
    return len(generator) == 4 and np.allclose(
        generator * target[0, 0], target * generator[0, 0], 0, 1e-12 * np.abs(generator).max()
    )


def _integer_multiple(generator: Array) -> Array | None:
    """Return a multiple of the generator with integer entries, if there is one."""
    ratios = generator / np.abs(generator).max()
    scale = 1
    for ratio in np.unique(ratios):
        fraction = Fraction(ratio).limit_denominator(MAX_DENOMINATOR)
        scale = math.lcm(scale, fraction.denominator)
        if abs(fraction - ratio) > 1e-12 or scale > MAX_DENOMINATOR:
            return None
    return np.rint(ratios * scale)


def next_power_of_two(d: int) -> int:
    """Return the least dimension from `d` up that has magic rotations."""
    return 1 << (d - 1).bit_length()


def rotatable_generator(generator: Array) -> Array | None:
    """Return a generator to which the theorems apply, or None if they do not.

    If d is not a power of two, it is padded with further axes, which the design then drops.
    """
    if _is_covering_4(generator):
        return generator
    if (integers := _integer_multiple(generator)) is None:
        return None
    d = len(generator)
    spacing = max(1, round(abs(np.linalg.det(integers)) ** (1 / d)))
    padded = spacing * np.eye(next_power_of_two(d))
    padded[:d, :d] = integers
    return padded


def paper_rotations(generator: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Return `count` of the paper's rotations, repeating none before all are used."""
    covering = _is_covering_4(generator)
    qs = (5, 2) if covering else RADICANDS[: len(generator).bit_length() - 1]
    shape = (CHOICES_PER_RADICAND,) * len(qs)
    rotations: list[Array] = []
    for index in rng.permutation(math.prod(shape)):
        digits = np.unravel_index(index, shape)
        Vs = [choices(q)[digit] for q, digit in zip(qs, digits, strict=True)]
        if not covering or _covering_matrix_has_full_rank(*Vs):
            rotations.append(_tensor_rotation(Vs, qs))
        if len(rotations) == count:
            break
    return list(itertools.islice(itertools.cycle(rotations), count))
