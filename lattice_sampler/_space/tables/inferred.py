"""Infer bounds from a table of runs: a range for numbers, and levels for anything else."""

import re
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._space.categorical import Categorical, plain
from lattice_sampler._space.factors.spelling import folded, is_missing, to_number, trimmed
from lattice_sampler._space.tables.columns import Columns
from lattice_sampler._space.tables.read import Cells, NotANumberError

# What spreadsheets write for a formula that failed, in any language: #DIV/0!, #NAME?, #N/A, ####.
FORMULA_ERROR = re.compile(r"#(\D[^ ]*[!?]|N/?[A-Z]|#+)|Err:\d+")


def _is_numeric(level: Any) -> bool:
    try:
        to_number(level)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _levels(cells: Cells) -> Categorical:
    """Return the levels of a column that is not all numbers, each in its commonest spelling."""
    counts = Counter(plain(cell) for cell in cells.array if not is_missing(cell))
    words = [level for level in counts if not _is_numeric(level)]
    if all(FORMULA_ERROR.fullmatch(trimmed(str(word))) for word in words):
        faulty = np.array([isinstance(cell, str) and cell in words for cell in cells.array])
        cells.refuse(faulty, "where a number is needed", hint="Correct the cell, or drop the row.")
    if 2 * len(words) < len(counts):
        warn(
            f"{cells.label}, is mostly numbers, but holds {words[0]!r}, so it is taken as "
            "categories. Correct that cell, or pass bounds to say what the factor is."
        )
    spellings: dict[Hashable, Any] = {}
    for level, _ in counts.most_common():
        usual = spellings.setdefault(folded(level), level)
        if isinstance(level, str) and trimmed(level) != trimmed(usual):
            warn(
                f"{cells.label}, holds {level!r}, which is taken as {usual!r}. If they are "
                "different levels, list both in bounds."
            )
    return Categorical([level for level in counts if spellings[folded(level)] is level])


def inferred_bounds(columns: Columns) -> list[Any]:
    """Return the range of each column of numbers, and the levels of each other column."""
    bounds: list[Any] = []
    for k, array in enumerate(columns.arrays):
        name = columns.names[k] if columns.names else k
        cells = Cells(array, np.arange(len(array)), f"X, column {name!r}")
        try:
            numbers = cells.numbers()
        except NotANumberError:
            if not all(isinstance(cell, Hashable) for cell in array):
                raise
            bounds.append(_levels(cells))
        else:
            finite = numbers[np.isfinite(numbers)]
            bounds.append((float(finite.min()), float(finite.max())) if len(finite) else (0, 1))
    return bounds
