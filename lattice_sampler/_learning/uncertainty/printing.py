"""The tables that results print as."""

import math
from collections.abc import Callable

import numpy as np

from lattice_sampler._common.progress import printable
from lattice_sampler._common.typing import Array

# More tables than this would fill several screens.
PRINTED_RESPONSES = 6
# A figure shows two digits of its interval's width, within these limits on all of its digits.
DIGIT_LIMITS = (3, 12)


def response_labels(names: list[str] | None, count: int) -> list[str]:
    """Return what tables, pictures and warnings call the responses."""
    return names or [f"response {k}" for k in range(count)]


def response_blocks(table: Callable[[int], str], names: list[str] | None, count: int) -> str:
    """Return the tables of the first few responses, each under its title."""
    titles = response_labels(names, count)
    blocks = [f"{titles[k]}\n{table(k)}" for k in range(min(count, PRINTED_RESPONSES))]
    if count > PRINTED_RESPONSES:
        blocks.append(f"The arrays hold all {count} responses, of which these are the first.")
    return printable("\n\n".join(blocks))


def rounded(figures: Array) -> list[str]:
    """Return an estimate and the ends of its interval, with the digits that its width supports."""
    size, width = np.abs(figures).max(), figures[2] - figures[1]
    digits = 6
    if 0 < width < math.inf:
        digits = 2 + math.floor(math.log10(size)) - math.floor(math.log10(width))
    digits = int(np.clip(digits, *DIGIT_LIMITS))
    # The second pass writes 1200 for 1.2e+03.
    return [f"{float(f'{figure:.{digits}g}'):.{max(digits, 6)}g}" for figure in figures]


def aligned(rows: list[list[str]]) -> str:
    """Return rows of cells as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def interval_cells(figures: Array) -> list[str]:
    """Return the cell of an estimate, and that of its interval."""
    estimate, low, high = rounded(figures)
    return [estimate, f"{low} to {high}"]
