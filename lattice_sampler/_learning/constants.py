"""Factors that had one value in all runs, and the new rows that depart from that value.

Such a factor is no input of the model, and nothing is known of its effect.
"""

from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import LevelMatcher
from lattice_sampler._space.tables.read import Cells


def _differ(column: Array, value: Any) -> Array:
    """Tell which cells hold something else than a value, however they spell or round it."""
    matcher = LevelMatcher((value,))
    if column.dtype == object:
        return np.array([not matcher.matches(plain(cell)) for cell in column], dtype=bool)
    distinct, places = np.unique(column, return_inverse=True)
    return _differ(distinct.astype(object), value)[places]


def seen_constants(space: Space, cells: list[Cells]) -> dict[int, Any]:
    """Return the value of each fixed factor, by position, unless the runs gave it several."""
    firsts = {k: plain(cells[k].array[0]) for k, f in enumerate(space.factors) if f.fixed}
    return {k: value for k, value in firsts.items() if not _differ(cells[k].array, value).any()}


def departures(constants: dict[int, Any], cells: list[Cells]) -> Array:
    """Tell which rows give any of those factors another value."""
    departed = np.zeros(len(cells[0].rows), dtype=bool)
    for k, value in constants.items():
        departed |= _differ(cells[k].array, value)
    return departed
