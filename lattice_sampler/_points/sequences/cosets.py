"""A lattice design, continued by cosets: shifted copies of the lattice that double its density."""

from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_singular_bounds, repair_by_descent
from lattice_sampler._points.sequences.chain import chain_basis, denser, sparser
from lattice_sampler._points.sequences.choose import best_cut
from lattice_sampler._points.sequences.order import (
    MAX_FARTHEST_FIRST,
    balanced_first,
    farthest_first,
    sparsest_first,
)
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.stream import Cursor
from lattice_sampler.lattices._enumeration import points_in_box
from lattice_sampler.lattices._points import wrap
from lattice_sampler.lattices._reduction import reduce_basis

# A coset of more points than this is generated in 2**SPLITS parts, so that a small
# draw does not have to enumerate all of it.
MAX_WHOLE_COSET = 8192
SPLITS = 3


@dataclass(frozen=True, eq=False)
class Cosets:
    """A `Source` of cosets. Its state is the lattice of all the points generated so far.

    Attributes
    ----------
    basis : ndarray
        It has more axes than the design, if the design is a projection.
    is_chained : bool
        Whether `basis` is a chain basis yet. Most designs are never extended, so never need one.
    origin : ndarray
        A point of the shifted lattice.
    earlier : ndarray
        The points so far, while they are few enough for farthest-first order; then empty.
    part : int
        The next part of a coset that is made in parts.
    """

    basis: Array
    is_chained: bool
    origin: Array
    earlier: Array
    part: int = 0

    def advance(self, workers: int) -> Cursor:
        """Return a cursor at the next coset, or the next part of it."""
        basis = self.basis if self.is_chained else chain_basis(self.basis)
        splits = SPLITS if abs(np.linalg.det(basis)) < 1 / MAX_WHOLE_COSET else 0
        shift, lattice = self.origin + basis[0] / 2, basis
        for bit in reversed(range(splits)):
            shift = shift + (self.part >> bit & 1) * lattice[-1]
            lattice = sparser(lattice)
        reduced = reduce_basis(lattice)
        points = points_in_box(reduced, wrap(shift, reduced), workers=workers)

        earlier = self.earlier
        d = earlier.shape[1]
        if len(earlier) and len(points) <= MAX_FARTHEST_FIRST:
            block = farthest_first(points[:, :d], earlier)
            earlier = np.vstack([earlier, block])
        else:
            block = sparsest_first(points, lattice, workers)[:, :d]
            earlier = np.empty((0, d))
        part = (self.part + 1) % (1 << splits)
        basis = basis if part else denser(basis)
        return Cursor(
            block, replace(self, basis=basis, is_chained=True, earlier=earlier, part=part)
        )


def lattice_sequence(
    recipe: Recipe, n: int, rng: np.random.Generator, workers: int, is_final: bool = True
) -> Cursor:
    """Return a cursor at the start of an n-point lattice design.

    If the design `is_final`, and not the start of an optimiser, its prefixes are about uniform.
    Its model matrices are then kept well conditioned too, except under the paper's own rotations.
    """
    d, no_rows = recipe.d, np.empty((0, recipe.d))
    floors = cube_singular_bounds(n, d) if is_final and recipe.rotation != "magic" else {}
    basis, points = best_cut(recipe, n, floors, rng, workers)
    origin = points[0].copy()
    if n <= MAX_FARTHEST_FIRST:
        block = repair_by_descent(points[:, :d], floors)
        block = balanced_first(block) if is_final else farthest_first(block, no_rows)
        return Cursor(block, Cosets(basis, False, origin, block))
    basis = chain_basis(basis)
    block = sparsest_first(points, basis, workers)[:, :d]
    return Cursor(block, Cosets(basis, True, origin, no_rows))
