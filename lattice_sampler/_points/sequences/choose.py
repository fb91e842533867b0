"""Choose the best of many candidate designs: step 3 of the paper's algorithm.

A candidate is a `Cut`: the n points of one rotated and shifted lattice in the cube.
"""

import math

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import Floors, meets_floors
from lattice_sampler._points.sequences.bases import (
    catalogue_lattices,
    catalogue_size,
    orthonormalise,
    rotated_lattices,
)
from lattice_sampler._points.sequences.cut import CUTS_PER_SLIDE, Cut, cuts
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.score import score, scored_pairs

# The paper's numbers of magic or random rotations.
PAPER_TRIALS = 100
PAPER_TRIALS_ABOVE_8 = 10
# With the catalogue's lattices, more candidates than this hardly lower ψ.
CATALOGUE_TRIALS = 28
CATALOGUE_TRIALS_ABOVE_8 = 12
# The budget for scoring, in coordinate differences. Large designs vary less, so need fewer trials.
SCORING_WORK = 10_000_000
# The budget for enumeration, which dominates above d=8. A trial costs n ** 0.75 * 2 ** (d / 2).
ENUMERATION_WORK = 100_000
# The Barnes-Wall lattice has so many shortest vectors that ψ hardly depends on the shift, except
# in a very small design. So its candidates hold only about this many points in all.
BARNES_WALL_DIMENSION = 16
BARNES_WALL_POINTS = 100
# Projected separations vary far more than ψ between candidates, so that criterion gets more trials.
SEPARATION_TRIALS_FACTOR = 40
# How many of the best lattices get further shifts, once all have been tried.
SHORTLIST_SIZE = 3
# The local search over rotations helps only with small designs and many trials.
MAX_LOCAL_SEARCH_POINTS = 256
MIN_LOCAL_SEARCH_TRIALS = 100
LOCAL_SEARCH_STARTS = 6


def _default_trials(recipe: Recipe, n: int, n_entries: int) -> int:
    """Return the number of candidates when `n_trials` is None."""
    d = recipe.d
    if not n_entries:
        return PAPER_TRIALS if d <= 8 else PAPER_TRIALS_ABOVE_8
    limit = CATALOGUE_TRIALS if d <= 8 else CATALOGUE_TRIALS_ABOVE_8
    if callable(recipe.criterion):
        return limit
    if d == 1 or n == 1:
        return 1
    affordable = SCORING_WORK / (scored_pairs(n) * d)
    if d > 8:
        affordable = min(affordable, ENUMERATION_WORK / (n**0.75 * 2 ** (d / 2)))
    if recipe.criterion == "maxpro":
        if d == BARNES_WALL_DIMENSION:
            affordable = min(affordable, BARNES_WALL_POINTS / n)
        return max(1, min(limit, int(affordable)))
    factor = SEPARATION_TRIALS_FACTOR / (1 if n <= MAX_LOCAL_SEARCH_POINTS else 2) if d <= 8 else 2
    return max(2 * n_entries, int(factor * min(limit, affordable)))


class _Search:
    """Score candidates and keep the best. One that meets `floors` beats any that does not."""

    def __init__(
        self,
        recipe: Recipe,
        n: int,
        trials: int,
        floors: Floors,
        rng: np.random.Generator,
        workers: int,
    ) -> None:
        self.recipe, self.n, self.rng, self.workers = recipe, n, rng, workers
        self.remaining, self.floors = trials, floors
        self.scoring = trials > 1 or callable(recipe.criterion)
        self.progress = Progress(f"Comparing {trials} designs of {n} points", trials)
        self.best: Cut | None = None
        self.best_key = (True, math.inf)  # Whether it misses the floors, and its score.

    def try_lattice(self, lattice: Array, count: int) -> float:
        """Score `count` cuts of a lattice, and return their best score."""
        lowest = math.inf
        for cut in cuts(lattice, self.n, count, self.rng, self.workers):
            design = cut.points[:, : self.recipe.d]
            value = score(design, self.recipe.criterion) if self.scoring else 0.0
            # The floors cost an SVD, so are checked only if the candidate could win.
            if self.best is None or (False, value) < self.best_key:
                key = (not meets_floors(design, self.floors), value)
                if self.best is None or key < self.best_key:
                    self.best, self.best_key = cut, key
            lowest = min(lowest, value)
            self.remaining -= 1
            self.progress.advance()
        return lowest


def _search_catalogue(search: _Search, trials: int) -> list[Array]:
    """Spend half the trials on all lattices and half on the best few. Return them, best first."""
    lattices = catalogue_lattices(search.recipe, max(trials // 2, min(trials, 2)), search.rng)
    per_lattice = max(1, trials // 2 // len(lattices))
    scores = [search.try_lattice(lattice, per_lattice) for lattice in lattices]
    ranking = [lattices[i] for i in np.argsort(scores, kind="stable")]
    rest = trials - per_lattice * len(lattices)
    shortlist = ranking[: min(SHORTLIST_SIZE, 1 + rest // CUTS_PER_SLIDE)]
    quotient, remainder = divmod(rest, len(shortlist))
    for rank, lattice in enumerate(shortlist):
        search.try_lattice(lattice, quotient + (rank < remainder))
    return ranking


def _search_rotations(search: _Search, starts: list[Array]) -> None:
    """Spend the remaining trials on hill climbing from `starts`, by small random rotations."""
    d, rng = search.recipe.d, search.rng
    walks = [(math.inf, lattice) for lattice in starts]
    total = search.remaining
    while search.remaining:
        # Drop the worst walks as the trials run out, until only the best is left.
        walks.sort(key=lambda walk: walk[0])
        walks = walks[: math.ceil(LOCAL_SEARCH_STARTS * search.remaining / total)]
        for i, (value, lattice) in enumerate(walks):
            angle = math.exp(rng.uniform(math.log(0.005), math.log(0.3))) / math.sqrt(d)
            rotated = lattice @ orthonormalise(np.eye(d) + angle * rng.normal(size=(d, d)))
            if (new := search.try_lattice(rotated, min(2, search.remaining))) < value:
                walks[i] = new, rotated


def best_cut(recipe: Recipe, n: int, floors: Floors, rng: np.random.Generator, workers: int) -> Cut:
    """Return the best of the recipe's candidate designs of n points."""
    n_entries = catalogue_size(recipe)
    trials = recipe.n_trials or _default_trials(recipe, n, n_entries)
    search = _Search(recipe, n, trials, floors, rng, workers)
    if not n_entries:
        for lattice in rotated_lattices(recipe, trials, rng):
            search.try_lattice(lattice, 1)
    elif (
        recipe.criterion == "separation"
        and n <= MAX_LOCAL_SEARCH_POINTS
        and trials >= MIN_LOCAL_SEARCH_TRIALS
    ):
        _search_rotations(search, _search_catalogue(search, trials // 2))
    else:
        _search_catalogue(search, trials)
    assert search.best is not None
    return search.best
