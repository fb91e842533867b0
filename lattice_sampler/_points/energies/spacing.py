"""Differentiable measures of spacing: log ψ, and a soft minimum of the distances."""

import numpy as np

from lattice_sampler._common.typing import Array

# Terms below exp(MIN_LOG) times the largest are raised to it: subnormal floats are very slow.
MIN_LOG = -30.0
# In single precision, a product of this many squared differences stays in range.
FACTORS_PER_LOG = 4
# Differences held at once, so that they stay in cache.
BLOCK_VALUES = 1 << 17


def _logsumexp_and_softmax(logs: Array) -> tuple[float, Array]:
    """Return the log of the sum of exp(logs), and the softmax, which overwrites `logs`."""
    largest = logs.max()
    logs -= largest
    weights = np.exp(np.maximum(logs, MIN_LOG, out=logs), out=logs)
    total = weights.sum()
    weights *= 1 / total
    return float(largest + np.log(total)), weights


def _count_once(logs: Array, m: int, start: int = 0) -> None:
    """Drop each row's pair with itself, and halve pairs of moving rows, which come twice."""
    logs[:, :m] -= np.log(2).astype(logs.dtype)
    np.fill_diagonal(logs[:, start:], -np.inf)


def log_psi(moving: Array, fixed: Array, softening: float) -> tuple[float, Array]:
    """Return log ψ up to a constant, over the pairs with a moving row, and its gradient.

    The square of `softening` is added to each squared difference, which removes the poles.
    """
    m, d = moving.shape
    if m + len(fixed) < 2:
        return 0.0, np.zeros_like(moving)
    columns = np.ascontiguousarray(np.vstack([moving, fixed]).T, dtype=np.float32)
    rows = max(BLOCK_VALUES // columns.size, 1)
    totals, parts = [], []
    for start in range(0, m, rows):
        differences = columns[:, start : min(start + rows, m), None] - columns[:, None]
        squares = differences * differences
        squares += np.float32(softening**2 + 1e-18)
        logs = np.zeros(squares.shape[1:], dtype=np.float32)
        for k in range(0, d, FACTORS_PER_LOG):
            logs -= np.log(squares[k : k + FACTORS_PER_LOG].prod(axis=0) + np.float32(1e-37))
        _count_once(logs, m, start)
        total, weights = _logsumexp_and_softmax(logs)
        weights[:, :m] *= 2
        differences /= squares
        totals.append(total)
        parts.append((differences.transpose(1, 0, 2) @ weights[:, :, None])[:, :, 0])
    total, weights = _logsumexp_and_softmax(np.array(totals))
    gradient = np.vstack([part * weight for part, weight in zip(parts, weights, strict=True)])
    return total / d, gradient * (-2 / d)


def log_phi_p(moving: Array, fixed: Array, power: float) -> tuple[float, Array]:
    """Return log (Σ r^-power)^(1/power) over the pairs with a moving row, and its gradient.

    This is the log of Morris and Mitchell's φ_p, and tends to minus the log separation.
    """
    m, points = len(moving), (np.vstack([moving, fixed]) - 0.5).astype(np.float32)
    norms = (points * points).sum(axis=1)
    squares = points[:m] @ (-2 * points.T)
    squares += norms
    squares += norms[:m, None]
    np.maximum(squares, 1e-7, out=squares)
    logs = np.log(squares)
    logs *= -power / 2
    _count_once(logs, m)
    total, weights = _logsumexp_and_softmax(logs)
    weights[:, :m] *= 2
    weights /= squares
    np.fill_diagonal(weights, 0)
    gradient = weights @ points - weights.sum(axis=1)[:, None] * points[:m]
    return total / power, gradient.astype(float)
