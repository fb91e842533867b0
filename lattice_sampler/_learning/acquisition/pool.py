"""Read a pool of the only runs that can be made, and hand its rows back as they were given."""

from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.study import Study
from lattice_sampler._space.factors.discrete import GAP_SHARE, SINGLE_ROUNDING
from lattice_sampler._space.regions.constraints import Constraints
from lattice_sampler._space.tables.columns import all_columns, is_absent
from lattice_sampler._space.tables.read import filled_cells, match_columns
from lattice_sampler._space.tables.write import require_pandas, to_array

# The share of its terms by which a row may miss a linear limit, as tables hold rounded numbers.
TABLE_ROUNDING = SINGLE_ROUNDING


class Pool(NamedTuple):
    """The rows of a pool that are feasible, and are neither made nor pending.

    Attributes
    ----------
    rows : ndarray
        Their positions in the user's table.
    points : ndarray
        In the cube.
    values : list of ndarray
        In the user's units, a column for each factor.
    is_first : ndarray of bool
        False for a row that repeats an earlier one. It counts in the error, but is not picked.
    """

    rows: Array
    points: Array
    values: list[Array]
    is_first: Array

    def values_at(self, positions: Array) -> list[Array]:
        """Return the values of some of the rows."""
        return [column[positions] for column in self.values]

    def shortlist(self, preferred: Array, others: Array, count: int) -> Array:
        """Return the positions of `count` distinct rows: the preferred ones, and then others."""
        positions = np.concatenate([preferred, others[~np.isin(others, preferred)]])
        return positions[self.is_first[positions]][:count]


def _is_made(pool: Study, made: Study) -> Array:
    """Tell which rows are among the runs, even if one of the two was held as float32."""
    cube = pool.cube
    if not len(made.runs) or cube.d == 0:
        return np.full(len(pool.runs), len(made.runs) > 0)
    closest = nearest(cube.features(pool.runs), cube.features(made.runs))[1]
    same = np.ones(len(closest), dtype=bool)
    for axis, k in enumerate(cube.columns):
        own, other = pool.values[k], made.values[k][closest]
        if axis in cube.categories:
            u, v = pool.runs[:, axis], made.runs[closest, axis]
            same &= (u == v) | (np.isnan(u) & np.isnan(v))
        else:
            allowed = np.minimum(SINGLE_ROUNDING * np.abs(own), GAP_SHARE * np.ptp(own))
            same &= np.abs(own - other) <= allowed
    return same


def _is_feasible(values: list[Array], constraints: Constraints) -> Array:
    matrix = constraints.linear.matrix
    used = np.flatnonzero(matrix.any(axis=0))
    sizes = sum(np.outer(np.abs(values[k].astype(float)), np.abs(matrix[:, k])) for k in used)
    return constraints.hold(values, TABLE_ROUNDING * sizes)


def read_pool(table: Any, made: Study, constraints: Constraints, n: int) -> Pool:
    """Return the rows that can be picked, or raise an error if they are fewer than n."""
    pool, cube = made.read(table, "pool"), made.cube
    rows = np.flatnonzero(pool.kept)
    usable = is_first = np.zeros(0, dtype=bool)
    if len(rows):
        usable = _is_feasible(pool.values, constraints) & ~_is_made(pool, made)
        is_first = np.zeros(usable.sum(), dtype=bool)
        # Far in a distribution's tail, distinct values share one point of the cube.
        numbers = [pool.values[cube.columns[axis]] for axis in cube.ordered]
        keys = np.column_stack([np.nan_to_num(pool.runs, nan=-1), *numbers, np.zeros(len(rows))])
        is_first[np.unique(keys[usable], axis=0, return_index=True)[1]] = True
    if is_first.sum() < n:
        raise ValueError(
            f"pool has too few rows for n={n}: of its {len(rows):,}, only {is_first.sum():,} are "
            "distinct, feasible, and neither in X nor pending."
        )
    return Pool(rows[usable], pool.runs[usable], [c[usable] for c in pool.values], is_first)


def rows_as_given(table: Any, rows: Array, study: Study, as_frame: bool) -> Any:
    """Return rows of the pool: of a DataFrame whole, and otherwise the factors' columns."""
    if as_frame and hasattr(table, "iloc"):
        return table.iloc[rows].copy()
    if is_absent(table):
        return study.write(study.runs[:0], as_frame)
    space = study.named_space
    columns = match_columns(all_columns(table, "pool"), space, "pool")
    if as_frame:
        cells = {k: array[rows] for k, array in enumerate(columns.arrays)}
        names = space.names or columns.names or [f"x{k}" for k in cells]
        return require_pandas().DataFrame(cells).infer_objects().set_axis(names, axis=1)
    picked = columns._replace(arrays=[array[rows] for array in columns.arrays])
    if space.numeric:
        return to_array(
            space, [cells.numbers() for cells in filled_cells(picked, space, "pool")[0]]
        )
    return to_array(space, picked.arrays)
