"""The sequence for `strength`: one Latin hypercube after another, each in the gaps of the last."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.parallel import take_rows
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_swaps
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._points.sequences.orthogonal import check_orthogonal_size, orthogonal_hypercube
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.start import best_of, latin_start
from lattice_sampler._points.sequences.strata import move_off_centre
from lattice_sampler._points.sequences.stream import Cursor

# A hypercube keeps away from at most this many of the latest points, which bounds its cost.
MAX_EARLIER = 512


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
    """Return a Latin hypercube after swaps within its strata."""
    block = refine(start, earlier, rng, strata=strata)
    return repair_by_swaps(block, cube_singular_bounds(*start.shape), rng, strata)


def next_hypercube(
    recipe: Recipe,
    strength: int,
    n: int,
    earlier: Array,
    rng: np.random.Generator,
    workers: int,
    centred: bool = False,
) -> Cursor:
    """Return a cursor at a Latin hypercube of n points that keeps away from `earlier`.

    Only a first block can be `centred`: later ones would repeat its values.
    """

    def orthogonal() -> Array:
        start = orthogonal_hypercube(n, recipe.d, rng)
        if not centred:
            move_off_centre(start, rng)
        return _refined(start, math.isqrt(n), earlier, rng)

    if strength == 2:
        check_orthogonal_size(n, recipe.d, "n")
        block = best_of(recipe, orthogonal, lambda design: design)
    elif len(earlier):
        start = latin_start(recipe, n, rng, workers, sweeps=0, centred=centred).pending[:n]
        block = _refined(start, 1, earlier, rng)
    else:
        block = latin_start(recipe, n, rng, workers, centred=centred).pending[:n]
    # As in SciPy, the order is random. So the columns of separate samplers are independent.
    block = take_rows(block, rng.permutation(n), workers)
    earlier = np.vstack([earlier, block[-MAX_EARLIER:]])[-MAX_EARLIER:]
    return Cursor(block, Hypercubes(recipe, strength, n, earlier, int(rng.integers(2**63))))
