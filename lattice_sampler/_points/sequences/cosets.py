"""A lattice design, and the cosets that fill its gaps without end."""

from dataclasses import dataclass, replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import cube_floors, nudged
from lattice_sampler._points.sequences.chain import chained, denser, sparser
from lattice_sampler._points.sequences.choose import best_cut
from lattice_sampler._points.sequences.order import (
    MAX_FARTHEST_FIRST,
    farthest_first,
    sparsest_first,
)
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.stream import Cursor
from lattice_sampler.lattices._enumeration import points_in_box
from lattice_sampler.lattices._points import wrap
from lattice_sampler.lattices._reduction import reduce_basis

# A coset of more points than this is made in 2**SPLITS parts, so that a draw
# never pays for many more points than it asks for.
MAX_WHOLE_COSET = 8192
SPLITS = 3


@dataclass(frozen=True, eq=False)
class Cosets:
    """The lattice whose points have all been made, and so the next coset.

    Attributes
    ----------
    basis : ndarray
        Has more axes than the design if that is a projection.
    is_chained : bool
        False until the chain is first needed: most designs are never extended.
    origin : ndarray
        A point of the shifted lattice.
    earlier : ndarray
        The points made so far, while they are few; then no rows.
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
        basis = self.basis if self.is_chained else chained(self.basis)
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
    recipe: Recipe, n: int, rng: np.random.Generator, workers: int, final: bool = True
) -> Cursor:
    """Return a cursor at the start of an n-point lattice design.

    A `final` design, which is not just the start of another, must support simple
    models. The paper's algorithm has no such step.
    """
    d, none = recipe.d, np.empty((0, recipe.d))
    floors = cube_floors(n, d) if final and recipe.rotation != "magic" else {}
    basis, points = best_cut(recipe, n, floors, rng, workers)
    origin = points[0].copy()
    if n <= MAX_FARTHEST_FIRST:
        block = farthest_first(nudged(points[:, :d], floors), none)
        return Cursor(block, Cosets(basis, False, origin, block))
    basis = chained(basis)
    block = sparsest_first(points, basis, workers)[:, :d]
    return Cursor(block, Cosets(basis, True, origin, np.empty((0, d))))
