"""Widen a space to include the values that its runs used.

Bounds say where new runs go. Earlier runs may have varied a factor that is now fixed, or used a
level that is now left out, and a model should learn from that.
"""

import math
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.continuous import Factor, Range
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import LevelMatcher, is_missing, to_number
from lattice_sampler._space.tables.read import Cells

# By a factor's position: the ends of its wider range, or the levels that it gains.
Widenings = dict[int, list[Any]]


def is_category(factor: Factor) -> bool:
    """Tell whether a factor's levels have no order."""
    return isinstance(factor, Levels) and not factor.ordered


def differs(column: Array, value: Any) -> Array:
    """Tell which cells hold something other than a given value, however they spell or round it."""
    matcher = LevelMatcher((value,))
    if column.dtype == object:
        return np.array([not matcher.matches(plain(cell)) for cell in column], dtype=bool)
    distinct, places = np.unique(column, return_inverse=True)
    return differs(distinct.astype(object), value)[places]


def _number_or_nan(cell: Any) -> float:
    try:
        return to_number(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def completed(factor: Factor, cells: Cells) -> Cells:
    """Return a factor's cells. If it is fixed, its one value stands in for each that has none."""
    if not factor.fixed:
        return cells
    values = factor.from_unit(np.full(len(cells.rows), 0.5))
    if is_category(factor):
        is_blank = np.array([is_missing(cell) for cell in cells.array], dtype=bool)
        return cells._replace(array=np.where(is_blank, values.astype(object), cells.array))
    numbers = np.array([_number_or_nan(cell) for cell in cells.array], dtype=float)
    return cells._replace(array=np.where(np.isfinite(numbers), numbers, values.astype(float)))


def _other_levels(factor: Levels, cells: Cells) -> list[Any]:
    """Return the values that are not levels of the factor, each in its first spelling."""
    others: list[Any] = []
    matcher = factor.matcher
    for cell in map(plain, cells.array[np.isnan(cells.levels(factor))]):
        if not matcher.matches(cell):
            others.append(cell)
            matcher = LevelMatcher(tuple(others))
    return others


def find_widenings(space: Space, cells: list[Cells]) -> Widenings:
    """Return what the space lacks, given a column of cells for each factor."""
    widenings = {}
    for k, factor in enumerate(space.factors):
        column = completed(factor, cells[k])
        if not len(column.rows):
            continue
        if factor.fixed and not differs(column.array, plain(column.array[0])).any():
            continue
        if isinstance(factor, Levels) and is_category(factor):
            if others := _other_levels(factor, column):
                widenings[k] = others
        elif factor.fixed:
            widenings[k] = [float(column.array.min()), float(column.array.max())]
    return widenings


def widened(space: Space, widenings: Widenings) -> Space:
    """Return the space with some of its factors made wider."""
    factors = list(space.factors)
    for k, values in widenings.items():
        factor = factors[k]
        if isinstance(factor, Levels) and is_category(factor):
            factors[k] = Levels((*factor.levels, *values))
        else:
            factors[k] = Range(*values)
    return Space(factors, space.names)
