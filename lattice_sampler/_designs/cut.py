"""Cut a lattice to a region, at the density that leaves exactly n points inside."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import MAX_LATTICE_DIMENSION
from lattice_sampler._points.sequences.choose import best_cut
from lattice_sampler._points.sequences.recipe import check_recipe
from lattice_sampler._points.sequences.start import start_sequence
from lattice_sampler._space.regions.region import AMPLE_SHARE, Region
from lattice_sampler.lattices._enumeration import points_in_box
from lattice_sampler.lattices._points import wrap
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

Inside = Callable[[Array], Array]

MAX_ATTEMPTS = 6
BISECTIONS = 50
# A flat polytope of more dimensions fills too little of any box.
MAX_FLAT_DIMENSION = 5
FLAT_PROBES = 1 << 15
# A share measured from fewer hits than about ten is no guide.
LEAST_SHARE = 4e-6
# A lattice of more coordinates than this is listed in slabs, and only the feasible part kept.
SLAB_VALUES = 1 << 24
# In many dimensions a lattice's mean distance to a probe is near random points'.
MAX_FILL_RATIO = 1.1
BASELINES = 8


class Window(NamedTuple):
    """A cube of m dimensions around a region, in the flat that the region spans.

    `share` of it is feasible, and 0 if no lattice can be cut there. If `sides` is
    None it is the study's own cube, and otherwise origin + [0, 1]^m @ sides.
    """

    m: int
    share: float
    origin: Array | None = None
    sides: Array | None = None

    def place(self, unit: Array) -> Array:
        """Return the points of the study's cube at coordinates in the window."""
        return unit if self.sides is None else self.origin + unit @ self.sides

    def affords(self, n: int, region: Region) -> bool:
        """Tell whether a lattice with n feasible points takes bounded work for each."""
        m = self.m
        # Enumeration takes twice as long for every two dimensions from 8 to 16.
        rows = region.max_rows / (2 ** (m / 2 - 4) if 8 < m <= MAX_LATTICE_DIMENSION else 1)
        return self.share >= AMPLE_SHARE or (self.share > LEAST_SHARE and n / self.share <= rows)


def window_around(region: Region, rng: np.random.Generator) -> Window:
    """Return the whole cube or, if equalities flatten the region, a cube in their flat."""
    d, ties = region.cube.d, region.ties
    if ties is None or not ties.is_flat:
        return Window(d, region.share)
    polytope, others = ties.polytope, [axis for axis in range(d) if axis not in ties.axes]
    m = polytope.dimension + len(others)
    if m == 0 or not ties.is_affine or polytope.dimension > MAX_FLAT_DIMENSION:
        return Window(m, 0.0)
    sides, origin = np.zeros((polytope.dimension, d)), np.zeros(d)
    sides[:, ties.axes] = polytope.basis.T
    ends = np.reshape([polytope.extent(side) for side in polytope.basis.T], (-1, 2))
    origin[ties.axes] = polytope.centre + polytope.basis @ ends[:, 0]
    length = np.ptp(ends, axis=1).max(initial=1.0 if others else 0.0)
    window = Window(m, 0.0, origin, length * np.vstack([sides, np.eye(d)[others]]))
    probes = window.place(rng.random((FLAT_PROBES, window.m)))
    return window._replace(share=float(region.contains(probes).mean()))


def lattice_in(
    window: Window, size: int, options: dict[str, Any], rng: np.random.Generator
) -> Array:
    """Return a design of `size` points in the window's own coordinates."""
    recipe = check_recipe(window.m, **options)
    return start_sequence(recipe, size, None, rng, 1).pending[:size]


def _zoomed(points: Array, n: int, inside: Inside, rng: np.random.Generator) -> Array:
    """Enlarge a design that has over n points inside, until it has n, if it can.

    Each axis grows at its own rate, so that even a row of points parallel to the
    boundary crosses it one point at a time, and bisection finds such a scale.
    """
    d = points.shape[1]
    centre, rates = rng.random(size=(1, d)), rng.uniform(0.9, 1.1, size=(1, d))
    low, high, scale = 1.0, math.inf, 1.3 ** (1 / d)
    for _ in range(BISECTIONS):
        zoomed = centre + (points - centre) * scale**rates
        kept = zoomed[inside(zoomed)]
        if len(kept) == n or scale > 1e6:
            break
        low, high = (scale, high) if len(kept) > n else (low, scale)
        scale = low**2 if math.isinf(high) else (low + high) / 2
    return kept


def _in_slabs(
    window: Window, size: int, inside: Inside, options: dict[str, Any], rng: np.random.Generator
) -> Array:
    """Return the feasible points of a lattice too large to hold, in random order."""
    m = window.m
    slabs = math.ceil(4 * size * m / SLAB_VALUES)
    progress, kept = Progress(f"Cutting {size} points to the region", slabs), []
    if m <= MAX_LATTICE_DIMENSION:
        recipe = check_recipe(m, **options)
        basis = unit_volume(best_cut(recipe, 1000, {}, rng, 1).basis)
        # Stretching the first axis makes each slab a cube.
        basis = reduce_basis(
            basis * size ** (-1 / len(basis)) * np.r_[slabs, np.ones(len(basis) - 1)]
        )
        shift = rng.random(len(basis))
    for slab in range(slabs):
        if m <= MAX_LATTICE_DIMENSION:
            points = points_in_box(basis, wrap(shift - slab * np.eye(len(basis))[0], basis))[:, :m]
        else:
            points = lattice_in(window, size // slabs, options, rng)
        points[:, 0] = (points[:, 0] + slab) / slabs
        kept.append(points[inside(points)])
        progress.advance()
    return rng.permutation(np.vstack(kept))


def cut_to(
    window: Window, n: int, feasible: Inside, options: dict[str, Any], rng: np.random.Generator
) -> Array:
    """Return the feasible points of one lattice: n of them, unless every attempt misses."""

    def inside(unit: Array) -> Array:
        return feasible(window.place(unit))

    size = math.ceil((1.05 * n + math.sqrt(n)) / window.share)
    for _ in range(MAX_ATTEMPTS):
        if size * window.m > SLAB_VALUES:
            kept = _in_slabs(window, size, inside, options, rng)[:n]
        else:
            points = lattice_in(window, size, options, rng)
            kept = points[inside(points)]
            kept = _zoomed(points, n, inside, rng) if len(kept) > n else kept
        if len(kept) == n:
            break
        size = math.ceil(size * min(1.4, 1.1 * n / max(len(kept), 1)))
    return window.place(kept)


def covers(points: Array, probes: Array, rng: np.random.Generator) -> bool:
    """Tell whether points reach all of a region about as well as random ones would.

    A region thinner than the lattice's spacing can catch its points in a few clumps.
    """
    size = min(len(points), len(probes) // 2)
    if size < 2:
        return True
    shuffles = [rng.permutation(probes) for _ in range(BASELINES)]
    baseline = np.mean([nearest(rows[size:], rows[:size])[0] for rows in shuffles])
    return bool(nearest(probes, points)[0].mean() <= MAX_FILL_RATIO * baseline)
