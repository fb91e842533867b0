"""Parse the tables that a user gives to `tell` into plain rows."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import (
    Result,
    check_decimal_marks,
    is_labelled,
    read_result,
)
from lattice_sampler._learning.campaigns.run import OPEN_STATUSES, Values
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.ids import id_cell, id_index, paired_rows, read_ids
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import find_names, folded, is_missing, unit_of
from lattice_sampler._space.tables.columns import (
    Columns,
    by_name,
    has_names,
    is_absent,
    is_column,
    is_records,
    split_columns,
)
from lattice_sampler._space.tables.read import Cells, filled_cells, match_columns


class Row(NamedTuple):
    """One row that is told."""

    number: int  # Its place in the user's table of runs, counting from 0.
    id: int | None
    x: dict[str, Any]  # Empty if the row has no factors.
    x_unit: dict[str, str]  # The unit of each factor that came as a quantity.
    result: Result
    is_marked_open: bool  # Whether a status column, as in `to_frame`, says that it is not yet made.
    values: Values  # The result in the campaign's schema. It is empty until the row is placed.


def _values(factor: Factor, cells: Cells) -> list[Any]:
    """Return levels as the bounds have them. Any other number is kept, in range or not."""
    if not isinstance(factor, Discrete):
        return cells.finite().tolist()
    index = cells.levels(factor)
    values = [plain(level) for level in factor.values(np.nan_to_num(index).astype(int))]
    if (unknown := np.isnan(index)).any():
        if not factor.ordered:
            cells.refuse(unknown, "which is not among its levels in bounds")
        for row, number in zip(np.flatnonzero(unknown), cells.finite()[unknown], strict=True):
            values[row] = float(number)
    return values


def read_settings(columns: Columns, space: Space) -> list[dict[str, Any]]:
    """Return each row's factors by name. An empty row has none."""
    cells, kept = filled_cells(match_columns(columns, space, "runs"), space, "runs")
    rows = zip(*map(_values, space.factors, cells), strict=True)
    return [dict(zip(space.names or [], next(rows), strict=True)) if k else {} for k in kept]


def _mentions_a_factor(headings: set[Any], space: Space) -> bool:
    """Tell whether a heading holds a factor's name as a word, as "load (kN)" does."""
    names = "|".join(re.escape(folded(name)) for name in space.names or [])
    return any(re.search(rf"(?<![^\W_])({names})(?![^\W_])", str(text)) for text in headings)


def _marked_open(columns: Columns, heading: str) -> list[bool]:
    """Tell which rows are not yet made, according to the column of statuses if there is one."""
    for name, cells in zip(columns.names or [], columns.arrays, strict=False):
        if folded(name) == heading:
            return [isinstance(cell, str) and folded(cell) in OPEN_STATUSES for cell in cells]
    return [False] * len(columns.arrays[0] if columns.arrays else [])


def _read_runs(runs: Any, table: RunTable) -> tuple[list[int | None], list[Any], list[bool]]:
    """Return the rows' ids, factors and marks. A table without factors is taken by its ids."""
    if is_absent(runs):
        return [], [], []
    if hasattr(runs, "iloc") and folded(runs.index.name) == "id":
        runs = runs.reset_index(drop="id" in map(folded, runs.keys()))
    columns = split_columns(runs, "runs", table.space.expected_columns)
    headings = set(map(folded, columns.names or []))
    marks = _marked_open(columns, table.headings()[1][0])
    if "id" not in headings:
        return [None] * len(marks), read_settings(columns, table.space), marks
    ids = read_ids(by_name(columns, ["id"], "runs", extra=True).arrays[0], table.runs, "runs")
    if _mentions_a_factor(headings, table.space):
        return ids, read_settings(columns, table.space), marks
    return ids, [{} if run_id is None else table.runs[run_id].x for run_id in ids], marks


def _factor_units(runs: Any, table: RunTable) -> dict[str, str]:
    """Return the unit of each factor that comes as a quantity, and refuse a change of unit.

    The bounds have no units, so nothing says which of two units is the one to convert to.
    """
    names = list(table.space.names or [])
    if isinstance(runs, Mapping):
        columns = list(runs.values())
        parts = [None if k is None else columns[k] for k in find_names(names, list(runs))]
    else:  # The table or each of its rows may be one quantity.
        parts = [runs[0] if isinstance(runs, list | tuple) and runs else runs] * len(names)
    pairs = zip(names, map(unit_of, parts), strict=True)
    units = {name: unit for name, unit in pairs if unit is not None}
    for run in table.runs.values() if units else ():
        for name, before in (run.x_unit or {}).items():
            if units.get(name, before) != before:
                raise ValueError(
                    f"runs, column {name!r}, is in {units[name]}, but was in {before} before. "
                    "Convert it to the unit of its bounds, and give plain numbers."
                )
    return units


def _with_unit_in_each_cell(column: Any) -> Any:
    return list(column) if unit_of(column) is not None and is_column(column) else column


def _items(y: Any) -> list[Any]:
    """Return an item for each run: a number, a sequence or a dict."""
    if isinstance(y, Mapping):  # As an array, a column would lose its unit.
        y = {name: _with_unit_in_each_cell(column) for name, column in y.items()}
    if has_names(y) and not is_records(y):
        arrays, names = split_columns(y, "y")
        if len(set(names or [])) < len(arrays):
            raise ValueError(f"y must have distinct headings, got {names}.")
        return [dict(zip(names or [], row, strict=True)) for row in zip(*arrays, strict=True)]
    return list(y) if np.iterable(y) and not isinstance(y, str) else [y]


def _series_name(y: Any, table: RunTable) -> str | None:
    """Return the heading of a Series of pandas or polars, if it names a response."""
    name = None if has_names(y) else getattr(y, "name", None)
    if not isinstance(name, str) or is_missing(name):
        return None
    if name == "y" and table.schema.size == 0:  # That is the heading for no name.
        return None
    # Arithmetic on a column leaves that column's name on the result.
    is_taken = folded(name) in map(folded, ["id", *(table.space.names or [])])
    return None if is_taken and name not in table.response_names else name


def _check_declared(results: list[Result], table: RunTable) -> None:
    """Warn of names that are not declared, and refuse a row that has no others."""
    for row, result in enumerate(results):
        if result.left_out and not result.cells:
            raise ValueError(
                f"y, row {row} (counting from 0), names {list(result.left_out)}, but responses "
                f"declares {list(table.allowed_names)}."
            )
    if names := list(dict.fromkeys(name for result in results for name in result.left_out)):
        warn(f"y names {names}, which responses does not declare, so those values are left out.")


def _read_results(runs: Any, y: Any, items: list[Any], table: RunTable) -> list[Result]:
    """Return each item's result. The headings of `to_frame` become the names of responses."""
    headings, last_headings = table.headings()
    names = dict(zip(headings, table.response_names, strict=True))
    if table.second_heading:
        names[table.second_heading] = "y"
    factors = set(map(folded, table.space.names or []))
    has_id_index = id_index(y) is not None

    def responses_in(item: Mapping[Any, Any]) -> dict[Any, Any]:
        ignored = {"id"}
        if has_id_index or id_cell(item):
            # y may be a whole sheet. A group of columns goes if all are there beside a response.
            for group in (factors, set(last_headings)):
                if group < set(map(folded, item)) - ignored:
                    ignored |= group
        kept = {name: cell for name, cell in item.items() if folded(name) not in ignored}
        renamed = {names.get(name, name): cell for name, cell in kept.items()}
        return renamed if len(renamed) == len(kept) else kept

    series = _series_name(y, table)
    # The copy serves programs for 0.3.0, which could not pair a Series with runs by its ids.
    has_y_copy = not has_id_index or id_index(runs) is not None
    results = []
    for row, item in enumerate(items):
        if series is not None and table.allowed_names and not is_column(item):
            item = {series: item}
        try:
            cells = responses_in(item) if isinstance(item, Mapping) else item
            result = read_result(cells, table.allowed_names)
        except ValueError as error:
            raise ValueError(f"y, row {row} (counting from 0): {error}.") from None
        if series is not None and result.schema.is_scalar:
            schema = result.schema._replace(names=(names.get(series, series),), is_named=True)
            result = result._replace(schema=schema._replace(has_y_copy=has_y_copy))
        results.append(result)
    _check_declared(results, table)
    check_decimal_marks(results, "y, among its numbers")
    return results


def is_table_of_columns(y: Any) -> bool:
    """Tell whether y is a frame or a dict of columns, and not a result or a list of results."""
    return hasattr(y, "columns") or (isinstance(y, Mapping) and any(map(is_column, y.values())))


def read_rows(runs: Any, y: Any, table: RunTable) -> list[Row]:
    """Return the rows of the arguments of `tell`, or raise an error that names the row at fault."""
    items = _items(y)
    if isinstance(runs, Mapping) and any(map(np.isscalar, runs.values())):  # One run.
        runs = [runs]
        if not any(map(id_cell, items)) and not id_index(y):  # Then y is that run's responses.
            if len(items) != 1:
                items = [y if is_labelled(y) else items]
            elif is_labelled(y) and not isinstance(y.name, str):  # One cell of a frame's row.
                y = y.rename(y.index[0])
    ids, settings, marks = _read_runs(runs, table)
    units = _factor_units(runs, table)
    pairs = paired_rows(runs, ids, y, items, table.runs)
    results = _read_results(runs, y, items, table)
    return [
        Row(row, ids[row], settings[row], units, results[pairs[row]], marks[row], {})
        for row in sorted(pairs)
    ]
