"""Remove repeated runs from a design in which every factor is discrete.

A row is one combination of levels, and every feasible row should be used before any is used
twice. Unequal probabilities take priority over that, so the levels of such a factor are only
swapped between runs. Equally likely levels may also be changed, and are then balanced again.
"""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import even_quota, level_quota, tally
from lattice_sampler._space.regions.region import Region

SWAP_ROUNDS = 30
# The least and the most swaps that are tried in one round.
MIN_TRIES = 50
MAX_TRIES = 2000
# If more swaps than this all fail in one round, the grid is too full for swapping to help.
MAX_FAILED_TRIES = 200
# Where the grid is too large to list, unused rows are sought in a uniform sample of this size.
SAMPLED_ROWS = 50_000
# The largest cost matrix for assigning repeated runs to unused rows.
MAX_MATCHED_PAIRS = 4_000_000
# The pairs of levels that are tried for one move toward balance.
MAX_LEVEL_PAIRS = 400

Row = tuple[int, ...]


def _keys(levels: Array) -> list[Row]:
    return list(map(tuple, levels.tolist()))


class _Grid:
    """The level indices of the new runs, and how often each row is used by any run."""

    def __init__(
        self, points: Array, region: Region, runs: Array, rng: np.random.Generator
    ) -> None:
        self.region, self.rng, self.factors = region, rng, list(region.cube.discrete.values())
        self.levels = self.indices(points)
        self.existing = np.column_stack([region.cube.levels(a, runs) for a in region.cube.discrete])
        on_grid = self.existing[~np.isnan(self.existing).any(axis=1)].astype(np.int64)
        self.uses = Counter(_keys(on_grid)) + Counter(_keys(self.levels))

    def indices(self, points: Array) -> Array:
        return np.column_stack([f.index(u) for f, u in zip(self.factors, points.T, strict=True)])

    def points(self, levels: Array) -> Array:
        return np.column_stack([f.middle(i) for f, i in zip(self.factors, levels.T, strict=True)])

    def move(self, runs: Array | list[int], levels: Array) -> None:
        """Give the new runs at these positions other levels."""
        self.uses.subtract(_keys(self.levels[runs]))
        self.uses.update(_keys(levels))
        self.levels[runs] = levels

    def repeated(self) -> list[int]:
        """Return the positions of the new runs whose row is used more than once."""
        return [i for i, key in enumerate(_keys(self.levels)) if self.uses[key] > 1]

    def swap(self) -> None:
        """Swap levels between runs, where that leaves more distinct rows."""
        n, d = self.levels.shape
        for _ in range(SWAP_ROUNDS if d > 1 else 0):
            if not (repeats := self.repeated()[:MAX_TRIES]):
                return
            repeats *= math.ceil(MIN_TRIES / len(repeats))
            others, axes = (self.rng.integers(top, size=len(repeats)) for top in (n, d))
            pairs, each = np.column_stack([repeats, others]), np.arange(len(repeats))
            old, new = self.levels[pairs], self.levels[pairs]
            new[each, :, axes] = new[each, ::-1, axes]
            feasible = self.region.contains(self.points(new.reshape(-1, d))).reshape(-1, 2)
            before = self.levels.copy()
            for k in np.flatnonzero(feasible.all(axis=1)):
                gained = sum(self.uses[key] == 0 for key in set(_keys(new[k])))
                lost = sum(self.uses[key] == 1 for key in _keys(old[k]))
                if gained > lost and (self.levels[pairs[k]] == old[k]).all():
                    self.move(pairs[k], new[k])
            if len(repeats) > MAX_FAILED_TRIES and (before == self.levels).all():
                return

    def spread(self) -> None:
        """Move runs from the most used rows to the nearest of the least used."""
        region, n = self.region, len(self.levels)
        rows = (
            region.uniform(max(SAMPLED_ROWS, 4 * n), self.rng)
            if region.rows is None
            else region.rows
        )
        unequal = [axis for axis, factor in enumerate(self.factors) if not factor.equal_cells]
        groups: dict[Row, list[int]] = defaultdict(list)
        for i, key in enumerate(_keys(self.levels[:, unequal])):
            groups[key].append(i)
        repeated = set(self.repeated())
        rows = self.indices(rows)
        for key, runs in groups.items():
            if not repeated.isdisjoint(runs):
                self._spread_over(np.array(runs), rows[(rows[:, unequal] == key).all(axis=1)])

    def _spread_over(self, runs: Array, rows: Array) -> None:
        """Move as few of `runs` as needed for `rows` to be used evenly."""
        rows, places = np.unique(np.vstack([self.levels[runs], rows]), axis=0, return_inverse=True)
        places = places.ravel()[: len(runs)]
        counts = np.bincount(places, minlength=len(rows))
        existing = np.array([self.uses[key] for key in _keys(rows)]) - counts
        _, low, high = even_quota(np.arange(len(rows)), existing, len(runs))
        # Number the runs within each row. Those beyond the row's quota must move.
        order = np.argsort(places, kind="stable")
        ranks = np.empty(len(runs), dtype=int)
        ranks[order] = np.arange(len(runs)) - (counts.cumsum() - counts)[places[order]]
        leaving = np.flatnonzero(ranks >= high[places])
        movable = self.rng.permutation(
            np.flatnonzero((ranks >= low[places]) & (ranks < high[places]))
        )
        underused = np.arange(len(rows)).repeat((low - counts).clip(0))
        leaving = runs[np.append(leaving, movable[: max(len(underused) - len(leaving), 0)])]
        movers = self._match(rows[underused], self.levels[leaving])
        self.move(leaving[movers], rows[underused])
        leaving, optional = np.delete(leaving, movers), rows[np.maximum(counts, low) < high]
        self.move(leaving, optional[self._match(self.levels[leaving], optional)])

    def _match(self, sources: Array, targets: Array) -> Array:
        """Assign each source its own target: a near one, unless there are too many pairs."""
        options = self.rng.permutation(len(targets))[
            : max(MAX_MATCHED_PAIRS // (len(sources) + 1), len(sources))
        ]
        if len(sources) ** 2 > MAX_MATCHED_PAIRS:
            return options
        ends = (
            self.region.cube.features(self.points(rows)) for rows in (sources, targets[options])
        )
        return options[linear_sum_assignment(cdist(*ends, "sqeuclidean"))[1]]

    def balance(self, axis: int) -> None:
        """Move runs along one axis, each to a less used row, until its levels meet their quota.

        If one level has more runs than another, the same holds at some setting of the other
        factors. So without existing runs, such a move always exists.
        """
        column = self.levels[:, axis]
        quota = level_quota(self.factors[axis], self.existing[:, axis], len(column), column)
        counts = tally(quota.levels, column)
        while True:
            over, under = np.flatnonzero(counts > quota.high), np.flatnonzero(counts < quota.low)
            if len(over) == len(under) == 0:
                return
            over = over if len(over) else np.flatnonzero(counts > quota.low)
            under = under if len(under) else np.flatnonzero(counts < quota.high)
            closest = under[np.argsort(np.abs(under - over[0]))[:MAX_LEVEL_PAIRS]]
            for a, b in itertools.islice(itertools.product(over, closest), MAX_LEVEL_PAIRS):
                if self._shift(axis, quota.levels[a], quota.levels[b]):
                    counts[[a, b]] += -1, 1
                    break
            else:
                return

    def _shift(self, axis: int, source: int, target: int) -> bool:
        """Move one run between two levels, to a less used row. Tell whether one could be."""
        for i in self.rng.permutation(np.flatnonzero(self.levels[:, axis] == source)):
            moved = self.levels[[i]]
            moved[0, axis] = target
            less_used = self.uses[_keys(moved)[0]] < self.uses[tuple(self.levels[i].tolist())]
            if less_used and self.region.contains(self.points(moved)).all():
                self.move([i], moved)
                return True
        return False


def remove_repeats(
    points: Array, region: Region, runs: Array, unconstrained: list[int], rng: np.random.Generator
) -> Array:
    """Return points near the given ones, with as few repeats as the probabilities allow."""
    grid = _Grid(points, region, runs, rng)
    grid.swap()
    even = [axis for axis, factor in enumerate(grid.factors) if factor.equal_cells]
    if even and grid.repeated():
        grid.spread()
        for axis in set(even) & set(unconstrained):
            grid.balance(axis)
    return grid.points(grid.levels)
