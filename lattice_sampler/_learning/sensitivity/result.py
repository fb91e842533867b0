"""The result of `Surrogate.sensitivity`, and its table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_sampler._common.progress import printable
from lattice_sampler._common.stored import StoredResult
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.fitted import Fitted
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.sensitivity.extrapolation import warn_of_extrapolation
from lattice_sampler._learning.sensitivity.indices import Indices
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._learning.uncertainty.fit_quality import fit_quality
from lattice_sampler._learning.uncertainty.printing import response_blocks, response_labels


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(StoredResult):
    """Sobol indices, as shares of a response's variance. It prints as a sorted table.

    Attributes
    ----------
    names : list of str
        The factors, in the order of `bounds` and of the last axis of each array.
    first_order : ndarray of shape (factors,) or (responses, factors)
        The share that each factor explains alone.
    total_order : ndarray of that shape
        The share that it explains alone and in all its interactions.
    first_order_interval, total_order_interval : pair of ndarray of that shape
        The low and the high ends of 95% intervals for the simulator's own indices.
    cross_validated_r2 : float, or ndarray of shape (responses,)
        The share of the response's variance that fits to the other runs predict. It is NaN for
        a single run, and for a model that was pickled before 0.4.0.
    """

    names: list[str]
    first_order: Array
    total_order: Array
    first_order_interval: tuple[Array, Array]
    total_order_interval: tuple[Array, Array]
    cross_validated_r2: float | Array
    _response_names: list[str] | None = None
    _poor_responses: tuple[int, ...] = ()

    _LAYOUT = "sensitivity"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before format 6 a result had no version, and in format 4 no cross-validation.
        shape = state["total_order"].shape[:-1]
        defaults: dict[str, Any] = {"format_version": 4, "_poor_responses": ()}
        defaults["cross_validated_r2"] = np.full(shape, np.nan) if shape else np.nan
        super().__setstate__(defaults | state)

    def _table(self, response: int) -> str:
        first = np.array([self.first_order, *self.first_order_interval])
        total = np.array([self.total_order, *self.total_order_interval])
        if first.ndim == 3:
            first, total = first[:, response], total[:, response]
        r2 = np.atleast_1d(self.cross_validated_r2)[response]
        # It stands in the heading, since programs may read every later line as a factor.
        corner = "factor" if np.isnan(r2) else f"factor (cross-validated R² {r2:.3f})"
        width = max(map(len, [corner, *self.names]))
        cell = "{:.3f} ({:.3f} to {:.3f})".format
        lines = [f"{corner:{width}}  {'first order (95%)':22}  total (95%)"]
        for k in np.argsort(-total[0], kind="stable"):
            lines.append(f"{self.names[k]:{width}}  {cell(*first[:, k])}  {cell(*total[:, k])}")
        if response in self._poor_responses:
            lines.append(f"Warning: with an R² of {r2:.2f}, these indices cannot be trusted.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        if self.total_order.ndim == 1:
            return printable(self._table(0))
        return response_blocks(self._table, self._response_names, len(self.total_order))


def check_effects(model: Model, distributions: Distributions) -> None:
    """Refuse bounds in which nothing varies, and warn of runs that cover only part of them."""
    if not distributions.varying:
        raise ValueError("Every factor in the model's bounds is fixed, so none has an effect.")
    warn_of_extrapolation(model.ensembles[0].training_inputs(), distributions)


def sensitivity(
    fitted: Fitted, column_names: Iterable[str] | None, noise: Array | float, n_jobs: int | None
) -> Sensitivity:
    """Return a surrogate's indices, with no axis of responses if y had none."""
    distributions = Distributions(fitted.encoder, column_names)
    check_effects(fitted.model, distributions)
    quality = fit_quality(fitted, noise, n_jobs)
    count = len(quality.r2)
    quality.warn_if_poor(response_labels(fitted.response_names, count), list(range(count)))
    indices = Indices(fitted.model, distributions)
    table = np.array([indices.estimates, *indices.intervals(quality.missed)]).swapaxes(2, 3)
    estimates, lows, highs = table[:, :, 0] if fitted.is_vector else table
    return Sensitivity(
        names=distributions.names,
        first_order=estimates[0],
        total_order=estimates[1],
        first_order_interval=(lows[0], highs[0]),
        total_order_interval=(lows[1], highs[1]),
        _response_names=fitted.response_names,
        cross_validated_r2=float(quality.r2[0]) if fitted.is_vector else quality.r2,
        _poor_responses=tuple(np.flatnonzero(quality.is_poor).tolist()),
    )
