"""What the responses so far tell a batch, through the user's model or through one fitted here."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import draw_entropy
from lattice_sampler._learning.accuracy import Boundary
from lattice_sampler._learning.batches.guides import (
    Geometry,
    Guide,
    geometry_of,
    guides_of_geometry,
    guides_of_model,
)
from lattice_sampler._learning.batches.user_model import UserModel
from lattice_sampler._learning.models.assembly import Observations, fit_model
from lattice_sampler._learning.models.foreign import ForeignKernel, foreign_predictions
from lattice_sampler._learning.models.inputs import Encoder, Inputs
from lattice_sampler._learning.models.likelihood import LEAST_NUGGET
from lattice_sampler._learning.responses import varies
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.moves.imse import LENGTH_FACTOR


class Evidence(NamedTuple):
    """The processes that guide a batch.

    Attributes
    ----------
    encode : callable
        From a column of values for each factor to the model's inputs.
    inputs : ndarray
        Those of the runs, with the pending ones last.
    guides : list of Guide
    boundary : Boundary or None
        None if the aim is accuracy everywhere.
    is_informed : bool
        False if no response could be modelled, so that the one guide is a guess.
    """

    encode: Callable[[list[Array]], Array]
    inputs: Array
    guides: list[Guide]
    boundary: Boundary | None = None
    is_informed: bool = True


def least_to_fit(d: int) -> int:
    """Return how many distinct runs must succeed before d length scales can be fitted."""
    return d + 3


def _wanted(y: Array, thresholds: Array | None) -> Array:
    return varies(y) & (thresholds is None or ~np.isnan(thresholds))


def _from_own_fit(
    inputs: Inputs, y: Array, thresholds: Array | None, probes: Array
) -> tuple[list[Guide], Boundary | None]:
    """Fit a model to the responses that have something to tell."""
    rows = np.unique(inputs.values, axis=0, return_inverse=True)[1].ravel()
    counts = np.array([len(np.unique(rows[made])) for made in ~np.isnan(y.T)])
    wanted = _wanted(y, thresholds) & (counts >= least_to_fit(inputs.owners.max() + 1))
    if not wanted.any():
        return [], None
    y = y[:, wanted]
    # This is the fit of a default `Surrogate`, so that passing one changes nothing.
    model = fit_model(Observations.of(inputs, y), draw_entropy(0))[0]
    boundary = None if thresholds is None else Boundary.of_model(model, thresholds[wanted])
    return guides_of_model(model, y, probes), boundary


def _from_user(
    user: UserModel, y: Array, thresholds: Array | None, probes: Array
) -> tuple[list[Guide], Boundary | None]:
    """Consult the user's model about the responses that have something to tell."""
    y, thresholds = user.transformed(y, thresholds)
    process = user.process
    count = y.shape[1]
    wanted = _wanted(y, thresholds)
    is_foreign = isinstance(process, GaussianProcessRegressor)
    # For accuracy, one kernel can serve any number of responses.
    shares_kernel = (is_foreign or user.response_count == 1) and thresholds is None
    if user.response_count != count and not shares_kernel:
        raise ValueError(f"model was fitted to {user.response_count} responses, but y has {count}.")
    if not wanted.any():
        return [], None
    if isinstance(process, GaussianProcessRegressor):
        guides = guides_of_geometry(Geometry(ForeignKernel(process)), user.trained, y[:, wanted])
        predict = partial(foreign_predictions, process, wanted)
        cost = len(process.X_train_) + count
        return guides, None if thresholds is None else Boundary(predict, thresholds[wanted], cost)
    model = process._learnt().model
    if user.response_count != count:
        geometry = geometry_of(model.ensembles[0])._replace(strength=0)
        return guides_of_geometry(geometry, user.trained, y[:, wanted]), None
    boundary = (
        None if thresholds is None else Boundary.of_model(model.only(wanted), thresholds[wanted])
    )
    guides = [g._replace(shares=g.shares[wanted]) for g in guides_of_model(model, y, probes)]
    return [guide for guide in guides if guide.shares.any()], boundary


def gather_evidence(
    encoder: Encoder,
    values: list[Array],
    y: Array,
    user: UserModel | None,
    thresholds: Array | None,
    probes: list[Array],
) -> Evidence:
    """Return the evidence of some runs, of which the first have the responses y.

    `probes` are the values of uniform points.
    """
    inputs = encoder.of_values(values)
    ended = inputs.take(np.arange(len(y)))

    def encode(new: list[Array]) -> Array:
        return encoder.of_values(new).values

    if user is None:
        found = Evidence(
            encode, inputs.values, *_from_own_fit(ended, y, thresholds, encode(probes))
        )
    else:
        known = _from_user(user, y, thresholds, user.encode(probes))
        found = Evidence(user.encode, user.encode(values) if len(y) else inputs.values, *known)
    if found.guides:
        return found
    # With no response to go by, length scales are those that "imse" expects.
    lengths = np.full(len(inputs.owners), LENGTH_FACTOR * usual_length(encoder.cube.d))
    guess = Guide(
        Geometry(Matern(lengths, LEAST_NUGGET)), np.full(len(y), np.nan), np.ones(1), ended.values
    )
    return Evidence(encode, inputs.values, [guess], is_informed=False)
