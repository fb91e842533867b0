"""Bayesian optimisation: minimise a lower confidence bound, often within a trust region."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.local_model import LocalModel
from lattice_sampler._learning.acquisition.optimize import ListSearch, RegionSearch
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import STRICTNESS, TrustRegion
from lattice_sampler._space.regions.cube import Cube


class Pick(NamedTuple):
    """How one run is chosen.

    Attributes
    ----------
    kappa : float
        By how many standard deviations the responses may turn out better than predicted.
    is_local : bool
        Whether it stays in the trust region.
    is_strict : bool
        Whether it meets the outcome constraints even if they turn out worse by as much.
    gap : float
        The share of the usual gap between runs that it keeps from all of them.
    radius : float
        If positive, the pick is the local model's optimum within this share of the trust region,
        as long as that promises a gain. It meets the constraints by `kappa` of that model's errors.
    is_distant : bool
        Whether it seeks a second optimum, far from the best run.
    """

    kappa: float
    is_local: bool = False
    is_strict: bool = False
    gap: float = 0.0
    radius: float = 0.0
    is_distant: bool = False


def _step(kappa: float, radius: float) -> Pick:
    return Pick(kappa, is_local=True, is_strict=True, radius=radius)


# Picks take turns, since no one kind suits both a smooth bowl and a rugged response.
USUAL = (_step(0.5, 1), Pick(2), Pick(1, is_local=True), Pick(0, is_strict=True))
# While one of the latest runs is the best, small batches mostly stay in the trust region.
GAINING = (
    *(_step(0.5, 2), Pick(1, is_local=True), _step(0, 0.5), _step(1, 1)),
    *(_step(0.5, 1), Pick(2), _step(0, 0.5), Pick(0, is_strict=True)),
)
LATEST_RUNS = 4
# Most picks explore once the best runs have converged, or after PATIENCE runs per factor without
# LEAST_GAIN times a negligible gain.
STALLED = (USUAL[0], Pick(2, gap=1), Pick(0.5, gap=0.5, radius=0.5), Pick(1, gap=0.5))
PATIENCE = 3
LEAST_PATIENCE = 12
LEAST_GAIN = 100
# Once the local model has no gain nearby, it is searched from so many random points.
RESTARTS = 3
# A distant pick is at least this far from the best run, as a root mean square over the factors.
# It then moves by up to DISTANT_REACH, to where the predictor expects the most.
DISTANCE = 0.29
DISTANT_REACH = 0.3
# The errors of several scores are tried in so many directions, and in their opposites.
DIRECTIONS = 4
# A pick keeps this share of the trust region's width from every run, and at least LEAST_GAP.
GAP_SHARE = 0.03
LEAST_GAP = 1e-4
# A step may come this near to a run, which may have missed a constraint by a hair.
LEAST_STEP_GAP = 1e-9


def _turns(trust: TrustRegion, cube: Cube, outstanding: int, can_step: bool) -> tuple[Pick, ...]:
    """Return the cycle of picks that suits the latest gains, and so many runs made at once."""
    patience = max(PATIENCE * cube.d, LEAST_PATIENCE)
    least_gain = LEAST_GAIN * trust.negligible
    has_stalled = len(trust.penalised) > patience + cube.d and trust.gain(patience) < least_gain
    # Without steps to finish the best run, the other picks must do that first.
    if has_stalled or (can_step and trust.has_converged):
        return STALLED
    # Steps cannot change a level, and noise makes a gain meaningless.
    if cube.discrete or trust.is_noisy.any() or outstanding > len(GAINING):
        return USUAL
    return GAINING if trust.gain(LATEST_RUNS) > trust.negligible else USUAL


def _wants_distant_picks(trust: TrustRegion, cube: Cube) -> bool:
    """Tell whether the picks outside the trust region should seek a second optimum.

    Outcome constraints make corners, each of which may be a local optimum. The usual picks would
    break the constraints, or repeat the steps. But they are needed for what steps cannot do, which
    is to find a first feasible run, to change a level, and to average noise.
    """
    is_in_corner = trust.goal.is_limited.any() and len(trust.incumbent) > 0
    return bool(is_in_corner and not cube.discrete and not trust.is_noisy.any())


class _LowerBound:
    """The acquisition function of a batch. Each pick joins its `pending` points."""

    def __init__(
        self,
        history: History,
        predictor: Predictor,
        trust: TrustRegion,
        feasibility: Feasibility,
        rng: np.random.Generator,
    ) -> None:
        self._predictor = predictor
        self._trust = trust
        self._feasibility = feasibility
        self._ended = history.ended_points
        self.pending = history.study.runs[len(history.y) :]
        sides = 2 * trust.reach[feasibility.cube.continuous]
        self._gap = max(GAP_SHARE * np.sqrt(np.mean(sides**2)) if len(sides) else 0, LEAST_GAP)
        # In each direction, the scores err by one standard deviation as a root mean square.
        count = predictor.scores(feasibility.cube.values(trust.leaders[:1]))[0].size
        directions = rng.normal(size=(DIRECTIONS if count > 1 else 1, count))
        directions /= np.sqrt(np.mean(directions**2, axis=1, keepdims=True))
        self._directions = np.vstack([directions, -directions])

    def gaps(self, points: Array) -> Array:
        """Return each point's distance from the runs that have ended or are pending."""
        return self._feasibility.gaps(points, np.vstack([self._ended, self.pending]))

    def _bounds(self, pick: Pick, means: Array, stds: Array) -> Array:
        """Return each row's least penalised objective, over the directions in which it may err."""
        y = self._predictor.perturbed(means[:, None], stds[:, None], pick.kappa * self._directions)
        objectives, penalties = self._trust.objective(y)
        if pick.is_strict:
            penalties = STRICTNESS * penalties.max(axis=1, keepdims=True)
        return (objectives + penalties).min(axis=1)

    def keys(self, pick: Pick, points: Array, means: Array, stds: Array) -> Array:
        """Return the objections to each point, the gravest first, and then its lower bound."""
        feasibility = self._feasibility
        gaps = self.gaps(points)
        # A pending run will remove the uncertainty around it, as those that ended have.
        stds = stds * (gaps / feasibility.gaps(points, self._ended).clip(1e-300))[:, None]
        blocks = row_slices(len(points), len(self._directions) * len(self._trust.is_noisy))
        bounds = np.concatenate([self._bounds(pick, means[part], stds[part]) for part in blocks])
        is_unsafe = ~feasibility.failures.is_safe(points, gap=0)
        is_crowded = gaps < max(self._gap, pick.gap * feasibility.usual_gap)
        is_crowded |= feasibility.would_miss_again(points)
        is_astray = pick.is_local & (self._trust.clip(points) != points).any(axis=1)
        if pick.is_distant:
            is_astray = self._beyond(points) < 0
        return np.column_stack([gaps == 0, is_unsafe, is_crowded, is_astray, bounds])

    def step(self, pick: Pick, model: LocalModel, search: RegionSearch) -> Array | None:
        """Return the local model's optimum, or None unless it is safe and promises a gain."""
        trust, feasibility = self._trust, self._feasibility
        known = trust.objective(model(np.vstack([trust.centre, trust.incumbent])))[0]
        to_beat = known[1:].min(initial=np.inf) - trust.negligible
        outputs = partial(model.outputs, kappa=pick.kappa)
        point = search.step(outputs, trust.centre, pick.radius * trust.reach)
        if not trust.objective(model(point))[0] < to_beat:
            whole = np.ones_like(trust.reach)
            starts = [search.restart(trust) for _ in range(RESTARTS)]
            ends = np.vstack([search.step(outputs, start, whole) for start in starts])
            objectives, penalties = trust.objective(model(ends))
            # The model ignores far runs, so the gain must outlast its error at the nearest one.
            corrected = np.add(*trust.objective(model(ends) + model.errors_near(ends)))
            objectives[(penalties > 0) | ~(corrected < to_beat)] = np.inf
            if objectives.min() >= to_beat:
                return None
            point = ends[[objectives.argmin()]]
        if feasibility.gaps(point, self.pending) < self._gap:
            return None
        is_safe = self.gaps(point) > LEAST_STEP_GAP and feasibility.failures.is_safe(point, gap=0)
        return point if is_safe and not feasibility.would_miss_again(point) else None

    def _beyond(self, points: Array) -> Array:
        """Return each point's distance from the best run, less what a distant pick must keep."""
        distances = self._feasibility.gaps(points, self._trust.centre[None])
        return distances / np.sqrt(points.shape[1]) - DISTANCE

    def polished(self, point: Array, search: RegionSearch) -> Array:
        """Return the predicted optimum near a distant point, if that is new and safe."""
        trust, feasibility = self._trust, self._feasibility

        def outputs(points: Array) -> Array:
            y = self._predictor.means(feasibility.cube.values(points))
            slacks = np.hstack([y - trust.goal.lows, trust.goal.highs - y])
            slacks = slacks[:, np.isfinite([*trust.goal.lows, *trust.goal.highs])]
            return np.column_stack([trust.objective(y)[0], slacks, self._beyond(points)])

        end = search.step(outputs, point[0], np.full(point.size, DISTANT_REACH))
        is_new = self.gaps(end) > feasibility.least_gap
        return end if is_new and feasibility.failures.is_safe(end, gap=0) else point


def _can_step(history: History, trust: TrustRegion, search: RegionSearch | ListSearch) -> bool:
    """Tell whether a local model could place a run better than the predictor does."""
    if history.user is not None:  # A user's model is followed as it is.
        return False
    can_move = isinstance(search, RegionSearch) and bool(history.study.cube.continuous)
    return can_move and not trust.is_noisy[trust.goal.wanted].all()


def pick_batch(
    n: int,
    history: History,
    predictor: Predictor,
    search: RegionSearch | ListSearch,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> Array:
    """Return n points that seek the history's goal."""
    cube = history.study.cube
    trust = TrustRegion(history, predictor, search.images(history.ended_points))
    bound = _LowerBound(history, predictor, trust, feasibility, rng)
    can_step = _can_step(history, trust, search)
    turns = _turns(trust, cube, n + len(bound.pending), can_step)
    if can_step and _wants_distant_picks(trust, cube):
        turns = tuple(pick._replace(is_distant=not pick.is_local) for pick in turns)
    # The cycle goes on where the runs so far left it, so that single picks take turns too.
    picks = [turns[(len(history.study.runs) + k) % len(turns)] for k in range(n)]
    acquisitions = {pick: partial(bound.keys, pick) for pick in turns}
    model = None
    if can_step and any(pick.radius for pick in picks):
        model = LocalModel(history, predictor, trust, rng)
    progress = Progress(f"Picking {n} runs", n)
    for pick in picks:
        point = None
        if pick.radius and model and isinstance(search, RegionSearch):
            point = bound.step(pick, model, search)
        if point is None:
            point = search.best(acquisitions[pick], trust, pick.is_local)
            if pick.is_distant and isinstance(search, RegionSearch):
                point = bound.polished(point, search)
        is_repeat = bound.gaps(point) == 0
        bound.pending = np.vstack([bound.pending, point])
        progress.advance()
    if is_repeat and not cube.continuous:
        warn("Every feasible combination of levels has been tried, so new runs are repeats.")
    return bound.pending[-n:]
