"""Read what one run gave, from a simulator or from `tell`."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._learning.campaigns.forms import (
    Values,
    find_names,
    is_measured,
    shaped,
    spread,
    widened,
)
from lattice_sampler._learning.campaigns.runs import Form, response_names
from lattice_sampler._space.factors.spelling import to_number, unit_of
from lattice_sampler._space.tables.columns import all_columns, as_column, has_names
from lattice_sampler._space.tables.read import Cells, refuse_mixed_marks


class Result(NamedTuple):
    """What one run gave.

    Attributes
    ----------
    cells : list
        The responses as they came, which may be text or quantities.
    numbers : list of float
        They need not be finite. A blank is NaN.
    form : Form
        The form in which they came.
    """

    cells: list[Any]
    numbers: list[float]
    form: Form

    @property
    def is_blank(self) -> bool:
        """Whether it holds nothing, not even an infinity."""
        return all(map(math.isnan, self.numbers))

    @property
    def fault(self) -> str | None:
        """The message of a run that fails with this result, or None if every number is finite."""
        if self.numbers and all(map(math.isfinite, self.numbers)):
            return None
        is_none = self.form.is_vector and self.cells[0] is None
        return f"the response is {None if is_none else shaped(self.numbers, self.form)}"

    def placed(self, form: Form | None) -> tuple[Form | None, Values]:
        """Return the campaign's form with anything new, and the numbers in its places and units."""
        if any(map(is_measured, self.numbers)):
            form, positions = widened(form, self.form)
            numbers = list(self.numbers)
            for k, unit in enumerate(self.form.units):
                if unit not in (None, wanted := form.units[positions[k]]):
                    numbers[k] = _converted(self.cells[k], wanted)
            return form, spread(numbers, positions, form)
        # A failure may have any shape, and adds no response.
        if form is None:
            return None, []
        if not self.form.names:
            return form, [math.nan if self.is_blank else math.inf] * form.size
        return form, spread(self.numbers, find_names(self.form.names, response_names(form)), form)


def _number(cell: Any) -> float:
    """Return the number in a cell, which for a quantity is its magnitude."""
    value = cell if unit_of(cell) is None else getattr(cell, "magnitude", cell)
    if np.ma.is_masked(value):
        return math.nan
    try:
        return to_number(np.asarray(value).item() if hasattr(value, "__array__") else value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"a response must be a real number, got {reprlib.repr(cell)}") from None


def _converted(quantity: Any, unit: str | None) -> float:
    """Return a quantity's magnitude in another unit."""
    try:
        return _number(quantity.to(unit))
    except Exception as error:  # Each library of units has its own errors.
        raise ValueError(
            f"a response is {quantity}, which cannot be converted to {unit!r}, the unit that it "
            "had before"
        ) from error


def is_labelled(value: Any) -> bool:
    """Tell whether a value is a pandas Series whose index holds names."""
    is_series = hasattr(value, "iloc") and not hasattr(value, "columns")
    return is_series and all(isinstance(label, str) for label in value.index)


def _table_entries(table: Any) -> tuple[list[Any], list[Any]]:
    """Return the cells and names of a table of one row, or the cells of its only column."""
    arrays, names = all_columns(table, "the result")
    if all(len(array) == 1 for array in arrays):
        has_headings = all(isinstance(name, str) for name in names or [])
        return [array[0] for array in arrays], (names or []) if has_headings else []
    if len(arrays) == 1:
        return list(arrays[0]), []
    raise ValueError(
        f"a table of responses must have one row or one column, but has {len(arrays[0])} rows "
        f"and {len(arrays)} columns"
    )


def _entries(value: Any) -> tuple[list[Any], Form]:
    """Return the cells of a number, a sequence, a dict or a small table, and their form."""
    if isinstance(value, Mapping) or is_labelled(value):
        names = [name for name, _ in value.items()]
        cells = [cell for _, cell in value.items()]
    elif has_names(value) and not isinstance(value, list | tuple):
        cells, names = _table_entries(value)
    elif isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0:
        cells = list(value)
        names = []
    else:
        return [value], Form(1, is_vector=True)
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"the responses must have distinct names, got {names}")
    return cells, Form(len(cells), tuple(map(str, names)))


def read_result(value: Any) -> Result:
    """Return what a run gave, or raise `ValueError` if that is not numbers."""
    cells, form = _entries(value)
    numbers = [_number(cell) for cell in cells]
    pairs = zip(cells, numbers, strict=True)
    units = [unit_of(cell) if is_measured(number) else None for cell, number in pairs]
    return Result(cells, numbers, form.with_units(units))


def check_marks(results: Sequence[Result], label: str) -> None:
    """Refuse results whose texts disagree on the decimal mark."""
    cells = [cell for result in results for cell in result.cells]
    rows = [row for row, result in enumerate(results) for _ in result.cells]
    refuse_mixed_marks([Cells(as_column(cells), np.array(rows), label)])
