"""Thin uniform points of a region down to n that are far apart, where no lattice fits.

Points that are only chosen to be far apart crowd the boundary. So both methods here also
keep each factor's marginal distribution close to that of the uniform points.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import MAX_TREE_DIMENSION, nearest
from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.typing import Array
from lattice_sampler._space.regions.region import Region

# Up to this many points are chosen by exchange, whose work is quadratic.
MAX_EXCHANGED = 1000
# The exchange has this many candidates, or 20 for each point if that is more.
EXCHANGE_CANDIDATES = 4096
EXCHANGES_PER_POINT = 10
# The candidates that are compared in one exchange.
PROPOSALS = 256
# Each marginal distribution is compared with its target at this many quantiles.
BINS = 64
# The marginals may be this share as far from their targets as those of random points are.
KS_RATIO = 0.68
# Elimination starts from this many times n points, and drops this share in each round.
OVERSAMPLING = 3
DROPPED_SHARE = 0.15
# It ranks the points within the bins of every axis this often. Once leaves the boundary crowded.
RANKING_SWEEPS = 2
# This share of the dropped points are simply the most crowded, which protects the separation.
CLOSEST_SHARE = 0.1
# The points that can be thinned in about half a minute: with a k-d tree, and with all pairs.
MAX_TREE_ROWS = 300_000
MAX_PAIRED_ROWS = 40_000


def ks_tolerance(n: float, d: int) -> float:
    """Return the Kolmogorov-Smirnov distance allowed for the worst of d marginals of n points.

    The median for random points follows from the Dvoretzky-Kiefer-Wolfowitz inequality.
    """
    return KS_RATIO * math.sqrt(math.log(2 * d / math.log(2)) / (2 * n))


def _quantile_bins(points: Array, count: int) -> Array:
    """Return the bin of each point on each axis, of `count` equally full bins: shape (d, n)."""
    edges = np.quantile(points, np.arange(1, count) / count, axis=0)
    return np.array([e.searchsorted(x) for e, x in zip(edges.T, points.T, strict=True)])


class _Marginals:
    """Tracks how far a subset of the candidates is from their marginal distributions.

    Attributes
    ----------
    bins : ndarray of shape (d, candidates)
        The quantile bin of each candidate, on each axis.
    cdf : ndarray of shape (d, BINS)
        The share of all candidates in each bin and those below it.
    excess : ndarray of shape (d, BINS)
        The subset's count in each bin and those below it, less the expected count.
    """

    def __init__(self, candidates: Array) -> None:
        self.bins = _quantile_bins(candidates, BINS)
        counts = np.array([np.bincount(column, minlength=BINS) for column in self.bins])
        self.cdf = counts.cumsum(axis=1) / len(candidates)
        self.excess = np.zeros_like(self.cdf)

    def add(self, row: int, sign: int = 1) -> None:
        """Add a candidate to the subset or, if `sign` is -1, remove it."""
        self.excess += sign * ((np.arange(BINS) >= self.bins[:, row, None]) - self.cdf)

    def _sum_from_bin(self, table: Array, rows: Array) -> Array:
        """Return, for each row, the sum of a table over all axes, from the row's bin upward."""
        tails = table[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.take_along_axis(tails, self.bins[:, rows], axis=1).sum(axis=0)

    def costs(self, rows: Array) -> Array:
        """Return how much adding each row would raise the squared excess, up to a constant."""
        return self._sum_from_bin(2 * (self.excess - self.cdf) + 1, rows)

    def violations(self, rows: Array, limit: float) -> Array:
        """Return how far adding each row would take the excess past a limit, up to a constant."""
        below, above = ((np.abs(self.excess - self.cdf + k) - limit).clip(0) for k in (0, 1))
        return self._sum_from_bin(above - below, rows)


def _exchange(
    candidates: Array, features: Array, clearances: Array, n: int, rng: np.random.Generator
) -> Array:
    """Choose n rows with good marginals, and then replace the most crowded one repeatedly."""
    marginals, chosen = _Marginals(candidates), np.empty(n, dtype=np.intp)
    unused = np.ones(len(candidates), dtype=bool)
    for i in range(n):
        proposals = rng.choice(np.flatnonzero(unused), PROPOSALS)
        chosen[i] = proposals[marginals.costs(proposals).argmin()]
        marginals.add(chosen[i])
        unused[chosen[i]] = False
    limit = max(n * ks_tolerance(n, candidates.shape[1]), 1.0)
    distances = cdist(features[chosen], features[chosen])
    np.fill_diagonal(distances, np.inf)
    progress = Progress(f"Spreading {n} points", EXCHANGES_PER_POINT * n)
    for _ in range(EXCHANGES_PER_POINT * n):
        gaps = np.minimum(distances.min(axis=1), clearances[chosen])
        # Usually replace one of the closest pair, but not always, since both may be stuck.
        i = np.argsort(gaps)[min(rng.geometric(0.3), n) - 1]
        marginals.add(chosen[i], sign=-1)
        # The present row comes first, so it stays unless another is strictly better.
        proposals = np.append(chosen[i], rng.integers(len(candidates), size=PROPOSALS))
        violations = marginals.violations(proposals, limit)
        proposals = proposals[violations <= violations[0]]
        to_chosen = cdist(features[proposals], features[chosen])
        to_chosen[:, i] = np.inf
        best = np.minimum(to_chosen.min(axis=1), clearances[proposals]).argmax()
        chosen[i] = proposals[best]
        distances[i] = distances[:, i] = to_chosen[best]
        marginals.add(chosen[i])
        progress.advance()
    return chosen


def _rank_within_bins(values: Array, bins: Array, initial_sizes: Array) -> Array:
    """Return each value's rank from the top of its bin, as a negative share of the bin's size.

    The size is the initial one, so the values of a bin that has lost too few rank lowest.
    """
    ranks = np.empty(len(values))
    ranks[np.lexsort((values, bins))] = np.arange(len(values))
    return (ranks + 0.5 - np.bincount(bins).cumsum()[bins]) / initial_sizes[bins]


def _eliminate(candidates: Array, features: Array, clearances: Array, n: int) -> Array:
    """Choose n rows by dropping the most crowded ones, in rounds."""
    # The bins narrow as 1/√n, like the deviations of a random sample's marginals.
    bins, kept = _quantile_bins(candidates, math.isqrt(n) // 2), np.arange(len(candidates))
    progress = Progress(f"Spreading {n} points", len(kept) - n)
    while len(kept) > n:
        gaps, partners = nearest(features[kept])
        rows = np.arange(len(kept))
        # Of two rows that are each other's nearest neighbour, the first stays.
        gaps[(partners[partners] == rows) & (rows < partners)] = np.inf
        room = np.minimum(gaps, clearances[kept])
        count = min(len(kept) - n, int(DROPPED_SHARE * len(kept)) + 1)
        closest = np.argsort(room)[: math.ceil(CLOSEST_SHARE * count)]
        # Ranking within the bins of each axis in turn makes every bin lose about the same share.
        for column in [*bins] * RANKING_SWEEPS:
            room = _rank_within_bins(room, column[kept], np.bincount(column))
        room[closest] = -np.inf
        kept = np.delete(kept, np.argsort(room)[:count])
        progress.advance(count)
    return kept


def thin_uniform_points(region: Region, n: int, fixed: Array, rng: np.random.Generator) -> Array:
    """Return n points that are uniform over the region, far apart, and far from `fixed`."""
    cube = region.cube
    most = MAX_TREE_ROWS if len(cube.owners) <= MAX_TREE_DIMENSION else MAX_PAIRED_ROWS
    if 1.2 * n > most:
        warn(
            f"No lattice fits this region, and {n:,} points are too many to spread out in "
            "another way, so they are random."
        )
        return region.uniform(n, rng, least=n)
    exchange = n <= MAX_EXCHANGED
    count = max(EXCHANGE_CANDIDATES, 20 * n) if exchange else min(OVERSAMPLING * n, most)
    candidates = region.uniform(count, rng, least=min(2 * n, count))
    snapped = cube.snapped(candidates)
    features = cube.features(snapped)
    clearances = nearest(features, cube.features(fixed))[0]
    if exchange:
        return candidates[_exchange(snapped, features, clearances, n, rng)]
    return candidates[_eliminate(snapped, features, clearances, n)]
