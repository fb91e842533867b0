"""What a batch believes of each response: a kernel, and the inputs that it works on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.pipeline import Pipeline

from lattice_sampler._energies.matern import Matern
from lattice_sampler._energies.variance import Kernel
from lattice_sampler._factors.space import Space
from lattice_sampler._models.foreign import ForeignKernel
from lattice_sampler._models.inputs import model_inputs
from lattice_sampler._models.likelihood import estimate_kernel
from lattice_sampler._models.process import standardised
from lattice_sampler._progress import warn
from lattice_sampler._regions.cube import Cube
from lattice_sampler._surrogate import Surrogate
from lattice_sampler._tables.columns import Columns, by_name
from lattice_sampler._tables.read import filled_cells, match_columns
from lattice_sampler._tables.write import to_array, to_pandas
from lattice_sampler._typing import Array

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


def _our_encoding(cube: Cube, names: list[Any] | None) -> Encode:
    def encode(values: list[Array]) -> Array:
        columns = match_columns(Columns(values, names), cube.space, "bounds, for model,")
        return model_inputs(cube, cube.locate(filled_cells(columns, cube.space, "X")[0]))

    return encode


def _their_encoding(model: Any, space: Space, names: list[Any] | None) -> Encode:
    wanted = list(getattr(model, "feature_names_in_", []))
    transformers = []
    while isinstance(model, Pipeline):
        transformers += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        model = model[-1]

    def encode(values: list[Array]) -> Array:
        table = to_array(space, values)
        if wanted:
            table = to_pandas(space, values, names or wanted)
            found = by_name(Columns(values, list(table)), wanted, "bounds, for model,", True).names
            table = table[found].set_axis(wanted, axis=1)
        for transformer in transformers:
            table = transformer.transform(table)
        inputs = np.asarray(table, dtype=float)
        if inputs.shape[1] != model.X_train_.shape[1]:
            raise ValueError(
                f"model was fitted to {model.X_train_.shape[1]} inputs, "
                f"but bounds gives it {inputs.shape[1]}."
            )
        return inputs

    return encode


def read_model(model: Any, cube: Cube, names: list[Any] | None, values: list[Array]) -> Beliefs:
    """Return the beliefs of `model`, given the columns' names and the runs' values."""
    if model is None:
        return Beliefs(_our_encoding(cube, None), None)
    last = model
    while isinstance(last, Pipeline):
        last = last[-1]
    if not isinstance(model, Surrogate) and not isinstance(last, GaussianProcessRegressor):
        raise ValueError(
            "model must be a fitted Surrogate, or a fitted GaussianProcessRegressor, alone or "
            f"ending a Pipeline; got {model!r}."
        )
    if not hasattr(last, "n_features_in_"):
        raise NotFittedError("model is not fitted: call its fit, or leave model out.")
    if isinstance(model, Surrogate):
        own = model._cube()
        if own.space.names is None and names and hasattr(model, "feature_names_in_"):
            own = Cube(Space(own.space.factors, list(model.feature_names_in_)))
        return Beliefs(
            _our_encoding(own, names), [_wary(p.kernel) for p in model._fitted.processes]
        )
    encode = _their_encoding(model, cube.space, names)
    if len(values[0]) > 1:
        inputs, train = encode(values), np.asarray(last.X_train_, dtype=float)
        reach = 3 * np.ptp(train, axis=0)
        if ((np.abs(inputs.mean(axis=0) - train.mean(axis=0)) > reach) & (reach > 0)).any():
            warn(
                "model was fitted to inputs far from X. If it works in other units, such as "
                "the unit cube, pass a Pipeline that starts with the scaler."
            )
    return Beliefs(encode, [ForeignKernel(last)])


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
