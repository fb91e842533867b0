"""Bayesian optimisation: minimise a lower confidence bound, often within a trust region."""

import itertools
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.optimize import ListSearch, RegionSearch, TrustRegion
from lattice_sampler._learning.acquisition.predictor import Predictor, is_noisy
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.responses import spreads
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.widened import differs


class Setting(NamedTuple):
    """How one pick is made.

    Attributes
    ----------
    kappa : float
        By how many standard deviations the responses may turn out better than predicted.
    is_local : bool
        Whether it stays in the box of the best runs.
    is_strict : bool
        Whether it meets the limits even if they turn out worse by as much. Other picks land on
        a limit or past it.
    gap : float
        The share of the usual gap between runs that it keeps from all of them.
    """

    kappa: float
    is_local: bool = False
    is_strict: bool = False
    gap: float = 0.0


# Picks cycle through these, since no one setting suits both a smooth bowl and a rugged response.
SETTINGS = (
    Setting(0.5, is_local=True, is_strict=True),
    Setting(2),
    Setting(1, is_local=True),
    Setting(0, is_strict=True),
)
# These take over once the best run has stopped improving.
STALLED_SETTINGS = (SETTINGS[0], Setting(2, gap=1), Setting(1, gap=0.5), Setting(4, gap=1))
# That is after so many runs for each factor without a gain of this share of the values' spread.
PATIENCE = 3
LEAST_PATIENCE = 12
LEAST_GAIN = 1e-5
# The errors of several scores are tried in so many directions, and in their opposites.
DIRECTIONS = 4
# A limit that is missed by one spread of its response costs this many spreads of the value.
# A mild cost lets a search slide along a limit. It is multiplied for a strict pick, and for every
# pick until some run meets the limits.
PENALTY = 3.0
STRICTNESS = 30.0
# The box holds one run for each factor, and so many more.
SPARE_LEADERS = 2
# No side of the box is shorter than this share of its longest.
THINNEST_SIDE = 0.1
# A pick keeps this share of the box's width from every run, and never less than LEAST_GAP.
BOX_GAP_SHARE = 0.03
LEAST_GAP = 1e-4


def _typical_spreads(y: Array) -> Array:
    """Return each column's median absolute deviation, or else its standard deviation, or 1."""
    finite = np.ma.masked_invalid(y)
    typical = np.ma.median(np.abs(finite - np.ma.median(finite, axis=0)), axis=0).filled(0)
    typical = np.where(typical > 0, typical, spreads(y))
    return np.where(typical > 0, typical, 1)


class Merit:
    """A goal as one number to minimise: its value plus a penalty, in units of the runs' spread."""

    def __init__(self, goal: Goal, y: Array) -> None:
        self._goal = goal
        self.count = y.shape[1]
        self.has_limits = bool(goal.is_limited.any())
        values = goal.values(y)[:, None]
        self._unit = spreads(values)[0] or 1.0
        # A few wild runs would inflate a standard deviation, and make a violation look cheap.
        self._limit_units = _typical_spreads(y)
        self._penalty = PENALTY * _typical_spreads(values)[0] / self._unit
        if not goal.is_met(y).any():
            self._penalty *= STRICTNESS

    def parts(self, y: Array) -> tuple[Array, Array]:
        """Return the values and the penalties."""
        violations = self._goal.violations(y, self._limit_units)
        return self._goal.values(y) / self._unit, self._penalty * violations

    def __call__(self, y: Array) -> Array:
        return np.add(*self.parts(y))


def _is_stalled(merits: Array, d: int) -> bool:
    """Tell whether the latest runs, in the order that they were made, have gained nothing."""
    patience = max(PATIENCE * d, LEAST_PATIENCE)
    if len(merits) <= patience + d:
        return False
    return bool(merits[:-patience].min() < merits.min() + LEAST_GAIN)


def _trust_region(leaders: Array, cube: Cube) -> TrustRegion:
    """Return the box about the first of the best runs that holds them all."""
    reach = np.abs(leaders - leaders[0]).max(axis=0)
    longest = max(reach[cube.continuous].max(initial=0), LEAST_GAP / BOX_GAP_SHARE)
    reach = reach.clip(THINNEST_SIDE * longest)
    for axis, factor in cube.discrete.items():
        # It reaches the next levels of an ordered factor, and every level of a category.
        cell = factor.shares(factor.index(leaders[:1, axis]))[0]
        reach[axis] = max(reach[axis], 1.5 * cell) if factor.ordered else 1
    return TrustRegion(leaders, reach)


def _directions(count: int, rng: np.random.Generator) -> Array:
    """Return ways in which scores may err, each by one deviation as a root mean square."""
    directions = rng.normal(size=(DIRECTIONS if count > 1 else 1, count))
    directions /= np.sqrt(np.mean(directions**2, axis=1, keepdims=True))
    return np.vstack([directions, -directions])


class _Batch(NamedTuple):
    """What all the picks of a batch share. Each pick joins the list of `unfinished` points."""

    predictor: Predictor
    merit: Merit
    directions: Array
    feasibility: Feasibility
    ended: Array
    unfinished: list[Array]


class _LowerBound:
    """Orders points for one setting: by the preferences that they meet, and then by merit."""

    def __init__(self, setting: Setting, trust: TrustRegion, state: _Batch) -> None:
        self.trust = trust
        self.is_local = setting.is_local
        self.has_limits = state.merit.has_limits
        self._setting = setting
        self._state = state
        feasibility = state.feasibility
        sides = 2 * trust.reach[feasibility.cube.continuous]
        width = np.sqrt(np.mean(sides**2)) if len(sides) else 0.0
        self._least_gap = max(BOX_GAP_SHARE * width, setting.gap * feasibility.usual_gap, LEAST_GAP)

    def _merits(self, means: Array, stds: Array) -> Array:
        """Return each row's best merit, over scores that err in each of the directions."""
        state = self._state
        errors = self._setting.kappa * state.directions
        trials = state.predictor.perturbed(means[:, None], stds[:, None], errors)
        values, penalties = state.merit.parts(trials)
        if self._setting.is_strict:
            penalties = STRICTNESS * penalties.max(axis=1, keepdims=True)
        return (values + penalties).min(axis=1)

    def __call__(self, points: Array, means: Array, stds: Array) -> Array:
        state = self._state
        feasibility = self._state.feasibility
        gaps = feasibility.gaps(points, state.ended)
        shrunk = stds.copy()
        if state.unfinished:
            # A pending run will remove the uncertainty around it, as those that ended have.
            to_unfinished = feasibility.gaps(points, np.array(state.unfinished))
            is_nearer = to_unfinished < gaps
            shrunk[is_nearer] *= (to_unfinished[is_nearer] / gaps[is_nearer])[:, None]
            gaps = np.minimum(gaps, to_unfinished)
        width = len(state.directions) * state.merit.count
        merits = [
            self._merits(means[part], shrunk[part]) for part in row_slices(len(points), width)
        ]
        is_repeat = gaps == 0
        is_unsafe = ~feasibility.failures.is_safe(points, gap=0)
        is_crowded = gaps < self._least_gap
        is_astray = self.is_local & (self.trust.clip(points) != points).any(axis=1)
        return np.column_stack(
            [is_repeat, is_unsafe, is_crowded, is_astray, np.concatenate(merits)]
        )


def _is_moved(runs: Array, values: list[Array], images: Array, cube: Cube) -> Array:
    """Tell which runs differ from their feasible images, also in a factor that is now fixed."""
    is_moved = np.asarray((images != runs).any(axis=1))
    image = cube.values(images[:1])
    for k, factor in enumerate(cube.space.factors):
        if factor.fixed:
            is_moved |= differs(values[k], plain(image[k][0]))
    return is_moved


def pick(
    n: int,
    history: History,
    predictor: Predictor,
    search: RegionSearch | ListSearch,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> Array:
    """Return n points that seek the history's goal."""
    goal, y, values = history.goal, history.y, history.ended_values
    assert goal is not None
    cube, runs = history.study.cube, history.study.runs
    ended = runs[: len(y)]
    merit = Merit(goal, y)
    # A noisy run is judged by the model's mean. So is one that could not be made now, such as
    # one outside the bounds, at the nearest point that could.
    images = search.images(ended)
    means = predictor.scores(cube.values(images))[0]
    predicted = predictor.means(cube.values(images))
    is_moved = _is_moved(ended, values, images, cube)
    at_runs = predictor.means(values) if is_moved.any() else predicted
    is_predicted = is_noisy(ended, y, at_runs) | (is_moved[:, None] & ~np.isnan(y))
    merits = merit(np.where(is_predicted, predicted, y))

    count = np.clip(np.isfinite(merits).sum(), 1, cube.d + SPARE_LEADERS)
    trust = _trust_region(images[np.argsort(merits)[:count]], cube)
    directions = _directions(means.shape[1], rng)
    state = _Batch(predictor, merit, directions, feasibility, ended, list(runs[len(y) :]))
    settings = STALLED_SETTINGS if _is_stalled(merits, cube.d) else SETTINGS
    acquisitions = itertools.cycle([_LowerBound(setting, trust, state) for setting in settings])
    progress = Progress(f"Picking {n} runs", n)
    # The cycle goes on where the runs so far left it, so that single picks take turns too.
    for acquisition in itertools.islice(acquisitions, len(runs), len(runs) + n):
        state.unfinished.append(search.best(acquisition))
        progress.advance()
    picks = np.array(state.unfinished[-n:])
    if not cube.continuous and feasibility.mutual_gaps(picks).min() == 0:
        warn(
            "Every feasible combination of levels has been tried, so new runs repeat earlier ones."
        )
    return picks
