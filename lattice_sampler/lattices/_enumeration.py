"""Enumerate the lattice points in a cube or a ball, by Fincke-Pohst tree search.

Both searches fix one coefficient at a time, last basis vector first, for a whole
frontier of tree nodes at once. A frontier holds one node per column, because
NumPy is fastest along long rows. Bases should be reduced: others give the same
points, slowly.
"""

import math
from collections.abc import Iterator

import numpy as np

from lattice_sampler._common.parallel import run, stack_rows
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._reduction import reduce_basis

# Pruning runs in single precision; this slack is far above its rounding error,
# and the last level, which alone decides membership, is in double precision.
PRUNING_SLACK = 1e-3
# The alternating projections of `_prune`: their number, over-relaxation, and the half-width
# of the cube projected on. They were tuned at d=16, where they make the search four times faster.
PROJECTION_ROUNDS = 4
PROJECTION_STEP = 1.9
INNER_CUBE = 0.75
# Larger frontiers leave the cache; smaller ones keep threads waiting for the GIL.
VALUES_PER_FRONTIER = 1 << 19
# With fewer nodes than this, the overhead of pruning exceeds what it saves.
MIN_PRUNED = 128
# The tree is split into independent subtrees, each with several roots, to load threads evenly.
MAX_SUBTREES = 32
WORK_PER_SUBTREE = 1 << 19
ROOTS_PER_SUBTREE = 8


def _children(nodes: Array, step: Array, first: Array, last: Array) -> Array:
    """Replace each column y by y + a * step, for every integer a in its range."""
    counts = np.maximum(last - first + 1, 0).astype(np.intp)
    parents = np.repeat(np.arange(len(counts)), counts)
    multiples = (first - (np.cumsum(counts) - counts)).take(parents)
    multiples += np.arange(len(parents))
    children = nodes.take(parents, axis=1)
    children[: len(step)] += step[:, None] * multiples
    return children


def _column_dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


class _CubeSearch:
    """The search tree for one lattice in the cube [-1, 1]^d.

    A node at `level` has its coefficients from `level` upwards fixed, so it represents
    an affine subspace (a flat) of `level` dimensions. A node's first d entries are a point of
    the flat. The last is the offset of its cube, when several cubes tile a long box.
    """

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self.d = len(basis)
        axes, triangle = np.linalg.qr(basis.T)
        # The Gram-Schmidt directions, the basis's lengths along them, and the cube's extent.
        self.axes = (axes * np.sign(np.diag(triangle))).T
        self.heights = np.abs(np.diag(triangle))
        self.half_widths = np.abs(self.axes).sum(axis=1)

    def branch(self, nodes: Array, level: int) -> Array:
        """Fix coefficient ``level - 1`` in every way that might reach the cube."""
        k = level - 1
        if k == 0:
            return _children(nodes, self.basis[0], *self._line_ranges(nodes[:-1]))
        along = self.axes[k:] @ nodes[:-1]
        remaining = self.d - _column_dots(along[1:], along[1:])
        bound = np.minimum(np.sqrt(np.maximum(remaining, 0)), self.half_widths[k])
        bound += PRUNING_SLACK
        first = np.ceil((-bound - along[0]) / self.heights[k])
        last = np.floor((bound - along[0]) / self.heights[k])
        children = _children(nodes, self.basis[k], first, last)
        if k == 1 or children.shape[1] < MIN_PRUNED:
            return children
        return children.take(self._prune(children[:-1], k), axis=1)

    def _line_ranges(self, points: Array) -> tuple[Array, Array]:
        """Return the exact range of the last coefficient that keeps each point in the cube."""
        step = self.basis[0]
        nonzero = np.abs(step) > 1e-15 * self.heights[0]
        centres = points[nonzero] * (-1 / step[nonzero, None])
        radii = 1 / np.abs(step[nonzero, None])
        first = np.ceil((centres - radii).max(axis=0))
        last = np.floor((centres + radii).min(axis=0))
        if not nonzero.all():
            last[(np.abs(points[~nonzero]) > 1).any(axis=0)] = -np.inf
        return first, last

    def _prune(self, points: Array, level: int) -> Array:
        """Return the indices of the nodes whose flats were not proved to miss the cube.

        For u normal to a flat, u·x is the same all over it, and is at most ‖u‖₁ in
        the cube. The first u tried is the flat's point nearest the centre; later
        ones come from projecting back and forth between the flat and the cube.
        """
        normal = self.axes[level:].T @ self.axes[level:]
        x = (normal @ points).astype(np.float32)
        normal = normal.astype(np.float32)
        kept = np.flatnonzero(self._may_intersect(x, x))
        x = x.take(kept, axis=1)
        for _ in range(PROJECTION_ROUNDS):
            if len(kept) < MIN_PRUNED:
                break
            excess = x - x.clip(-INNER_CUBE, INNER_CUBE)
            u = normal @ excess
            keep = np.flatnonzero(self._may_intersect(u, x))
            excess -= u
            excess *= PROJECTION_STEP
            x -= excess
            x, kept = x.take(keep, axis=1), kept.take(keep)
        return kept

    @staticmethod
    def _may_intersect(u: Array, x: Array) -> Array:
        return _column_dots(u, x) <= np.abs(u).sum(axis=0) + PRUNING_SLACK

    def split(self, nodes: Array, level: int) -> list[Array]:
        """Cut a frontier into pieces whose children fit in cache."""
        fan_out = max(1.0, 1 / self.heights[level - 1])
        pieces = math.ceil(nodes.size * fan_out / VALUES_PER_FRONTIER)
        if pieces <= 1:
            return [nodes]
        return np.array_split(nodes, min(pieces, nodes.shape[1]), axis=1)

    def leaves(self, nodes: Array, level: int) -> Iterator[Array]:
        """Finish the search below `nodes`, depth first so that memory is bounded."""
        if level == 0:
            yield nodes
            return
        for piece in self.split(nodes, level):
            yield from self.leaves(self.branch(piece, level), level - 1)


def points_in_box(
    basis: Array, shift: Array, length: float = 1.0, *, axis: int = 0, workers: int = 1
) -> Array:
    """Return the points of ``shift + lattice`` in a box, in no useful order.

    The box is the unit cube, stretched to [0, `length`] along `axis`. A long box is
    tiled with near-cubes, which the same reduced basis suits, in a single search.
    """
    d = len(basis)
    tiles = max(1, round(length - 0.5))
    half = np.full(d, 0.5)
    half[axis] = length / tiles / 2
    search = _CubeSearch(basis / half)
    nodes = np.empty((d + 1, tiles))
    nodes[:-1] = (shift / half - 1)[:, None]
    nodes[-1] = 2 * np.arange(tiles)
    nodes[axis] -= nodes[-1]

    # Estimate the work: the tree has more inner nodes than leaves, increasingly so as d grows.
    work = length / abs(np.linalg.det(basis)) * d * 2 ** max(d / 2 - 2, 0)
    subtrees = int(np.clip(work / WORK_PER_SUBTREE, 1, MAX_SUBTREES))
    level = d
    while level > 1 and nodes.shape[1] < ROOTS_PER_SUBTREE * (subtrees - 1):
        nodes, level = search.branch(nodes, level), level - 1

    progress = Progress("Listing lattice points", subtrees)

    def finish(subtree: Array) -> list[Array]:
        blocks = []
        for leaves in search.leaves(subtree, level):
            leaves[axis] += leaves[-1]
            points = leaves[:-1]
            points += 1
            points *= half[:, None]
            blocks.append(points.T)
        progress.advance()
        return blocks

    found = run(finish, [nodes[:, i::subtrees].copy() for i in range(subtrees)], workers)
    return stack_rows([block for blocks in found for block in blocks], d, workers)


def coefficients_in_ball(basis: Array, radius: float) -> Array:
    """Return the coefficients of the nonzero vectors no longer than `radius`.

    Of each pair of opposite vectors, one is returned.
    """
    d = len(basis)
    triangle = np.linalg.qr(basis.T, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    nodes = np.zeros((d, 1))
    for k in range(d - 1, -1, -1):
        along = triangle[k:] @ nodes
        used = _column_dots(along[1:], along[1:])
        bound = np.sqrt(np.maximum(radius**2 * (1 + 1e-9) - used, 0))
        first = np.ceil((-bound - along[0]) / triangle[k, k])
        last = np.floor((bound - along[0]) / triangle[k, k])
        first[0] = 0  # The first node is always the origin: keep one side of it.
        nodes = _children(nodes, np.eye(d)[k], first, last)
    return nodes[:, 1:].T.astype(np.int64)


def ball_radius(d: int, volume: float) -> float:
    """Return the radius of the d-dimensional ball of a given volume."""
    return (volume * math.gamma(d / 2 + 1)) ** (1 / d) / math.sqrt(math.pi)


def shortest_length(basis: Array) -> float:
    """Return the length of the shortest nonzero lattice vector."""
    basis = reduce_basis(basis)
    bound = np.linalg.norm(basis, axis=1).min()
    vectors = coefficients_in_ball(basis, bound) @ basis
    return float(np.linalg.norm(vectors, axis=1).min())
