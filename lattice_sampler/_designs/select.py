"""`select_points`: pick a space-filling batch from a pool of candidates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array, Table
from lattice_sampler._common.validation import check_count, check_matrix, check_reals
from lattice_sampler._space.factors.discrete import GAP_SHARE
from lattice_sampler._space.tables.columns import (
    Columns,
    all_columns,
    by_name,
    has_names,
    is_absent,
    unmasked,
    without_index,
)
from lattice_sampler._space.tables.read import Cells, empty_rows

# A candidate's weight is its score's quantile to this power, so the top 11% weigh at least
# half as much as the best.
SCORE_POWER = 6
# Rows this close, relative to the size of the pool, differ only by rounding.
SAME_POINT = 1e-12


def _greedy(
    pool: Array, n: int, gaps: Array, first: int | None, weights: Array | None, radius: float
) -> tuple[Array, float]:
    """Return n greedy picks, and the distance from the last pick to its nearest neighbour.

    `gaps` is each row's distance to the existing runs. A pick is the farthest row or, with
    weights, the row with the largest weight times distance, where distance is capped at `radius`.
    """
    gaps, picks, gap = gaps.copy(), np.empty(n, dtype=np.intp), 0.0
    progress = Progress(f"Selecting {n} points", n)
    for i in range(n):
        if i == 0 and first is not None:
            pick = first
        elif weights is None:
            pick = int(gaps.argmax())
        else:
            # The second term breaks ties between equal scores by distance.
            room = np.minimum(gaps, radius) + 1e-9 * gaps
            pick = int((weights * room * (gaps > SAME_POINT)).argmax())
        if (gap := gaps[pick]) <= SAME_POINT:
            raise ValueError(
                f"candidates is too small a pool for n={n}: only {i} of its rows differ "
                "from one another and from existing."
            )
        picks[i] = pick
        np.minimum(gaps, cdist(pool[pick, None], pool)[0], out=gaps)
        progress.advance()
    return picks, gap


def _read_candidates(candidates: Any, existing: Columns | None) -> tuple[Array, list[Any] | None]:
    """Return the candidates as a matrix, and the names of its columns if they have any."""
    if not has_names(candidates):
        return check_matrix(unmasked(candidates), "candidates"), None
    columns = whole = all_columns(candidates, "candidates")
    if existing is not None:
        columns = without_index(whole, existing.names or len(existing.arrays))
    if hasattr(candidates, "columns") and columns.names == whole.names:
        return check_matrix(candidates, "candidates"), columns.names
    if not columns.arrays:
        raise ValueError("candidates must have at least one column.")
    return _as_matrix(columns, np.arange(len(columns.arrays[0])), "candidates"), columns.names


def _read_existing(columns: Columns | None, names: list[Any] | None, width: int) -> Array:
    """Return the existing runs in the candidates' columns, without the wholly empty rows."""
    if columns is None:
        return np.empty((0, width))
    if columns.names and names:
        columns = by_name(columns, names, "existing", extra=True)
    columns = without_index(columns, width)
    if len(columns.arrays) != width:
        raise ValueError(f"existing has {len(columns.arrays)} columns, but candidates has {width}.")
    return _as_matrix(columns, np.flatnonzero(~empty_rows(columns.arrays)), "existing")


def _as_matrix(columns: Columns, rows: Array, label: str) -> Array:
    pairs = zip(columns.arrays, columns.names or range(len(columns.arrays)), strict=True)
    return np.column_stack(
        [Cells(array[rows], rows, f"{label}, column {name!r}").finite() for array, name in pairs]
    )


def _equal_as_float32(pool: Array, runs: Array) -> Array:
    """Tell which rows equal the matching row of `runs`, up to rounding to float32."""
    with np.errstate(over="ignore"):
        alike = pool.astype(np.float32) == runs.astype(np.float32)
    widths = np.ptp(pool, axis=0)
    close = (np.abs(pool - runs) <= GAP_SHARE * widths) | (widths == 0)
    return (alike & close).all(axis=1)


def _score_weights(scores: ArrayLike, size: int) -> Array:
    values = check_reals(scores, "scores")
    if values.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"scores must hold one number for each of the {size} candidates, "
            f"got shape {values.shape}."
        )
    if np.isnan(values).any():
        raise ValueError(f"scores has NaN, first in row {np.isnan(values).argmax()}.")
    # Tied scores share their lowest rank, so a plateau of zeros weighs little.
    return (rankdata(values.ravel(), method="min") / size) ** SCORE_POWER


def select_points(
    candidates: Table,
    n: int,
    *,
    existing: Table | None = None,
    scores: ArrayLike | None = None,
) -> NDArray[np.intp]:
    """Pick n rows of a pool that are far apart and, if there are scores, have high ones.

    Distances are Euclidean in the coordinates given, so scale unlike units to the
    unit cube first. Time is proportional to n times the size of the pool.

    Each pick maximises the sixth power of its score's quantile times its distance to the
    nearest run or pick. That distance is capped at the spacing of an evenly spread batch.

    Parameters
    ----------
    candidates : array_like, DataFrame, list of dicts or dict of lists, of shape (m, d)
        Every column is a coordinate. That includes an index written by ``to_csv``, unless
        `existing` lacks it, so read such a file with ``index_col=0``.
    n : int
        Number of rows to pick.
    existing : like candidates, of shape (k, d), optional
        Runs to keep away from. None of them is picked again.
    scores : array_like of shape (m,), optional
        A value for each candidate, such as an acquisition function's. Higher is better, and
        only their order matters.

    Returns
    -------
    ndarray of shape (n,)
        Positions of distinct rows of `candidates`, in the order picked.

    Examples
    --------
    >>> import numpy as np
    >>> pool = np.linspace(0, 1, 11)[:, None]
    >>> select_points(pool, 2, existing=[[0.0]])
    array([10,  5])
    """
    columns = None if is_absent(existing) else all_columns(existing, "existing")
    pool, names = _read_candidates(candidates, columns)
    n = check_count(n, "n")
    runs = _read_existing(columns, names, pool.shape[1])
    weights = None if scores is None else _score_weights(scores, len(pool))
    if n > len(pool):
        raise ValueError(f"candidates is too small a pool for n={n}: it has {len(pool)} rows.")
    if n == 0:
        return np.empty(0, dtype=np.intp)

    corner, size = pool.min(axis=0), np.ptp(pool, axis=0).max() or 1.0
    given, pool = pool, np.ascontiguousarray((pool - corner) / size)
    if len(runs):
        (gaps, rows), first = nearest(pool, (runs - corner) / size), None
        gaps[_equal_as_float32(given, runs[rows])] = 0
    else:
        gaps = np.full(len(pool), 2.0 * pool.shape[1])  # Farther than any two rows.
        first = int(cdist(pool.mean(axis=0)[None], pool).argmax())
    picks, spacing = _greedy(pool, n, gaps, first, None, 0)
    if weights is None:
        return picks
    # A candidate is penalised only when closer than the spacing of that unweighted batch.
    return _greedy(pool, n, gaps, None, weights, spacing)[0]
