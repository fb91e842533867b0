"""The latent Gaussian processes whose variance a batch reduces.

There is one for each response, or for each leading principal component of many responses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.accuracy import Boundary
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.acquisition.predictor import predictor_of
from lattice_sampler._learning.models.components import Component, components
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.foreign import ForeignKernel, ForeignModel, Regressor
from lattice_sampler._learning.models.likelihood import (
    LEAST_NUGGET,
    nugget,
    response_strength,
    warped_inputs,
)
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.training import unit_range
from lattice_sampler._learning.responses import varies
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.energies.variance import Kernel
from lattice_sampler._points.moves.imse import LENGTH_FACTOR

# A factor that seems inert may have a weak effect, which matters once the rest is learnt.
LONGEST_SCALE = 60.0
# Under long scales in every factor, runs would crowd the faces and trust the warps in between. So
# all scales are shortened in proportion, until the shortest is at most this.
SHORTEST_SCALE = 0.8
# Under more noise than this share of the signal, the best runs would be near replicates.
NUGGET_CAP = 0.02


class LatentGP(NamedTuple):
    """One Gaussian process, and the part of the responses that it stands for.

    Attributes
    ----------
    kernel : Kernel
    trained : ndarray
        The inputs of the runs that its model was fitted to.
    coordinates : callable
        From the model's inputs to the kernel's.
    y : ndarray of shape (ended runs,)
        What it models, scaled to [0, 1], with NaN where a run has no response.
    shares : ndarray of shape (responses,)
        The share of each response's error that is due to it.
    ensemble : Ensemble or None
        Its model, if that is one of ours and was fitted to this very response.
    """

    kernel: Kernel
    trained: Array
    coordinates: Callable[[Array], Array] = np.asarray
    y: Array = np.empty(0)
    shares: Array = np.ones(1)
    ensemble: Ensemble | None = None

    @property
    def warp_strength(self) -> float:
        """The strength of the warp under which the kernel sees `y`."""
        return 0.0 if self.ensemble is None else response_strength(self.ensemble.guide)


class Latents(NamedTuple):
    """All the latent processes of a batch.

    Attributes
    ----------
    gps : list of LatentGP
    encode : callable
        From a column of values for each factor to the model's inputs.
    runs : ndarray
        The inputs of the runs, with the pending ones last.
    boundary : Boundary or None
        The contour to estimate, or None if the aim is accuracy everywhere.
    """

    gps: list[LatentGP]
    encode: Callable[[list[Array]], Array]
    runs: Array
    boundary: Boundary | None = None


def _of_ensemble(ensemble: Ensemble) -> LatentGP:
    """Return an ensemble's warped Matérn process, with its extremes capped."""
    parameters = ensemble.guide
    member = ensemble.members[0]
    lengths = np.exp(parameters["log_lengths"])[member.owners].clip(max=LONGEST_SCALE)
    lengths *= min(SHORTEST_SCALE / lengths.min(initial=np.inf), 1)
    noise = nugget(parameters)
    if "log_variance" in parameters:
        known = len(member.noise) * ensemble.least_std**2  # That of a typical row.
        noise += known / math.exp(parameters["log_variance"])
    return LatentGP(
        Matern(lengths, min(noise, NUGGET_CAP)),
        ensemble.training_inputs(),
        lambda inputs: warped_inputs(ensemble.scaled(inputs), parameters)[0],
    )


def _assigned(
    gps: list[LatentGP], parts: list[Component], variances: list[float], unit: Array
) -> list[LatentGP]:
    """Give each component's process its `y` and its `shares`. Groups of minor ones are dropped.

    `variances` are those of the components' errors, and `unit` holds the scaled responses.
    """
    errors = np.zeros((len(parts), unit.shape[1]))
    for row, (columns, loadings), variance in zip(errors, parts, variances, strict=True):
        row[columns] = (variance + 1e-100) * loadings[0] ** 2 * (len(loadings) == 1)
    assigned = []
    for gp, part, shares in zip(gps, parts, errors / (errors.sum(axis=0) + 1e-300), strict=True):
        scores = unit[:, part.columns] @ part.loadings[0]
        if shares.any() and not np.isnan(scores).all():
            assigned.append(gp._replace(y=unit_range(scores)[0], shares=shares))
    return assigned


def gps_of_model(model: Model, y: Array, probes: Array) -> list[LatentGP]:
    """Return the processes of a model of the responses y, given the inputs of uniform points."""
    gps = [_of_ensemble(ensemble)._replace(ensemble=ensemble) for ensemble in model.ensembles]
    # A response with a single component owes all its error to that one, however large it is.
    is_split = np.count_nonzero(model.loadings, axis=0) > 1
    variances = [
        ensemble.variances(probes).mean() if is_split[part.columns].any() else 1.0
        for part, ensemble in zip(model.components, model.ensembles, strict=True)
    ]
    return _assigned(gps, model.components, variances, (y - model.offsets) / model.scales)


def _gps_of_one_kernel(model: Regressor, y: Array) -> list[LatentGP]:
    """Return processes for all of y, which borrow the kernel of a model that has only one."""
    if isinstance(model, Model):
        gp = _of_ensemble(model.ensembles[0])
    else:
        assert isinstance(model, ForeignModel)
        gp = LatentGP(ForeignKernel(model.process), model.trained)
    unit = unit_range(y)[0]
    parts = components(unit, np.ones(y.shape[1], dtype=bool))[0]
    variances = [np.nanvar(unit[:, columns] @ loadings[0]) for columns, loadings in parts]
    return _assigned([gp] * len(parts), parts, variances, unit)


def fitted_latents(history: History, probes: list[Array]) -> Latents | None:
    """Return the processes of the responses that can be modelled, or None if none can.

    `probes` are the values of uniform points.
    """
    y, thresholds, user = history.y, history.thresholds, history.user
    if user is not None:
        y, thresholds = user.transformed(y, thresholds)
    modelled = varies(y) & (thresholds is None or ~np.isnan(thresholds))
    if user is None:
        modelled &= history.count_distinct(~np.isnan(y)) >= least_to_fit(history.encoder.cube.d)
    elif thresholds is not None or not user.has_one_kernel:
        user.check_count(y)
    if not modelled.any():
        return None
    if user is not None and user.response_count != y.shape[1]:
        # For accuracy, one kernel can serve any number of responses.
        gps = _gps_of_one_kernel(user.model, y[:, modelled])
        return Latents(gps, user.encode, user.encode(history.study.values))
    model, encode, *_ = predictor_of(history, modelled)
    if isinstance(model, Model):
        gps = gps_of_model(model, y[:, modelled], encode(probes))
        model = model.unlimited()  # A floor would hide that a threshold is crossed.
    else:
        gps = _gps_of_one_kernel(model, y[:, modelled])
    boundary = None if thresholds is None else Boundary(model, thresholds[modelled])
    return Latents(gps, encode, encode(history.study.values), boundary)


def prior_latents(history: History) -> Latents:
    """Return one process with the length scales that "imse" expects, for want of responses."""
    inputs = history.inputs
    lengths = np.full(len(inputs.owners), LENGTH_FACTOR * usual_length(history.encoder.cube.d))
    gp = LatentGP(Matern(lengths, LEAST_NUGGET), inputs.values, y=np.full(len(history.y), np.nan))
    return Latents([gp], history.encode, history.encode(history.study.values))
