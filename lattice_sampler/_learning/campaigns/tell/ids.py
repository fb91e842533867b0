"""Read the ids that a user gives, and pair rows of responses with rows of runs by them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.spelling import folded, is_missing, to_number


def _read_id(cell: Any, known: Mapping[int, Run]) -> int | None:
    """Return the run's id in a cell, which a file may have made a float or text, or else None."""
    if isinstance(cell, bool | np.bool_):
        return None
    try:
        number = to_number(cell)
    except (TypeError, ValueError, OverflowError):
        return None
    return int(number) if number in known else None


def read_ids(cells: Any, known: Mapping[int, Run], label: str) -> list[int | None]:
    """Return the ids in a column, with None for an empty cell."""
    ids: list[int | None] = []
    seen = set()
    for row, cell in enumerate(map(plain, cells)):
        key = _read_id(cell, known)
        if key is None and not is_missing(cell):
            raise ValueError(
                f"{label}, column 'id', holds {cell!r}, which is the id of no run in this campaign "
                f"(row {row}, counting from 0). For a run from elsewhere, leave the id out."
            )
        if key is not None and key in seen:
            raise ValueError(f"{label} holds the id {key} twice (row {row}, counting from 0).")
        ids.append(key)
        seen.add(key)
    return ids


def runs_by_id(ids: Any, known: Mapping[int, Run]) -> list[Run]:
    """Return the runs that one id or several name, each once."""
    if isinstance(ids, Mapping) or hasattr(ids, "columns"):
        raise ValueError("ids must be a run's id or a sequence of ids: give the column 'id' alone.")
    runs = {}
    for cell in ids if np.iterable(ids) and not isinstance(ids, str) else [ids]:
        if (key := _read_id(cell, known)) is None:
            raise ValueError(f"ids holds {cell!r}, which is the id of no run in this campaign.")
        runs[key] = known[key]
    return list(runs.values())


def id_index(table: Any) -> list[Any] | None:
    """Return the labels of a pandas index, or of one of its levels, that is named "id"."""
    names = list(map(folded, table.index.names)) if hasattr(table, "iloc") else []
    return list(table.index.get_level_values(names.index("id"))) if "id" in names else None


def id_cell(item: Any) -> list[Any]:
    """Return the id among an item's responses, in a list that is empty if there is none."""
    if not isinstance(item, Mapping):
        return []
    return [cell for name, cell in item.items() if folded(name) == "id"][:1]


def _in_order(run_ids: list[int | None], items: list[Any]) -> dict[int, int]:
    """Pair rows by position."""
    if len(items) != len(run_ids):
        raise ValueError(
            f"y has {len(items)} rows, but runs has {len(run_ids)}: their lengths must match."
        )
    return {row: row for row in range(len(items))}


def _paired_by_id(run_ids: list[int | None], y_ids: list[int | None]) -> dict[int, int]:
    """Return the row of y for each row of the runs that has one."""
    if run_ids == y_ids:  # Rows from elsewhere, which have no id, may be among them.
        return _in_order(run_ids, y_ids)
    rows = {key: row for row, key in enumerate(run_ids) if key is not None}
    pairs = {}
    for row, key in enumerate(y_ids):
        if key is None or key not in rows:
            held = "no id" if key is None else f"the id {key}, which runs lacks"
            raise ValueError(
                f"y is paired with runs by its ids, but row {row} (counting from 0) has {held}. "
                "Give both tables the same ids, or leave them out of y to pair rows in order."
            )
        pairs[rows[key]] = row
    return pairs


def _labels(table: Any) -> list[Any]:
    """Return the labels of a table's rows: a pandas index, or the inner keys of its `to_dict`."""
    column = next(iter(table.values()), None) if isinstance(table, Mapping) else None
    if isinstance(column, Mapping):
        labels = list(column)
    elif hasattr(table, "iloc"):
        labels = list(table.index)
    else:
        return []
    return [None if is_missing(label) else label for label in labels]


def _warn_of_other_order(runs: Any, y: Any, run_ids: list[int | None]) -> None:
    """Warn if y's labels suggest another pairing than that by position."""
    labels = _labels(y)
    orders = [_labels(runs), run_ids]
    if labels and labels not in orders and any(set(labels) == set(order) for order in orders):
        warn(
            "y's index has the labels of runs in another order, and rows are paired by position. "
            "To pair them by label, tell y.loc[runs.index], or name an index of ids 'id'."
        )


def paired_rows(
    runs: Any, run_ids: list[int | None], y: Any, items: list[Any], known: Mapping[int, Run]
) -> dict[int, int]:
    """Return the row of y for each row of the runs: by id if y has ids, and else by position."""
    cells = [id_cell(item) for item in items]
    if any(cells):
        y_ids = read_ids([cell[0] if cell else None for cell in cells], known, "y")
        # An item such as None, which cannot hold an id, belongs to the run beside it.
        beside = zip(cells, y_ids, run_ids, strict=False)
        if len(items) == len(run_ids) and all(own == key for cell, own, key in beside if cell):
            return _in_order(run_ids, items)
        return _paired_by_id(run_ids, y_ids)
    index = id_index(y)
    if index and any(run_ids) and len(index) == len(items) and _labels(y) != _labels(runs):
        if any(_read_id(label, known) for label in index):
            return _paired_by_id(run_ids, read_ids(index, known, "y"))
        warn("y's index is named 'id', but holds no run's id, so rows are paired by position.")
    pairs = _in_order(run_ids, items)
    _warn_of_other_order(runs, y, run_ids)
    return pairs
