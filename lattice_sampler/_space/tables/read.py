"""Read the cells of a table as the values of factors, or name the row and column at fault."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.categorical import level_key, plain
from lattice_sampler._space.factors.bounds import expected_columns, parse_bounds
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete, Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import (
    is_missing,
    may_mark_thousands,
    shows_decimal_comma,
    to_number,
)
from lattice_sampler._space.tables.columns import Columns, all_columns, by_name, without_index


class NotANumberError(ValueError, TypeError):
    """A cell is not a number. It is also a `TypeError`, which scikit-learn expects."""


class Cells(NamedTuple):
    """One column of a table, with the labels that an error message needs.

    Attributes
    ----------
    array : ndarray
    rows : ndarray
        Each cell's row in the user's table, counted from 0.
    label : str
        Names the argument and the column.
    """

    array: Array
    rows: Array
    label: str

    def refuse(self, faulty: Array, reason: str, shown: str = "", hint: str = "") -> NoReturn:
        """Raise an error about the first faulty cell."""
        first = int(faulty.argmax())
        raise ValueError(
            f"{self.label}, holds {shown or repr(plain(self.array[first]))}, {reason} "
            f"(row {self.rows[first]}, counting from 0). {hint}".strip()
        )

    def numbers(self) -> Array:
        """Return the cells as doubles, with NaN for empty ones."""
        if self.array.dtype != object:
            return self.array.astype(float)
        numbers = np.empty(len(self.array))
        for i, cell in enumerate(self.array):
            try:
                numbers[i] = cell if type(cell) is float else to_number(cell)
            except (TypeError, ValueError, OverflowError) as error:
                comma = isinstance(cell, str) and "," in cell
                hint = " Read the file with decimal=',' or thousands=',', whichever is meant."
                raise NotANumberError(
                    f"{self.label}, must be real numbers, but holds {cell!r} in row "
                    f"{self.rows[i]}: {error}.{hint if comma else ''}"
                ) from None
        refuse_mixed_marks([self])
        return numbers

    def finite(self) -> Array:
        """Return the cells as finite doubles."""
        numbers = self.numbers()
        if np.count_nonzero(np.isfinite(numbers)) == len(numbers):
            return numbers
        if np.isnan(numbers).any():
            self.refuse(np.isnan(numbers), "where a value is needed", "NaN or nothing")
        self.refuse(np.isinf(numbers), "where a finite value is needed", "infinity")

    def levels(self, factor: Discrete) -> Array:
        """Return the index of each cell's level, or NaN for a value that is no level."""
        if not isinstance(factor, Levels) or (factor.numeric and factor.ordered):
            return factor.match(self.finite())
        index, seen = np.empty(len(self.array)), {}
        for i, cell in enumerate(map(plain, self.array)):
            if (key := (type(cell), level_key(cell))) not in seen:
                seen[key] = factor.matcher.matches(cell)
            found = seen[key]
            if len(found) > 1 or (not found and is_missing(cell)):
                self._refuse_level(i, [factor.levels[k] for k in found])
            index[i] = found[0] if found else np.nan
        return index

    def _refuse_level(self, i: int, matches: list[Any]) -> NoReturn:
        here = np.arange(len(self.array)) == i
        if not matches:
            self.refuse(here, "where a level is needed", "NaN or nothing")
        hint = "Read the file with dtype=str and keep_default_na=False."
        shown = "nothing" if is_missing(self.array[i]) else ""
        self.refuse(here, f"which could be any of {matches}", shown, hint)


def refuse_mixed_marks(columns: Sequence[Cells]) -> None:
    """Refuse "1.250" in a table of numbers that also holds one like "980,5"."""
    texts = [cells for cells in columns if cells.array.dtype == object]
    commas = (cell for cells in texts for cell in cells.array if shows_decimal_comma(cell))
    if (comma := next(commas, None)) is None:
        return
    for cells in texts:
        unclear = np.array([may_mark_thousands(cell) for cell in cells.array], dtype=bool)
        if unclear.any():
            cells.refuse(
                unclear,
                f"whose point may mark thousands, since the table also holds {comma!r}",
                hint="Read the file with decimal=',' and thousands='.', or correct that cell.",
            )


def as_cells(values: list[Array]) -> list[Cells]:
    """Return columns of values that have already been read, or that the bounds gave."""
    return [Cells(column, np.arange(len(column)), "bounds") for column in values]


def _missing(array: Array) -> Array:
    if array.dtype == object:
        return np.fromiter(map(is_missing, array), dtype=bool, count=len(array))
    return np.isnan(array)


def empty_rows(arrays: list[Array]) -> Array:
    """Tell which rows have nothing in any of the columns."""
    empty = _missing(arrays[0])
    for array in arrays[1:] if empty.any() else []:
        empty[empty] = _missing(array[empty])
    return empty


def _may_be_empty(factor: Factor) -> bool:
    """Tell whether an empty cell stands for one of a factor's levels, such as None."""
    return isinstance(factor, Levels) and not factor.ordered and bool(factor.matcher.missing)


def factor_columns(table: Any, label: str, bounds: Any, d: int | None = None) -> Columns:
    """Return the columns of a table of runs, before `bounds` is parsed to their number.

    `bounds` is None if it is to be inferred from the table, and `d` is the number of factors
    if the user has given it.
    """

    def is_category(column: Array) -> bool:
        if bounds is None:
            return len(set(map(level_key, column))) < len(column)
        factor = parse_bounds(bounds).factors[0]
        return isinstance(factor, Levels) and any(map(factor.matcher.matches, column))

    return without_index(all_columns(table, label), expected_columns(bounds) or d, is_category)


def match_columns(columns: Columns, space: Space, label: str, extra: bool = True) -> Columns:
    """Return a column for each factor: by name if both have names, and else by position."""
    columns = without_index(columns, space.expected_columns)
    if space.names is not None and columns.names is not None:
        return by_name(columns, space.names, label, extra)
    if len(columns.arrays) != len(space.factors):
        raise ValueError(
            f"{label} has {len(columns.arrays)} columns, but bounds has "
            f"{len(space.factors)} factors."
        )
    return columns


def filled_cells(columns: Columns, space: Space, label: str) -> tuple[list[Cells], Array]:
    """Return each factor's cells without the wholly empty rows, and which rows are kept."""
    kept = ~empty_rows(columns.arrays) | all(map(_may_be_empty, space.factors))
    rows = np.flatnonzero(kept)
    cells = [
        Cells(array[rows], rows, f"{label}, column {space.name(k)}")
        for k, array in enumerate(columns.arrays)
    ]
    factors = zip(cells, space.factors, strict=False)
    refuse_mixed_marks([column for column, factor in factors if factor.numeric])
    return cells, kept
