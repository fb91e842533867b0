"""Randomly shifted, tent-transformed rank-1 lattice rules, which are also Latin hypercubes.

Point i of the rule with the generating vector z is i z / n, modulo 1. The tent transform,
x -> min(2x, 2 - 2x), makes every integrand periodic, which is what a lattice rule needs.
"""

from functools import lru_cache

import numpy as np

from lattice_sampler._common.parallel import row_slices, run
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array

# The product weight of every factor in the P₂ criterion. It is small, so pairs of factors
# count most.
WEIGHT = 0.03
# The candidates tried for each component: as many as the work allows, within these limits.
CANDIDATE_LIMITS = (32, 256)
SEARCH_WORK = 40_000_000
# A generator that shares a factor g with n is used only up to g = n / MIN_PERIOD. Beyond that,
# breaking the ties in its column would leave little of the lattice.
MIN_PERIOD = 8
# Values of the criterion's kernel that are held at once: few enough to stay in cache.
BLOCK_VALUES = 1 << 15


def _modulo(values: Array, n: int) -> Array:
    """Reduce integers modulo n, in place. NumPy's division is much faster than its remainder."""
    values -= values // n * n
    return values


def _kernel(multiples: Array, n: int) -> Array:
    """Return the Bernoulli polynomial B₂ at the fractional parts of `multiples` / n."""
    centred = _modulo(multiples, n) - n / 2
    centred *= centred
    centred -= n * n / 12
    return centred / (n * n)


def _best_generator(candidates: Array, products: Array, n: int) -> int:
    """Return the candidate with the least P₂, given each row's product over earlier columns."""
    scores = np.zeros(len(candidates))
    step = BLOCK_VALUES // len(candidates)
    for start in range(0, len(products), step):
        block = products[start : start + step]
        rows = np.arange(start + 1, start + 1 + len(block))
        scores += _kernel(np.multiply.outer(candidates, rows), n) @ block
    return int(candidates[scores.argmin()])


@lru_cache(maxsize=256)
def generating_vector(n: int, d: int) -> tuple[int, ...]:
    """Return up to d different generators, chosen component by component (Sloan and Reztsov).

    There are fewer than d if n has no more.
    """
    if d == 1:
        return (1,)
    rng = np.random.default_rng(0)
    count = int(np.clip(SEARCH_WORK // (n * d), *CANDIDATE_LIMITS))
    # The generators z and n - z give mirror images, and the rows i and n - i add the same to P₂.
    rows = np.arange(1, n // 2 + 1)
    products = np.where(2 * rows == n, 0.5, 1.0)
    pool = rows[1 : (n - 1) // 2]
    pool = pool[np.gcd(pool, n) <= max(n // MIN_PERIOD, 1)]
    vector = [1]
    progress = Progress(f"Choosing a lattice rule of {n} points", d)
    with tight_loop():
        while len(vector) < d and len(pool):
            for part in row_slices(len(rows), 8):
                kernel = _kernel(rows[part] * vector[-1], n)
                products[part] *= 1 + WEIGHT * 2 * np.pi**2 * kernel
            candidates = rng.choice(pool, min(count, len(pool)), replace=False)
            vector.append(_best_generator(candidates, products, n))
            pool = pool[pool != vector[-1]]
            progress.advance()
    return tuple(vector)


def lattice_rule(
    n: int, d: int, rng: np.random.Generator, workers: int = 1, centred: bool = False
) -> Array:
    """Return a rule of n points in random order, each of which is exactly uniform.

    If there are fewer generators than columns, each group of columns has its own order of rows,
    which is Owen's Latin supercube sampling. `centred` puts the points at their cells' centres.
    """
    if d == 0:
        return np.empty((n, 0))
    vector = np.array(generating_vector(n, d))
    # The first generators are the best. Shuffling them makes the order of inputs irrelevant.
    groups, components = np.divmod(rng.permutation(d), len(vector))
    generators = vector[components]
    divisors = np.gcd(generators, n)
    orders = np.tile(np.arange(n)[:, None], groups.max() + 1)
    rng.permuted(orders, axis=0, out=orders)
    shifts = rng.integers(n, size=d)
    offsets = np.full(d, 0.5) if centred else rng.random(d)
    points = np.empty((n, d))

    def fill(part: slice) -> None:
        rows = orders[part] if len(vector) == d else orders[part][:, groups]
        ranks = rows * generators + shifts
        if divisors.max() > 1:
            # Such a column repeats each of its ranks. The ties go to the ranks that it skips.
            ranks += rows * divisors // n
        doubled = 2 * _modulo(ranks, n)
        # The tent transform sends the lower ranks to the even cells, and the others to the odd.
        cells = np.minimum(doubled + offsets, (2 * n - doubled) - offsets, out=points[part])
        if n % 2:
            # Mirror the last cell, so that the two tails balance, as they do for an even n.
            np.copyto(cells, n - offsets, where=doubled == n - 1)
        cells /= n

    run(fill, row_slices(n, 4 * d), workers)
    return points
