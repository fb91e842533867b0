"""Decide which responses the columns of a sheet stand for, and place each row's values there."""

import math
from collections.abc import Sequence

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import Schema, finite, read_result
from lattice_sampler._learning.campaigns.settings import is_same_value
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.parse import Row


def _without_copy(rows: Sequence[Row], table: RunTable) -> Sequence[Row]:
    """Leave out the frame's second column for a single response, unless it holds other values."""
    if table.second_heading is None:
        return rows
    kept = []
    for row in rows:
        names = row.result.schema.names
        if sorted(names) != sorted([table.response_names[0], "y"]):
            return rows
        k = names.index(table.response_names[0])
        own, copy = row.result.numbers[k], row.result.numbers[1 - k]
        recorded = None if row.id is None else table.runs[row.id].y.get(0)
        if not (math.isnan(copy) or copy == own or is_same_value(copy, recorded)):
            return rows
        kept.append(row._replace(result=read_result({names[k]: row.result.cells[k]})))
    return kept


def _starting_schema(rows: Sequence[Row], table: RunTable) -> Schema:
    """Return the campaign's schema, made ready for the names in the rows.

    Names usually stand for responses that have none. But if they would overwrite most of the
    values that they meet, they are other responses, and the first keep their default names.
    """
    schema = table.schema
    agreements = []
    for row in rows:
        run = None if row.id is None else table.runs[row.id]
        if run and run.has_ended and schema.is_renamed_by(row.result.schema):
            names = list(row.result.schema.names)
            told = finite(dict(enumerate(row.result.numbers)))
            agreements += [is_same_value(run.y[k], told[k]) for k in told if k in run.y]
    if 2 * sum(agreements) >= len(agreements):
        return schema
    warn(
        f"y is named {names}, and differs from what these runs have without a name, so it is "
        "added beside that. To correct those values, tell them by their headings, "
        f"{list(schema.names)}."
    )
    return schema._replace(is_named=True)


def _warn_of_second_response(rows: Sequence[Row], table: RunTable, schema: Schema) -> None:
    """Warn if a Series' name, or the frame's copy "y", turns a single response into two."""
    if (table.schema.size, schema.size) != (1, 2):
        return
    old, new = schema.names
    if (table.second_heading and new == "y") or all(row.result.schema.is_scalar for row in rows):
        warn(
            f"y names {new!r}, which is added as a second response beside {old!r}. For more "
            f"values of {old!r}, tell column.rename({old!r}). To add a response without this "
            "warning, tell column.to_frame()."
        )


def place_values(rows: Sequence[Row], table: RunTable) -> tuple[list[Row], Schema]:
    """Return the rows that say something, with their `values`, and the schema with anything new."""
    rows = _without_copy(rows, table)
    schema = start = _starting_schema(rows, table)
    placed = []
    for row in rows:
        if row.result.is_blank and (row.is_marked_open or (not row.x and row.id is None)):
            continue
        try:
            schema, values = row.result.placed(schema)
        except ValueError as error:
            raise ValueError(f"y, row {row.number} (counting from 0): {error}.") from None
        if not row.x:
            raise ValueError(f"runs has no factors in row {row.number}, counting from 0.")
        placed.append(row._replace(values=values))
    if start == table.schema:  # Otherwise there has been a warning already.
        _warn_of_second_response(placed, table, schema)
    return placed, schema
