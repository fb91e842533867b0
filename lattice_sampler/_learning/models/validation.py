"""Cross-validation: predict each run from a model that was fitted without it, from the start.

Leave-one-out predictions keep the hyperparameters of the whole fit, which has seen every run. At
ten runs per factor that hides about a third of the error, and can make pure noise look explained.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.all_responses import Observations, fit_model
from lattice_sampler._learning.models.fitting.one_response import FINISHED_RUNS
from lattice_sampler._learning.models.training import unit_range

# Each fit lacks one of so many shares of the runs, which raises its error by only a few per cent.
FOLDS = 10
# So many quick fits take about as long as one usual fit.
QUICK_FOLDS = 5
# A quick validation ends with the fold that brings it to so many predictions.
ENOUGH_PREDICTIONS = 200


def cross_validated(
    data: Observations, warp: bool, n_jobs: int | None, *, quick: bool = False
) -> Array:
    """Return predictions in the shape of y, with NaN where there is none.

    Replicates are left out together. A `quick` validation errs a little more than the model does.
    """
    rows = np.unique(data.inputs.values, axis=0, return_inverse=True)[1].ravel()
    ranks = np.random.default_rng(0).permutation(rows.max() + 1)[rows]
    folds = ranks % (QUICK_FOLDS if quick else FOLDS)
    predictions = np.full(data.y.shape, np.nan)
    for fold in np.unique(folds):
        held = folds == fold
        rest = ~held & (ranks < FINISHED_RUNS)
        known = ~np.isnan(data.y[rest]).all(axis=0)
        if not known.any():
            continue
        cells = np.ix_(rest, known)
        training = Observations(
            data.inputs.take(rest),
            data.y[cells],
            data.known_std[cells],
            data.estimates_noise[known],
        )
        model = fit_model(training, seed=0, warp=warp, quick=quick, n_jobs=n_jobs)[0]
        predictions[np.ix_(held, known)] = model.predict(data.inputs.values[held], False)[0]
        is_predicted = ~np.isnan(predictions + data.y).any(axis=1)
        if quick and len(np.unique(rows[is_predicted])) >= ENOUGH_PREDICTIONS:
            break
    return predictions


def r_squared(y: Array, predictions: Array) -> Array:
    """Return the share of each response's variance that its predictions explain.

    It is 1 for a constant response, and NaN for one with no prediction.
    """
    unit, offsets, scales = unit_range(y)
    squares = np.ma.masked_invalid(((predictions - offsets) / scales - unit) ** 2).mean(axis=0)
    variances = np.nanvar(unit, axis=0)
    return (1 - squares / np.where(variances > 0, variances, np.inf)).filled(np.nan)
