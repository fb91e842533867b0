"""Measurements of a model's responses, and their likelihood under its error and their own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import check_reals
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.responses import by_position

# The errors of the responses have so many factors in common, and are otherwise independent.
COMMON_FACTORS = 6
# With few runs, their correlations are overstated. So they are shrunk as if by so many more runs.
INDEPENDENT_RUNS = 1.0


def _per_response(given: Any, label: str, names: list[str] | None, count: int) -> Array:
    """Return a number for each response, given one number, a sequence, or any of them by name."""
    if hasattr(given, "iloc") and names and all(isinstance(key, str) for key in given.index):
        given = dict(given)
    if isinstance(given, Mapping):
        given = [np.nan if v is None else v for v in by_position(given, names or [], label)]
    values = check_reals(np.ma.filled(given, np.nan) if np.ma.isMA(given) else given, label)
    if values.ndim == 0 and (label == "std" or count == 1):
        return np.full(count, values)
    if values.shape != (count,):
        raise ValueError(
            f"{label} must have one number for each of the model's {count} responses, got the "
            f"shape {values.shape}. NaN in measured leaves a response out."
        )
    return values


def read_measurements(
    measured: Any, std: Any, names: list[str] | None, count: int
) -> tuple[Array, Array]:
    """Return each response's measured value, which may be NaN, and its standard error."""
    values = _per_response(measured, "measured", names, count)
    stds = _per_response(std, "std", names, count)
    if np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("measured must hold at least one number, and no infinity.")
    if (is_bad := ~np.isnan(values) & ~((stds > 0) & (stds < np.inf))).any():
        raise ValueError(
            f"std must be positive and finite for each measurement, got {stds[is_bad][0]:g} at "
            f"position {is_bad.argmax()}."
        )
    return values, stds


def _common_factors(residuals: Array) -> Array:
    """Return loadings of shape (responses, factors), whose products are the errors' correlations.

    `residuals` are those of runs that were left out. Each run counts alike, however large its own.
    """
    residuals = np.nan_to_num(residuals)
    for axis in (0, 1, 0, 1, 0):
        residuals = residuals / np.hypot.reduce(residuals, axis, keepdims=True).clip(1e-300)
    _, sizes, axes = np.linalg.svd(residuals, full_matrices=False)
    shrinkage = np.sqrt(len(residuals) / (len(residuals) + INDEPENDENT_RUNS))
    return shrinkage * (axes.T * sizes)[:, :COMMON_FACTORS]


class Misfits(NamedTuple):
    """Predictions at some points, in standard errors of the measurements.

    Attributes
    ----------
    residuals : ndarray of shape (points, measurements)
    common : ndarray of shape (points, measurements, factors)
        The loadings of the model's error on its common factors.
    own : ndarray of shape (points, measurements)
        The variance of the rest of that error.
    """

    residuals: Array
    common: Array
    own: Array

    def chi_squares(self) -> tuple[Array, Array]:
        """Return the residuals' quadratic forms, and the log determinants of their covariances."""
        # By Woodbury's identity, only a matrix of the factors has to be inverted.
        variances = 1 + self.own
        weighted = (self.common / variances[..., None]).mT
        inner = np.eye(self.common.shape[-1]) + weighted @ self.common
        pulls = np.linalg.solve(inner, weighted @ self.residuals[..., None])
        # This sum of squares has no cancellation, however large the model's error is.
        left = self.residuals - (self.common @ pulls)[..., 0]
        squares = (left**2 / variances).sum(axis=1) + (pulls**2).sum(axis=(1, 2))
        return squares, np.log(variances).sum(axis=1) + np.linalg.slogdet(inner)[1]

    def variances_along(self, directions: Array) -> Array:
        """Return the variance of the model's error along unit rows, as (points, directions)."""
        return ((directions @ self.common) ** 2).sum(axis=2) + self.own @ directions.T**2


class Likelihood:
    """Measurements with normal errors, beside a model whose errors are normal and correlated."""

    def __init__(self, model: Model, measured: Array, stds: Array, residuals: Array) -> None:
        is_used = ~np.isnan(measured)
        self._model = model.only(is_used)
        self._measured, self._stds = measured[is_used], stds[is_used]
        self._loadings = _common_factors(residuals[:, is_used])

    def best_runs(self, count: int) -> Array:
        """Return the inputs of the model's runs with the highest likelihoods, the best first."""
        runs = self._model.ensembles[0].training_inputs()
        return runs[np.argsort(-self(runs))[:count]]

    def misfits(self, inputs: Array) -> Misfits:
        means, stds = self._model.predict(inputs, with_std=True)
        stds = stds / self._stds
        own = stds**2 * (1 - (self._loadings**2).sum(axis=1)).clip(0)
        return Misfits((self._measured - means) / self._stds, stds[..., None] * self._loadings, own)

    def __call__(self, inputs: Array) -> Array:
        """Return the log likelihood, up to a constant."""
        return -np.add(*self.misfits(inputs).chi_squares()) / 2
