"""Improve a design by swapping values within its columns, which keeps its margins.

The energy is log ψ plus a soft minimum of distances. Each is a sum over pairs of a
product over columns. So with K one column's factors and W the product of the
others', ``W @ K.T`` gives the change in energy of every swap in that column at once.
"""

import math

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array

# Rows that swap among themselves in one step, at a cost quadratic in their number.
MAX_BLOCK = 512
# Pairs held in memory at once: the rows of a block times all rows.
MAX_HELD_PAIRS = 1 << 19
# A smaller block has too few possible swaps to be worth a step.
MIN_BLOCK = 64
# The budget for all steps, in pairs visited, and the fixed cost of a step in the same unit.
SWAP_WORK = 60_000_000
STEP_OVERHEAD = 12_000
# A sweep is one step for each column of each block.
MAX_SWEEPS = 40
# The soft minimum acts like the sum of distances to the power -2 * SHARPNESS.
SHARPNESS = 35.0
# The weight of log separation is this times √d, up to a limit: distances
# concentrate as d grows, so the same gain is worth more.
DISTANCE_WEIGHT = 1.3
MAX_DISTANCE_WEIGHT = 6.0
# Factors below exp(MIN_LOG) are raised to it: subnormal floats are very slow.
MIN_LOG = -32.0
# Keeps ψ finite where a fixed row shares a value.
TINY_SQUARE = 1e-14
# A sweep is the last if it lowers the energy by less than this per column, or than the limit.
MIN_GAIN_PER_COLUMN = 1e-4
MIN_GAIN_LIMIT = 3.2e-3
# In a small design, greedy swaps stop in a shallow local minimum. So the first steps are
# simulated annealing, with a temperature that falls linearly from TEMPERATURE / (n d).
MAX_ANNEALED_POINTS = 200
ANNEALED_FRACTION = 5 / 8
TEMPERATURE = 0.4


def _clipped_exp(logs: Array) -> Array:
    return np.exp(np.maximum(logs, MIN_LOG, out=logs), out=logs)


class _Block:
    """The pairs between the first `size` rows of a design and all its rows.

    `distances` holds their squared distances, and `log_products` the logs of the products of
    their squared differences. `columns` is the transposed design, which swaps change in place.
    """

    def __init__(self, columns: Array, size: int, weight: float) -> None:
        self.columns, self.size, self.weight = columns, size, weight
        self.log_products = np.zeros((size, columns.shape[1]), dtype=np.float32)
        self.distances = np.zeros_like(self.log_products)
        for column in columns:
            squares = self.squares(column)
            self.distances += squares
            self.log_products += np.log(squares)
        # A row is infinitely far from itself.
        np.fill_diagonal(self.distances, np.inf)
        np.fill_diagonal(self.log_products, np.inf)

    def squares(self, column: Array) -> Array:
        """Return the pairs' squared differences in one column."""
        squares = np.subtract.outer(column[: self.size], column)
        squares *= squares
        squares += TINY_SQUARE
        np.fill_diagonal(squares, 1)
        return squares

    def factors(self, squares: Array) -> tuple[Array, Array]:
        """Return W and K for a column: n columns for ψ, then n for the soft minimum."""
        d, n = self.columns.shape
        weights, kernel = np.empty((2, self.size, 2 * n), dtype=np.float32)
        terms = _clipped_exp(self.log_products.min() - self.log_products)
        terms *= 1 / (d * terms.sum())
        np.multiply(terms, squares, out=weights[:, :n])
        np.reciprocal(squares, out=kernel[:, :n])

        closest = self.distances.min()
        rate = SHARPNESS / closest
        column_logs = squares * -rate
        logs = closest - self.distances
        logs *= rate
        others = _clipped_exp(np.subtract(logs, column_logs, out=terms))
        kernel[:, n:] = _clipped_exp(column_logs)
        scale = self.weight / (2 * SHARPNESS) / _clipped_exp(logs).sum()
        np.multiply(others, scale, out=weights[:, n:])
        for matrix in (weights, kernel):
            np.fill_diagonal(matrix[:, :n], 0)
            np.fill_diagonal(matrix[:, n:], 0)
        return weights, kernel

    def improve(self, k: int, tolerances: Array, groups: Array | None) -> float:
        """Make the best disjoint swaps in column k, within any `groups`, and return the gain."""
        column = self.columns[k]
        squares = self.squares(column)
        i, j, gain = _best_swaps(*self.factors(squares), tolerances, groups)
        if len(i):
            column[i], column[j] = column[j], column[i]
            swapped = self.squares(column)
            self.distances += swapped - squares
            swapped /= squares
            self.log_products += np.log(swapped)
        return gain


def _best_swaps(
    weights: Array, kernel: Array, tolerances: Array, groups: Array | None = None
) -> tuple[Array, Array, float]:
    """Return disjoint pairs of rows whose joint swap lowers the energy, and by how much.

    A row's best swap may raise the energy by up to its tolerance, as in the Metropolis rule.
    If `groups` gives a label for each row, only rows with the same label are paired.
    """
    size, n = len(weights), weights.shape[1] // 2
    halves = (slice(0, size), slice(n, n + size))
    changes = weights @ kernel.T
    changes -= changes.diagonal().copy()[:, None]
    for half in halves:
        changes += weights[:, half] * kernel[:, half]
    changes = changes + changes.T
    np.fill_diagonal(changes, np.inf)
    if groups is not None:
        changes[groups[:, None] != groups] = np.inf
    partners = changes.argmin(axis=1)
    best = changes[np.arange(size), partners] - tolerances
    rows = np.argsort(best)[: np.count_nonzero(best < -1e-7)]
    used: set[int] = set()
    pairs = []
    for pair in zip(rows.tolist(), partners[rows].tolist(), strict=True):
        if used.isdisjoint(pair):
            used.update(pair)
            pairs.append(pair)
    i, j = np.array(pairs, dtype=np.intp).reshape(-1, 2).T

    # Two swaps affect each other's change in energy only through the four pairs between them.
    interactions = np.zeros((len(i), len(i)))
    for half in halves:
        w, k = (matrix[i, half] - matrix[j, half] for matrix in (weights, kernel))
        interactions += (w[:, i] - w[:, j]) * (k[:, i] - k[:, j])
    costs, accepted, gain = best[i].astype(float), [], 0.0
    for swap in range(len(i)):
        if costs[swap] < 0:
            accepted.append(swap)
            gain -= costs[swap]
            costs += interactions[swap]
    return i[accepted], j[accepted], gain


def can_refine(n: int, d: int) -> bool:
    """Return whether the budget allows enough swaps to improve a design of this size."""
    return MAX_HELD_PAIRS // n >= MIN_BLOCK and n * n * d <= 8 * SWAP_WORK


@tight_loop()
def refine(
    points: Array,
    fixed: Array,
    rng: np.random.Generator,
    sweeps: int = MAX_SWEEPS,
    weight: float | None = None,
    temperature: float = TEMPERATURE,
    strata: int = 1,
) -> Array:
    """Return `points` with each column permuted to lower the energy, given the `fixed` rows.

    `weight` multiplies the log separation in the energy. By default it grows with d.
    With fewer `sweeps` than the default, all swaps are greedy. If each column is divided into
    equal `strata`, no row leaves its stratum.
    """
    (m, d), n = points.shape, len(points) + len(fixed)
    if m < 2 or n < 3 or d < 2 or not can_refine(n, d):
        return points
    blocks = math.ceil(m / min(MAX_BLOCK, MAX_HELD_PAIRS // n))
    size = m // blocks
    steps = min(SWAP_WORK // (size * n + STEP_OVERHEAD), sweeps * d * blocks)
    progress = Progress(f"Refining {m} points", steps)
    weight = weight or min(DISTANCE_WEIGHT * math.sqrt(d), MAX_DISTANCE_WEIGHT)
    columns = np.ascontiguousarray(np.vstack([points, fixed]).T, dtype=np.float32)
    order = np.arange(m)
    block, gain = _Block(columns, size, weight), 0.0
    annealed_steps = (
        int(ANNEALED_FRACTION * steps)
        if steps == MAX_SWEEPS * d and n <= MAX_ANNEALED_POINTS
        else 0
    )
    for step in range(steps):
        if blocks > 1 and step and step % d == 0:
            # Bring the next block to the front. After the last one, shuffle rows into new blocks.
            index = step // d % blocks
            moved = np.roll(np.arange(m), -size) if index else rng.permutation(m)
            order, columns[:, :m] = order[moved], columns[:, moved]
            block = _Block(columns, size, weight)
        cooled = temperature * (1 - step / annealed_steps) / (n * d) if step < annealed_steps else 0
        # In single precision, a value at the edge of its stratum could seem to be in the next.
        groups = (points[order[:size], step % d] * strata).astype(int) if strata > 1 else None
        gain += block.improve(step % d, cooled * rng.exponential(size=size), groups)
        if (step + 1) % (d * blocks) == 0:
            if gain < min(MIN_GAIN_PER_COLUMN * d, MIN_GAIN_LIMIT):
                break
            gain = 0.0
        progress.advance()
    # The swaps were made in single precision; their ranks give back the exact values.
    ranks = np.empty((m, d), dtype=np.intp)
    ranks[order] = columns[:, :m].argsort(axis=1).argsort(axis=1).T
    return np.take_along_axis(np.sort(points, axis=0), ranks, axis=0)
