"""Changes of basis. A basis is a matrix whose rows generate the lattice."""

import math

import numpy as np

from lattice_sampler._common.typing import Array

# Lovász's constant: near 1 for the shortest bases, and so the smallest searches.
LOVASZ = 0.99


def reduce_basis(basis: Array) -> Array:
    """Return an LLL-reduced basis of the same lattice."""
    d = len(basis)
    # Plain lists: at these sizes NumPy's call overhead exceeds the arithmetic.
    lower = np.linalg.qr(basis.T)[1].T.tolist()
    transform = np.eye(d, dtype=int).tolist()
    k = 1
    while k < d:
        for j in range(k - 1, -1, -1):
            # The slack keeps an exact half, common here, from depending on rounding.
            ratio = lower[k][j] / lower[j][j]
            if abs(ratio) > 0.5 + 1e-9:
                q = math.floor(ratio + 0.5 + 1e-9)
                for rows in (lower, transform):
                    rows[k] = [a - q * b for a, b in zip(rows[k], rows[j], strict=True)]
        x, y = lower[k][k - 1], lower[k][k]
        if x * x + y * y >= LOVASZ * lower[k - 1][k - 1] ** 2:
            k += 1
            continue
        for rows in (lower, transform):
            rows[k - 1], rows[k] = rows[k], rows[k - 1]
        # A Givens rotation makes the factor triangular again after the swap.
        cos, sin = x / math.hypot(x, y), y / math.hypot(x, y)
        for row in lower[k - 1 :]:
            a, b = row[k - 1], row[k]
            row[k - 1], row[k] = cos * a + sin * b, cos * b - sin * a
        k = max(k - 1, 1)
    return np.array(transform, dtype=np.int64) @ basis


def unit_volume(basis: Array) -> Array:
    """Rescale a lattice to one point per unit volume."""
    return basis * math.exp(-np.linalg.slogdet(basis)[1] / len(basis))


def integer_span(vectors: Array) -> Array:
    """Return an echelon basis of the lattice that integer row vectors generate."""
    rest = np.array(vectors, dtype=np.int64)
    basis = []
    for column in range(rest.shape[1]):
        while len(nonzero := np.flatnonzero(rest[:, column])) > 1:
            pivot = nonzero[np.argmin(np.abs(rest[nonzero, column]))]
            others = nonzero[nonzero != pivot]
            quotients = rest[others, column] // rest[pivot, column]
            rest[others] -= np.outer(quotients, rest[pivot])
        if len(nonzero):
            basis.append(rest[nonzero[0]] * np.sign(rest[nonzero[0], column]))
            rest = np.delete(rest, nonzero[0], axis=0)
    return np.array(basis)
