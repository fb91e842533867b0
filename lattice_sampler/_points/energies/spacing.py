"""The two energies of spacing: ψ, and a soft least distance."""

import numpy as np

from lattice_sampler._common.typing import Array

# Terms below exp(LEAST_LOG) times the largest are raised to it: subnormal floats are very slow.
LEAST_LOG = -30.0
# In single precision, a product of this many squared differences stays in range.
GROUP = 4
# Differences held at once, so that they stay in cache.
BLOCK_VALUES = 1 << 17


def _shares(logs: Array) -> tuple[float, Array]:
    """Return the log of the sum of exp(logs), and each term's share of it, in place."""
    top = logs.max()
    logs -= top
    shares = np.exp(np.maximum(logs, LEAST_LOG, out=logs), out=logs)
    total = shares.sum()
    shares *= 1 / total
    return float(top + np.log(total)), shares


def _count_once(logs: Array, m: int, start: int = 0) -> None:
    """Drop each row's pair with itself, and halve pairs of moving rows, which come twice."""
    logs[:, :m] -= np.log(2).astype(logs.dtype)
    np.fill_diagonal(logs[:, start:], -np.inf)


def log_psi(moving: Array, fixed: Array, softening: float) -> tuple[float, Array]:
    """Return log ψ up to a constant, over the pairs with a moving row, and its gradient.

    Each squared difference is raised by the square of `softening`.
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
        for k in range(0, d, GROUP):
            logs -= np.log(squares[k : k + GROUP].prod(axis=0) + np.float32(1e-37))
        _count_once(logs, m, start)
        total, shares = _shares(logs)
        shares[:, :m] *= 2
        differences /= squares
        totals.append(total)
        parts.append((differences.transpose(1, 0, 2) @ shares[:, :, None])[:, :, 0])
    total, shares = _shares(np.array(totals))
    gradient = np.vstack([part * share for part, share in zip(parts, shares, strict=True)])
    return total / d, gradient * (-2 / d)


def log_crowding(moving: Array, fixed: Array, power: float) -> tuple[float, Array]:
    """Return log (Σ r^-power)^(1/power), about minus log separation, and its gradient."""
    m, points = len(moving), (np.vstack([moving, fixed]) - 0.5).astype(np.float32)
    norms = (points * points).sum(axis=1)
    squares = points[:m] @ (-2 * points.T)
    squares += norms
    squares += norms[:m, None]
    np.maximum(squares, 1e-7, out=squares)
    logs = np.log(squares)
    logs *= -power / 2
    _count_once(logs, m)
    total, shares = _shares(logs)
    shares[:, :m] *= 2
    shares /= squares
    np.fill_diagonal(shares, 0)
    return total / power, (shares @ points - shares.sum(axis=1)[:, None] * points[:m]).astype(float)
