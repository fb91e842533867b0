"""Thin uniform points of a region down to n that are far apart, where no lattice fits."""

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import MAX_TREE_DIMENSION, nearest
from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.typing import Array
from lattice_sampler._space.regions.region import Region

# Up to this many points are exchanged one at a time, which is quadratic.
MAX_EXCHANGED = 1000
EXCHANGE_CANDIDATES = 4096
EXCHANGES_PER_POINT = 10
# Candidates looked at in one exchange.
OFFERS = 256
# Each margin is followed at this many quantiles, and may stray from them by this over √n.
# Without that limit, far-apart points crowd the boundary.
BINS = 32
STRAY = 0.9
# More points are thinned from this many times as many, by this share in each round.
SURPLUS = 3
DROPPED_SHARE = 0.15
# Points that can be thinned in about half a minute: with a tree, and with all pairs.
MAX_TREE_ROWS = 300_000
MAX_PAIRED_ROWS = 40_000


class _Margins:
    """How far the chosen points' running counts are from uniform, on every axis."""

    def __init__(self, candidates: Array, n: int) -> None:
        edges = np.quantile(candidates, np.arange(1, BINS) / BINS, axis=0)
        self.bins = np.array(
            [e.searchsorted(x) for e, x in zip(edges.T, candidates.T, strict=True)]
        )
        self.shares = np.array([np.bincount(b, minlength=BINS).cumsum() for b in self.bins])
        self.shares = self.shares / len(candidates)
        self.excess = np.zeros_like(self.shares)
        self.limit = max(STRAY * np.sqrt(n), 1.0)

    def add(self, row: int, sign: int = 1) -> None:
        self.excess += sign * ((np.arange(BINS) >= self.bins[:, row, None]) - self.shares)

    def costs(self, rows: Array) -> Array:
        """Return how much each row would add to the squared excess, up to a constant."""
        table = (2 * (self.excess - self.shares) + 1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.take_along_axis(table, self.bins[:, rows], axis=1).sum(axis=0)

    def overshoots(self, rows: Array) -> Array:
        """Return by how much each row would take the margins past their limit."""
        without = self.excess - self.shares
        below, above = ((np.abs(without + step) - self.limit).clip(0) for step in (0, 1))
        table = below.cumsum(axis=1) - below + above[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.take_along_axis(table, self.bins[:, rows], axis=1).sum(axis=0)


def _exchanged(
    candidates: Array, features: Array, clearances: Array, n: int, rng: np.random.Generator
) -> Array:
    """Choose even margins first, and then redraw the closest point again and again."""
    margins, chosen = _Margins(candidates, n), np.empty(n, dtype=np.intp)
    unused = np.ones(len(candidates), dtype=bool)
    for i in range(n):
        offers = rng.choice(np.flatnonzero(unused), OFFERS)
        chosen[i] = offers[margins.costs(offers).argmin()]
        margins.add(chosen[i])
        unused[chosen[i]] = False
    distances = cdist(features[chosen], features[chosen])
    np.fill_diagonal(distances, np.inf)
    progress = Progress(f"Spreading {n} points", EXCHANGES_PER_POINT * n)
    for _ in range(EXCHANGES_PER_POINT * n):
        gaps = np.minimum(distances.min(axis=1), clearances[chosen])
        # Mostly one of the closest pair, but not always, since both may be stuck.
        i = np.argsort(gaps)[min(rng.geometric(0.3), n) - 1]
        margins.add(chosen[i], -1)
        offers = np.append(rng.integers(len(candidates), size=OFFERS), chosen[i])
        overshoots = margins.overshoots(offers)
        offers = offers[overshoots <= overshoots[-1]]
        to_chosen = cdist(features[offers], features[chosen])
        to_chosen[:, i] = np.inf
        best = np.minimum(to_chosen.min(axis=1), clearances[offers])[::-1].argmax()
        chosen[i], distances[i] = offers[-1 - best], to_chosen[-1 - best]
        distances[:, i] = distances[i]
        margins.add(chosen[i])
        progress.advance()
    return chosen


def _eliminated(features: Array, clearances: Array, n: int) -> Array:
    """Drop one point of each of the closest pairs, in rounds."""
    kept = np.arange(len(features))
    progress = Progress(f"Spreading {n} points", len(kept) - n)
    while len(kept) > n:
        gaps, partners = nearest(features[kept])
        rows = np.arange(len(kept))
        # Of two rows that are each other's nearest, the first stays.
        gaps[(partners[partners] == rows) & (rows < partners)] = np.inf
        count = min(len(kept) - n, int(DROPPED_SHARE * len(kept)) + 1)
        kept = np.delete(kept, np.argsort(np.minimum(gaps, clearances[kept]))[:count])
        progress.advance(count)
    return kept


def thinned(region: Region, n: int, fixed: Array, rng: np.random.Generator) -> Array:
    """Return n points that follow the region's uniform law, apart and away from `fixed`."""
    cube = region.cube
    most = MAX_TREE_ROWS if len(cube.owners) <= MAX_TREE_DIMENSION else MAX_PAIRED_ROWS
    if 1.2 * n > most:
        warn(f"No lattice fits here, and {n:,} points are too many, so they are random.")
        return region.uniform(n, rng, least=n)
    count = max(EXCHANGE_CANDIDATES, 20 * n) if n <= MAX_EXCHANGED else min(SURPLUS * n, most)
    candidates = region.uniform(count, rng, least=min(2 * n, count))
    features = cube.features(snapped := cube.snapped(candidates))
    clearances = nearest(features, cube.features(fixed))[0]
    if n <= MAX_EXCHANGED:
        return candidates[_exchanged(snapped, features, clearances, n, rng)]
    return candidates[_eliminated(features, clearances, n)]
