"""The processes that place a batch: one for each response, or for each principal component."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.components import Component, components
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.likelihood import nugget, response_strength, warped_inputs
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.training import unit_range
from lattice_sampler._points.energies.matern import Matern
from lattice_sampler._points.energies.variance import Kernel

# A factor that seems inert may have a weak effect, which matters once the rest is learnt.
LONGEST_SCALE = 60.0
# Under more noise than this share of the signal, the best runs would be near replicates.
GUIDE_NUGGET_CAP = 0.02


class Geometry(NamedTuple):
    """A kernel, the map from a model's inputs to its coordinates, and the response's warp."""

    kernel: Kernel
    coordinates: Callable[[Array], Array] = np.asarray
    strength: float = 0.0


class Guide(NamedTuple):
    """A process whose variance the batch lowers.

    Attributes
    ----------
    geometry : Geometry
    y : ndarray of shape (runs,)
        What it models, scaled to [0, 1], with NaN where a run has no response.
    shares : ndarray of shape (responses,)
        The share of each response's error that is due to it.
    trained : ndarray
        The inputs of the runs that its model was fitted to.
    ensemble : Ensemble or None
        That model, if it is one of ours and was fitted to this very response.
    """

    geometry: Geometry
    y: Array
    shares: Array
    trained: Array
    ensemble: Ensemble | None = None


def _coordinates(ensemble: Ensemble, inputs: Array) -> Array:
    return warped_inputs(ensemble.scaled(inputs), ensemble.guide)[0]


def geometry_of(ensemble: Ensemble) -> Geometry:
    """Return the geometry of an ensemble's warped Matérn process, with its extremes capped."""
    parameters = ensemble.guide
    member = ensemble.members[0]
    lengths = np.exp(parameters["log_lengths"])[member.owners]
    noise = nugget(parameters)
    if "log_variance" in parameters:
        known = len(member.noise) * ensemble.least_deviation**2  # That of a typical row.
        noise += known / math.exp(parameters["log_variance"])
    kernel = Matern(np.minimum(lengths, LONGEST_SCALE), min(noise, GUIDE_NUGGET_CAP))
    return Geometry(kernel, partial(_coordinates, ensemble), response_strength(parameters))


def _scores_and_shares(
    parts: list[Component], variances: list[float], unit: Array
) -> Iterator[tuple[int, Array, Array]]:
    """Yield the position, the `y` and the `shares` of each component that has a guide.

    `variances` are those of the components' errors. Groups of minor components have no guide.
    """
    errors = np.zeros((len(parts), unit.shape[1]))
    for row, (columns, loadings), variance in zip(errors, parts, variances, strict=True):
        row[columns] = (variance + 1e-100) * loadings[0] ** 2 * (len(loadings) == 1)
    for k, shares in enumerate(errors / (errors.sum(axis=0) + 1e-300)):
        scores = unit[:, parts[k].columns] @ parts[k].loadings[0]
        if shares.any() and not np.isnan(scores).all():
            yield k, unit_range(scores)[0], shares


def guides_of_model(model: Model, y: Array, probes: Array) -> list[Guide]:
    """Return the guides of a model of the responses y, given the inputs of uniform points."""
    ensembles = model.ensembles
    unit = (y - model.offsets) / model.scales
    # A response that is modelled alone owes all its error to one guide, however large that is.
    variances = [
        ensemble.variances(probes).mean() if len(part.columns) > 1 else 1.0
        for part, ensemble in zip(model.components, ensembles, strict=True)
    ]
    return [
        Guide(
            geometry_of(ensembles[k]), scores, shares, ensembles[k].training_inputs(), ensembles[k]
        )
        for k, scores, shares in _scores_and_shares(model.components, variances, unit)
    ]


def guides_of_geometry(geometry: Geometry, trained: Array, y: Array) -> list[Guide]:
    """Return guides that all have one geometry, for the responses or their leading components."""
    unit = unit_range(y)[0]
    parts = components(unit, np.ones(y.shape[1], dtype=bool))[0]
    variances = [np.nanvar(unit[:, columns] @ loadings[0]) for columns, loadings in parts]
    return [
        Guide(geometry, scores, shares, trained)
        for _, scores, shares in _scores_and_shares(parts, variances, unit)
    ]
