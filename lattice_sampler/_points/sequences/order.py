"""Order the rows of a design so that every prefix is spread out."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from lattice_sampler._common.parallel import row_slices, run, sort_in_place, take_rows
from lattice_sampler._common.typing import Array
from lattice_sampler._points.sequences.per_draw import EPSILON

# Farthest-first traversal takes quadratic time, so larger blocks use `sparsest_first`.
MAX_FARTHEST_FIRST = 1024
# Points of a coset are equally far from the earlier ones; this weight breaks the
# tie by their distance from one another.
TIE_BREAK = 0.02


def farthest_first(points: Array, earlier: Array) -> Array:
    """Sort points so that each is the farthest from `earlier` and from those before it."""
    n = len(points)
    if n < 2:
        return points
    distances = cdist(points, points, "sqeuclidean")
    if len(earlier) == 0:
        row = ((points - 0.5) ** 2).sum(axis=1).argmin()
    else:
        to_earlier = cdist(points, earlier, "sqeuclidean").min(axis=1)
        distances = np.minimum(distances, to_earlier) + TIE_BREAK * distances
        row = to_earlier.argmax()
    np.fill_diagonal(distances, -1)
    scores = distances[row].copy()
    rows = [row]
    for _ in range(n - 1):
        row = scores.argmax()
        rows.append(row)
        np.minimum(scores, distances[row], out=scores)
    return points[rows]


def balanced_first(points: Array) -> Array:
    """Sort a design so that every prefix is spread out, and lies as far out as the whole does.

    Farthest-first traversal alone favours the faces. So each row's distance is discounted by
    how far it would leave the prefix's squared normal scores from those of the whole design.
    """
    distances = cdist(points, points)
    np.fill_diagonal(distances, -1)
    excess = np.square(ndtri(points.clip(EPSILON, 1 - EPSILON))).mean(axis=1)
    excess -= excess.mean()
    gaps, total, rows = np.full(len(points), math.sqrt(points.shape[1])), 0.0, []
    for count in range(1, len(points) + 1):
        row = (gaps * np.exp(-np.abs(total + excess) / math.sqrt(count))).argmax()
        rows.append(row)
        total += excess[row]
        np.minimum(gaps, distances[row], out=gaps)
    return points[rows]


def sparsest_first(points: Array, basis: Array, workers: int) -> Array:
    """Sort lattice points so that the first half, quarter, ... each lie on a sublattice.

    `basis` is a chain basis, which defines the sublattices. The sort key is a bit-reversed
    Morton code: it interleaves the bits of a point's coefficients, lowest bit first.
    The row's index goes in the key's last bits, since sorting is faster than argsort.
    """
    n, d = points.shape
    if n < 2:
        return points
    index_bits = n.bit_length()
    depth = -(-(index_bits + 2) // d)
    # Maps a coefficient's last `depth` bits to the same bits, reversed and set d places apart.
    dilated = np.zeros(1, dtype=np.int64)
    for bit in range(depth):
        dilated = np.concatenate([dilated, dilated + (1 << (depth - 1 - bit) * d)])
    dropped_bits = max(0, depth * d + index_bits - 63)
    inverse = np.linalg.inv(basis).T.copy()
    # Counting from a point near the centre puts that point first.
    sample = points[:: max(1, n // 1000)]
    origin = inverse @ sample[((sample - 0.5) ** 2).sum(axis=1).argmin()]
    keys = np.empty(n, dtype=np.int64)

    def fill(part: slice) -> None:
        real = inverse @ points[part].T
        real -= origin[:, None]
        coefficients = np.rint(real, out=real).astype(np.int64)
        coefficients &= len(dilated) - 1
        key = dilated.take(coefficients[-1])
        for row in coefficients[-2::-1]:
            key <<= 1
            key |= dilated.take(row)
        keys[part] = key >> dropped_bits << index_bits | np.arange(part.start, part.stop)

    run(fill, row_slices(n, d), workers)
    sort_in_place(keys, workers)
    keys &= (1 << index_bits) - 1
    return take_rows(points, keys, workers)
