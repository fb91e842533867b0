"""List the feasible rows of a space with no continuous factor."""

import math
from collections.abc import Callable

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.regions.constraints import SUM_ROUNDING, Linear
from lattice_sampler._space.regions.cube import Cube

# The cell of a less probable level is too narrow to tell from its neighbour's in doubles.
MIN_PROBABILITY = 1e-13
# This many quantiles give the range of an unbounded distribution, to a tail of about 1e-6.
QUANTILES = 1 << 19


class TooManyRowsError(Exception):
    """The feasible rows cannot be listed within the budget."""


def _level_ranges(cube: Cube, matrix: Array, low: Array, high: Array) -> list[range]:
    """Return the levels of each axis that interval arithmetic cannot rule out."""
    factors = list(cube.discrete.values())
    ends = [
        (0, int(f.count) - 1) if math.isfinite(f.count) else f.listed(QUANTILES)[0][[0, -1]]
        for f in factors
    ]
    values = np.array(
        [
            f.values(np.array(e)) if f.ordered else (0, 0)
            for f, e in zip(factors, ends, strict=True)
        ],
        dtype=float,
    )
    terms = np.sort(matrix[:, :, None] * values, axis=2)
    ranges = []
    for axis, (factor, (first, last)) in enumerate(zip(factors, ends, strict=True)):
        if (rows := np.flatnonzero(matrix[:, axis])).size:
            rest = terms[rows].sum(axis=1) - terms[rows, axis]
            limits = np.column_stack([low[rows] - rest[:, 1], high[rows] - rest[:, 0]])
            limits = np.sort(limits / matrix[rows, axis, None], axis=1)
            tight = np.array([limits[:, 0].max(), limits[:, 1].min()]).clip(*values[axis])
            first, last = factor.nearest(tight)
        ranges.append(range(int(first), int(last) + 1))
    return ranges


def feasible_rows(
    cube: Cube, linear: Linear, contains: Callable[[Array], Array], most: int
) -> Array:
    """Return the middle of every feasible cell, or raise `TooManyRowsError` beyond `most` rows.

    This is a breadth-first search. Rows grow by one axis at a time, and a row is pruned once
    no levels of the remaining axes could bring it within the linear limits.
    """
    matrix = linear.matrix[:, cube.columns]
    offsets = linear.fixed_terms(cube.space)
    low, high = linear.low - offsets, linear.high - offsets
    ranges = _level_ranges(cube, matrix, low, high)
    if max(map(len, ranges)) > most:
        raise TooManyRowsError

    middles, terms = [], []
    for (axis, factor), span in zip(cube.discrete.items(), ranges, strict=True):
        levels = np.arange(span.start, span.stop)
        levels = levels if factor.equal_cells else levels[factor.shares(levels) > MIN_PROBABILITY]
        if len(levels) == 0:
            return np.empty((0, cube.d))
        middles.append(factor.middle(levels))
        values = factor.values(levels) if matrix[:, axis].any() else np.zeros(len(levels))
        terms.append(np.outer(values.astype(float), matrix[:, axis]))
    if len(matrix) == 0 and math.prod(map(len, middles)) > most:
        raise TooManyRowsError
    least, greatest = (np.array([end(t, axis=0) for t in terms]) for end in (np.min, np.max))
    tolerance = 2 * SUM_ROUNDING * (np.maximum(-least, greatest).sum(axis=0) + np.abs(offsets))

    rows, sums = np.empty((1, 0)), np.zeros((1, len(matrix)))
    for axis, cells in enumerate(middles):
        if len(rows) * len(cells) * max(1, len(matrix) / cube.d) > most:
            raise TooManyRowsError
        grown = sums[:, None] + terms[axis]
        possible = grown + greatest[axis + 1 :].sum(axis=0) >= low - tolerance
        possible &= grown + least[axis + 1 :].sum(axis=0) <= high + tolerance
        parents, children = np.nonzero(possible.all(axis=2))
        rows, sums = np.column_stack([rows[parents], cells[children]]), grown[parents, children]
    return rows[contains(rows)]
