"""Read the `model` that a user gives `next_batch`: unwrap it, and check that it fits the runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.columns import Columns, all_columns, by_name
from lattice_sampler._space.tables.read import filled_cells, match_columns
from lattice_sampler._space.tables.write import to_array, to_pandas

LABEL = "bounds, for model,"
# The model seems to work in other units if this share of the runs lies outside its training
# range by more than half that range, or if several runs span less than this share of it.
FAR_SHARE = 0.25
NARROW_SHARE = 0.05
SEVERAL_RUNS = 5


class UserModel(NamedTuple):
    """A fitted process, and what its wrappers do to the runs and responses before it sees them.

    Attributes
    ----------
    process : Surrogate or GaussianProcessRegressor
    encode : callable
        From a column of values for each factor to the inputs of the process's kernel.
    trained : ndarray
        Those inputs, for the runs that it was fitted to.
    target_transformers : list
    """

    process: Surrogate | GaussianProcessRegressor
    encode: Callable[[list[Array]], Array]
    trained: Array
    target_transformers: list[Any]

    @property
    def response_count(self) -> int:
        """How many responses the process was fitted to."""
        if isinstance(self.process, Surrogate):
            return len(self.process._learnt().model.scales)
        return len(np.atleast_2d(np.transpose(self.process.y_train_)))

    def transformed(self, y: Array, thresholds: Array | None) -> tuple[Array, Array | None]:
        """Return the responses and thresholds as the process sees them. NaN stays NaN."""
        rows = y if thresholds is None else np.vstack([y, thresholds])
        for transformer in self.target_transformers:
            rows = _transformed(rows, transformer)
        if thresholds is None:
            return rows, None
        if rows.shape[1] != len(thresholds):
            raise ValueError("threshold needs a model that predicts each response by itself.")
        return rows[:-1], rows[-1]

    def untransformed(self, seen: Array) -> Array:
        """Undo `transformed`, for responses along the last axis."""
        rows = seen.reshape(-1, seen.shape[-1])
        for transformer in reversed(self.target_transformers):
            with np.errstate(all="ignore"):
                rows = np.reshape(transformer.inverse_transform(rows), (len(rows), -1))
        return rows.reshape(*seen.shape[:-1], -1)


def _transformed(y: Array, transformer: Any) -> Array:
    missing = np.isnan(y)
    if (width := getattr(transformer, "n_features_in_", y.shape[1])) != y.shape[1]:
        raise ValueError(f"model was fitted to {width} responses, but y has {y.shape[1]}.")
    if missing.all():
        return y
    filled = np.where(missing, np.ma.median(np.ma.array(y, mask=missing), axis=0).filled(1), y)
    with np.errstate(all="ignore"):
        y = np.array(transformer.transform(filled), dtype=float).reshape(len(y), -1)
    if not np.isfinite(y).all():
        raise ValueError("model transforms y or threshold to a value that is not finite.")
    y[missing if y.shape == missing.shape else missing.any(axis=1)] = np.nan
    return y


def _unwrapped(model: Any) -> tuple[list[Any], list[Any], Any]:
    """Return the transformers of the runs and of the responses, and the estimator after them."""
    if isinstance(model, Pipeline):
        steps, targets, last = _unwrapped(model[-1])
        own = [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        return own + steps, targets, last
    if isinstance(model, TransformedTargetRegressor):
        if not hasattr(model, "regressor_"):
            raise NotFittedError("model is not fitted: call its fit, or leave model out.")
        steps, targets, last = _unwrapped(model.regressor_)
        return steps, [model.transformer_, *targets], last
    return [], [], model


def _table_for(
    steps: list[Any], last: Any, space: Space, names: list[Any] | None, values: list[Array]
) -> Any:
    """Return runs as the last step of a model gets them."""
    table = to_array(space, values)
    if wanted := list(getattr([*steps, last][0], "feature_names_in_", [])):
        table = to_pandas(space, values, names or wanted)
        found = by_name(Columns(values, list(table)), wanted, LABEL, True).names
        table = table[found].set_axis(wanted, axis=1)
    for transformer in steps:
        table = transformer.transform(table)
    return table


def _warn_of_other_units(inputs: Array, trained: Array) -> None:
    low = trained.min(axis=0)
    width = np.ptp(trained, axis=0)
    places, known = ((rows - low)[:, width > 0] / width[width > 0] for rows in (inputs, trained))
    if not width.any() or np.median(nearest(known, places)[0]) < 1e-6:
        return  # It was fitted to some of these very runs.
    far = (np.abs(places - 0.5) > 1).mean(axis=0) > FAR_SHARE
    spans = np.ptp(places, axis=0)
    if far.any() or (len(inputs) >= SEVERAL_RUNS and ((spans > 0) & (spans < NARROW_SHARE)).any()):
        warn(
            "model was fitted to inputs far from X. If it works in other units, such as "
            "the unit cube, pass a Pipeline that starts with the scaler."
        )


def read_model(model: Any, space: Space, names: list[Any] | None, runs: list[Array]) -> UserModel:
    """Return the model, given the names of the columns and the values of the runs."""
    steps, targets, last = _unwrapped(model)
    if not isinstance(last, Surrogate | GaussianProcessRegressor):
        raise ValueError(
            "model must be a fitted Surrogate or GaussianProcessRegressor, alone or in a "
            f"Pipeline or a TransformedTargetRegressor; got {model!r}."
        )
    if not hasattr(last, "n_features_in_"):
        raise NotFittedError("model is not fitted: call its fit, or leave model out.")

    if isinstance(last, Surrogate):
        fitted = last._learnt()
        trained = fitted.model.ensembles[0].training_inputs()
        own = fitted.encoder.space
        if own.names is None and hasattr(last, "feature_names_in_"):
            own = Space(own.factors, list(last.feature_names_in_))

        def encode(values: list[Array]) -> Array:
            columns = Columns(values, names)
            if steps:
                columns = all_columns(_table_for(steps, last, space, names, values), "X")
            cells = filled_cells(match_columns(columns, own, LABEL), own, "X")[0]
            return fitted.encoder.of_cells(cells).values

    else:
        trained = np.asarray(last.X_train_, dtype=float)

        def encode(values: list[Array]) -> Array:
            inputs = np.asarray(_table_for(steps, last, space, names, values), dtype=float)
            if inputs.shape[1] != trained.shape[1]:
                raise ValueError(
                    f"model was fitted to {trained.shape[1]} inputs, "
                    f"but bounds gives it {inputs.shape[1]}."
                )
            return inputs

    if len(runs[0]) > 1:
        _warn_of_other_units(encode(runs), trained)
    return UserModel(last, encode, trained, targets)
