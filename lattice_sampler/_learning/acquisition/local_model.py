"""Predict each response near the best run, by whichever model is the most accurate there.

A Gaussian process of all runs takes its scale from the wildest of them, and so resolves only a
few digits. An interpolant of the nearest runs resolves more, if the response is smooth.
"""

import itertools

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._learning.acquisition.trust_region import TrustRegion
from lattice_sampler._learning.models.rbf import Interpolant

# An interpolant passes through so many runs per factor, and a few more.
RUNS_PER_FACTOR = (2, 10)
SPARE_RUNS = 3
# Whitening takes each variance to be at least this share of the largest.
LEAST_VARIANCE_SHARE = 1e-4


def _interpolants(offsets: Array, y: Array) -> list[Interpolant]:
    """Return interpolants of several kinds, given runs about the centre, the best first."""
    d = offsets.shape[1]
    # The best runs lie along the valley, and whitening by their scatter makes it round.
    variances, directions = np.linalg.eigh(offsets[: 2 * d + 2].T @ offsets[: 2 * d + 2])
    whitening = directions / np.sqrt(variances + LEAST_VARIANCE_SHARE * variances.max())
    counts = [share * d + SPARE_RUNS for share in RUNS_PER_FACTOR]
    kinds = itertools.product([np.eye(d), whitening], counts, [False, True])
    return [Interpolant(offsets, y, *kind) for kind in kinds]


class LocalModel:
    """The responses at the best run's levels, as a function of the continuous factors.

    Attributes
    ----------
    errors : ndarray of shape (responses,)
        The geometric mean of each response's leave-one-out errors at the best runs.
    """

    def __init__(self, history: History, predictor: Predictor, trust: TrustRegion) -> None:
        cube, rows = history.study.cube, trust.ranked
        self._cube, self._predictor, self._trust = cube, predictor, trust
        offsets = history.ended_points - trust.centre
        usable = rows[~(trust.is_moved | offsets[:, list(cube.discrete)].any(axis=1))[rows]]
        firsts = np.unique(offsets[usable].round(12), axis=0, return_index=True)[1]
        self._interpolants = []
        if len(firsts) >= len(cube.continuous) + SPARE_RUNS:
            rows = usable[np.sort(firsts)]
            self._interpolants = _interpolants(offsets[rows][:, cube.continuous], history.y[rows])
        errors = [np.where(trust.is_noisy, np.inf, each.errors) for each in self._interpolants]
        errors.append((history.y - predictor.left_out)[rows])
        sizes = np.nan_to_num(np.abs(errors)[:, : len(trust.leaders)], nan=np.inf)
        typical = np.exp(np.log(sizes.clip(1e-300, 1e300)).mean(axis=1))
        self._choices, self.errors = typical.argmin(axis=0), typical.min(axis=0)

    def __call__(self, points: Array) -> Array:
        """Return the predicted responses. Those that the goal does not want may be NaN."""
        y = np.full((len(points), len(self._choices)), np.nan)
        for k in set(self._choices[self._trust.goal.wanted]):
            if k < len(self._interpolants):
                means = self._interpolants[k](
                    (points - self._trust.centre)[:, self._cube.continuous]
                )
            else:
                means = self._predictor.means(self._cube.values(points))
            y[:, self._choices == k] = means[:, self._choices == k]
        return y
