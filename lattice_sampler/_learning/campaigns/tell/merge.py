"""Merge the rows that a campaign is told into its runs. No row loses a value by accident."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import Schema, finite, read_result
from lattice_sampler._learning.campaigns.run import Run, Values
from lattice_sampler._learning.campaigns.storage.store import Store
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.compare import (
    is_same_setting,
    is_same_value,
    refuse_foreign_sheet,
    setting_key,
)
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


def _placed(rows: Sequence[Row], schema: Schema) -> tuple[Schema, list[tuple[Row, Values]]]:
    """Return the schema with anything new, and each row that says something with its values."""
    placed = []
    for row in rows:
        if row.result.is_blank and (row.is_marked_open or (not row.x and row.id is None)):
            continue
        try:
            schema, told = row.result.placed(schema)
        except ValueError as error:
            raise ValueError(f"y, row {row.number} (counting from 0): {error}.") from None
        if not row.x:
            raise ValueError(f"runs has no factors in row {row.number}, counting from 0.")
        placed.append((row, told))
    return schema, placed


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


def _repeats(told: Values, recorded: Values) -> bool:
    """Tell whether each response that is told, even as missing, is as it was recorded."""
    return all(
        is_same_value(value, recorded.get(k)) if math.isfinite(value) else k not in recorded
        for k, value in told.items()
    )


def _agrees(told: Values, recorded: Values) -> bool:
    """Tell whether both have values, and no response has another value in one than in the other."""
    measured = finite(told)
    conflicts = [
        k for k in measured if k in recorded and not is_same_value(measured[k], recorded[k])
    ]
    return bool(measured and recorded) and not conflicts


# A run's id, and the positions of the responses in a row that has stood for that run.
Match: TypeAlias = tuple[int, frozenset[int]]


class Merge:
    """One call of `tell`. It changes nothing itself, and the caller records its attributes.

    A row without an id may be a recorded run that is told again, or a replicate of it. In a
    table it is taken for the recorded run. Alone it is a replicate, unless the run was in the file
    when that was opened and is not `matched` yet, as when a script is executed a second time.
    """

    def __init__(
        self, rows: Sequence[Row], store: Store, matched: set[Match], replicates: bool
    ) -> None:
        self._opened_ids = store.opened_ids
        self._is_table = len(rows) > 1
        self._table = table = store.table
        rows = _without_copy(rows, table)
        refuse_foreign_sheet(rows, table)
        start = _starting_schema(rows, table)
        self.schema, placed = _placed(rows, start)
        if start == table.schema:  # Otherwise there has been a warning.
            _warn_of_second_response(rows, table, self.schema)
        self.changed: list[Run] = []
        self.matched = set(matched)
        self._erases = all(row.result.is_blank for row in rows)
        self._last_id = max(table.runs, default=0)
        # A recorded run stands for only one row, so replicates within a call are all kept.
        self._claimed = {row.id for row in rows}
        self._history = store.history(self.schema)
        self._by_setting: dict[Any, list[Run]] = defaultdict(list)
        for state in self._history if None in self._claimed and not replicates else []:
            self._by_setting[setting_key(state.x)].append(state)
        self._skipped_ids: list[int] = []
        self._blanked_ids: list[int] = []
        self._dropped_ids: list[int] = []
        for row, told in placed:
            self._add(row, told)
        self._warn()

    def _add(self, row: Row, told: Values) -> None:
        run = self._run_without_id(row, told) if row.id is None else self._table.runs[row.id]
        if run is None:
            return
        if run.is_dropped_by_user:
            is_known = any(old.id == run.id and _repeats(told, old.y) for old in self._history)
            if not is_known and not row.result.is_blank:
                self._dropped_ids.append(run.id)
            return
        y = self._merged_values(run, told)
        if any(math.isnan(value) and k in y for k, value in told.items()):
            self._blanked_ids.append(run.id)
        if y == run.y and ((row.result.is_blank and y) or (row.is_marked_open and run.is_open)):
            return
        new = run
        if y != run.y or not run.has_ended:
            # A run that failed for a missing response is done only once it has them all.
            needs_all = run.status == "failed" and run.y
            new = run.told(y, set(range(self.schema.size) if needs_all else told), row.result.fault)
        if not is_same_setting(row.x, run.x):
            new = new._replace(x=row.x)
        if row.x_unit:
            new = new._replace(x_unit=(run.x_unit or {}) | row.x_unit)
        # A new name or unit is stored only with the lines of runs.
        if new.x is not run.x or new != run or (y and self.schema != self._table.schema):
            self.changed.append(new)

    def _run_without_id(self, row: Row, told: Values) -> Run | None:
        """Return the run that a row adds to, or a new one, or None if it is already recorded."""
        states = [
            state
            for state in self._by_setting[setting_key(row.x)]
            if state.id not in self._claimed and is_same_setting(state.x, row.x)
        ]
        runs = [self._table.runs[state.id] for state in states]
        agreeing = [
            run
            for run in runs
            if run.has_ended and is_same_setting(run.x, row.x) and _agrees(told, run.y)
        ]
        repeated = [state for state in states if _repeats(told, state.y)]
        repeated += [run for run in agreeing if set(finite(told)) <= set(run.y)]
        for run in repeated:
            match = run.id, frozenset(told)
            if self._is_table or (run.id in self._opened_ids and match not in self.matched):
                self._claimed.add(run.id)
                self.matched.add(match)
                self._skipped_ids.append(run.id)
                return None
        for run in agreeing:
            if set(finite(told)) - set(run.y):
                self._claimed.add(run.id)
                return run
        self._last_id += 1
        return Run(self._last_id, "pending", row.x, {})

    def _merged_values(self, run: Run, told: Values) -> Values:
        """Return a run's values with those told. A blank erases only in a call of blanks."""
        y = dict(run.y)
        for k, value in told.items():
            if math.isinf(value) or (math.isnan(value) and self._erases):
                y.pop(k, None)
            elif math.isfinite(value) and not is_same_value(y.get(k), value):
                y[k] = value
        return y

    def _warn(self) -> None:
        if self._skipped_ids:
            warn(
                f"Rows without an id were skipped, since they repeat the runs with the ids "
                f"{reprlib.repr(self._skipped_ids)} ({len(self._skipped_ids):,} in all). If they "
                "are new measurements, tell those rows again with replicates=True. To correct "
                "or erase a recorded value, tell it with its run's id."
            )
        if self._blanked_ids:
            warn(
                f"y is blank where the runs with the ids {reprlib.repr(self._blanked_ids)} have "
                "values, which are kept. A blank erases only in a call without values, such as "
                f"tell({{'id': {self._blanked_ids[0]}}}, None). To erase only one response, give "
                "{name: None} in place of None."
            )
        if self._dropped_ids:
            warn(
                f"The runs with the ids {self._dropped_ids} were dropped, so their rows are left "
                "out. To take them back, call retry with those ids, and tell them again."
            )
