"""Decide which columns without a heading are data, and which were added by a CSV file.

`DataFrame.to_csv` writes the index as a first column without a heading, and spreadsheets
leave empty columns at the end. A column without a heading may also be a factor or a response.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.spelling import folded, is_missing, to_number

# The names or the number of the columns that a table should have, if either is known.
Expected: TypeAlias = Sequence[Any] | int | None
# Tells whether a column of text holds the levels of a factor.
CategoryTest: TypeAlias = Callable[[Array], bool]

# What polars and pandas call a column that has no heading.
UNNAMED = re.compile(r"(Unnamed: \d+)?")


def _is_index(column: Array, is_category: CategoryTest | None) -> bool:
    """Tell whether a column looks like the index of a frame: row numbers, or labels."""
    try:
        numbers = np.array([to_number(cell) for cell in column])
    except (TypeError, ValueError, OverflowError):
        return is_category is None or not is_category(column)
    present = numbers[~np.isnan(numbers)]
    if column.dtype == bool or (present < 0).any() or (present != np.floor(present)).any():
        return False
    # The index of concatenated frames repeats, but mostly counts up in ones.
    if 2 * np.count_nonzero(np.diff(present) == 1) >= len(present):
        return True
    # That of a filtered or shuffled frame is distinct integers, unless gaps make them floats.
    floats = len(present) == len(column) and isinstance(column[0], float | np.floating)
    return not floats and len(np.unique(present)) == len(present)


def data_columns(
    arrays: list[Array],
    names: list[Any],
    expected: Expected,
    is_category: CategoryTest | None = None,
) -> list[int]:
    """Return the positions of the columns to read.

    Only a column without a heading can be left out, and only if it is empty or comes first.
    It stays if `expected` names it, or if it is needed to make up the expected number. When
    nothing is expected, a first column that is not empty stays unless it looks like an index.
    """
    unnamed = [k for k, name in enumerate(names) if UNNAMED.fullmatch(str(name))]
    # Trailing empty columns are the first to go, and the first column is the last.
    optional = [k for k in reversed(unnamed) if k == 0 or all(map(is_missing, arrays[k]))]
    if isinstance(expected, int):
        dropped = optional[: max(len(names) - expected, 0)]
    elif expected is not None:
        wanted = list(map(folded, expected))
        dropped = [k for k in optional if folded(names[k]) not in wanted]
    else:
        dropped = [k for k in optional if k > 0 or _is_index(arrays[k], is_category)]
        dropped = dropped[: len(names) - 1]
    return [k for k in range(len(names)) if k not in dropped]
