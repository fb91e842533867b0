"""The "imse" and "maxpro" designs, and their continuation with the earlier points held fixed."""

from dataclasses import dataclass

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.imse import lower_variance
from lattice_sampler._points.moves.maxpro import lower_psi
from lattice_sampler._points.moves.picks import candidate_count, pick_gaps
from lattice_sampler._points.moves.problem import Problem, placement_problem
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_descent
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST, farthest_first
from lattice_sampler._points.sequences.stream import Cursor, Source
from lattice_sampler._space.regions.region import Region

# By their value of `optimization`.
GRADIENT_OPTIMISERS = {"imse": lower_variance, "maxpro": lower_psi}
# A block adds half as many points again, within these limits.
BLOCK_LIMITS = (8, 256)
# Past this total, continuing would take minutes.
MAX_CONTINUED = 2048


def _problem(earlier: Array, size: int, rng: np.random.Generator) -> Problem:
    return placement_problem(Region.whole(earlier.shape[1], rng), earlier, size, [])


@dataclass(frozen=True, eq=False)
class OptimisedBlocks:
    """A `Source` of blocks that are picked greedily from the gaps, and then optimised.

    Attributes
    ----------
    optimization : str
    size : int
        The size of the base design.
    earlier : ndarray
        All the points so far.
    inner : Source
        The Latin hypercube's continuation, which takes over after `MAX_CONTINUED` points.
    seed : int
        The seed of the next block.
    """

    optimization: str
    size: int
    earlier: Array
    inner: Source
    seed: int

    def advance(self, workers: int) -> Cursor:
        """Return a cursor at the next block."""
        (total, d), rng = self.earlier.shape, np.random.default_rng(self.seed)
        n = min(int(np.clip(total // 2, *BLOCK_LIMITS)), MAX_CONTINUED - total)
        if n <= 0:
            warn(
                f"optimization={self.optimization!r} continues a design up to {MAX_CONTINUED:,} "
                f"points. Those after the first {total:,} are spread out among themselves, but "
                "are not optimised, and no longer fill the gaps exactly."
            )
            return self.inner.advance(workers)
        problem = _problem(self.earlier, self.size, rng)
        candidates = rng.random((candidate_count(n, d), d))
        block = pick_gaps(candidates, n, self.earlier, problem.region.cube, {})
        block = GRADIENT_OPTIMISERS[self.optimization](
            problem.pull_back(n, rng)(block, block), problem, rng
        )
        block = farthest_first(block, self.earlier)
        earlier, seed = np.vstack([self.earlier, block]), int(rng.integers(2**63))
        return Cursor(
            block, OptimisedBlocks(self.optimization, self.size, earlier, self.inner, seed)
        )


def optimised_sequence(
    latin: Cursor, n: int, optimization: str, rng: np.random.Generator
) -> Cursor:
    """Return a cursor at the optimised design that starts from the Latin hypercube at `latin`."""
    block, no_rows = latin.pending[:n], latin.pending[:0].copy()
    problem = _problem(no_rows, n, rng)
    block = GRADIENT_OPTIMISERS[optimization](block, problem, rng)
    block = repair_by_descent(block, cube_singular_bounds(*block.shape), problem.pull_back(n, rng))
    if n <= MAX_FARTHEST_FIRST:
        block = farthest_first(block, no_rows)
    return Cursor(
        block, OptimisedBlocks(optimization, n, block, latin.source, int(rng.integers(2**63)))
    )
