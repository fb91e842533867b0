"""Read tables of runs: the designs that a campaign makes, and the rows that it is told."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_sampler._learning.campaigns.results import with_result
from lattice_sampler._learning.campaigns.runs import Run, response_form
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import folded, is_missing, to_number
from lattice_sampler._space.tables.columns import (
    Columns,
    by_name,
    has_names,
    is_absent,
    is_records,
    split_columns,
)
from lattice_sampler._space.tables.read import Cells, filled_cells, match_columns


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


def read_settings(columns: Columns, space: Space) -> list[dict[str, Any] | None]:
    """Return each row's factors by name, or None for a row that has none."""
    cells, kept = filled_cells(match_columns(columns, space, "runs"), space, "runs")
    rows = zip(*map(_values, space.factors, cells), strict=True)
    return [dict(zip(space.names or [], next(rows), strict=True)) if k else None for k in kept]


def _is_one_run(runs: Any) -> bool:
    return isinstance(runs, Mapping) and any(map(np.isscalar, runs.values()))


def _results(y: Any) -> list[Any]:
    """Return an item for each run: a number, a sequence or a dict."""
    if has_names(y) and not is_records(y):
        arrays, names = split_columns(y, "y")
        return [dict(zip(names or [], row, strict=True)) for row in zip(*arrays, strict=True)]
    return list(y) if np.iterable(y) and not isinstance(y, str) else [y]


def _id(cell: Any, row: int, known: Mapping[int, Run]) -> int | None:
    """Return the id in a cell, which a file may have turned into a float or into text."""
    if is_missing(cell):
        return None
    try:
        number = None if isinstance(cell, bool) else to_number(cell)
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or number not in known:
        raise ValueError(
            f"runs, column 'id', holds {cell!r}, which is the id of no run in this campaign "
            f"(row {row}, counting from 0). For a run from elsewhere, leave the id out."
        )
    return int(number)


def _mentions_a_factor(headings: set[Any], space: Space) -> bool:
    """Tell whether a heading holds a factor's name as a word, as "load (kN)" does."""
    names = "|".join(re.escape(folded(name)) for name in space.names or [])
    return any(re.search(rf"(?<![^\W_])({names})(?![^\W_])", str(text)) for text in headings)


def _rows(
    runs: Any, space: Space, known: Mapping[int, Run]
) -> list[tuple[int | None, dict[str, Any] | None]]:
    """Return each row's id and factors. A table with no factors at all is taken by its ids."""
    if is_absent(runs):
        return []
    if hasattr(runs, "reset_index") and folded(runs.index.name) == "id":
        runs = runs.reset_index(drop="id" in map(folded, runs.keys()))
    columns = split_columns(runs, "runs", space.expected_columns)
    headings = set(map(folded, columns.names or []))
    if "id" not in headings:
        return [(None, x) for x in read_settings(columns, space)]
    cells = by_name(columns, ["id"], "runs", extra=True).arrays[0]
    ids = [_id(plain(cell), row, known) for row, cell in enumerate(cells)]
    if not _mentions_a_factor(headings, space):
        return [(key, None if key is None else known[key].x) for key in ids]
    return list(zip(ids, read_settings(columns, space), strict=True))


def read_told(runs: Any, y: Any, space: Space, known: Mapping[int, Run]) -> list[Run]:
    """Return the runs as they are once told, or raise an error that names the row at fault."""
    results = _results(y)
    if _is_one_run(runs):
        runs, results = [runs], results if len(results) == 1 else [results]
    rows = _rows(runs, space, known)
    if len(results) != len(rows):
        raise ValueError(
            f"y has {len(results)} rows, but runs has {len(rows)}: their lengths must match."
        )
    told: dict[int, Run] = {}
    form, last = response_form(known.values()), max(known, default=0)
    for row, ((key, x), result) in enumerate(zip(rows, results, strict=True)):
        if key in told:
            raise ValueError(f"runs holds the id {key} twice (row {row}, counting from 0).")
        before = Run(last + 1, "pending", {}) if key is None else known[key]
        try:
            run = with_result(before, result, form)
        except ValueError as error:
            raise ValueError(f"y, row {row} (counting from 0): {error}.") from None
        if x is not None:
            told[run.id], last = run._replace(x=x), max(last, run.id)
            form = run.y if form is None else form
        elif key is not None or run.y is not None:
            raise ValueError(f"runs has no factors in row {row}, counting from 0.")
    return list(told.values())
