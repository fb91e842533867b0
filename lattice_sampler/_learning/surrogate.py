"""The scikit-learn regressor: its arguments and its state. The model is fitted elsewhere."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, Literal, NamedTuple, Self, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from lattice_sampler._common.progress import warn
from lattice_sampler._common.stored import FORMAT_VERSION, check_version
from lattice_sampler._common.typing import Array, BoundsLike, Seed, Table
from lattice_sampler._common.validation import (
    check_count,
    check_flag,
    check_jobs,
    check_size,
    draw_entropy,
)
from lattice_sampler._learning.fitted import Fitted, seen_constants
from lattice_sampler._learning.models.fitting.all_responses import Observations, fit_model
from lattice_sampler._learning.models.inputs import Encoder, Inputs
from lattice_sampler._learning.placeholders import warn_of_placeholders
from lattice_sampler._learning.responses import (
    read_noise,
    read_response_names,
    read_responses,
    read_shared_thresholds,
    read_standard_errors,
)
from lattice_sampler._learning.sensitivity.result import Sensitivity, sensitivity
from lattice_sampler._learning.uncertainty.calibrate import calibrate
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._learning.uncertainty.fit_quality import fit_quality
from lattice_sampler._learning.uncertainty.measurements import Likelihood, read_measurements
from lattice_sampler._learning.uncertainty.posterior import Posterior
from lattice_sampler._learning.uncertainty.propagate import propagate, read_levels
from lattice_sampler._learning.uncertainty.propagation import Propagation
from lattice_sampler._learning.uncertainty.reach import warn_of_unvaried_factors
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.tables.estimators import (
    columns_as_fitted,
    estimator_columns,
    record_columns,
)
from lattice_sampler._space.tables.inferred import inferred_bounds
from lattice_sampler._space.tables.read import Cells, filled_cells, match_columns
from lattice_sampler._space.tables.widened import find_widenings

Noise: TypeAlias = Literal["auto"] | float

# Their correlation matrix takes 800 MB, and a fit holds two.
MAX_FITTED_RUNS = 10_000
# A covariance matrix of so many rows takes 200 MB, and computing it holds several.
MAX_JOINT_ROWS = 5000


class _Query(NamedTuple):
    """Which rows of a table are not empty, and the cells and inputs of those."""

    kept: Array
    cells: list[Cells]
    inputs: Array


def _check_levels(fitted: Fitted, cells: list[Cells], inputs: Inputs) -> None:
    """Warn of a category that the model does not know, or refuse it."""
    encoder = fitted.encoder
    for number, axis in enumerate(encoder.cube.categories, inputs.ordered):
        k = encoder.cube.columns[axis]
        # An unknown level sets none of its factor's indicators.
        unknown = np.count_nonzero(inputs.values[:, inputs.owners == number], axis=1) == 0
        if not unknown.any():
            continue
        if not fitted.accepts_unknown and not encoder.space.factors[k].fixed:
            cells[k].refuse(unknown, "which is not among its levels in bounds")
        warn(
            f"{cells[k].label}, holds {cells[k].array[unknown][0]!r}, which is not among its "
            "levels. It is taken to be equally like all of them."
        )


def _warn_of_other_levels(encoder: Encoder, cells: list[Cells]) -> bool:
    """Warn of each category whose runs may hold a misspelt level. Tell whether there is one."""
    suspects = [k for k in encoder.widenings if not encoder.space.factors[k].fixed]
    for k in suspects:
        warn(
            f"{cells[k].label}, holds {encoder.widenings[k][0]!r}, which is not among its "
            "levels. It is modelled as a level of its own."
        )
    return bool(suspects)


class Surrogate(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Gaussian-process model of simulator runs, in the user's units.

    It learns a warp of each ordered factor and of the response, and averages four Gaussian
    processes (GPs), each over draws of its hyperparameters. All levels of a category are equally
    far apart. The work is cubic in the distinct runs, and the limit is 10,000 of them.

    Parameters
    ----------
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict, optional
        As for `make_design`. By default, the range of the training data, with columns
        of text as categories.
    noise : "auto" or float, or one of these for each response, default "auto"
        The noise's standard deviation, in the response's units. 0 interpolates.
    warp : bool, default True
        False fits only a standard GP: Matérn 5/2, with a length scale for each factor.
        That is several times faster, and usually less accurate.
    random_state : int, Generator or RandomState, optional
        Seeds the draws of the hyperparameters. By default, a fit is the same every time.
    n_jobs : int, optional
        How many responses to fit at once, as in scikit-learn: -1 is one a core. The result
        does not depend on it.

    Attributes
    ----------
    length_scales_ : ndarray of shape (n_factors,)
        Those of the standard GP, as shares of each factor's range, in the order of
        `bounds`. A long one means little or smooth effect, and that of a factor that never
        varied and is fixed is infinite.
    noise_ : float
        The noise's standard deviation, beyond any `y_std`.
    loo_predictions_ : ndarray in the shape of y
        Each run, predicted without it and its replicates. The hyperparameters have still seen
        the run, so these errors are too low. `plot_validation` estimates them again.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had named columns in `fit`.

    Notes
    -----
    With several responses, each has a row in `length_scales_` and an entry in `noise_`.
    More than 16 are modelled through their principal components.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.linspace(0, 6, 15)[:, None]
    >>> model = Surrogate([(0, 6)]).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[1.0]]).round(2)
    array([0.84])
    """

    # A subclass or a pickle may predate these parameters, and so never set them.
    warp = True
    n_jobs: int | None = None

    def __init__(
        self,
        bounds: BoundsLike | None = None,
        *,
        noise: Noise | Sequence[Noise] | Array = "auto",
        warp: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.bounds = bounds
        self.noise = noise
        self.warp = warp
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: Table, y_std: Table | None = None) -> Self:
        """Fit to runs and their responses.

        Parameters
        ----------
        X : array_like, DataFrame, list of dicts or dict of lists
        y : array_like of shape (runs,) or (runs, responses)
            A response that is NaN or masked has failed, and is left out.
        y_std : float, or array_like of shape (runs,) or of the shape of y, optional
            Each response's known standard error. It adds to `noise` in quadrature, so
            pass ``noise=0`` if it is the only noise.
        """
        warp = check_flag(self.warp, "warp")
        n_jobs = check_jobs(self.n_jobs)
        seed = draw_entropy(0 if self.random_state is None else self.random_state, "random_state")
        if y is None:
            raise ValueError("Surrogate requires y to be passed, but the target y is None.")
        columns = estimator_columns(self, X, min_rows=1)
        bounds = inferred_bounds(columns) if self.bounds is None else self.bounds
        space = parse_bounds(bounds, len(columns.arrays))
        cells, kept = filled_cells(match_columns(columns, space, "X"), space, "X")
        responses, is_vector = read_responses(y, kept)
        noise = read_noise(self.noise, responses.shape[1])
        known = np.hypot(read_standard_errors(y_std, responses), np.nan_to_num(noise))[kept]
        if np.isnan(responses).all(axis=0).any():
            raise ValueError("y has a response that is NaN in every run, so nothing to fit.")
        encoder = Encoder(space, find_widenings(space, cells))
        inputs = encoder.of_cells(cells)
        if (n := len(np.unique(inputs.values, axis=0))) > MAX_FITTED_RUNS:
            raise ValueError(f"X has {n:,} runs, and the limit is {MAX_FITTED_RUNS:,}.")
        accepts_unknown = _warn_of_other_levels(encoder, cells) or self.bounds is None

        warn_of_placeholders(inputs, responses[kept], known, np.flatnonzero(kept))
        data = Observations(inputs, responses[kept], known, np.isnan(noise))
        model, estimates = fit_model(data, seed, warp=warp, n_jobs=n_jobs)
        left_out = np.full(responses.shape, np.nan)
        left_out[kept] = estimates.left_out
        cube = encoder.cube
        lengths = np.full((responses.shape[1], len(space.factors)), np.inf)
        lengths[:, [cube.columns[a] for a in cube.ordered + cube.categories]] = estimates.lengths
        noise = np.where(np.isnan(noise), estimates.noise, noise)
        fitted = Fitted(
            deepcopy(bounds),
            responses[:, 0] if is_vector else responses,
            model,
            accepts_unknown,
            seen_constants(space, cells),
            encoder.widenings,
            len(columns.arrays),
            data,
            warp,
            read_response_names(y),
        )

        record_columns(self, columns)
        self.length_scales_ = lengths[0] if is_vector else lengths
        self.noise_ = float(noise[0]) if is_vector else noise
        self.loo_predictions_ = left_out[:, 0] if is_vector else left_out
        self._fitted = fitted
        return self

    def _learnt(self) -> Fitted:
        """Return what `fit` learnt. The rest of the package reads a surrogate only through this."""
        if "_fitted" not in vars(self):
            check_is_fitted(self)
        return self._fitted

    def _twin(self) -> Self:
        """Return a copy that shares only what was learnt, which never changes."""
        twin = type(self)()
        for name, value in vars(self).items():
            setattr(twin, name, value if name == "_fitted" else copy(value))
        return twin

    def _query(self, X: Table, is_joint: bool) -> _Query:
        fitted = self._learnt()
        space = fitted.encoder.space
        cells, kept = filled_cells(columns_as_fitted(self, X, space, extra=True), space, "X")
        if is_joint and len(kept) > MAX_JOINT_ROWS:
            raise ValueError(
                f"X has {len(kept):,} rows, and the limit for covariances and samples is "
                f"{MAX_JOINT_ROWS:,}, since their memory is quadratic."
            )
        inputs = fitted.encoder.of_cells(cells)
        _check_levels(fitted, cells, inputs)
        return _Query(kept, cells, inputs.values)

    def _shaped(self, values: Array, kept: Array, row_axes: int = 1) -> Array:
        """Return results with NaN for empty rows, and no axis of responses if y had none."""
        if not kept.all():
            whole = np.full((len(kept),) * row_axes + values.shape[row_axes:], np.nan)
            whole[np.ix_(*[kept] * row_axes)] = values
            values = whole
        return values.squeeze(row_axes) if self._fitted.is_vector else values

    @overload
    def predict(
        self, X: Table, return_std: Literal[False] = ..., return_cov: Literal[False] = ...
    ) -> Array: ...
    @overload
    def predict(
        self, X: Table, return_std: Literal[True], return_cov: Literal[False] = ...
    ) -> tuple[Array, Array]: ...
    @overload
    def predict(
        self, X: Table, return_std: Literal[False] = ..., *, return_cov: Literal[True]
    ) -> tuple[Array, Array]: ...
    @overload
    def predict(
        self, X: Table, return_std: bool = ..., return_cov: bool = ...
    ) -> Array | tuple[Array, Array]: ...
    def predict(
        self, X: Table, return_std: bool = False, return_cov: bool = False
    ) -> Array | tuple[Array, Array]:
        """Return the predictions and, if asked, their standard deviations or covariances.

        These are of the simulator's mean response: add `noise_` in quadrature for a new
        noisy run. Covariances have the shape (rows, rows), with a last axis for several
        responses. A wholly empty row gets NaN.
        """
        if return_std and return_cov:
            raise ValueError("At most one of return_std and return_cov can be True.")
        kept, cells, inputs = self._query(X, is_joint=return_cov)
        means, stds = self._fitted.model.predict(inputs, return_std)
        if not (return_std or return_cov):
            return self._shaped(means, kept)
        departure_stds = self._fitted.departure_stds(cells)
        if return_cov:
            check_size(len(inputs) ** 2, means.shape[1], "X, for return_cov,")
            covariances = (
                self._fitted.model.covariances(inputs) + departure_stds * departure_stds[:, None]
            )
            return self._shaped(means, kept), self._shaped(covariances, kept, row_axes=2)
        return self._shaped(means, kept), self._shaped(np.hypot(stds, departure_stds), kept)

    def predict_gradient(self, X: Table) -> Array:
        """Return the gradient of `predict` in the factors, in their own units.

        Parameters
        ----------
        X : array_like, DataFrame, list of dicts or dict of lists

        Returns
        -------
        ndarray of shape (rows, factors) or (rows, responses, factors)
            The factors are in the order of `bounds`. The entries for a discrete factor are NaN,
            and so are those for a wholly empty row.

        Examples
        --------
        >>> import numpy as np
        >>> X = np.linspace(0, 6, 15)[:, None]
        >>> Surrogate([(0, 6)]).fit(X, np.sin(X[:, 0])).predict_gradient([[np.pi]]).round(2)
        array([[-1.]])
        """
        kept, cells, inputs = self._query(X, is_joint=False)
        gradients = self._fitted.model.gradients(inputs)
        return self._shaped(self._fitted.encoder.by_factor(gradients, cells), kept)

    def sample_y(self, X: Table, n_samples: int = 1, random_state: Seed = 0) -> Array:
        """Draw mean responses from the normal distribution of ``predict(X, return_cov=True)``.

        The shape is (rows, n_samples), or (rows, responses, n_samples) for several responses.
        """
        count = check_count(n_samples, "n_samples")
        rng = np.random.default_rng(draw_entropy(random_state, "random_state"))
        kept, cells, inputs = self._query(X, is_joint=True)
        departure_stds = self._fitted.departure_stds(cells)
        check_size(count, departure_stds.size, "n_samples")
        model = self._fitted.model
        means = model.predict(inputs, with_std=False)[0]
        draws = means[..., None] + model.errors(inputs, count, rng)
        return self._shaped(
            draws + departure_stds[..., None] * rng.normal(size=draws.shape[1:]), kept
        )

    def score(self, X: Table, y: Table, sample_weight: ArrayLike | None = None) -> float:
        """Return R² over the runs that succeeded, averaged over the responses."""
        predictions = self.predict(X)
        predictions = predictions.reshape(len(predictions), -1)
        responses = read_responses(y, ~np.isnan(predictions[:, 0]))[0]
        if responses.shape != predictions.shape:
            raise ValueError(
                f"y has {responses.shape[1]} responses, but the model has {predictions.shape[1]}."
            )
        weights = np.ones(len(responses)) if sample_weight is None else np.asarray(sample_weight)
        check_consistent_length(responses, weights)
        scores = [
            r2_score(responses[made, k], predictions[made, k], sample_weight=weights[made])
            for k, made in enumerate(~np.isnan(responses.T))
            if made.any()
        ]
        if not scores:
            raise ValueError("y is NaN in every run, so there is nothing to score.")
        return float(np.mean(scores))

    def sensitivity(self) -> Sensitivity:
        """Return each factor's Sobol indices, which say how much of the variance it causes.

        The factors are taken to be independent, each with its distribution in `bounds`. The
        model is cross-validated too, and a warning says if it predicts too poorly for the
        indices to be trusted. The result prints as a table, and is the same on every call.

        Returns
        -------
        Sensitivity
            It has `names`, `first_order`, `total_order` and `cross_validated_r2`, and the 95%
            intervals `first_order_interval` and `total_order_interval`, each a pair (low, high).
            Arrays are in the order of `bounds`, with a row for each response if y had columns.

        Examples
        --------
        >>> import numpy as np
        >>> X = np.random.default_rng(0).random((20, 3))
        >>> model = Surrogate((0, 1)).fit(X, X[:, 0] + 2 * X[:, 1])
        >>> model.sensitivity().total_order.round(2)
        array([0.2, 0.8, 0. ])
        """
        names = getattr(self, "feature_names_in_", None)
        return sensitivity(self._learnt(), names, self.noise_, self.n_jobs)

    def _distributions(self, given: BoundsLike | None) -> Distributions:
        names = getattr(self, "feature_names_in_", None)
        return Distributions(self._learnt().encoder, names, given)

    def propagate(
        self,
        distributions: BoundsLike | None = None,
        *,
        quantiles: ArrayLike = (0.025, 0.5, 0.975),
        threshold: float | Sequence[float | None] | Mapping[str, float] | Array | None = None,
        rng: Seed = None,
    ) -> Propagation:
        """Return the distribution of each response when the factors are random.

        It is that of the mean response, without the noise. Each figure has a 95% interval, which
        includes the model's uncertainty and the sampling error. A warning says if the model
        predicts poorly, or if the answer rests on a region far from every run.

        Parameters
        ----------
        distributions : like `bounds`, optional
            Those of the factors, which are independent. By default, they are the model's bounds.
            A dict may name only some factors, and may fix one at a value.
        quantiles : sequence of float, default (0.025, 0.5, 0.975)
            The levels of the quantiles.
        threshold : float, sequence or dict, optional
            Also find the probabilities above and below this value, down to 1e-9. With several
            responses, give one value for all, an entry for each with None for none, or a dict.
        rng : int, Generator, RandomState or SeedSequence, optional

        Returns
        -------
        Propagation
            It has `mean`, `std`, `quantiles`, `above` and `below`. Each has an interval
            (low, high), such as `mean_interval`. They have a first axis for the responses if y
            had columns. The result prints as a table.

        Examples
        --------
        >>> import numpy as np
        >>> X = np.random.default_rng(0).random((20, 2))
        >>> result = Surrogate((0, 1)).fit(X, X.sum(axis=1)).propagate(threshold=1.5, rng=0)
        >>> round(result.mean, 2), round(result.above, 1)
        (1.0, 0.1)
        """
        fitted = self._learnt()
        factors, levels = self._distributions(distributions), read_levels(quantiles)
        thresholds = read_shared_thresholds(threshold, fitted.response_names, fitted.count)
        generator = np.random.default_rng(draw_entropy(rng))
        quality = fit_quality(fitted, self.noise_, self.n_jobs)
        return propagate(fitted, factors, levels, thresholds, quality, generator)

    def calibrate(
        self,
        measured: ArrayLike | Mapping[str, float],
        std: ArrayLike | Mapping[str, float],
        distributions: BoundsLike | None = None,
        *,
        rng: Seed = None,
    ) -> Posterior:
        """Return the posterior distribution of the factors, given measurements of the responses.

        The likelihood includes the model's own error. A warning says if no setting fits the
        measurements, or if the model's error limits the answer.

        Parameters
        ----------
        measured : float, sequence or dict
            A value for each response. NaN leaves one out, and so does a dict that lacks its name.
        std : float, sequence or dict
            The standard error of every measurement, or of each. Errors are normal and independent.
        distributions : like `bounds`, optional
            The prior, as for `propagate`.
        rng : int, Generator, RandomState or SeedSequence, optional

        Returns
        -------
        Posterior
            It has `names`, `samples`, `median`, and the 95% `interval` as a pair (low, high).
            Arrays are in the order of `bounds`. The result prints as a table.

        Examples
        --------
        >>> import numpy as np
        >>> X = np.linspace(0, 4, 12)[:, None]
        >>> Surrogate([(0, 4)]).fit(X, X[:, 0] ** 2).calibrate(9, 0.3, rng=0).median.round(1)
        array([3.])
        """
        fitted = self._learnt()
        prior = self._distributions(distributions)
        values, stds = read_measurements(measured, std, fitted.response_names, fitted.count)
        generator = np.random.default_rng(draw_entropy(rng))
        warn_of_unvaried_factors(fitted, prior)
        residuals = (fitted.responses - self.loo_predictions_).reshape(-1, fitted.count)
        return calibrate(Likelihood(fitted.model, values, stds, residuals), prior, generator)

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "format_version": FORMAT_VERSION}
        if fitted := state.pop("_fitted", None):
            state["fitted"] = fitted.dump()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_format_2 = state.get("format_version") == 2
        state = check_version(state, "surrogate")
        if is_format_2:
            state["warp"] = False
        if stored := state.pop("fitted", None):
            state["_fitted"] = Fitted.load(stored, state["n_features_in_"])
        super().__setstate__(state)
