"""Choose the best of many cuts: step 3 of the paper's algorithm."""

import math

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.support import Floors, is_supportive
from lattice_sampler._points.sequences.bases import (
    catalogue_lattices,
    catalogue_size,
    nearest_rotation,
    rotated_lattices,
)
from lattice_sampler._points.sequences.cut import CUTS_PER_SLIDE, Cut, cuts
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.score import score, scored_pairs

PAPER_TRIALS = 100
PAPER_TRIALS_ABOVE_8 = 10
# Beyond this many cuts, ψ hardly falls.
CATALOGUE_TRIALS = 28
CATALOGUE_TRIALS_ABOVE_8 = 12
# Differences computed in scoring, over all trials: larger designs vary less.
SCORING_WORK = 10_000_000
# Above d=8 enumeration is the cost: it grows as n ** 0.75 * 2 ** (d / 2).
ENUMERATION_WORK = 100_000
# Worst separations vary far more than ψ between candidates, so repay more search.
SEPARATION_EFFORT = 40
# How many lattices get further cuts after each has had its first.
FINALISTS = 3
# The local search over rotations pays only for small designs and many trials.
MAX_TURNING_POINTS = 256
MIN_TURNING_TRIALS = 100
TURNING_WALKS = 6


def default_trials(recipe: Recipe, n: int, catalogue: int) -> int:
    """Return the number of candidates when `n_trials` is None."""
    d = recipe.d
    if not catalogue:
        return PAPER_TRIALS if d <= 8 else PAPER_TRIALS_ABOVE_8
    most = CATALOGUE_TRIALS if d <= 8 else CATALOGUE_TRIALS_ABOVE_8
    if callable(recipe.criterion):
        return most
    if d == 1 or n == 1:
        return 1
    affordable = SCORING_WORK / (scored_pairs(n) * d)
    if d > 8:
        affordable = min(affordable, ENUMERATION_WORK / (n**0.75 * 2 ** (d / 2)))
    if recipe.criterion == "maxpro":
        return max(1, min(most, int(affordable)))
    effort = 2 if d > 8 else SEPARATION_EFFORT if n <= MAX_TURNING_POINTS else SEPARATION_EFFORT / 2
    return max(2 * catalogue, int(effort * min(most, affordable)))


class _Contest:
    """Keeps the best cut seen so far. One that supports simple models beats any that does not."""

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
        self.left, self.floors = trials, floors
        self.scoring = trials > 1 or callable(recipe.criterion)
        self.progress = Progress(f"Comparing {trials} designs of {n} points", trials)
        self.best: Cut | None = None
        self.standing = (True, math.inf)

    def enter(self, lattice: Array, count: int) -> float:
        """Score `count` cuts of a lattice, and return their best score."""
        lowest = math.inf
        for cut in cuts(lattice, self.n, count, self.rng, self.workers):
            visible = cut.points[:, : self.recipe.d]
            value = score(visible, self.recipe.criterion) if self.scoring else 0.0
            if self.best is None or (False, value) < self.standing:
                standing = (not is_supportive(visible, self.floors), value)
                if self.best is None or standing < self.standing:
                    self.best, self.standing = cut, standing
            lowest = min(lowest, value)
            self.left -= 1
            self.progress.advance()
        return lowest


def _play_off(contest: _Contest, trials: int) -> list[Array]:
    """Spend half the trials across the lattices and half on the best; return the ranking."""
    lattices = catalogue_lattices(contest.recipe, max(trials // 2, min(trials, 2)), contest.rng)
    each = max(1, trials // 2 // len(lattices))
    scores = [contest.enter(lattice, each) for lattice in lattices]
    ranking = [lattices[i] for i in np.argsort(scores, kind="stable")]
    rest = trials - each * len(lattices)
    finalists = ranking[: min(FINALISTS, 1 + rest // CUTS_PER_SLIDE)]
    share, extra = divmod(rest, len(finalists))
    for place, lattice in enumerate(finalists):
        contest.enter(lattice, share + (place < extra))
    return ranking


def _turn(contest: _Contest, starts: list[Array]) -> None:
    """Spend the remaining trials on small turns of the best lattices, keeping gains."""
    d, rng = contest.recipe.d, contest.rng
    walks = [(math.inf, lattice) for lattice in starts]
    total = contest.left
    while contest.left:
        # The field narrows to the best walk as the trials run out.
        walks.sort(key=lambda walk: walk[0])
        walks = walks[: math.ceil(TURNING_WALKS * contest.left / total)]
        for i, (value, lattice) in enumerate(walks):
            angle = math.exp(rng.uniform(math.log(0.005), math.log(0.3))) / math.sqrt(d)
            turned = lattice @ nearest_rotation(np.eye(d) + angle * rng.normal(size=(d, d)))
            if (new := contest.enter(turned, min(2, contest.left))) < value:
                walks[i] = new, turned


def best_cut(recipe: Recipe, n: int, floors: Floors, rng: np.random.Generator, workers: int) -> Cut:
    """Return the best of the recipe's candidate designs of n points."""
    catalogue = catalogue_size(recipe)
    trials = recipe.n_trials or default_trials(recipe, n, catalogue)
    contest = _Contest(recipe, n, trials, floors, rng, workers)
    if not catalogue:
        for lattice in rotated_lattices(recipe, trials, rng):
            contest.enter(lattice, 1)
    elif (
        recipe.criterion == "separation"
        and n <= MAX_TURNING_POINTS
        and trials >= MIN_TURNING_TRIALS
    ):
        _turn(contest, _play_off(contest, trials // 2))
    else:
        _play_off(contest, trials)
    assert contest.best is not None
    return contest.best
