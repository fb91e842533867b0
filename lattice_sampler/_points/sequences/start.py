"""Start the sequence that a recipe describes."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import MAX_LATTICE_DIMENSION
from lattice_sampler._points.moves.swaps import MAX_SWEEPS
from lattice_sampler._points.sequences.cosets import lattice_sequence
from lattice_sampler._points.sequences.latin import latin_sequence
from lattice_sampler._points.sequences.optimised import GRADIENT_OPTIMISERS, optimised_sequence
from lattice_sampler._points.sequences.order import MAX_FARTHEST_FIRST, balanced_first
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.score import score
from lattice_sampler._points.sequences.stream import Cursor
from lattice_sampler._points.sequences.tiles import tiled_sequence

T = TypeVar("T")

# Candidates that are made by swaps, for a criterion other than ψ. The swaps themselves lower ψ.
REFINED_TRIALS = 4
# Candidates for a gradient-based optimiser above d=8: they are slow, and it evens them out.
DESCENT_TRIALS = 2
# "imse" moves the points so far that more sweeps of swaps before it gain nothing.
IMSE_SWEEPS = 3


def start_sequence(
    recipe: Recipe,
    n: int,
    optimization: str | None,
    rng: np.random.Generator,
    workers: int,
    centred: bool = True,
) -> Cursor:
    """Return a cursor whose first block is the base design of n points.

    If that is a Latin hypercube, `centred` keeps its values at the centres of their cells.
    """
    if optimization in GRADIENT_OPTIMISERS:
        if (
            8 < recipe.d <= MAX_LATTICE_DIMENSION
            and recipe.criterion == "maxpro"
            and recipe.n_trials is None
        ):
            recipe = replace(recipe, n_trials=DESCENT_TRIALS)
        sweeps = IMSE_SWEEPS if optimization == "imse" else MAX_SWEEPS
        latin = latin_start(recipe, n, rng, workers, sweeps)
        return optimised_sequence(latin, n, optimization, rng)
    if optimization == "latin" or recipe.d > MAX_LATTICE_DIMENSION:
        cursor = latin_start(recipe, n, rng, workers, centred=centred)
        if n <= MAX_FARTHEST_FIRST:
            return replace(cursor, pending=balanced_first(cursor.pending))
        return cursor
    return lattice_sequence(recipe, n, rng, workers)


def latin_start(
    recipe: Recipe,
    n: int,
    rng: np.random.Generator,
    workers: int,
    sweeps: int = MAX_SWEEPS,
    centred: bool = True,
) -> Cursor:
    """Return a cursor at a refined Latin hypercube, from one lattice or from tiled copies."""

    def refined(inner: Cursor) -> Cursor:
        return latin_sequence(inner, rng, workers, sweeps, centred)

    if recipe.d <= MAX_LATTICE_DIMENSION:
        return refined(lattice_sequence(recipe, n, rng, workers, is_final=False))
    return best_of(
        recipe,
        lambda: refined(tiled_sequence(recipe.d, n, rng, workers)),
        lambda cursor: cursor.pending,
    )


def best_of(recipe: Recipe, make: Callable[[], T], design: Callable[[T], Array]) -> T:
    """Call `make` once for each trial, and return the result whose `design` scores best."""
    trials = recipe.n_trials or (1 if recipe.criterion == "maxpro" else REFINED_TRIALS)
    if trials == 1:
        return make()
    results = (make() for _ in range(trials))
    return min(results, key=lambda result: score(design(result), recipe.criterion))
