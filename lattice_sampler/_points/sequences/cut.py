"""Cut exactly n points from a lattice, by sliding the cube along one axis."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.parallel import row_slices, run
from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._enumeration import points_in_box

# How far the cube slides, in lattice spacings: enough that some position usually holds n points.
SLIDE_SPACINGS = 1.2
# More cuts than this from one slide would share most of their points.
CUTS_PER_SLIDE = 6
MAX_SLIDES_AT_ONCE = 16
# After this many slides in a row that never hold n points, the lattice is refused.
MAX_FAILURES = 500
# A narrower range of positions would let rounding errors decide the count.
MIN_RANGE = 1e-13


class Cut(NamedTuple):
    """All points of a shifted lattice in the unit cube, and a reduced basis."""

    basis: Array
    points: Array


def _offsets_with_count(
    coordinates: Array, n: int, slide: float, workers: int
) -> tuple[Array, Array]:
    """Return the starts and widths of the ranges of s with n coordinates in [s, s + 1).

    As s goes from 0 to `slide`, the count changes only when a point leaves or enters.
    """

    def near_ends(part: slice) -> tuple[Array, Array]:
        values = coordinates[part].copy()
        return values.compress(values < slide), values.compress(values >= 1) - 1

    ends = run(near_ends, row_slices(len(coordinates), 2), workers) or [near_ends(slice(0))]
    leaving, entering = (np.concatenate(parts) for parts in zip(*ends, strict=True))
    # Non-negative doubles sort as their bits do, so the last bit can mark an entering point.
    events = np.concatenate([leaving.clip(0), entering]).view(np.int64)
    events[: len(leaving)] &= ~1
    events[len(leaving) :] |= 1
    events.sort()
    changes = np.concatenate([[0], np.cumsum((events & 1) * 2 - 1)])
    edges = np.concatenate([[0], events.view(float), [slide]])
    matches = np.flatnonzero(changes == n - (len(coordinates) - len(entering)))
    starts, widths = edges[matches], edges[matches + 1] - edges[matches]
    return starts[widths > MIN_RANGE], widths[widths > MIN_RANGE]


def _points_in_window(box: Array, axis: int, start: float, workers: int) -> Array:
    """Return the points of `box` in [start, start + 1) on `axis`, moved back into the cube."""

    def rows_inside(part: slice) -> Array:
        coordinates = box[part, axis] - start
        return np.flatnonzero((coordinates >= 0) & (coordinates < 1)) + part.start

    found = run(rows_inside, row_slices(*box.shape), workers)
    stops = np.cumsum([0, *map(len, found)])
    points = np.empty((stops[-1], box.shape[1]))

    def gather(i: int) -> None:
        part = points[stops[i] : stops[i + 1]]
        box.take(found[i], axis=0, out=part, mode="clip")
        part[:, axis] -= start

    run(gather, range(len(found)), workers)
    return points


def cuts(
    lattice: Array, n: int, count: int, rng: np.random.Generator, workers: int = 1
) -> Iterator[Cut]:
    """Yield `count` random n-point designs from a reduced basis of unit volume.

    Positions are uniform over those that hold n points, so that a single cut
    favours no part of the cube. No point is ever added or dropped.
    """
    d = len(lattice)
    spacing = n ** (-1 / d)
    basis = lattice * spacing
    failures = 0
    while count > 0:
        slides = min(-(-count // CUTS_PER_SLIDE), MAX_SLIDES_AT_ONCE)
        slide = min(SLIDE_SPACINGS * spacing, 1.0) * slides
        axis = int(rng.integers(d))
        box = points_in_box(basis, rng.random(d) @ basis, 1 + slide, axis=axis, workers=workers)
        starts, widths = _offsets_with_count(box[:, axis], n, slide, workers)
        failures = 0 if len(starts) else failures + 1
        if failures == MAX_FAILURES:
            raise ValueError(
                f"lattice is too uneven: none of {MAX_FAILURES} shifts puts exactly "
                f"{n} of its points in the cube."
            )
        # Sampling without replacement, in proportion to width.
        for i in np.argsort(rng.exponential(size=len(starts)) / widths)[:count]:
            count -= 1
            start = starts[i] + widths[i] * rng.uniform(0.01, 0.99)
            yield Cut(basis, _points_in_window(box, axis, start, workers))
