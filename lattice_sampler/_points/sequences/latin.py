"""Latin hypercubes refined from another sequence, and their continuation.

A design of n points fills a third of 3n equal cells. So it is continued by moving the inner
sequence's next 2n points to the cells left free.
"""

from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_swaps
from lattice_sampler._points.moves.swaps import MAX_SWEEPS, can_refine, refine
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST, farthest_first
from lattice_sampler._points.sequences.strata import by_rank, centres, move_off_centre, tripled
from lattice_sampler._points.sequences.stream import Cursor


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
        start, inner = self.inner.take(2 * len(self.earlier), workers)
        return replace(self, inner=inner).refined(by_rank(start, tripled(self.earlier), workers))

    def refined(self, start: Array, sweeps: int = MAX_SWEEPS) -> Cursor:
        """Return a cursor at the new points `start`, after swaps within their columns."""
        rng, inner = np.random.default_rng(self.seed), self.inner
        n = len(self.earlier) + len(start)
        block = refine(start, self.earlier, rng, sweeps)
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


def latin_sequence(
    inner: Cursor, rng: np.random.Generator, workers: int, sweeps: int, centred: bool
) -> Cursor:
    """Return a cursor at a Latin hypercube made from the block that `inner` is at."""
    n, d = inner.pending.shape
    start, inner = inner.take(n, workers)
    start = by_rank(start, centres(n), workers)
    if not centred:
        move_off_centre(start, rng)
    return Tripling(inner, np.empty((0, d)), int(rng.integers(2**63))).refined(start, sweeps)
