"""What a batch believes of each response: a kernel, and the inputs that it works on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.foreign import ForeignKernel
from lattice_sampler._learning.models.inputs import model_inputs
from lattice_sampler._learning.models.likelihood import estimate_kernel
from lattice_sampler._learning.models.process import standardised
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._points.energies.matern import Matern
from lattice_sampler._points.energies.variance import Kernel
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.columns import Columns, by_name, split_columns
from lattice_sampler._space.tables.read import filled_cells, match_columns
from lattice_sampler._space.tables.write import to_array, to_pandas

# From a column of values for each factor to a kernel's inputs.
Encode = Callable[[list[Array]], Array]

# A factor that seems inert may have a weak effect, which matters once the rest is learnt.
LONGEST = 60.0
# Under more noise than this share of the signal, the best runs are near replicates.
NOISIEST = 0.02


class Beliefs(NamedTuple):
    """An encoding, and a kernel for each response. Ours are yet to be fitted, so are None."""

    encode: Encode
    kernels: list[Kernel] | None


def _wary(kernel: Matern) -> Matern:
    return Matern(np.minimum(kernel.lengths, LONGEST), min(kernel.nugget, NOISIEST))


def _our_inputs(cube: Cube, columns: Columns) -> Array:
    columns = match_columns(columns, cube.space, "bounds, for model,")
    return model_inputs(cube, cube.locate(filled_cells(columns, cube.space, "X")[0]))


def _steps(model: Any) -> list[Any]:
    """Return the estimators of a pipeline, nested or not, or else the model alone."""
    if not isinstance(model, Pipeline):
        return [model]
    steps = [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
    return steps + _steps(model[-1])


def _table_for(model: Any, space: Space, names: list[Any] | None, values: list[Array]) -> Any:
    """Return runs as the last step of a model gets them."""
    table = to_array(space, values)
    if wanted := list(getattr(model, "feature_names_in_", [])):
        table = to_pandas(space, values, names or wanted)
        found = by_name(Columns(values, list(table)), wanted, "bounds, for model,", True).names
        table = table[found].set_axis(wanted, axis=1)
    for transformer in _steps(model)[:-1]:
        table = transformer.transform(table)
    return table


def _of_surrogate(model: Any, space: Space, names: list[Any] | None) -> Beliefs:
    last = _steps(model)[-1]
    own = last._cube()
    if own.space.names is None and hasattr(last, "feature_names_in_"):
        own = Cube(Space(own.space.factors, list(last.feature_names_in_)))

    def encode(values: list[Array]) -> Array:
        if model is last:
            return _our_inputs(own, Columns(values, names))
        return _our_inputs(own, split_columns(_table_for(model, space, names, values), "X"))

    return Beliefs(encode, [_wary(process.kernel) for process in last._fitted.processes])


def _of_process(model: Any, space: Space, names: list[Any] | None, runs: list[Array]) -> Beliefs:
    last = _steps(model)[-1]
    train = np.asarray(last.X_train_, dtype=float)

    def encode(values: list[Array]) -> Array:
        inputs = np.asarray(_table_for(model, space, names, values), dtype=float)
        if inputs.shape[1] != train.shape[1]:
            raise ValueError(
                f"model was fitted to {train.shape[1]} inputs, "
                f"but bounds gives it {inputs.shape[1]}."
            )
        return inputs

    if len(runs[0]) > 1:
        offsets, reach = (
            np.abs(encode(runs).mean(axis=0) - train.mean(axis=0)),
            np.ptp(train, axis=0),
        )
        if ((offsets > 3 * reach) & (reach > 0)).any():
            warn(
                "model was fitted to inputs far from X. If it works in other units, such as "
                "the unit cube, pass a Pipeline that starts with the scaler."
            )
    return Beliefs(encode, [ForeignKernel(last)])


def read_model(model: Any, cube: Cube, names: list[Any] | None, runs: list[Array]) -> Beliefs:
    """Return the beliefs of `model`, given the columns' names and the runs' values."""
    if model is None:
        return Beliefs(lambda values: _our_inputs(cube, Columns(values, None)), None)
    last = _steps(model)[-1]
    if not isinstance(last, Surrogate | GaussianProcessRegressor):
        raise ValueError(
            "model must be a fitted Surrogate or GaussianProcessRegressor, alone or "
            f"ending a Pipeline; got {model!r}."
        )
    if not hasattr(last, "n_features_in_"):
        raise NotFittedError("model is not fitted: call its fit, or leave model out.")
    if isinstance(last, Surrogate):
        return _of_surrogate(model, cube.space, names)
    return _of_process(model, cube.space, names, runs)


def kernels_for(
    beliefs: Beliefs, cube: Cube, inputs: Array, responses: Array, rng: np.random.Generator
) -> dict[int, Kernel]:
    """Return the kernel of each response that has something to tell, by its column."""
    given, count = beliefs.kernels, responses.shape[1]
    if given is not None and len(given) not in (1, count):
        raise ValueError(f"model was fitted to {len(given)} responses, but y has {count}.")
    kernels: dict[int, Kernel] = {}
    for k, response in enumerate(responses.T):
        made = ~np.isnan(response)
        unit, _, spread = standardised(response[made])
        if given is not None and spread > 0:
            kernels[k] = given[k % len(given)]
        # A length scale for each factor takes more distinct runs than factors.
        elif spread > 0 and len(np.unique(inputs[made], axis=0)) > cube.d + 2:
            kernels[k] = _wary(estimate_kernel(inputs[made], cube.owners, unit, None, rng)[0])
    return kernels
