"""Read what one run gave, from a simulator or from `tell`."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._learning.campaigns.forms import Values, find_names, is_measured, widened
from lattice_sampler._learning.campaigns.runs import Form, response_names
from lattice_sampler._space.factors.spelling import refuse_unit, to_number
from lattice_sampler._space.tables.columns import all_columns, as_column, has_names
from lattice_sampler._space.tables.read import Cells, refuse_mixed_marks


class Result(NamedTuple):
    """What one run gave.

    Attributes
    ----------
    numbers : list of float
        They need not be finite. A blank is NaN.
    form : Form
        The form in which they came.
    texts : list of str
        Those of them that came as text.
    fault : str or None
        The message of a run that fails with this result, or None if every number is finite.
    """

    numbers: list[float]
    form: Form
    texts: list[str]
    fault: str | None

    @property
    def is_blank(self) -> bool:
        """Whether it holds nothing, not even an infinity."""
        return all(map(math.isnan, self.numbers))

    def placed(self, form: Form | None) -> tuple[Form | None, Values]:
        """Return the campaign's form with any new names, and these numbers in their places."""
        if any(map(is_measured, self.numbers)):
            form, positions = widened(form, self.form)
            by_position = dict(zip(positions, self.numbers, strict=True))
            return form, [by_position.get(k) for k in range(form.size)]
        # A failure may have any shape, and adds no response.
        if form is None:
            return None, []
        if not self.form.names:
            return form, [math.nan if self.is_blank else math.inf] * form.size
        found = find_names(self.form.names, response_names(form))
        by_found = dict(zip(found, self.numbers, strict=True))
        return form, [by_found.get(k) for k in range(form.size)]


def _number(value: Any) -> float:
    if np.ma.is_masked(value):
        return math.nan
    try:
        refuse_unit(value)
    except ValueError as error:
        raise ValueError(f"a response is {value}: {error}") from None
    try:
        return to_number(np.asarray(value).item() if hasattr(value, "__array__") else value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"a response must be a real number, got {reprlib.repr(value)}") from None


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
        cells, names = list(value), []
    else:
        return [value], Form(1, is_vector=True)
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"the responses must have distinct names, got {names}")
    return cells, Form(len(cells), tuple(map(str, names)))


def read_result(value: Any) -> Result:
    """Return what a run gave, or raise `ValueError` if that is not numbers."""
    cells, form = _entries(value)
    numbers = [_number(cell) for cell in cells]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if numbers and all(map(math.isfinite, numbers)):
        return Result(numbers, form, texts, None)
    shown: Any = numbers
    if form.names:
        shown = dict(zip(form.names, numbers, strict=True))
    elif form.is_vector:
        shown = None if value is None else numbers[0]
    return Result(numbers, form, texts, f"the response is {shown}")


def check_marks(results: Sequence[Result], label: str) -> None:
    """Refuse results whose texts disagree on the decimal mark."""
    texts = [text for result in results for text in result.texts]
    rows = [row for row, result in enumerate(results) for _ in result.texts]
    refuse_mixed_marks([Cells(as_column(texts), np.array(rows), label)])
