"""Fit a model of all responses: split them into components, fit each, and join the results."""

import math
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from lattice_sampler._common.progress import warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.components import Component, components
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.fitting import one_response
from lattice_sampler._learning.models.fitting.one_response import Estimates, fit_ensemble
from lattice_sampler._learning.models.inputs import Inputs
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.training import unit_range

# A warp levels off toward a limit. If that is above zero, or below it by less than this share of
# the range of a response that was never negative, the response is taken to be one that cannot be.
FLOOR_REACH = 0.1


class Observations(NamedTuple):
    """What a model is fitted to.

    Attributes
    ----------
    inputs : Inputs
    y : ndarray of shape (runs, responses)
        NaN marks a failure, and each response has some success.
    known_std : ndarray of shape (runs, responses)
        The known part of the noise.
    estimates_noise : ndarray of shape (responses,)
        Whether there may be more noise.
    """

    inputs: Inputs
    y: Array
    known_std: Array
    estimates_noise: Array

    @classmethod
    def of(cls, inputs: Inputs, y: Array) -> "Observations":
        """Return runs whose noise is all to be estimated."""
        return cls(inputs, y, np.zeros_like(y), np.ones(y.shape[1], dtype=bool))


class _Scores(NamedTuple):
    """One component in the runs that gave its responses, in the terms of `fit_ensemble`."""

    made: Array
    values: Array
    known_std: Array
    estimates_noise: bool
    log_strength: float


def _scores(part: Component, data: Observations, unit: Array, scales: Array) -> _Scores:
    """Return a component's scores, given the responses less their offsets, over `scales`."""
    columns, loadings = part
    made = np.flatnonzero(~np.isnan(unit[:, columns[0]]))
    cells = np.ix_(made, columns)
    known = data.known_std[cells] / scales[columns] * loadings[0]
    known = np.hypot.reduce(known, axis=1, initial=0)
    estimates_noise = bool(data.estimates_noise[columns[0]])
    if len(loadings) > 1 and known.any():
        # One kernel cannot hold the same known noise beside signals of many sizes.
        known = np.zeros(len(made))
        estimates_noise = True
    low, high = data.y[cells].min(), data.y[cells].max()
    log_strength = math.log(high) - math.log(low) if len(columns) == 1 and low > 0 else 0.0
    return _Scores(made, unit[cells] @ loadings.T, known, estimates_noise, log_strength)


@tight_loop()
def _fit_scores(
    inputs: Inputs, scores: _Scores, seed: int, warp: bool, quick: bool
) -> tuple[Ensemble, Estimates]:
    """Fit one component. It has its own generator and one BLAS thread, wherever it runs."""
    return fit_ensemble(
        inputs.take(scores.made),
        scores.values,
        scores.known_std,
        np.random.default_rng(seed),
        warp=warp and scores.values.shape[1] == 1,
        quick=quick,
        estimates_noise=scores.estimates_noise,
        log_strength=scores.log_strength,
    )


def _signs(y: Array) -> Array:
    """Return -1 for each response whose long tail points down, and 1 for the others.

    The logarithm, and a floor at zero, suit a tail that points up. So the others are fitted
    negated, and a response and its negative get the same fit.
    """
    return np.where(np.nanmean(unit_range(y)[0], axis=0) > 0.5, -1.0, 1.0)


def _floors(parts: list[Component], ensembles: list[Ensemble], y: Array) -> Array:
    """Return 0 for each response that cannot be negative, and minus infinity for the others."""
    floors = np.full(y.shape[1], -np.inf)
    lows, highs = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    for (columns, _), ensemble in zip(parts, ensembles, strict=True):
        k = columns[0]
        if len(columns) == 1 and 0 <= lows[k] < highs[k]:
            # A response that is modelled alone runs from 0 to 1, and these are on that scale.
            zero = -lows[k] / (highs[k] - lows[k])
            if zero - FLOOR_REACH < ensemble.asymptotes[0] < 0:
                floors[k] = 0
    return floors


@tight_loop()
def fit_model(
    data: Observations,
    seed: int,
    *,
    warp: bool = True,
    quick: bool = False,
    n_jobs: int | None = None,
) -> tuple[Model, Estimates]:
    """Return the model, and what its fit reports. Neither depends on `n_jobs`.

    A `quick` fit searches roughly and draws no parameters, so it is too sure of itself. It also
    reduces a short curve to components, where the usual fit might model each response alone.
    """
    if (n := len(np.unique(data.inputs.values, axis=0))) > one_response.FINISHED_RUNS:
        warn(
            f"Length scales and noise are estimated from {one_response.FINISHED_RUNS:,} of the "
            f"{n:,} runs, since the work is cubic. Predictions use them all."
        )
    signs = _signs(data.y)
    data = data._replace(y=signs * data.y)
    unit, offsets, scales = unit_range(data.y)
    parts, centres = components(unit, data.estimates_noise, quick)
    unit = unit - centres
    offsets = offsets + scales * centres
    all_scores = [_scores(part, data, unit, scales) for part in parts]
    fits = Parallel(n_jobs if len(parts) > 1 else 1)(
        delayed(_fit_scores)(data.inputs, scores, seed, warp, quick) for scores in all_scores
    )

    left_out = np.where(np.isnan(data.y), np.nan, 0.0)
    log_lengths = np.zeros((len(scales), data.inputs.owners.max(initial=-1) + 1))
    noise, totals = np.zeros((2, len(scales)))
    for (columns, loadings), scores, (_, found) in zip(parts, all_scores, fits, strict=True):
        left_out[np.ix_(scores.made, columns)] += found.left_out @ loadings
        noise[columns] += found.noise**2 @ loadings**2
        # A response's length scales are those of its components, by their shares of its variance.
        shares = scores.values.var(axis=0)[:, None] * loadings**2 + 1e-100
        log_lengths[columns] += shares.T @ np.log(found.lengths)
        totals[columns] += shares.sum(axis=0)
    ensembles = [ensemble for ensemble, _ in fits]
    floors = _floors(parts, ensembles, data.y)
    estimates = Estimates(
        left_out=signs * np.maximum(offsets + scales * left_out, floors),
        lengths=np.exp(log_lengths / totals[:, None]),
        noise=scales * np.sqrt(noise),
    )
    model = Model(offsets, scales, parts, ensembles, floors, np.full(len(floors), np.inf))
    return model.times(signs), estimates
