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
from lattice_sampler._designs.study import Study
from lattice_sampler._learning.models.foreign import ForeignModel
from lattice_sampler._learning.models.model import Model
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
    """A fitted model, and what its wrappers do to the runs and responses before it sees them.

    Attributes
    ----------
    model : Model or ForeignModel
    response_count : int
        How many responses it was fitted to.
    encode : callable
        From a column of values for each factor to the model's inputs.
    target_transformers : list
    """

    model: Model | ForeignModel
    response_count: int
    encode: Callable[[list[Array]], Array]
    target_transformers: list[Any]

    @property
    def has_one_kernel(self) -> bool:
        """Whether all its responses share a kernel."""
        return isinstance(self.model, ForeignModel) or self.response_count == 1

    def check_count(self, y: Array) -> None:
        """Refuse transformed responses that are not as many as the model's."""
        _check_count(self.response_count, y)

    def transformed(self, y: Array, thresholds: Array | None) -> tuple[Array, Array | None]:
        """Return the responses and thresholds as the model sees them. NaN stays NaN."""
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


def _check_count(count: int, y: Array) -> None:
    if count != y.shape[1]:
        raise ValueError(f"model was fitted to {count} responses, but y has {y.shape[1]}.")


def _transformed(y: Array, transformer: Any) -> Array:
    missing = np.isnan(y)
    if hasattr(transformer, "n_features_in_"):
        _check_count(transformer.n_features_in_, y)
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


def read_model(model: Any, study: Study) -> UserModel:
    """Return the model, or raise an error if it does not suit the study's factors."""
    space, names = study.cube.space, study.named_space.names
    steps, targets, last = _unwrapped(model)
    if not isinstance(last, Surrogate | GaussianProcessRegressor):
        raise ValueError(
            "model must be a fitted Surrogate or GaussianProcessRegressor, alone or in a "
            f"Pipeline or a TransformedTargetRegressor; got {model!r}."
        )
    if not hasattr(last, "n_features_in_"):
        raise NotFittedError("model is not fitted: call its fit, or leave model out.")

    inner: Model | ForeignModel
    if isinstance(last, Surrogate):
        fitted = last._learnt()
        inner, count = fitted.model, len(fitted.model.scales)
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
        count = len(np.atleast_2d(np.transpose(last.y_train_)))
        inner = ForeignModel(last, np.ones(count, dtype=bool))
        trained = inner.trained

        def encode(values: list[Array]) -> Array:
            inputs = np.asarray(_table_for(steps, last, space, names, values), dtype=float)
            if inputs.shape[1] != trained.shape[1]:
                raise ValueError(
                    f"model was fitted to {trained.shape[1]} inputs, "
                    f"but bounds gives it {inputs.shape[1]}."
                )
            return inputs

    if len(study.runs) > 1:
        _warn_of_other_units(encode(study.values), trained)
    return UserModel(inner, count, encode, targets)
