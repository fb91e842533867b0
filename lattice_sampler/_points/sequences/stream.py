"""Endless sequences of points, made block by block.

Sources and cursors never change: taking points returns a new cursor. So a call
that fails or is interrupted leaves its caller's cursor as it was.
"""

from dataclasses import dataclass
from typing import Protocol

from lattice_sampler._common.parallel import stack_rows
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array


class Source(Protocol):
    """What a sequence needs to make its next block."""

    def advance(self, workers: int) -> "Cursor":
        """Return a cursor at the start of the next block, which may be empty."""


@dataclass(frozen=True, eq=False)
class Cursor:
    """A place in a sequence: the rest of the current block, and what follows it."""

    pending: Array
    source: Source

    def take(self, n: int, workers: int, keep: bool = True) -> tuple[Array, "Cursor"]:
        """Return a copy of the next n points, and the cursor after them.

        With ``keep=False`` the points are skipped, and the array is empty.
        """
        cursor, blocks = self, []
        progress = Progress(f"Making {n} more points", n)
        while True:
            if keep:
                blocks.append(cursor.pending[:n])
            if n <= len(cursor.pending):
                break
            n -= len(cursor.pending)
            progress.advance(len(cursor.pending))
            cursor = cursor.source.advance(workers)
        rest = cursor.pending[n:]
        # An empty view would keep the whole block in memory, so copy it.
        after = Cursor(rest if len(rest) else rest.copy(), cursor.source)
        return stack_rows(blocks, rest.shape[1], workers), after
