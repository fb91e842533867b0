"""Read the X of a scikit-learn estimator, and keep its record of the columns."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import folded
from lattice_sampler._space.tables.columns import Columns, as_array, has_names, split_columns
from lattice_sampler._space.tables.read import factor_columns, match_columns


def estimator_columns(
    estimator: BaseEstimator, X: Any, min_rows: int = 0, space: Space | None = None
) -> Columns:
    """Return the columns of X, for the fitted `space` or else for the estimator's `bounds`.

    An array of the wrong shape is refused in scikit-learn's own words.
    """
    if not has_names(X):
        X = X if issparse(X) else as_array(X)
        # scikit-learn's check takes as long as a prediction, so only a suspect array gets it.
        if issparse(X) or X.ndim != 2 or X.size == 0 or X.dtype.kind not in "fiO":
            options = {"ensure_all_finite": False, "ensure_min_samples": min_rows}
            X = check_array(X, dtype=None, estimator=estimator, **options)
    if space is None:
        columns = factor_columns(X, "X", estimator.bounds)
    else:
        columns = split_columns(X, "X", space.expected_columns)
    if not columns.arrays or len(columns.arrays[0]) < min_rows:
        raise ValueError("X must have at least one column, and a row to fit.")
    return columns


def record_columns(estimator: BaseEstimator, columns: Columns) -> None:
    """Set `n_features_in_`, and `feature_names_in_` if the columns have names."""
    estimator.n_features_in_ = len(columns.arrays)
    vars(estimator).pop("feature_names_in_", None)
    if columns.names and all(isinstance(name, str) for name in columns.names):
        estimator.feature_names_in_ = np.array(columns.names, dtype=object)


def columns_as_fitted(estimator: BaseEstimator, X: Any, space: Space, extra: bool) -> Columns:
    """Return a column for each factor, if X is laid out as it was in `fit`."""
    columns = estimator_columns(estimator, X, space=space)
    fitted = list(getattr(estimator, "feature_names_in_", []))
    if space.names is not None:
        reordered = fitted and list(map(folded, fitted)) != list(map(folded, space.names))
        if columns.names is None and reordered:
            raise ValueError(
                f"X has no column names, and its order could be that of bounds, "
                f"{space.names}, or that seen in fit, {fitted}. Pass a DataFrame."
            )
    elif columns.names is None:
        if fitted or len(columns.arrays) != estimator.n_features_in_:
            row = np.empty((1, len(columns.arrays)))
            validate_data(estimator, row, reset=False, skip_check_array=True)
    elif list(map(folded, fitted)) != list(map(folded, columns.names)):
        if hasattr(X, "columns"):
            validate_data(estimator, X, reset=False, skip_check_array=True)
        elif fitted:
            space = Space(space.factors, fitted)
    return match_columns(columns, space, "X", extra)
