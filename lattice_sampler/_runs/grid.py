"""Designs on an all-discrete space, which repeat no row until it is exhausted."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from lattice_sampler._runs.constraint import Region
from lattice_sampler._runs.fit import max_rows
from lattice_sampler._sequences.interior import to_open_cube
from lattice_sampler._typing import Array

SWAP_ROUNDS = 200
# Where the grid is too large to list, free rows are sought among random ones.
RANDOM_ROWS = 50_000


class Grid:
    """The rows of level numbers of a space with no continuous factor."""

    def __init__(self, region: Region, n: int, rng: np.random.Generator) -> None:
        self.region, self.rng = region, rng
        self.factors = list(region.cube.discrete.values())
        counts = [factor.count for factor in self.factors]
        self.size = math.prod(counts)
        self.is_listable = self.size <= max(4 * n, min(max_rows(region), 1 << 18))

    def rows(self, points: Array) -> Array:
        """Return the level numbers of design points."""
        return np.column_stack([f.index(u) for f, u in zip(self.factors, points.T, strict=True)])

    def points(self, rows: Array) -> Array:
        """Return the middles of cells, off the faces even for the rarest levels."""
        middles = [f.middle(index) for f, index in zip(self.factors, rows.T, strict=True)]
        return to_open_cube(np.column_stack(middles))

    def feasible_rows(self, n: int) -> Array:
        """Return every feasible row or, if they cannot be listed, many random ones."""
        if self.is_listable:
            rows = np.indices([int(f.count) for f in self.factors]).reshape(len(self.factors), -1).T
        else:
            points = self.rng.random((max(RANDOM_ROWS, 4 * n), len(self.factors)))
            rows = np.unique(self.rows(points), axis=0)
        return rows[self.region.contains(self.points(rows))]

    def _swap_repeats(self, rows: Array, uses: Counter[tuple[int, ...]]) -> list[int]:
        """Swap levels between rows, which keeps the balance; return the repeats left."""
        n, d = rows.shape
        repeats = list(range(n))
        for _ in range(SWAP_ROUNDS):
            repeats = [i for i in repeats if uses[tuple(rows[i].tolist())] > 1]
            if not repeats or d == 1:
                break
            others, axes = (self.rng.integers(top, size=len(repeats)) for top in (n, d))
            pairs = np.column_stack([repeats, others])
            swapped = rows[pairs]
            swapped[np.arange(len(pairs)), :, axes] = swapped[np.arange(len(pairs)), ::-1, axes]
            feasible = self.region.contains(self.points(swapped.reshape(-1, d))).reshape(-1, 2)
            touched: set[int] = set()
            for pair, new in zip(
                pairs[feasible.all(axis=1)].tolist(),
                swapped[feasible.all(axis=1)].tolist(),
                strict=True,
            ):
                old, keys = ([tuple(rows[i].tolist()) for i in pair], list(map(tuple, new)))
                # One new row may repeat: that moves the repeat to where it can be mended.
                if touched.isdisjoint(pair) and uses[old[0]] > 1 and not all(uses[k] for k in keys):
                    touched.update(pair)
                    uses.subtract(old)
                    uses.update(keys)
                    rows[pair] = new
            repeats = sorted(touched.union(repeats))
        return repeats

    def distinct(self, rows: Array, taken: set[tuple[int, ...]]) -> Array:
        """Return rows near the given ones, none repeated or in `taken` if possible."""
        rows = rows.copy()
        uses = Counter(map(tuple, rows.tolist())) + Counter(taken)
        repeats = self._swap_repeats(rows, uses)
        if not repeats:
            return rows
        free = _without(self.feasible_rows(len(rows)), set(+uses))
        places, unused = self.points(free), np.ones(len(free), dtype=bool)
        for i in repeats:
            if uses[key := tuple(rows[i].tolist())] > 1 and unused.any():
                gaps = ((places - self.points(rows[i, None])) ** 2).sum(axis=1)
                nearest = np.where(unused, gaps, np.inf).argmin()
                uses[key] -= 1
                rows[i], unused[nearest] = free[nearest], False
        return rows


def _without(rows: Array, taken: set[tuple[int, ...]]) -> Array:
    return rows[np.array([tuple(row) not in taken for row in rows.tolist()], dtype=bool)]


def grid_design(
    design: Callable[[int, Array], Array],
    n: int,
    runs: Array,
    region: Region,
    rng: np.random.Generator,
) -> Array:
    """Return n points, given `design(n, runs)`, which takes no care of repeats."""
    grid = Grid(region, n + len(runs), rng)
    on_grid = np.isclose(grid.points(grid.rows(runs)), runs, rtol=0, atol=1e-13).all(axis=1)
    taken = set(map(tuple, grid.rows(runs[on_grid]).tolist()))
    parts = []
    if grid.is_listable:
        feasible = grid.feasible_rows(n)
        if len(feasible) == 0:
            raise ValueError("constraint holds at no combination of levels: its region is empty.")
        free = _without(feasible, taken)
        while n >= len(free):
            parts.append(rng.permutation(free))
            n, free, taken, runs = n - len(free), feasible, set(), runs[:0]
        whole = len(free) == grid.size and all(factor.equal_cells for factor in grid.factors)
        if whole and 2 * n > len(free):
            # Swaps need room. What a balanced design leaves out is balanced too.
            left_out = grid.distinct(grid.rows(design(len(free) - n, runs[:0])), set())
            parts.append(rng.permutation(_without(free, set(map(tuple, left_out.tolist())))))
            n = 0
    if n > 0:
        parts.append(grid.distinct(grid.rows(design(n, runs)), taken))
    return grid.points(np.vstack(parts))
