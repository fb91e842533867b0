"""Run NumPy operations on pieces of an array, in threads.

Callers cut their work into pieces without regard to the number of workers, so
that results never depend on it.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from lattice_sampler._common.typing import Array

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Small enough to stay in cache, and large enough that threads seldom wait for the GIL.
VALUES_PER_PIECE = 1 << 18


def run(task: Callable[[Piece], Result], pieces: Sequence[Piece], workers: int) -> list[Result]:
    """Apply `task` to every piece, and return the results in order."""
    if workers == 1 or len(pieces) < 2:
        return [task(piece) for piece in pieces]
    todo = deque(range(len(pieces)))
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            while True:
                try:
                    i = todo.popleft()
                except IndexError:
                    return
                results[i] = task(pieces[i])
        finally:
            todo.clear()  # An error or Ctrl-C in one thread stops the others too.

    # The calling thread takes pieces too, which is faster than waking it for every result.
    n_threads = min(workers, len(pieces)) - 1
    with ThreadPoolExecutor(n_threads) as executor:
        futures = [executor.submit(work) for _ in range(n_threads)]
        work()
    for future in futures:
        future.result()
    return [results[i] for i in range(len(pieces))]


def sort_in_place(values: Array, workers: int) -> None:
    """Sort a vector, by splitting it at its median until each thread has a part."""
    parts = [values]
    while len(parts) < workers and len(parts[0]) > VALUES_PER_PIECE:
        run(lambda part: part.partition(len(part) // 2), parts, workers)
        parts = [half for part in parts for half in np.split(part, [len(part) // 2])]
    run(np.ndarray.sort, parts, workers)


def row_slices(n: int, width: int) -> list[slice]:
    """Return slices that split n rows of `width` values into cache-sized pieces."""
    step = max(1, VALUES_PER_PIECE // max(width, 1))
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def stack_rows(blocks: Sequence[Array], width: int, workers: int) -> Array:
    """Concatenate blocks of rows into one C-ordered array."""
    blocks = [block[part] for block in blocks for part in row_slices(len(block), width)]
    stops = np.cumsum([0, *map(len, blocks)])
    stacked = np.empty((stops[-1], width))

    def copy(i: int) -> None:
        stacked[stops[i] : stops[i + 1]] = blocks[i]

    run(copy, range(len(blocks)), workers)
    return stacked


def take_rows(points: Array, rows: Array, workers: int) -> Array:
    """Return ``points[rows]``."""
    taken = np.empty((len(rows), points.shape[1]))

    def gather(part: slice) -> None:
        # Any mode but "raise" writes straight into `out`.
        points.take(rows[part], axis=0, out=taken[part], mode="clip")

    run(gather, row_slices(*taken.shape), workers)
    return taken
