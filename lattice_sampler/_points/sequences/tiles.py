"""Sequences in many dimensions: copies of one lattice sequence, side by side."""

from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.parallel import run
from lattice_sampler._common.typing import Array
from lattice_sampler._points.sequences.cosets import lattice_sequence
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.stream import Cursor, Source

# E₈ is the densest lattice that is quick to enumerate.
TILE = 8
# Rows are shuffled within runs that double from this length.
FIRST_RUN = 64


def _shuffled_rows(n: int, rng: np.random.Generator) -> Array:
    """Return a shuffle. For many rows, prefixes keep their rows and so their spread."""
    rows = np.arange(n)
    start, stop = 0, FIRST_RUN if n > MAX_FARTHEST_FIRST else n
    while start < n:
        rng.shuffle(rows[start:stop])
        start, stop = stop, 2 * stop
    return rows


@dataclass(frozen=True, eq=False)
class Tiles:
    """Fills each group of columns with its own shuffle of a lattice sequence.

    Attributes
    ----------
    inner : Source
    axes, flipped : ndarray of shape (d,)
        The lattice axis that each column copies, and whether it is reflected.
    seed : int
        For the shuffles of the next block.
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
            group = slice(start, start + TILE)
            rows = _shuffled_rows(n, np.random.default_rng([self.seed, start + 1]))
            points = inner.pending.take(rows, axis=0).take(self.axes[group], axis=1)
            points -= self.flipped[group]
            np.abs(points, out=block[:, group])

        run(fill, range(0, d, TILE), workers)
        seed = int(np.random.default_rng(self.seed).integers(2**63))
        return Cursor(block, replace(self, inner=inner.source, seed=seed))


def tiled_sequence(d: int, n: int, rng: np.random.Generator, workers: int) -> Cursor:
    """Return a cursor at the start of n points in d dimensions."""
    inner = lattice_sequence(Recipe(TILE), n, rng, workers, final=False)
    axes = np.concatenate([rng.permutation(TILE) for _ in range(0, d, TILE)])[:d]
    tiles = Tiles(inner.source, axes, rng.integers(2, size=d), int(rng.integers(2**63)))
    return tiles.tile(inner, workers)
