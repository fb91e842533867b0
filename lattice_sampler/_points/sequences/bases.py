"""The rotated lattices that a design is chosen from, as reduced bases of unit volume."""

from collections.abc import Iterator

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler.lattices._catalogue import catalogue_bases
from lattice_sampler.lattices._magic import paper_rotations
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

# How many of the paper's rotations are candidates after the catalogue's entries, by dimension.
# Only a search with many trials reaches them. They often have a better φ, but seldom a better ψ.
PAPER_CANDIDATES = {4: 100, 8: 20, 16: 2}


def orthonormalise(matrix: Array) -> Array:
    """Orthonormalise columns; a Gaussian matrix gives a uniformly random rotation."""
    q, r = np.linalg.qr(matrix)
    return q * np.sign(np.diag(r))


def _magic_bases(generator: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the lattice under `count` of the paper's magic rotations."""
    basis = reduce_basis(unit_volume(generator))
    return (basis @ rotation for rotation in paper_rotations(generator, count, rng))


def catalogue_size(recipe: Recipe) -> int:
    """Return how many catalogue entries apply to the recipe."""
    if recipe.d == 1:
        return 1
    if recipe.rotation != "auto" or not isinstance(recipe.lattice, str):
        return 0
    return len(catalogue_bases(recipe.lattice, recipe.d))


def catalogue_lattices(recipe: Recipe, limit: int, rng: np.random.Generator) -> list[Array]:
    """Return up to `limit` lattices for a recipe with a catalogue, most promising first."""
    d = recipe.d
    if d == 1:
        return [np.ones((1, 1))]
    bases = list(catalogue_bases(str(recipe.lattice), d))[:limit]
    n_magic = min(PAPER_CANDIDATES.get(d, 0), limit - len(bases))
    if recipe.lattice == "densest" and n_magic:
        bases += _magic_bases(recipe.generator(), n_magic, rng)
    # Reordering and reflecting axes changes no criterion, and makes seeds differ.
    axes, signs = rng.permutation(d), rng.choice([-1, 1], d)
    return [basis[:, axes] * signs for basis in bases]


def rotated_lattices(recipe: Recipe, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` magic or random rotations: step 2 of the paper's algorithm."""
    generator = None if recipe.rotation == "random" else recipe.magic_generator()
    # A magic design projected from more dimensions is no better than a randomly rotated one,
    # as the paper finds, so it is made only on request.
    if generator is not None and (recipe.rotation == "magic" or len(generator) == recipe.d):
        return _magic_bases(generator, count, rng)
    basis = reduce_basis(unit_volume(recipe.generator()))
    return (basis @ orthonormalise(rng.normal(size=basis.shape)) for _ in range(count))
