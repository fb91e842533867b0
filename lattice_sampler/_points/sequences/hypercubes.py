"""The sequence for `strength`: one Latin hypercube after another, each in the gaps of the last."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_swaps
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST, farthest_first
from lattice_sampler._points.sequences.orthogonal import check_orthogonal_size, orthogonal_hypercube
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.start import best_of, latin_start
from lattice_sampler._points.sequences.stream import Cursor

# A hypercube keeps away from at most this many of the latest points, which bounds its cost.
MAX_EARLIER = 512
# After the first hypercube, each column is moved off the centres of its cells by up to this
# fraction of a cell, so that no value is repeated.
MAX_OFFSET = 0.45


@dataclass(frozen=True, eq=False)
class Hypercubes:
    """A `Source` whose every block is a Latin hypercube.

    Attributes
    ----------
    recipe : Recipe
    strength : {1, 2}
    size : int
        The size of the next block.
    earlier : ndarray
        The latest points.
    seed : int
        The seed of the next block.
    """

    recipe: Recipe
    strength: int
    size: int
    earlier: Array
    seed: int

    def advance(self, workers: int) -> Cursor:
        """Return a cursor at the next block."""
        rng = np.random.default_rng(self.seed)
        return next_hypercube(self.recipe, self.strength, self.size, self.earlier, rng, workers)


def resized(cursor: Cursor, n: int) -> Cursor:
    """Return a cursor, which is at the end of a block, with n as the size of the next."""
    assert isinstance(cursor.source, Hypercubes)
    return replace(cursor, source=replace(cursor.source, size=n))


def _refined(start: Array, strata: int, earlier: Array, rng: np.random.Generator) -> Array:
    """Return a centred Latin hypercube after swaps within its strata, and in its final order."""
    n, d = start.shape
    if len(earlier):
        start = start + rng.uniform(-MAX_OFFSET, MAX_OFFSET, d) / n
    block = refine(start, earlier, rng, strata=strata)
    block = repair_by_swaps(block, cube_singular_bounds(n, d), rng, strata)
    return farthest_first(block, earlier) if n <= MAX_FARTHEST_FIRST else block


def next_hypercube(
    recipe: Recipe, strength: int, n: int, earlier: Array, rng: np.random.Generator, workers: int
) -> Cursor:
    """Return a cursor at a Latin hypercube of n points that keeps away from `earlier`."""
    if strength == 2:
        check_orthogonal_size(n, recipe.d, "n")
        block = best_of(
            recipe,
            lambda: _refined(orthogonal_hypercube(n, recipe.d, rng), math.isqrt(n), earlier, rng),
            lambda design: design,
        )
    elif len(earlier):
        block = _refined(
            latin_start(recipe, n, rng, workers, sweeps=0).pending[:n], 1, earlier, rng
        )
    else:
        block = latin_start(recipe, n, rng, workers).pending[:n]
    earlier = np.vstack([earlier, block[-MAX_EARLIER:]])[-MAX_EARLIER:]
    return Cursor(block, Hypercubes(recipe, strength, n, earlier, int(rng.integers(2**63))))
