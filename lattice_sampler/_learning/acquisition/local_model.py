"""Predict each response near the best run, by whichever model is the most accurate there.

A Gaussian process of all runs takes its scale from the wildest of them, and so resolves only a
few digits. An interpolant of the nearest runs resolves more, if the response is smooth. An
outcome constraint is often the worst of several quantities instead, which a few planes can follow.
"""

import itertools

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import TrustRegion
from lattice_sampler._learning.models.max_affine import MaxAffine
from lattice_sampler._learning.models.rbf import Interpolant

# An interpolant passes through so many runs per factor, and three more.
RUNS_PER_FACTOR = (2, 10)


def _interpolants(offsets: Array, y: Array) -> list[Interpolant]:
    """Return interpolants of several kinds, given runs about the centre."""
    d = offsets.shape[1]
    counts = [least_to_fit(share * d) for share in RUNS_PER_FACTOR]
    kinds = itertools.product(counts, [False, True])
    return [Interpolant(offsets, y, *kind) for kind in kinds]


def _typical(errors: Array) -> Array:
    """Return the geometric mean of each column's sizes, where NaN counts as huge."""
    sizes = np.nan_to_num(np.abs(errors), nan=np.inf)
    return np.exp(np.log(sizes.clip(1e-300, 1e300)).mean(axis=0))


class LocalModel:
    """The responses at the best run's levels, as a function of the continuous factors."""

    def __init__(
        self, history: History, predictor: Predictor, trust: TrustRegion, rng: np.random.Generator
    ) -> None:
        cube, rows = history.study.cube, trust.ranked
        self._cube = cube
        self._predictor = predictor
        self._trust = trust
        offsets = history.ended_points - trust.centre
        is_elsewhere = trust.evidence.is_moved | offsets[:, list(cube.discrete)].any(axis=1)
        usable = rows[~is_elsewhere[rows]]
        firsts = np.unique(offsets[usable].round(12), axis=0, return_index=True)[1]
        self._interpolants = []
        if len(firsts) >= least_to_fit(len(cube.continuous)):
            rows = usable[np.sort(firsts)]
            self._interpolants = _interpolants(offsets[rows][:, cube.continuous], history.y[rows])
        is_noisy = trust.evidence.is_noisy
        errors = [np.where(is_noisy, np.inf, each.errors) for each in self._interpolants]
        errors.append((history.y - predictor.left_out)[rows])
        typical = np.array([_typical(each[: len(trust.box.points)]) for each in errors])
        self._choices = typical.argmin(axis=0)
        self._errors = typical.min(axis=0)
        self._creased: dict[int, MaxAffine] = {}  # By response.
        if self._interpolants:
            rows = rows[: least_to_fit(max(RUNS_PER_FACTOR) * len(cube.continuous))]
            self._try_creases(history.ended_points[rows], history.y[rows], rng)

    def _try_creases(self, runs: Array, y: Array, rng: np.random.Generator) -> None:
        """Model each binding limit by planes instead, if their typical error is lower."""
        trust, goal = self._trust, self._trust.goal
        leading = y[: 2 * len(trust.box.points)]
        slacks = np.minimum(leading - goal.lows, goal.highs - leading)
        binds = slacks.min(axis=0) < np.ptp(leading, axis=0)
        is_one_sided = np.isinf(goal.lows) | np.isinf(goal.highs)
        for k in np.flatnonzero(binds & is_one_sided & ~trust.evidence.is_noisy).tolist():
            sign = 1 if np.isinf(goal.lows[k]) else -1
            model = MaxAffine(self._log_offsets(runs), y[:, k], sign, rng)
            error = _typical(model.errors[: len(trust.box.points)])
            if error < self._errors[k]:
                self._creased[k] = model
                self._errors[k] = error

    def _log_offsets(self, points: Array) -> Array:
        """Return the offsets from the centre, in the logarithm of each factor that is positive."""
        cube = self._cube
        scaled = np.vstack([self._trust.centre, points])
        for axis in cube.continuous:
            if cube.factors[axis].low > 0:
                scaled[:, axis] = np.log(cube.value(axis, scaled[:, axis]))
        return (scaled[1:] - scaled[0])[:, cube.continuous]

    def _predict(self, points: Array) -> tuple[Array, dict[int, Array]]:
        """Return the predicted responses, and the pieces of each that is creased."""
        y = np.full((len(points), len(self._choices)), np.nan)
        offsets = (points - self._trust.centre)[:, self._cube.continuous]
        for k in set(self._choices[self._trust.goal.wanted]):
            if k < len(self._interpolants):
                means = self._interpolants[k](offsets)
            else:
                means = self._predictor.means(self._cube.values(points))
            y[:, self._choices == k] = means[:, self._choices == k]
        if not self._creased:
            return y, {}
        log_offsets = self._log_offsets(points)
        for k, model in self._creased.items():
            y[:, k] = model(log_offsets)
        return y, {k: model.pieces(log_offsets) for k, model in self._creased.items()}

    def __call__(self, points: Array) -> Array:
        """Return the predicted responses. Those that the goal does not want may be NaN."""
        return self._predict(points)[0]

    def outputs(self, points: Array, margin: float) -> Array:
        """Return the objective, and then how far each limit is met beyond so many typical errors.

        Each piece of a creased response has a column of its own, so all columns are smooth.
        """
        y, creased = self._predict(points)
        columns = [creased.get(k, column) for k, column in enumerate(y.T)]
        slacks = self._trust.goal.slacks(columns, margin * self._errors)
        return np.column_stack([self._trust.objective(y)[0], *slacks])
