"""The values in the columns of a Latin hypercube: which strata they fill, and where in each."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from lattice_sampler._common.parallel import row_slices, run
from lattice_sampler._common.typing import Array

# The offsets of neighbouring cells differ by a quarter of a cell, so their values stay 0.75 cells
# apart. With this period, `tripled` also keeps values a quarter of a cell apart for ever.
WAVE_PERIOD = 8


def by_rank(points: Array, values: Array, workers: int) -> Array:
    """Replace each column by the sorted `values`, keeping its order.

    `values` has a column for each column of `points`, or one column that serves for all.
    """
    ranked, values = np.empty_like(points), np.broadcast_to(values, points.shape)

    def fill(start: int) -> None:
        # Eight columns at a time read and write whole cache lines.
        columns = points[:, start : start + 8].T.copy()
        for k, column in enumerate(columns, start):
            column[column.argsort()] = values[:, k]
        ranked[:, start : start + 8] = columns.T

    run(fill, range(0, points.shape[1], 8), workers)
    return ranked


def centres(n: int) -> Array:
    """Return the centres of n equal cells, as a column."""
    return (np.arange(n)[:, None] + 0.5) / n


def wave(cells: Array, phases: Array) -> Array:
    """Return an offset from 0 to 1 for each cell: a triangle wave along each column.

    With a uniform phase, each offset is uniform. So a margin is exactly uniform and has its
    tails, which the centres of the cells never reach.
    """
    return np.abs(2 * ((phases + cells / WAVE_PERIOD) % 1) - 1)


def move_off_centre(hypercube: Array, rng: np.random.Generator) -> None:
    """Move the values of a centred Latin hypercube within their cells, in place."""
    n, d = hypercube.shape
    offsets = wave(np.arange(WAVE_PERIOD)[:, None], rng.random((1, d)))
    for part in row_slices(n, d):
        cells = (hypercube[part] * n).astype(np.intp)
        hypercube[part] = (cells + offsets[cells % WAVE_PERIOD, np.arange(d)]) / n


def tripled(hypercube: Array) -> Array:
    """Return the sorted values that extend a Latin hypercube to three times its size.

    Each cell is cut in three. Its two free parts get the offset that its value has in the third.
    """
    n, d = hypercube.shape
    cells, places = np.divmod(np.sort(hypercube, axis=0) * n, 1)
    values = np.stack([cells + (places + step) % 1 for step in (1 / 3, 2 / 3)])
    return np.sort(values.reshape(2 * n, d), axis=0) / n


def free_intervals(n: int, taken: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the ends of an interval in each of n cells, for new values beside those `taken`.

    The strata are as many as all the values together. As many intervals as possible lie in
    different strata that are still empty. Each of the others is its whole cell.
    """
    total = n + len(taken)
    occupied = (taken * total).astype(np.intp).clip(max=total - 1)
    # The matching prefers early strata, so in sorted order the values would lean to the left.
    empty = rng.permutation(np.setdiff1d(np.arange(total), occupied))
    # A stratum is no wider than a cell, so it meets the cells of its two ends and no others.
    cells = np.concatenate([empty * n // total, ((empty + 1) * n - 1) // total])
    strata = np.tile(np.arange(len(empty)), 2)
    graph = csr_array((np.ones(len(cells)), (cells, strata)), shape=(n, len(empty)))
    matches = maximum_bipartite_matching(graph, perm_type="column")
    low, high = np.arange(n) / n, np.arange(1, n + 1) / n
    matched = matches >= 0
    chosen = empty[matches[matched]]
    low[matched] = np.maximum(low[matched], chosen / total)
    high[matched] = np.minimum(high[matched], (chosen + 1) / total)
    return low, high
