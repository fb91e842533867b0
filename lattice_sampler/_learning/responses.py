"""Read the responses, and the arguments that have an entry for each of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.training import unit_range
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.factors.spelling import find_names
from lattice_sampler._space.tables.columns import as_array, has_names, split_columns
from lattice_sampler._space.tables.read import Cells


def _read_cells(table: Any, label: str) -> tuple[list[Cells], bool]:
    """Return the columns of a table or of a vector, and whether it was a vector."""
    if not has_names(table):
        table = as_array([] if table is None else table)
    is_vector = not has_names(table) and table.ndim == 1
    arrays, names = split_columns(table[:, None] if is_vector else table, label)
    if not arrays:
        raise ValueError(f"{label} must hold at least one response.")
    return [
        Cells(array, np.arange(len(array)), f"{label}, column {names[k] if names else k!r}")
        for k, array in enumerate(arrays)
    ], is_vector


def read_responses(y: Any, kept: Array) -> tuple[Array, bool]:
    """Return responses as doubles of shape (n, k), and whether they came as one vector.

    NaN, an empty cell or a masked one marks a failed run. `kept` tells which rows of X
    are not empty.
    """
    columns, is_vector = _read_cells(y, "y")
    if (n := len(columns[0].rows)) != len(kept):
        raise ValueError(f"y has {n} rows, but X has {len(kept)}: their lengths must match.")
    responses = np.column_stack([cells.numbers() for cells in columns])
    for cells, response in zip(columns, responses.T, strict=True):
        if (infinite := np.isinf(response)).any():
            cells.refuse(infinite, "but must be finite", "infinity", "Use NaN for a failed run.")
        if (orphans := ~kept & ~np.isnan(response)).any():
            cells.refuse(orphans, "but that row of X is empty or all NaN")
    return responses, is_vector


def read_response_names(y: Any) -> list[str] | None:
    """Return the names of a table's columns, or that of a series, if they are text."""
    names = split_columns(y, "y").names if has_names(y) else [getattr(y, "name", None)]
    if names and all(isinstance(name, str) and name for name in names):
        return [str(name) for name in names]
    return None


def read_standard_errors(y_std: Any, responses: Array) -> Array:
    """Return a standard error for each of the responses, and 0 where none is known."""
    if y_std is None:
        return np.zeros_like(responses)
    columns = _read_cells([y_std] * len(responses) if np.isscalar(y_std) else y_std, "y_std")[0]
    shape = (len(columns[0].rows), len(columns))
    if shape not in (responses.shape, (len(responses), 1)):
        raise ValueError(
            f"y_std must be one number, or have one for each run or for each entry of y, "
            f"whose shape is {responses.shape}; got the shape {shape}."
        )
    errors = np.broadcast_to(
        np.column_stack([cells.numbers() for cells in columns]), responses.shape
    )
    faulty = ~np.isnan(responses) & ~((errors >= 0) & (errors < np.inf))
    for k in np.flatnonzero(faulty.any(axis=0)):
        columns[k % len(columns)].refuse(faulty[:, k], "but must be finite and 0 or more")
    return np.where(np.isnan(responses), 0, errors)


def read_noise(noise: Any, count: int) -> Array:
    """Return the noise of each of `count` responses, with NaN for one to be estimated."""
    entries = np.asarray(noise, dtype=object)
    if entries.ndim > 1 or not all(
        entry == "auto" if isinstance(entry, str) else is_number(entry) and 0 <= entry < math.inf
        for entry in entries.flat
    ):
        raise ValueError(
            "noise must be 'auto' or a standard deviation of 0 or more, or a list with one of "
            f"these for each response; got {noise!r}."
        )
    if entries.ndim == 1 and len(entries) != count:
        raise ValueError(f"noise has {len(entries)} entries, but y has {count} responses.")
    return np.full(count, [math.nan if isinstance(e, str) else float(e) for e in entries.flat])


def read_thresholds(threshold: Any, count: int) -> Array | None:
    """Return a threshold for each of `count` responses, with NaN for one that has none."""
    if threshold is None:
        return None
    entries = np.atleast_1d(np.asarray(threshold, dtype=object))
    if entries.ndim > 1 or not all(
        t is None or (is_number(t) and math.isfinite(t)) for t in entries
    ):
        raise ValueError(
            "threshold must be a finite number, or a list with a number or None for each "
            f"response; got {threshold!r}."
        )
    if len(entries) != count:
        raise ValueError(
            f"threshold must have one entry for each response, so {count}, but has "
            f"{len(entries)}. None leaves a response out."
        )
    if all(t is None for t in entries):
        raise ValueError("threshold leaves every response out: give at least one a number.")
    return entries.astype(float)


def read_shared_thresholds(threshold: Any, names: list[str] | None, count: int) -> Array:
    """Return `read_thresholds`, where a dict goes by name and one number serves all responses."""
    entries = [threshold] * count if is_number(threshold) else threshold
    thresholds = read_thresholds(by_position(entries, names or [], "threshold"), count)
    return np.full(count, np.nan) if thresholds is None else thresholds


def by_position(given: Any, names: Sequence[str], label: str) -> Any:
    """Return a dict of some responses' names as a list with None for the others."""
    if not isinstance(given, Mapping):
        return given
    found = find_names(list(given), names)
    if unknown := [name for name, k in zip(given, found, strict=True) if k is None]:
        have = f"are {list(names)}" if names else "have no names"
        raise ValueError(f"{label} names {unknown}, but the responses {have}.")
    entries = dict(zip(found, given.values(), strict=True))
    return [entries.get(k) for k in range(len(names))]


def varies(y: Array) -> Array:
    """Tell which responses have more than one value."""
    if len(y) == 0:
        return np.zeros(y.shape[1], dtype=bool)
    filled = np.where(np.isnan(y).all(axis=0), 0, y)
    return np.asarray(np.nanmax(unit_range(filled)[0], axis=0) > 0)


def spreads(y: Array) -> Array:
    """Return the standard deviation of each column's finite values, or 0 if it has none."""
    finite = np.ma.masked_invalid(y)
    # Squares of extreme values would overflow or vanish.
    sizes = np.abs(finite).max(axis=0).filled(1).clip(1e-300)
    return sizes * (finite / sizes).std(axis=0).filled(0)


def medians(y: Array) -> Array:
    """Return the median of each column's finite values, or 0 if it has none."""
    is_finite = np.isfinite(y)
    ordered = np.sort(np.where(is_finite, y, np.inf), axis=0)
    counts = is_finite.sum(axis=0)
    middle = np.take_along_axis(ordered, np.array([(counts - 1) // 2, counts // 2]), axis=0)
    return np.where(counts > 0, middle.mean(axis=0), 0)


def typical_spreads(y: Array) -> Array:
    """Return each column's median absolute deviation, which a few wild runs do not inflate.

    Where that is 0, return the standard deviation, or else 1.
    """
    typical = medians(np.abs(y - medians(y)))
    if not typical.all():
        typical = np.where(typical > 0, typical, spreads(y))
    return np.where(typical > 0, typical, 1)
