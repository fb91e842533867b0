"""Orders of rows in which every prefix is spread out."""

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.parallel import row_slices, run, sort_in_place, take_rows
from lattice_sampler._common.typing import Array

# Farthest-first is quadratic; above this, the chain of sublattices is used.
MAX_FARTHEST_FIRST = 1024
# Points of a coset are equally far from the earlier ones; this weight breaks the
# tie by their distance from one another.
TIE_BREAK = 0.02


def farthest_first(points: Array, earlier: Array) -> Array:
    """Return the points, each the farthest from `earlier` and from those before it."""
    n = len(points)
    if n < 2:
        return points
    gaps = cdist(points, points, "sqeuclidean")
    if len(earlier) == 0:
        row = ((points - 0.5) ** 2).sum(axis=1).argmin()
    else:
        clearance = cdist(points, earlier, "sqeuclidean").min(axis=1)
        gaps = np.minimum(gaps, clearance) + TIE_BREAK * gaps
        row = clearance.argmax()
    np.fill_diagonal(gaps, -1)
    scores = gaps[row].copy()
    rows = [row]
    for _ in range(n - 1):
        row = scores.argmax()
        rows.append(row)
        np.minimum(scores, gaps[row], out=scores)
    return points[rows]


def sparsest_first(points: Array, basis: Array, workers: int) -> Array:
    """Return lattice points so that each half, quarter, ... is one of a sublattice.

    The sublattices are those down the chain of the chained `basis`. The sort key
    interleaves the bits of a point's coefficients, lowest bit first.
    """
    n, d = points.shape
    if n < 2:
        return points
    index_bits = n.bit_length()
    depth = -(-(index_bits + 2) // d)
    spread = np.zeros(1, dtype=np.int64)
    for bit in range(depth):
        spread = np.concatenate([spread, spread + (1 << (depth - 1 - bit) * d)])
    excess = max(0, depth * d + index_bits - 63)
    inverse = np.linalg.inv(basis).T.copy()
    # Counting from a point near the centre puts that point first.
    sample = points[:: max(1, n // 1000)]
    origin = inverse @ sample[((sample - 0.5) ** 2).sum(axis=1).argmin()]
    keys = np.empty(n, dtype=np.int64)

    def fill(part: slice) -> None:
        real = inverse @ points[part].T
        real -= origin[:, None]
        coefficients = np.rint(real, out=real).astype(np.int64)
        coefficients &= len(spread) - 1
        key = spread.take(coefficients[-1])
        for row in coefficients[-2::-1]:
            key <<= 1
            key |= spread.take(row)
        keys[part] = key >> excess << index_bits | np.arange(part.start, part.stop)

    run(fill, row_slices(n, d), workers)
    sort_in_place(keys, workers)
    keys &= (1 << index_bits) - 1
    return take_rows(points, keys, workers)
