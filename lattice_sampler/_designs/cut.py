"""Cut a lattice to a region, at the density that leaves exactly n points inside."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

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

# Takes points, and tells which of them are feasible.
Membership: TypeAlias = Callable[[Array], Array]

# Lattices that are tried, each denser than the last, before giving up on exactly n points.
MAX_ATTEMPTS = 6
MAX_BISECTIONS = 50
# A polytope of more dimensions, inside its equalities, fills too little of any box.
MAX_SUBSPACE_DIMENSION = 5
# The random points that estimate how much of a box such a polytope fills.
VOLUME_SAMPLES = 1 << 15
# A volume estimated from fewer than about ten hits is unreliable.
MIN_SHARE = 4e-6
# A lattice with more coordinates than this is listed in slabs, to bound the memory.
SLAB_VALUES = 1 << 24
# The mirror images of a lattice that are cut at most, and the coordinates in all of them.
MAX_REFLECTIONS = 8
REFLECTION_VALUES = 1 << 22
# In many dimensions, a lattice's mean distance to a uniform point is near that of random points.
MAX_FILL_RATIO = 1.1
# The random designs whose mean distance is averaged for that comparison.
RANDOM_DESIGNS = 8


class Box(NamedTuple):
    """A cube around a region, in the affine subspace that the region spans.

    Attributes
    ----------
    dimension : int
    share : float
        The feasible share of its volume, or 0 if no lattice can be cut there.
    origin, sides : ndarray or None
        The box is ``origin + [0, 1]^dimension @ sides``. None stands for the study's own cube.
    """

    dimension: int
    share: float
    origin: Array | None = None
    sides: Array | None = None

    def to_cube(self, unit: Array) -> Array:
        """Convert points from the box's coordinates to those of the study's cube."""
        return unit if self.sides is None else self.origin + unit @ self.sides

    def is_affordable(self, n: int, region: Region) -> bool:
        """Tell whether a lattice with n feasible points can be listed within the budget."""
        m = self.dimension
        # Enumeration takes twice as long for every two dimensions from 8 to 16.
        rows = region.max_rows / (2 ** (m / 2 - 4) if 8 < m <= MAX_LATTICE_DIMENSION else 1)
        return self.share >= AMPLE_SHARE or (self.share > MIN_SHARE and n / self.share <= rows)


def bounding_box(region: Region, rng: np.random.Generator) -> Box:
    """Return the whole cube or, if the region has equalities, a cube in their subspace."""
    d, linear = region.cube.d, region.linear_region
    if linear is None or not linear.has_equalities:
        return Box(d, region.share)
    polytope, others = linear.polytope, [axis for axis in range(d) if axis not in linear.axes]
    m = polytope.dimension + len(others)
    if m == 0 or not linear.is_affine or polytope.dimension > MAX_SUBSPACE_DIMENSION:
        return Box(m, 0.0)
    # A random orientation keeps the lattice's layers from lying along the same face for any seed.
    basis = polytope.basis @ np.linalg.qr(rng.normal(size=(polytope.dimension,) * 2))[0]
    sides, origin = np.zeros((polytope.dimension, d)), np.zeros(d)
    sides[:, linear.axes] = basis.T
    ends = np.reshape([polytope.extent(side) for side in basis.T], (-1, 2))
    origin[linear.axes] = polytope.centre + basis @ ends[:, 0]
    length = np.ptp(ends, axis=1).max(initial=1.0 if others else 0.0)
    box = Box(m, 0.0, origin, length * np.vstack([sides, np.eye(d)[others]]))
    samples = box.to_cube(rng.random((VOLUME_SAMPLES, m)))
    return box._replace(share=float(region.contains(samples).mean()))


def lattice_in(box: Box, size: int, options: dict[str, Any], rng: np.random.Generator) -> Array:
    """Return a lattice design of `size` points, in the box's own coordinates."""
    recipe = check_recipe(box.dimension, **options)
    return start_sequence(recipe, size, None, rng, 1).pending[:size]


def _enlarge(points: Array, n: int, inside: Membership, rng: np.random.Generator) -> Array:
    """Enlarge a design until only n of its points are inside, if possible, and return those.

    Each axis grows at its own rate, so that even a row of points parallel to the boundary
    crosses it one point at a time. Bisection then finds a scale that leaves n.
    """
    d, kept = points.shape[1], points[inside(points)]
    if len(kept) <= n:
        return kept
    centre, rates = rng.random(size=(1, d)), rng.uniform(0.9, 1.1, size=(1, d))
    low, high, scale = 1.0, math.inf, 1.3 ** (1 / d)
    for _ in range(MAX_BISECTIONS):
        enlarged = centre + (points - centre) * scale**rates
        kept = enlarged[inside(enlarged)]
        if len(kept) == n or scale > 1e6:
            break
        low, high = (scale, high) if len(kept) > n else (low, scale)
        scale = low**2 if math.isinf(high) else (low + high) / 2
    return kept


def _cut_in_slabs(
    box: Box, size: int, inside: Membership, options: dict[str, Any], rng: np.random.Generator
) -> Array:
    """Return the feasible points of a lattice too large to hold in memory, in random order."""
    m = box.dimension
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
            points = lattice_in(box, size // slabs, options, rng)
        points[:, 0] = (points[:, 0] + slab) / slabs
        kept.append(points[inside(points)])
        progress.advance()
    return rng.permutation(np.vstack(kept))


def _reflections(points: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield a design, and then mirror images of it, which a region cuts in other places."""
    yield points
    for _ in range(min(MAX_REFLECTIONS, REFLECTION_VALUES // points.size) - 1):
        yield np.where(rng.random(points.shape[1]) < 0.5, points, 1 - points)


def lattice_cuts(
    box: Box, n: int, feasible: Membership, options: dict[str, Any], rng: np.random.Generator
) -> Iterator[Array]:
    """Yield a few designs of n feasible lattice points, or none if every attempt misses n."""

    def inside(unit: Array) -> Array:
        return feasible(box.to_cube(unit))

    size = math.ceil((1.05 * n + math.sqrt(n)) / box.share)
    for _ in range(MAX_ATTEMPTS):
        if size * box.dimension > SLAB_VALUES:
            cuts = iter([_cut_in_slabs(box, size, inside, options, rng)[:n]])
        else:
            images = _reflections(lattice_in(box, size, options, rng), rng)
            cuts = (_enlarge(points, n, inside, rng) for points in images)
        counts = []
        for points in cuts:
            counts.append(len(points))
            if len(points) == n:
                yield box.to_cube(points)
        if n in counts:
            return
        size = math.ceil(size * min(1.4, 1.1 * n / max(*counts, 1)))


def covers(points: Array, probes: Array, rng: np.random.Generator) -> bool:
    """Tell whether points reach all of a region about as well as random ones would.

    In a region thinner than the lattice's spacing, the lattice points may form a few clumps.
    """
    size = min(len(points), len(probes) // 2)
    if size < 2:
        return True
    shuffles = [rng.permutation(probes) for _ in range(RANDOM_DESIGNS)]
    baseline = np.mean([nearest(rows[size:], rows[:size])[0] for rows in shuffles])
    return bool(nearest(probes, points)[0].mean() <= MAX_FILL_RATIO * baseline)
