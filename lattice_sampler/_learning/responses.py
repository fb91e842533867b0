"""Read the responses, and the arguments that have an entry for each of them."""

from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.tables.columns import has_names, split_columns
from lattice_sampler._space.tables.read import Cells


def read_responses(y: Any, kept: Array) -> tuple[Array, bool]:
    """Return responses as doubles of shape (n, k), and whether they came as one vector.

    NaN, an empty cell or a masked one marks a failed run. `kept` tells which rows of X
    are not empty.
    """
    if isinstance(y, np.ma.MaskedArray) and not has_names(y):
        y = y.astype(object).filled(np.nan)
    elif not has_names(y):
        y = (
            np.asarray(y)
            if hasattr(y, "__array__")
            else np.asarray([] if y is None else y, dtype=object)
        )
    is_vector = not has_names(y) and y.ndim == 1
    columns = split_columns(y[:, None] if is_vector else y, "y")
    if not columns.arrays:
        raise ValueError("y must hold at least one response.")
    if (n := len(columns.arrays[0])) != len(kept):
        raise ValueError(f"y has {n} rows, but X has {len(kept)}: their lengths must match.")
    responses = np.empty((n, len(columns.arrays)))
    for k, array in enumerate(columns.arrays):
        cells = Cells(
            array, np.arange(n), f"y, column {columns.names[k] if columns.names else k!r}"
        )
        responses[:, k] = cells.numbers()
        if (infinite := np.isinf(responses[:, k])).any():
            cells.refuse(infinite, "but must be finite", "infinity", "Use NaN for a failed run.")
        if (orphans := ~kept & ~np.isnan(responses[:, k])).any():
            cells.refuse(orphans, "but that row of X is empty or all NaN")
    return responses, is_vector
