"""The rotated lattices that a design is chosen from, as reduced bases of unit volume."""

from collections.abc import Iterator

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler.lattices._catalogue import catalogue_bases
from lattice_sampler.lattices._magic import paper_rotations
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

# How many of the paper's rotations compete with the catalogue, by dimension. They
# come last, so are reached only with many trials: they win on φ, seldom on ψ.
PAPER_CANDIDATES = {4: 100, 8: 20, 16: 2}


def nearest_rotation(matrix: Array) -> Array:
    """Orthonormalise columns; a Gaussian matrix gives a uniformly random rotation."""
    q, r = np.linalg.qr(matrix)
    return q * np.sign(np.diag(r))


def _magic(host: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    basis = reduce_basis(unit_volume(host))
    return (basis @ rotation for rotation in paper_rotations(host, count, rng))


def catalogue_size(recipe: Recipe) -> int:
    """Return how many catalogue entries the recipe can draw on."""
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
    papers = min(PAPER_CANDIDATES.get(d, 0), limit - len(bases))
    if recipe.lattice == "densest" and papers:
        bases += _magic(recipe.generator(), papers, rng)
    # Reordering and reflecting axes changes no criterion, and makes seeds differ.
    axes, signs = rng.permutation(d), rng.choice([-1, 1], d)
    return [basis[:, axes] * signs for basis in bases]


def rotated_lattices(recipe: Recipe, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` magic or random rotations: step 2 of the paper's algorithm."""
    host = None if recipe.rotation == "random" else recipe.magic_generator()
    # The paper finds a projected design no better than a randomly rotated one.
    if host is not None and (recipe.rotation == "magic" or len(host) == recipe.d):
        return _magic(host, count, rng)
    basis = reduce_basis(unit_volume(recipe.generator()))
    return (basis @ nearest_rotation(rng.normal(size=basis.shape)) for _ in range(count))
