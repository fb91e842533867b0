"""Criteria over all pairs of points, computed in blocks. The input is not validated."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from lattice_sampler._common.typing import Array

# Differences held at once: small enough to stay in cache.
BLOCK_VALUES = 1 << 16
# Up to this d, a sorting network over whole rows is faster than `np.sort` on short columns.
MAX_NETWORK_SORT = 10


def _differences(points: Array, anchors: Array | None) -> Iterator[Array]:
    """Yield coordinate differences, one column per pair, each pair once.

    With `anchors`, an array of row indices, only the pairs of those rows with all others.
    """
    n, d = points.shape
    columns = np.ascontiguousarray(points.T)
    pairs = max(BLOCK_VALUES // d, 1)
    if anchors is not None:
        for start in range(0, n, pairs):
            block = columns[:, start : start + pairs]
            for i in anchors:
                differences = block - columns[:, i, None]
                if start <= i < start + pairs:
                    differences = np.delete(differences, i - start, axis=1)
                if differences.size:
                    yield differences
        return
    # Pairing each row with the one `lag` further on, cyclically, covers the
    # triangle of pairs with whole rectangles.
    lagged = np.lib.stride_tricks.sliding_window_view(np.hstack([columns, columns]), n, axis=1)
    lags, last = max(pairs // n, 1), (n - 1) // 2
    for lag in range(1, last + 1, lags):
        block = lagged[:, lag : min(lag + lags, last + 1)] - columns[:, None]
        yield block.reshape(d, -1)
    if n % 2 == 0:
        yield columns[:, n // 2 :] - columns[:, : n // 2]


def log_maxpro(points: Array, anchors: Array | None = None) -> float:
    """Return the log of the maximum projection criterion ψ."""
    log_total, count = -math.inf, 0
    for differences in _differences(points, anchors):
        count += differences.shape[1]
        with np.errstate(all="ignore"):
            inverses = 1 / differences.prod(axis=0)
            total = float(inverses @ inverses)
        if 1e-250 < total < 1e250:
            log_total = np.logaddexp(log_total, math.log(total))
        elif differences.all():  # The products overflowed or underflowed.
            logs = -2 * np.log(np.abs(differences)).sum(axis=0)
            log_total = np.logaddexp(log_total, logsumexp(logs))
        else:
            return math.inf
    return (log_total - math.log(count)) / points.shape[1]


def worst_separations(points: Array, anchors: Array | None = None) -> Array:
    """Return, for r from 1 to d, the least distance in any projection on r columns.

    A pair is closest in the r columns where it differs least, so sorting its
    squared differences covers every subset of columns at once.
    """
    worst = np.full(points.shape[1], np.inf)
    for differences in _differences(points, anchors):
        squares = _sort_columns(np.square(differences, out=differences))
        total = np.zeros(differences.shape[1])
        for order, row in enumerate(squares):
            total += row
            worst[order] = min(worst[order], total.min())
    return np.sqrt(worst)


def _sort_columns(values: Array) -> list[Array]:
    """Return the rows of `values` with each column sorted."""
    if len(values) > MAX_NETWORK_SORT:
        return list(np.sort(values, axis=0))
    rows = list(values)
    for stop in range(1, len(rows)):
        for i in range(stop, 0, -1):
            a, b = rows[i - 1], rows[i]
            rows[i - 1], rows[i] = np.minimum(a, b), np.maximum(a, b)
    return rows
