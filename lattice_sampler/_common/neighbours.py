"""Each point's nearest neighbour among others, in any number of dimensions."""

import numpy as np
from scipy.spatial import KDTree

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array

# In more dimensions a tree visits most of its leaves, and matrix products are far faster.
MAX_TREE_DIMENSION = 9
# The side of a block of distances that stays in cache.
BLOCK_ROWS = 512


def nearest(points: Array, others: Array | None = None) -> tuple[Array, Array]:
    """Return the distance to the nearest row of `others`, and that row's position.

    Without `others`, it is the nearest other row of `points`. If there is no such
    row, the distances are infinite.
    """
    within, others = others is None, points if others is None else others
    if len(others) <= within or len(points) == 0:
        return np.full(len(points), np.inf), np.zeros(len(points), dtype=np.intp)
    if points.shape[1] <= MAX_TREE_DIMENSION:
        distances, rows = KDTree(others).query(points, k=[1, 2] if within else [1])
        # If a row has duplicates, the tree may list one of them before the row itself.
        itself = rows[:, -1] == np.arange(len(points))
        return distances[:, -1], np.where(itself, rows[:, 0], rows[:, -1])

    # |x - y|² less the constant |x|² is the product of (-2x, 1) and (y, |y|²).
    centre = points.mean(axis=0)
    left = np.column_stack([-2 * (points - centre), np.ones(len(points))])
    lowest, rows = np.full(len(points), np.inf), np.zeros(len(points), dtype=np.intp)
    progress = Progress(f"Measuring distances to {len(others)} runs", len(others))
    for start in range(0, len(others), BLOCK_ROWS):
        block = others[start : start + BLOCK_ROWS] - centre
        right = np.vstack([block.T, (block * block).sum(axis=1)])
        for first in range(0, len(points), BLOCK_ROWS):
            part = slice(first, first + BLOCK_ROWS)
            squares = left[part] @ right
            if within and first == start:
                np.fill_diagonal(squares, np.inf)
            best = squares.argmin(axis=1)
            values = squares[np.arange(len(best)), best]
            rows[part] = np.where(values < lowest[part], best + start, rows[part])
            lowest[part] = np.minimum(lowest[part], values)
        progress.advance(len(block))
    # The products suffer from cancellation, so compute the final distances directly.
    return np.linalg.norm(points - others[rows], axis=1), rows
