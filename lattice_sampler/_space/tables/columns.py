"""Split any form of table into columns, and match them to names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.spelling import folded, unit_of
from lattice_sampler._space.tables.unnamed import CategoryTest, Expected, data_columns


class Columns(NamedTuple):
    """A table's columns as 1-D arrays, and their names if they have any."""

    arrays: list[Array]
    names: list[Any] | None


def is_records(table: Any) -> bool:
    """Tell whether a table is a list of dicts."""
    listed = isinstance(table, list | tuple) and len(table) > 0
    return listed and all(isinstance(row, Mapping) for row in table)


def has_names(table: Any) -> bool:
    """Tell whether a table names its columns."""
    if issparse(table):  # One kind of sparse array is a dict.
        return False
    fields = isinstance(table, np.ndarray) and table.dtype.names is not None
    return hasattr(table, "columns") or isinstance(table, Mapping) or fields or is_records(table)


def is_absent(table: Any) -> bool:
    """Tell whether an optional table is None, or has neither rows nor columns."""
    if isinstance(table, list | tuple | Mapping):
        return not table
    return table is None or getattr(table, "shape", None) in ((0,), (0, 0))


def unmasked(values: Any) -> Any:
    """Return a masked array with NaN or None in its masked cells, and anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray) or values.dtype.names or not values.mask.any():
        return values
    empty = np.array(np.nan if values.dtype.kind == "f" else None)
    return np.where(values.mask, empty, values.data)


def as_column(cells: Any) -> Array:
    """Return cells as a 1-D array: numeric if they came as one, and otherwise of objects."""
    cells = unmasked(cells)
    if hasattr(cells, "__array__") and (array := np.asarray(cells)).dtype.kind in "fiub":
        return array
    return np.fromiter(cells, dtype=object, count=len(cells))


def _is_ratio(quantity: Any) -> bool:
    """Tell whether a quantity is one number like pint's 50 percent, which `float` converts."""
    return not is_column(quantity) and getattr(quantity, "dimensionless", False)


def as_array(table: Any) -> Array:
    """Return an array or nested lists as an array in which each cell keeps its own type."""
    if hasattr(table, "__array__"):
        return np.asarray(unmasked(table))
    if not isinstance(table, list | tuple):
        return np.asarray(table, dtype=object)
    rows = list(map(unmasked, table))
    units = {unit for row in rows if (unit := unit_of(row)) is not None and not _is_ratio(row)}
    if len(units) > 1:
        raise ValueError(f"The rows are in several units, {sorted(units)}. Convert them to one.")
    return np.asarray(rows, dtype=object)


def is_column(value: Any) -> bool:
    """Tell whether a value holds cells. One quantity has `__len__` too, but cannot be iterated."""
    return hasattr(value, "__len__") and np.iterable(value) and not isinstance(value, str)


def _from_mapping(table: Mapping[Any, Any], label: str) -> Columns:
    # A dict of dicts, as `DataFrame.to_dict` gives, has the rows' labels as inner keys.
    columns = [list(c.values()) if isinstance(c, Mapping) else c for c in table.values()]
    lists = list(filter(is_column, columns))
    if not lists:  # One run.
        return Columns([as_column([cell]) for cell in columns], list(table))
    if len(lists) < len(columns) or len(set(map(len, lists))) > 1:
        lengths = {name: np.size(column) for name, column in zip(table, columns, strict=True)}
        raise ValueError(f"{label} must have columns of one length, got {lengths}.")
    return Columns(list(map(as_column, columns)), list(table))


def _from_records(rows: Sequence[Mapping[Any, Any]]) -> Columns:
    names = list(dict.fromkeys(name for row in rows for name in row))
    # Rows that spell a name differently still fill one column, unless a row has both.
    if all(len(set(map(folded, row))) == len(row) for row in rows):
        spelt = {folded(name): name for name in reversed(names)}
        rows = [{spelt[folded(name)]: cell for name, cell in row.items()} for row in rows]
        names = [name for name in names if spelt[folded(name)] == name]
    return Columns([as_column([row.get(name) for row in rows]) for name in names], names)


def all_columns(table: Any, label: str) -> Columns:
    """Return every column of an array, nested lists, a frame, records or a dict of columns."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return Columns([as_column(c) for _, c in table.items()], list(table.columns))
    if isinstance(table, Mapping) and has_names(table):
        return _from_mapping(table, label)
    if is_records(table):
        return _from_records(table)
    if has_names(table):
        names = getattr(table, "column_names", None) or getattr(table, "columns", None)
        names = list(table.dtype.names if names is None else names)
        return Columns([as_column(table[name]) for name in names], names)
    if issparse(table):
        raise TypeError(f"{label} is sparse, and must be dense: call its toarray().")
    array = as_array(table)
    if array.ndim != 2:
        raise ValueError(
            f"{label} must be 2-D, a row of one length for each run; got shape {array.shape}. "
            "Reshape your data."
        )
    return Columns(list(map(as_column, array.T)), None)


def without_index(
    columns: Columns, expected: Expected, is_category: CategoryTest | None = None
) -> Columns:
    """Drop the index and the empty columns that a CSV file adds, as `data_columns` decides."""
    if not columns.names:
        return columns
    kept = data_columns(columns.arrays, columns.names, expected, is_category)
    return Columns([columns.arrays[k] for k in kept], [columns.names[k] for k in kept])


def split_columns(table: Any, label: str, expected: Expected = None) -> Columns:
    """Return the columns of a table that hold data, given the names or the number expected."""
    return without_index(all_columns(table, label), expected)


def by_name(columns: Columns, names: Sequence[Any], label: str, extra: bool) -> Columns:
    """Return the columns with the given names, in that order. If `extra`, others are ignored.

    Case and surrounding spaces matter only where they tell two columns apart.
    """
    have = columns.names or []
    found = [
        [k for k, own in enumerate(have) if own == name]
        or [k for k, own in enumerate(have) if folded(own) == folded(name) and own not in names]
        for name in names
    ]
    used = [k for places in found for k in places]
    pairs = list(zip(names, found, strict=True))
    problems = {
        "lacks": [name for name, places in pairs if not places],
        "repeats": [name for name, places in pairs if sum(map(used.count, places)) > 1],
        "also has": [] if extra else [own for k, own in enumerate(have) if k not in used],
    }
    if any(problems.values()):
        listed = " and ".join(f"{verb} {which}" for verb, which in problems.items() if which)
        raise ValueError(
            f"{label} must have the columns {list(names)}, matched by name, but it {listed}."
            + (_hint(have) if problems["lacks"] else "")
        )
    return Columns([columns.arrays[k] for k in used], [have[k] for k in used])


def _hint(have: list[Any]) -> str:
    """Return a sentence that lists the columns, or suggests the separator that was missed."""
    if len(have) == 1 and (marks := [mark for mark in ";\t|," if mark in str(have[0])]):
        return f" Its one column is {have[0]!r}: read the file with sep={marks[0]!r}."
    return f" Its columns are {have[:20]}."
