"""In a space with no continuous factor, use every row before any twice.

Unequal probabilities come first, so the levels of such a factor are only ever swapped
between runs. Equally likely levels may also change, and are then balanced again.
"""

import itertools
from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import even_quota, level_quota, tally
from lattice_sampler._space.regions.region import Region

SWAP_ROUNDS = 30
# Swaps tried in a round, and how many failures show that the grid is too full for any.
MAX_TRIES = 2000
HOPELESS_TRIES = 200
# Where the grid is too large to list, free rows are sought among so many uniform ones.
SAMPLED_ROWS = 50_000
# Distances weighed when repeats choose their nearest free rows.
MAX_MATCHED_PAIRS = 4_000_000
# Pairs of levels tried for one step toward balance.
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
        self.made = np.column_stack([region.cube.levels(a, runs) for a in region.cube.discrete])
        on_grid = self.made[~np.isnan(self.made).any(axis=1)].astype(np.int64)
        self.uses = Counter(_keys(on_grid)) + Counter(_keys(self.levels))

    def indices(self, points: Array) -> Array:
        return np.column_stack([f.index(u) for f, u in zip(self.factors, points.T, strict=True)])

    def points(self, levels: Array) -> Array:
        return np.column_stack([f.middle(i) for f, i in zip(self.factors, levels.T, strict=True)])

    def move(self, runs: Array | list[int], levels: Array) -> None:
        self.uses.subtract(_keys(self.levels[runs]))
        self.uses.update(_keys(levels))
        self.levels[runs] = levels

    def repeated(self) -> list[int]:
        return [i for i, key in enumerate(_keys(self.levels)) if self.uses[key] > 1]

    def swap(self) -> None:
        """Swap levels between runs, where that leaves more distinct rows."""
        n, d = self.levels.shape
        for _ in range(SWAP_ROUNDS if d > 1 else 0):
            if not (repeats := self.repeated()[:MAX_TRIES]):
                return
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
            if len(repeats) > HOPELESS_TRIES and (before == self.levels).all():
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
        rows, places = np.unique(np.vstack([self.levels[runs], rows]), axis=0, return_inverse=True)
        places = places.ravel()[: len(runs)]
        own = np.bincount(places, minlength=len(rows))
        made = np.array([self.uses[key] for key in _keys(rows)]) - own
        _, low, high = even_quota(np.arange(len(rows)), made, len(runs))
        # Each run's turn within its row: those past the quota must leave.
        order = np.argsort(places, kind="stable")
        turns = np.empty(len(runs), dtype=int)
        turns[order] = np.arange(len(runs)) - (own.cumsum() - own)[places[order]]
        leaving = np.flatnonzero(turns >= high[places])
        spare = self.rng.permutation(
            np.flatnonzero((turns >= low[places]) & (turns < high[places]))
        )
        owed = np.arange(len(rows)).repeat((low - own).clip(0))
        leaving = runs[np.append(leaving, spare[: max(len(owed) - len(leaving), 0)])]
        movers = self._match(rows[owed], self.levels[leaving])
        self.move(leaving[movers], rows[owed])
        leaving, optional = np.delete(leaving, movers), rows[np.maximum(own, low) < high]
        self.move(leaving, optional[self._match(self.levels[leaving], optional)])

    def _match(self, few: Array, many: Array) -> Array:
        """Return a distinct row of `many` for each of `few`, near it where that is affordable."""
        offered = self.rng.permutation(len(many))[
            : max(MAX_MATCHED_PAIRS // (len(few) + 1), len(few))
        ]
        if len(few) ** 2 > MAX_MATCHED_PAIRS:
            return offered
        ends = (self.region.cube.features(self.points(rows)) for rows in (few, many[offered]))
        return offered[linear_sum_assignment(cdist(*ends, "sqeuclidean"))[1]]

    def balance(self, axis: int) -> None:
        """Move runs along one axis until it is at its quota, never to a row more used.

        If a level has more runs than another, then so it has for some setting of the
        other factors. So without existing runs, a move is always there.
        """
        column = self.levels[:, axis]
        quota = level_quota(self.factors[axis], self.made[:, axis], len(column), column)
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
        for i in self.rng.permutation(np.flatnonzero(self.levels[:, axis] == source)):
            moved = self.levels[[i]]
            moved[0, axis] = target
            less_used = self.uses[_keys(moved)[0]] < self.uses[tuple(self.levels[i].tolist())]
            if less_used and self.region.contains(self.points(moved)).all():
                self.move([i], moved)
                return True
        return False


def without_repeats(
    points: Array, region: Region, runs: Array, untied: list[int], rng: np.random.Generator
) -> Array:
    """Return points near the given ones, with as few repeats as the probabilities allow."""
    grid = _Grid(points, region, runs, rng)
    grid.swap()
    even = [axis for axis, factor in enumerate(grid.factors) if factor.equal_cells]
    if even and grid.repeated():
        grid.spread()
        for axis in set(even) & set(untied):
            grid.balance(axis)
    return grid.points(grid.levels)
