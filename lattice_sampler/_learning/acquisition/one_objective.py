"""Seek the best run: kinds of pick take turns, since no one kind suits every response.

A `Bound` consults the Gaussian process of all runs, and so can find another basin or level.
A `Step` consults a local model, and so can gain the last digits.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.batch import Batch
from lattice_sampler._learning.acquisition.confidence_bound import Bound, ConfidenceBounds
from lattice_sampler._learning.acquisition.evidence import weigh_evidence
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.local_model import LocalModel
from lattice_sampler._learning.acquisition.optimize import RegionSearch, Search
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import TrustRegion


class Step(NamedTuple):
    """A trust-region step: a kind of pick that goes to the local model's optimum.

    Attributes
    ----------
    radius : float
        How far it may go, as a multiple of the trust region.
    margin : float
        By how many typical errors of the local model it meets the outcome constraints.
    """

    radius: float
    margin: float


class Turn(NamedTuple):
    """A pick is the step, if there is one and it promises a gain, and otherwise the bound."""

    step: Step | None
    bound: Bound


# Steps near an optimum often miss a limit by a hair, and then the best feasible run stays an old
# one. A restoration step keeps well within the limits.
RESTORATION = Step(radius=0.5, margin=3)
SEARCHING = (
    Turn(Step(radius=2, margin=0.5), Bound(0.5, "near", is_strict=True)),
    Turn(None, Bound(2)),
    Turn(RESTORATION, Bound(1, "near")),
    Turn(None, Bound(0, is_strict=True)),
    Turn(Step(radius=1, margin=0.5), Bound(0.5, "near", is_strict=True)),
    Turn(None, Bound(1, "far")),
    Turn(Step(radius=0.5, margin=0), Bound(0, "far")),
    Turn(None, Bound(1, "near")),
)
# Once the best runs have converged, most picks look for a better optimum elsewhere.
CONVERGED = (
    Turn(Step(radius=1, margin=0.5), Bound(0.5, "near", is_strict=True)),
    Turn(None, Bound(2, gap=1)),
    Turn(RESTORATION, Bound(0.5, "far", gap=0.5)),
    Turn(None, Bound(1, "far", gap=0.5)),
)
# A step cannot change a level, and polishes the best run's until no other seems able to win. So a
# poll, which goes to the predicted optimum among the other levels, replaces the short steps.
POLL = Turn(None, Bound(0, "other levels"))
# A step may come this near to a run, which may have missed an outcome constraint by a hair.
LEAST_STEP_GAP = 1e-9


def _can_descend(history: History, search: Search) -> bool:
    """Tell whether picks may follow a slope, as steps and restarts do."""
    if history.user is not None:  # A user's model is followed as it is.
        return False
    return isinstance(search, RegionSearch) and bool(history.study.cube.continuous)


def _adapted(turn: Turn, can_restart: bool, polls_levels: bool) -> Turn:
    """Return a turn without the kinds of pick that would be wasted on this problem."""
    if polls_levels and turn.step and turn.step.radius < 1:
        return POLL
    if turn.bound.where == "far" and not can_restart:
        return Turn(turn.step, turn.bound._replace(where="anywhere"))
    return turn


def _step(step: Step, model: LocalModel, trust: TrustRegion, search: RegionSearch) -> Array | None:
    """Return the local model's optimum, or None unless it promises to beat the incumbent."""
    outputs = partial(model.outputs, margin=step.margin)
    point = search.step(outputs, trust.centre, step.radius * trust.box.reach)
    promised, *known = trust.objective(model(np.vstack([point, trust.incumbent])))[0]
    return point if promised < min(known, default=np.inf) - trust.negligible else None


def _is_new(point: Array, batch: Batch, least_gap: float) -> bool:
    """Tell whether a step is safe, and keeps `least_gap` from the pending runs."""
    is_pending = batch.feasibility.gaps(point, batch.pending)[0] < least_gap
    return not (is_pending or batch.objections(point, LEAST_STEP_GAP).any())


def pick_batch(
    n: int,
    history: History,
    predictor: Predictor,
    search: Search,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> Array:
    """Return n points that seek the best run of the history's goal."""
    evidence = weigh_evidence(history, predictor, search.images(history.ended_points))
    trust = TrustRegion(history, evidence)
    batch = Batch(n, history, feasibility)
    bounds = ConfidenceBounds(predictor, trust, search, batch, rng)
    can_descend = _can_descend(history, search)
    # An interpolant of noisy runs would place a run worse than the predictor does.
    can_step = can_descend and not evidence.is_noisy[trust.goal.wanted].all()
    # Without steps to finish the best run, the bounds must go on doing that.
    cycle = CONVERGED if can_step and trust.has_converged else SEARCHING
    has_limits = bool(trust.goal.is_limited.any())
    # Outcome constraints make corners, each of which may be a local optimum.
    can_restart = can_descend and has_limits
    # Under outcome constraints, the short steps are needed to meet them.
    polls_levels = can_step and bool(history.study.cube.discrete) and not has_limits
    turns = [_adapted(cycle[k % len(cycle)], can_restart, polls_levels) for k in batch.turns]
    model = None
    if can_step and any(turn.step for turn in turns):
        model = LocalModel(history, predictor, trust, rng)
    for turn in turns:
        point = None
        if turn.step and model and isinstance(search, RegionSearch):
            point = _step(turn.step, model, trust, search)
        if point is None or not _is_new(point, batch, bounds.least_gap):
            point = bounds.pick(turn.bound)
        batch.add(point)
    return batch.finish()
