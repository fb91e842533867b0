"""scikit-learn transformers between the unit cube and the user's units."""

from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from lattice_sampler._common.stored import FORMAT_VERSION, check_version
from lattice_sampler._common.typing import Array, BoundsLike, Table
from lattice_sampler._common.validation import check_option
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.columns import has_names
from lattice_sampler._space.tables.estimators import (
    columns_as_fitted,
    estimator_columns,
    record_columns,
)
from lattice_sampler._space.tables.read import Cells, filled_cells, match_columns
from lattice_sampler._space.tables.scale import from_unit, to_unit
from lattice_sampler._space.tables.write import to_array, to_pandas, to_polars, with_gaps

OutOfBounds: TypeAlias = Literal["raise", "clip", "extrapolate"]
Convert: TypeAlias = Callable[[Factor, Cells, str], Array]


class _Scaler(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """The base of both scalers. Fitting learns only the number and names of the columns."""

    bounds: BoundsLike
    out_of_bounds: OutOfBounds
    _takes_unit_cube: bool

    def _space(self, width: int | None) -> Space:
        check_option(self.out_of_bounds, "out_of_bounds", ("raise", "clip", "extrapolate"))
        return parse_bounds(self.bounds, width)

    def fit(self, X: Table, y: object = None) -> Self:
        """Check the bounds against the columns of X, and return the scaler."""
        columns = estimator_columns(self, X, min_rows=1)
        space = self._space(len(columns.arrays))
        cells = filled_cells(match_columns(columns, space, "X", extra=False), space, "X")[0]
        if self._takes_unit_cube or space.numeric:
            for column in cells:
                column.finite()
        record_columns(self, columns)
        return self

    def _map(self, X: Any, forward: bool, convert: Convert) -> tuple[Space, list[Array]]:
        """Return the factors and the converted columns. A wholly empty row stays empty."""
        check_is_fitted(self)
        space = self._space(self.n_features_in_)
        if forward or (has_names(X) and hasattr(self, "feature_names_in_")):
            columns = columns_as_fitted(self, X, space, extra=False)
        else:
            columns = match_columns(
                estimator_columns(self, X, space=space), space, "X", extra=False
            )
        cells, kept = filled_cells(columns, space, "X")
        pairs = zip(space.factors, cells, strict=True)
        return space, [with_gaps(convert(f, c, self.out_of_bounds), kept) for f, c in pairs]

    def _to_unit(self, X: Any, forward: bool) -> Array:
        return np.column_stack(self._map(X, forward, to_unit)[1])

    def _from_unit(self, X: Any, forward: bool) -> Any:
        space, columns = self._map(X, forward, from_unit)
        # Build the frame here: scikit-learn's wrapper would lose the dtype of each column.
        chosen = getattr(self, "_sklearn_output_config", {})
        output = chosen.get("transform", get_config()["transform_output"]) if forward else None
        if output == "pandas":
            frame = to_pandas(space, columns)
            return frame.set_axis(X.index) if hasattr(X, "iloc") else frame
        return to_polars(space, columns) if output == "polars" else to_array(space, columns)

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
        pair, a frozen SciPy distribution, a `range`, an array of three or more
        numbers, a `Categorical` or a list of strings.
        A dict names its factors, and a DataFrame's columns are matched by name.
    out_of_bounds : {"raise", "clip", "extrapolate"}, default "raise"
        What to do with a point outside the cube, or in `inverse_transform`, the bounds.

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

    def __init__(
        self, bounds: BoundsLike = (0, 1), *, out_of_bounds: OutOfBounds = "raise"
    ) -> None:
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds

    def transform(self, X: Table) -> Array:
        """Return X in the user's units: floats, or objects if a factor is not numeric."""
        return self._from_unit(X, forward=True)

    def inverse_transform(self, X: Table) -> Array:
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
        What to do with a point outside the bounds, or in `inverse_transform`, the cube.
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

    def __init__(
        self, bounds: BoundsLike = (0, 1), *, out_of_bounds: OutOfBounds = "extrapolate"
    ) -> None:
        self.bounds = bounds
        self.out_of_bounds = out_of_bounds

    def transform(self, X: Table) -> Array:
        """Return X in the unit cube."""
        return self._to_unit(X, forward=True)

    def inverse_transform(self, X: Table) -> Array:
        """Return X in the user's units: floats, or objects if a factor is not numeric."""
        return self._from_unit(X, forward=False)
