"""The scikit-learn regressor: its arguments and its state. The process is fitted elsewhere."""

import math
from copy import deepcopy
from dataclasses import astuple
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from lattice_sampler._common.progress import warn
from lattice_sampler._common.seeds import draw_entropy
from lattice_sampler._common.stored import FORMAT_VERSION, LAYOUTS, check_version
from lattice_sampler._common.typing import Array, Seed
from lattice_sampler._learning.models.inputs import model_inputs
from lattice_sampler._learning.models.process import Process, fit_process
from lattice_sampler._learning.responses import read_responses
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.estimators import (
    bounds_of,
    columns_as_fitted,
    estimator_columns,
    record_columns,
)
from lattice_sampler._space.tables.read import Cells, filled_cells, match_columns

# Their correlation matrix takes 800 MB, and a fit holds two.
MAX_FITTED_RUNS = 10_000


class Fitted(NamedTuple):
    """All that `fit` learns beside the public attributes.

    Attributes
    ----------
    bounds
        As they were in `fit`, or as the training data gave them.
    responses : ndarray
        In the shape of y.
    processes : list of Process
        One for each response.
    accepts_unknown : bool
        Whether a category outside the bounds can be predicted for.
    """

    bounds: Any
    responses: Array
    processes: list[Process]
    accepts_unknown: bool


class Surrogate(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Gaussian process for simulator runs, in the user's units.

    The kernel is Matérn 5/2 with a length scale for each factor, and all levels of a
    category are equally far apart. Length scales and noise maximise the likelihood, under
    a weak prior on the length scales. The work is cubic, and the limit is 10,000 runs.

    Parameters
    ----------
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict, optional
        As for `make_design`. By default, the range of the training data, with columns
        of text as categories.
    noise : "auto" or float, default "auto"
        The noise's standard deviation, in the response's units. 0 interpolates.
    random_state : int, Generator or RandomState, optional
        Chooses the runs on which the search starts, when there are over 500.

    Attributes
    ----------
    length_scales_ : ndarray of shape (n_factors,)
        As shares of each factor's range, in the order of `bounds`. A long one means
        little or smooth effect, and a fixed factor's is infinite.
    noise_ : float
        The noise's standard deviation.
    loo_predictions_ : ndarray in the shape of y
        Each run, predicted from the others at the fitted length scales.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had named columns in `fit`.

    With several responses, each has its own process, and a row in `length_scales_`
    and an entry in `noise_`.

    Examples
    --------
    >>> X = np.linspace(0, 6, 15)[:, None]
    >>> model = Surrogate([(0, 6)]).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[1.0]]).round(2)
    array([0.84])
    """

    def __init__(
        self,
        bounds: Any = None,
        *,
        noise: Literal["auto"] | float = "auto",
        random_state: Seed = None,
    ) -> None:
        self.bounds = bounds
        self.noise = noise
        self.random_state = random_state

    def _known_noise(self) -> float | None:
        if isinstance(self.noise, str) and self.noise == "auto":
            return None
        if not is_number(self.noise) or not 0 <= float(self.noise) < math.inf:
            raise ValueError(
                f"noise must be 'auto' or a standard deviation of 0 or more, got {self.noise!r}."
            )
        return float(self.noise)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to runs and their responses. A run whose response is NaN is left out."""
        noise = self._known_noise()
        rng = np.random.default_rng(
            draw_entropy(0 if self.random_state is None else self.random_state, "random_state")
        )
        if y is None:
            raise ValueError("Surrogate requires y to be passed, but the target y is None.")
        columns = estimator_columns(self, X, min_rows=1)
        bounds = bounds_of(columns) if self.bounds is None else self.bounds
        space = parse_bounds(bounds, len(columns.arrays))
        matched = match_columns(columns, space, "X")
        cells, kept = filled_cells(matched, space, "X")
        responses, is_vector = read_responses(y, kept)
        if kept.sum() > MAX_FITTED_RUNS:
            raise ValueError(f"X has {kept.sum():,} runs, and the limit is {MAX_FITTED_RUNS:,}.")
        if np.isnan(responses).all(axis=0).any():
            raise ValueError("y has a response that is NaN in every run, so nothing to fit.")

        cube = Cube(space)
        points = cube.locate(cells)
        self._check_levels(cube, cells, points, lenient=True)
        features, processes = model_inputs(cube, points), []
        left_out = np.full(responses.shape, np.nan)
        lengths = np.full((responses.shape[1], len(space.factors)), np.inf)
        for k, response in enumerate(responses.T):
            made = ~np.isnan(response)
            process, left_out[made, k] = fit_process(
                features[made[kept]], cube.owners, response[made], noise, rng
            )
            lengths[k, np.array(cube.columns, dtype=int)[cube.owners]] = process.lengths
            processes.append(process)
        noises = np.array(
            [p.deviation * p.nugget**0.5 if noise is None else noise for p in processes]
        )

        record_columns(self, columns)
        self.length_scales_ = lengths[0] if is_vector else lengths
        self.noise_ = float(noises[0]) if is_vector else noises
        self.loo_predictions_ = left_out[:, 0] if is_vector else left_out
        accepts_unknown = self.bounds is None or bool(np.isnan(points).any())
        responses = responses[:, 0] if is_vector else responses
        self._fitted = Fitted(deepcopy(bounds), responses, processes, accepts_unknown)
        return self

    def _cube(self) -> Cube:
        check_is_fitted(self)
        return Cube(parse_bounds(self._fitted.bounds, self.n_features_in_))

    @staticmethod
    def _check_levels(cube: Cube, cells: list[Cells], points: Array, lenient: bool) -> None:
        for axis in cube.categories:
            if (unknown := np.isnan(points[:, axis])).any():
                column = cells[cube.columns[axis]]
                if not lenient:
                    column.refuse(unknown, "which is not among its levels in bounds")
                warn(
                    f"{column.label}, holds {column.array[unknown][0]!r}, which is not among its "
                    "levels. It is taken to be equally like all of them."
                )

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the predicted responses and, if asked, their standard deviations.

        These are of the simulator's mean response: add `noise_` in quadrature for a
        new noisy run. A wholly empty row gets NaN.
        """
        cube = self._cube()
        columns = columns_as_fitted(self, X, cube.space, extra=True)
        cells, kept = filled_cells(columns, cube.space, "X")
        points = cube.locate(cells)
        self._check_levels(cube, cells, points, self._fitted.accepts_unknown)
        features, processes = model_inputs(cube, points), self._fitted.processes
        means, deviations = results = np.full((2, len(kept), len(processes)), np.nan)
        for k, process in enumerate(processes):
            results[:, kept, k] = process.predict(features, return_std)
        if self._fitted.responses.ndim == 1:
            means, deviations = means[:, 0], deviations[:, 0]
        return (means, deviations) if return_std else means

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "format_version": FORMAT_VERSION}
        if fitted := state.pop("_fitted", None):
            processes = [
                dict(zip(LAYOUTS["process"], astuple(p), strict=True)) for p in fitted.processes
            ]
            items = fitted._replace(processes=processes)
            state["fitted"] = dict(zip(LAYOUTS["surrogate"], items, strict=True))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_version(state, "surrogate")
        if stored := state.pop("fitted", None):
            processes = [
                Process(*(p[key] for key in LAYOUTS["process"])) for p in stored["processes"]
            ]
            fitted = Fitted(*(stored[key] for key in LAYOUTS["surrogate"]))
            state["_fitted"] = fitted._replace(processes=processes)
        super().__setstate__(state)
