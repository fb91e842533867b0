"""Sequences above d=16: shuffled copies (tiles) of one 8-dimensional sequence, side by side."""

from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.parallel import run
from lattice_sampler._common.typing import Array
from lattice_sampler._points.sequences.cosets import lattice_sequence
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.stream import Cursor, Source

# E₈ is the densest lattice that is quick to enumerate.
TILE_WIDTH = 8
# Rows are shuffled within consecutive segments, whose ends double from this one.
FIRST_SEGMENT = 64


def _shuffled_rows(n: int, rng: np.random.Generator) -> Array:
    """Return a permutation. For large n it keeps rows in their segments, so prefixes stay even."""
    rows = np.arange(n)
    start, stop = 0, FIRST_SEGMENT if n > MAX_FARTHEST_FIRST else n
    while start < n:
        rng.shuffle(rows[start:stop])
        start, stop = stop, 2 * stop
    return rows


@dataclass(frozen=True, eq=False)
class Tiles:
    """A `Source` that fills each group of columns with its own shuffle of a lattice sequence.

    Attributes
    ----------
    inner : Source
        The 8-dimensional lattice sequence.
    axes, flipped : ndarray of shape (d,)
        The lattice axis that each column copies, and whether it is reflected.
    seed : int
        The seed of the next block's shuffles.
    """

    inner: Source
    axes: Array
    flipped: Array
    seed: int

    def advance(self, workers: int) -> Cursor:
        """Return a cursor at the next block."""
        return self.tile(self.inner.advance(workers), workers)

    def tile(self, inner: Cursor, workers: int) -> Cursor:
        """Widen a block of the lattice sequence to all columns."""
        n, d = len(inner.pending), len(self.axes)
        block = np.empty((n, d))

        def fill(start: int) -> None:
            group = slice(start, start + TILE_WIDTH)
            rows = _shuffled_rows(n, np.random.default_rng([self.seed, start + 1]))
            points = inner.pending.take(rows, axis=0).take(self.axes[group], axis=1)
            points -= self.flipped[group]
            np.abs(points, out=block[:, group])

        run(fill, range(0, d, TILE_WIDTH), workers)
        seed = int(np.random.default_rng(self.seed).integers(2**63))
        return Cursor(block, replace(self, inner=inner.source, seed=seed))


def tiled_sequence(d: int, n: int, rng: np.random.Generator, workers: int) -> Cursor:
    """Return a cursor at the start of n points in d dimensions."""
    inner = lattice_sequence(Recipe(TILE_WIDTH), n, rng, workers, is_final=False)
    axes = np.concatenate([rng.permutation(TILE_WIDTH) for _ in range(0, d, TILE_WIDTH)])[:d]
    tiles = Tiles(inner.source, axes, rng.integers(2, size=d), int(rng.integers(2**63)))
    return tiles.tile(inner, workers)
