"""scikit-learn transformers between the unit cube and the user's units."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from lattice_sampler._factors.bounds import parse_bounds
from lattice_sampler._factors.space import Space
from lattice_sampler._stored import FORMAT_VERSION, check_version
from lattice_sampler._typing import Array
from lattice_sampler._validation import check_option

OutOfBounds: TypeAlias = Literal["raise", "clip", "extrapolate"]


class _Scaler(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Both directions. Fitting learns only the number and names of the columns."""

    bounds: Any
    out_of_bounds: OutOfBounds
    _takes_unit_cube: bool

    def _space(self, width: int | None) -> Space:
        check_option(self.out_of_bounds, "out_of_bounds", ("raise", "clip", "extrapolate"))
        return parse_bounds(self.bounds, width)

    def _table(self, X: Any, space: Space, unit: bool, min_rows: int = 0) -> Array:
        floats = unit or space.numeric
        X = space.align(X, "X")
        if not floats:
            X = np.asarray(X, dtype=object)
        return check_array(
            X,
            dtype=np.float64 if floats else None,
            ensure_all_finite=floats,
            ensure_min_samples=min_rows,
            estimator=self,
        )

    def _read(self, X: Any, unit: bool, forward: bool) -> tuple[Space, Array]:
        check_is_fitted(self)
        space = self._space(self.n_features_in_)
        fitted_names = list(getattr(self, "feature_names_in_", []))
        if space.names is None and hasattr(X, "columns") and (forward or fitted_names):
            validate_data(self, X, reset=False, skip_check_array=True)
        table = self._table(X, space, unit)
        if forward and not hasattr(X, "columns"):
            if space.names is None:
                validate_data(self, table, reset=False, skip_check_array=True)
            elif fitted_names and fitted_names != space.names:
                raise ValueError(
                    f"X has no column names, and its order could be that of bounds, "
                    f"{space.names}, or that seen in fit, {fitted_names}. Pass a DataFrame."
                )
        space.check_width(table, "X")
        return space, table

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Check the bounds against the columns of X, and return the scaler."""
        table = self._table(X, self._space(None), self._takes_unit_cube, min_rows=1)
        self._space(table.shape[1]).check_width(table, "X")
        validate_data(self, X, skip_check_array=True)
        return self

    def _to_unit(self, X: Any, forward: bool) -> Array:
        space, table = self._read(X, unit=False, forward=forward)
        return space.to_unit(table, self.out_of_bounds, "X")

    def _from_unit(self, X: Any, forward: bool) -> Any:
        space, table = self._read(X, unit=True, forward=forward)
        columns = space.from_unit(table, self.out_of_bounds)
        # scikit-learn would wrap an array, and lose each column's own dtype.
        chosen = getattr(self, "_sklearn_output_config", {})
        if forward and chosen.get("transform", get_config()["transform_output"]) == "pandas":
            return space.to_frame(columns, X.index if hasattr(X, "iloc") else None)
        return space.to_array(columns)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names in `bounds`, or else the names of the input columns."""
        names = super().get_feature_names_out(input_features)
        own = self._space(self.n_features_in_).names
        return names if own is None else np.array(own, dtype=object)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(check_version(state, "scaler"))


class DesignScaler(_Scaler):
    """Map a design from the unit cube to the user's units.

    Parameters
    ----------
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict, default (0, 1)
        One factor for all columns, or one for each. A factor is a ``(low, high)``
        pair, a frozen SciPy distribution, a `Categorical` or a list of strings.
        A dict names its factors, and a DataFrame's columns are matched by name.
    out_of_bounds : {"raise", "clip", "extrapolate"}, default "raise"
        What to do with a point outside the cube, or on the way back, the bounds.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had named columns in `fit`.

    Examples
    --------
    >>> DesignScaler([(10, 20), (0, 4)]).fit_transform([[0.5, 0.25]])
    array([[15.,  1.]])
    """

    _takes_unit_cube = True

    def __init__(self, bounds: Any = (0, 1), *, out_of_bounds: OutOfBounds = "raise") -> None:
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds

    def transform(self, X: ArrayLike) -> Array:
        """Return X in the user's units: floats, or objects if a factor is not numeric."""
        return self._from_unit(X, forward=True)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return X in the unit cube."""
        return self._to_unit(X, forward=False)


class UnitCubeScaler(_Scaler):
    """Map runs from the user's units to the unit cube: the inverse of `DesignScaler`.

    A discrete value goes to the middle of its cell, and a fixed factor to 0.5.

    Parameters
    ----------
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict, default (0, 1)
        As for `DesignScaler`.
    out_of_bounds : {"extrapolate", "clip", "raise"}, default "extrapolate"
        What to do with a point outside the bounds, or on the way back, the cube.
        A value that is not a level of its categorical factor always raises.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had named columns in `fit`.

    Examples
    --------
    >>> UnitCubeScaler([(10, 20), ["off", "on"]]).fit_transform([[15, "on"]])
    array([[0.5 , 0.75]])
    """

    _takes_unit_cube = False

    def __init__(self, bounds: Any = (0, 1), *, out_of_bounds: OutOfBounds = "extrapolate") -> None:
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds

    def transform(self, X: ArrayLike) -> Array:
        """Return X in the unit cube."""
        return self._to_unit(X, forward=True)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return X in the user's units: floats, or objects if a factor is not numeric."""
        return self._from_unit(X, forward=False)
