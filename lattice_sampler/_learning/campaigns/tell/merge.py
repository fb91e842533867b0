"""Merge the rows that a campaign is told into its runs. No row loses a value by accident."""

import math
import reprlib
from typing import Any

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run, Values
from lattice_sampler._learning.campaigns.settings import is_same_setting, is_same_value, setting_key
from lattice_sampler._learning.campaigns.storage.ended import EndedStates
from lattice_sampler._learning.campaigns.storage.store import Store
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.match import (
    Match,
    match_rows,
    refuse_foreign_sheet,
    repeats,
)
from lattice_sampler._learning.campaigns.tell.parse import Row, is_table_of_columns, read_rows
from lattice_sampler._learning.campaigns.tell.place import place_values

# Rounding may send one or two runs to an earlier setting by chance.
MANY_COLLISIONS = 3


def _merged_values(recorded: Values, told: Values, erases: bool) -> Values:
    """Return a run's values with those told. An infinity erases one, and a blank if `erases`."""
    y = dict(recorded)
    for k, value in told.items():
        if math.isinf(value) or (math.isnan(value) and erases):
            y.pop(k, None)
        elif math.isfinite(value) and not is_same_value(y.get(k), value):
            y[k] = value
    return y


def _answered(run: Run, row: Row, y: Values, schema: Schema) -> Run:
    """Return a run with the merged values `y`, and with the factors that its row gives."""
    if not is_same_setting(row.x, run.x):
        run = run.made_at(row.x)
    if y != run.y or not run.has_ended:
        # A run that failed for a missing response is done only once it has them all.
        needed = range(schema.size) if run.status == "failed" and run.y else row.values
        run = run.told(y, set(needed), row.result.fault)
    if row.x_unit:
        run = run._replace(x_unit=(run.x_unit or {}) | row.x_unit)
    return run


def _without_dropped(rows: list[Row], table: RunTable, history: EndedStates) -> list[Row]:
    """Leave out the rows of runs that the user has dropped, and warn if they have new values."""
    dropped = {row.id for row in rows if row.id and table.runs[row.id].is_dropped_by_user}
    ids = []
    for row in (row for row in rows if row.id in dropped and not row.result.is_blank):
        if not any(repeats(row.values, old.y) for old in history.by_id[row.id or 0]):
            ids.append(row.id)
    if ids:
        warn(
            f"The runs with the ids {ids} were dropped, so their rows are left out. To take them "
            "back, call retry with those ids, and tell them again."
        )
    return [row for row in rows if row.id not in dropped]


def _changed_runs(rows: list[Row], table: RunTable, schema: Schema, erases: bool) -> list[Run]:
    """Return the new state of each run that a row changes or adds."""
    new_runs = iter(table.new_runs(row.x for row in rows if row.id is None))
    changed = []
    blanked_ids = []
    for row in rows:
        run = next(new_runs) if row.id is None else table.runs[row.id]
        y = _merged_values(run.y, row.values, erases)
        if any(math.isnan(value) and k in y for k, value in row.values.items()):
            blanked_ids.append(run.id)
        if y == run.y and ((row.result.is_blank and y) or (row.is_marked_open and run.is_open)):
            continue
        new = _answered(run, row, y, schema)
        # A new name or unit is stored only in the lines of runs.
        if new.x is not run.x or new != run or (y and schema != table.schema):
            changed.append(new)
    if blanked_ids:
        warn(
            f"y is blank where the runs with the ids {reprlib.repr(blanked_ids)} have values, "
            "which are kept. A blank erases only in a call without values, such as "
            f"tell({{'id': {blanked_ids[0]}}}, None). To erase only one response, give "
            "{name: None} in place of None."
        )
    return changed


def _warn_of_erased(changed: list[Run], table: RunTable) -> None:
    old = table.runs
    if ids := [run.id for run in changed if run.id in old and len(run.y) < len(old[run.id].y)]:
        warn(
            f"y is wholly blank, so it has erased values of the runs with the ids "
            f"{reprlib.repr(ids)} ({len(ids):,} in all). If that was not meant, tell those values "
            "again. A campaign's file still has them in its earlier lines."
        )


def _count_collisions(table: RunTable) -> int:
    """Return how many runs were asked for at a new setting, and then made at an earlier one."""
    pairs = {(setting_key(run.x), setting_key(run.x_asked or run.x)) for run in table.ended}
    return len(pairs) - len({used for used, _ in pairs})


def _warn_of_rounding(before: RunTable, after: RunTable) -> None:
    if (count := _count_collisions(after)) >= MANY_COLLISIONS and count > _count_collisions(before):
        warn(
            f"{count} runs were asked for at different settings, but made at a setting that "
            "another run has too. If a factor can be set only in steps, declare those steps as "
            "its levels in bounds, as in [0.0, 0.1, 0.2, 0.3]. No run is then asked for twice."
        )


def merge(runs: Any, y: Any, store: Store, matched: set[Match], replicates: bool) -> set[Match]:
    """Record the rows, or raise an error and record none. Return `matched` with the new matches.

    A row without an id may be a recorded run that is told again, or a replicate of it. In a
    table it is taken for the recorded run. Alone it is a replicate, unless the run was in the file
    when that was opened and is not `matched` yet, as when a script is executed a second time.
    """
    table = store.table
    rows = read_rows(runs, y, table)
    placed, schema = place_values(rows, table)
    refuse_foreign_sheet(placed, table)
    history = store.history(schema)
    is_table = len(rows) > 1 or is_table_of_columns(y)
    skipped: set[Match] = set()
    if not replicates and any(row.id is None for row in placed):
        if is_table:
            placed, skipped = match_rows(placed, table, history, table.runs, matched=())
        else:
            placed, skipped = match_rows(placed, table, history, store.opened_ids, matched)
    erases = all(row.result.is_blank for row in rows)
    changed = _changed_runs(_without_dropped(placed, table, history), table, schema, erases)
    store.update(changed, schema if changed else None)
    if erases and (is_table or hasattr(runs, "columns")):  # One run alone is erased on purpose.
        _warn_of_erased(changed, table)
    if any(run.x_asked for run in changed):
        _warn_of_rounding(table, store.table)
    return matched | skipped
