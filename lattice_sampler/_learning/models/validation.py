"""Predict each run from a model that was fitted without it, parameters and all.

Leave-one-out predictions keep the parameters of the whole fit, which has seen every run. At ten
runs a factor, that hides about a third of the error.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.assembly import Observations, fit_model

# Each fit lacks one of so many shares of the runs, which raises its error by only a few per cent.
FOLDS = 10


def cross_validated(data: Observations, warp: bool, n_jobs: int | None) -> Array:
    """Return predictions in the shape of y, with NaN where no other run gave the response.

    Replicates are left out together.
    """
    rows = np.unique(data.inputs.values, axis=0, return_inverse=True)[1].ravel()
    folds = np.random.default_rng(0).permutation(rows.max() + 1)[rows] % FOLDS
    predictions = np.full(data.y.shape, np.nan)
    for fold in np.unique(folds):
        held = folds == fold
        rest = folds != fold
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
        model = fit_model(training, seed=0, warp=warp, n_jobs=n_jobs)[0]
        predictions[np.ix_(held, known)] = model.predict(data.inputs.values[held], False)[0]
    return predictions
