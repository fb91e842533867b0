"""Latin hypercubes based on orthogonal arrays of strength 2 (Tang, 1993).

With n = p² points, each column is divided into p strata. In every pair of columns, each of the
p² pairs of strata holds exactly one point.
"""

import itertools
import math

import numpy as np
from scipy.spatial.distance import pdist

from lattice_sampler._common.typing import Array

# Swaps within strata move points only a little, so the array with the largest separation is
# chosen first. It is one of at most MAX_ARRAYS, with about COMPARED_PAIRS pairs of rows in all.
MAX_ARRAYS = 64
COMPARED_PAIRS = 40_000_000


def _is_prime(p: int) -> bool:
    return p > 1 and all(p % q for q in range(2, math.isqrt(p) + 1))


def check_orthogonal_size(n: int, d: int, name: str) -> None:
    """Refuse a size that has no orthogonal array. The conditions are those of SciPy."""
    p = math.isqrt(n)
    if p * p != n or not _is_prime(p):
        below = [q * q for q in itertools.islice(filter(_is_prime, range(p, 1, -1)), 1)]
        above = next(filter(_is_prime, itertools.count(p + 1))) ** 2
        raise ValueError(
            f"{name} is not the square of a prime number. Close values are {[*below, above]}. "
            f"strength=2 needs such a square, got {n}."
        )
    if d > p + 1:
        least = next(filter(_is_prime, itertools.count(d - 1))) ** 2
        raise ValueError(
            f"{name} is too small for d. With strength=2 and d={d}, it must be at least {least}, "
            f"got {n}."
        )


def _orthogonal_array(p: int, d: int, rng: np.random.Generator) -> Array:
    """Return d random columns of Bose's array, each with its p symbols relabelled at random."""
    a, b = np.divmod(rng.permutation(p * p), p)
    columns = (a if k == p else (b + k * a) % p for k in rng.permutation(p + 1)[:d])
    return np.column_stack([rng.permutation(p)[column] for column in columns])


def orthogonal_hypercube(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return such a Latin hypercube, with its points at the centres of their cells."""
    count = int(np.clip(COMPARED_PAIRS // n**2, 1, MAX_ARRAYS))
    arrays = [_orthogonal_array(math.isqrt(n), d, rng) for _ in range(count)]
    strata = max(arrays, key=lambda array: pdist(array).min()) if count > 1 else arrays[0]
    ranks = (strata + rng.random((n, d))).argsort(axis=0).argsort(axis=0)
    return (ranks + 0.5) / n
