"""Latin hypercubes refined from another sequence, and their continuation.

The centres of n equal cells are also centres of 3n equal cells. So a design is
continued by moving the inner sequence's next 2n points to the cells left free.
"""

from dataclasses import dataclass

import numpy as np

from lattice_sampler._common.parallel import run
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_swaps
from lattice_sampler._points.moves.swaps import MAX_SWEEPS, can_refine, refine
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST, farthest_first
from lattice_sampler._points.sequences.stream import Cursor


def by_rank(points: Array, values: Array, workers: int) -> Array:
    """Replace each column by the sorted `values`, keeping its order."""
    ranked = np.empty_like(points)

    def fill(start: int) -> None:
        # Eight columns at a time read and write whole cache lines.
        columns = points[:, start : start + 8].T.copy()
        for column in columns:
            column[column.argsort()] = values
        ranked[:, start : start + 8] = columns.T

    run(fill, range(0, points.shape[1], 8), workers)
    return ranked


@dataclass(frozen=True, eq=False)
class Tripling:
    """A `Source` that extends a Latin hypercube to one of three times its size.

    Attributes
    ----------
    inner : Cursor
        The sequence whose ranks start each block.
    earlier : ndarray
        The Latin hypercube so far, which may have no rows.
    seed : int
        The seed of the next block's swaps.
    """

    inner: Cursor
    earlier: Array
    seed: int

    def advance(self, workers: int) -> Cursor:
        """Return a cursor at the next block."""
        n = 3 * len(self.earlier)
        return self.fill(np.flatnonzero(np.arange(n) % 3 != 1), n, workers)

    def fill(self, cells: Array, n: int, workers: int, sweeps: int = MAX_SWEEPS) -> Cursor:
        """Return a cursor at new points in the given `cells`, out of n in each column."""
        rng = np.random.default_rng(self.seed)
        start, inner = self.inner.take(len(cells), workers)
        block = refine(by_rank(start, (cells + 0.5) / n, workers), self.earlier, rng, sweeps)
        if len(self.earlier) == 0:
            block = repair_by_swaps(block, cube_singular_bounds(*block.shape), rng)
        if len(block) <= MAX_FARTHEST_FIRST:
            block = farthest_first(block, self.earlier)
        if not can_refine(n, block.shape[1]):
            # No swaps were made, so the block is close to the inner sequence, which continues it.
            return Cursor(
                np.vstack([block, inner.pending]) if len(inner.pending) else block, inner.source
            )
        earlier = np.vstack([self.earlier, block])
        return Cursor(block, Tripling(inner, earlier, int(rng.integers(2**63))))


def latin_sequence(inner: Cursor, rng: np.random.Generator, workers: int, sweeps: int) -> Cursor:
    """Return a cursor at a Latin hypercube made from the block that `inner` is at."""
    n, d = inner.pending.shape
    source = Tripling(inner, np.empty((0, d)), int(rng.integers(2**63)))
    return source.fill(np.arange(n), n, workers, sweeps)
