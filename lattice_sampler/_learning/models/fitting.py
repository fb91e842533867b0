"""Fit an ensemble to one response: estimate each member, and weigh them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.inputs import Inputs, spanned_ranges
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import nugget, response_strength
from lattice_sampler._learning.models.members import parameter_count, warped_members
from lattice_sampler._learning.models.plain import estimate_plain, finish_plain
from lattice_sampler._learning.models.process import Process, condition
from lattice_sampler._learning.models.training import Training, gather_replicates, unit_range
from lattice_sampler._learning.models.warps import warp_response
from lattice_sampler._points.energies.matern import usual_length

# Parameters are searched for on this many runs, and those of the plain process finished on more.
SEARCHED_RUNS = 500
FINISHED_RUNS = 2000
# Each member keeps a factorisation for its deviations, so with more runs only the best is kept.
MAX_AVERAGED_RUNS = 1000
# Leave-one-out errors flatter a member with k parameters by about exp(OPTIMISM k / n).
OPTIMISM = 3.0
# A member with less than this share of the largest weight adds only time and false doubt.
LEAST_WEIGHT = 0.125
# A member that takes for noise what the best one explains would put doubt on the runs themselves.
# It needs a larger share if its noise is over this multiple of the best one's, and over this
# share of the response's spread.
MISFIT_WEIGHT = 0.5
MISFIT_RATIO = 2.0
MISFIT_SHARE = 0.1
# As shares of the response's range. They keep variances and their inverses finite.
KNOWN_NOISE_BOUNDS = (1e-30, 1e30)


class Estimates(NamedTuple):
    """What a fit reports beside the model, with a column or an entry for each response.

    Attributes
    ----------
    left_out : ndarray of shape (runs, responses)
        Each run, predicted without it and its replicates.
    lengths : ndarray of shape (responses, factors)
        Those of the plain process, on the scale of the inputs.
    noise : ndarray of shape (responses,)
        The deviation of the noise that was estimated.
    """

    left_out: Array
    lengths: Array
    noise: Array


def _training(
    inputs: Inputs, y: Array, known_noise: Array, estimates_noise: bool
) -> tuple[Training, Array]:
    """Return the runs to fit, and the distinct row of each run that was given."""
    distinct, rows, used = gather_replicates(inputs.values, np.column_stack([y, known_noise]))
    runs = Training(
        distinct,
        inputs.owners,
        inputs.ordered,
        rows[used],
        y[used],
        known_noise[used],
        estimates_noise,
    )
    if not estimates_noise and not known_noise.any():
        # No noise could explain replicates that differ, so their mean is interpolated.
        means = runs.sum_by_row(runs.y) / np.bincount(runs.rows)[:, None]
        each = np.arange(len(distinct))
        runs = replace(runs, rows=each, y=means, known_noise=np.zeros(len(each)))
    return runs, rows


def _subsets(runs: Training, rng: np.random.Generator) -> tuple[Training, Training]:
    """Return the runs for the searches, and the more on which they are finished and compared."""
    n = len(runs.inputs)
    if n <= SEARCHED_RUNS:
        return runs, runs
    # A rare response might be missing from a random subset, which would then be constant.
    extremes = runs.rows[[runs.y[:, 0].argmin(), runs.y[:, 0].argmax()]]
    order = rng.permutation(n)
    order = order[np.argsort(~np.isin(order, extremes), kind="stable")]
    return runs.subset(order[:SEARCHED_RUNS]), runs.subset(order[:FINISHED_RUNS])


def _estimate(few: Training, more: Training, warp: bool) -> list[tuple[str, Parameters]]:
    """Return the kernel and the parameters of each member, the plain process first."""
    if np.ptp(few.y) == 0:
        # These runs say nothing of the signal's variance, but that it is small if they are many.
        logs = np.full(few.d, math.log(usual_length(few.d)))
        return [("matern", {"log_lengths": logs, "log_variance": -np.log(len(more.inputs))})]
    plain = finish_plain(estimate_plain(few), more, len(more.inputs) > len(few.inputs))
    others = list(warped_members(few, plain)) if warp and few.d else []
    return [("matern", plain), *others]


def _weights(fits: list[tuple[Process, Array]], runs: Training) -> Array:
    """Return weights that are inverse to the leave-one-out errors, less their optimism."""
    squares = np.array([(left_out[runs.rows, 0] - runs.y[:, 0]) ** 2 for _, left_out in fits])
    # A run that is known to be noisy says little about which member is best.
    errors = squares @ (1 / (runs.known_noise + np.median(squares) + 1e-30)) + 1e-30
    counts = np.array([parameter_count(process.parameters) for process, _ in fits])
    weights = np.exp(-OPTIMISM * (counts - counts.min()) / len(runs.inputs)) / errors
    noise = np.array([_noise(process, runs)[0] for process, _ in fits])
    is_misfit = noise > max(MISFIT_RATIO * noise[weights.argmax()], MISFIT_SHARE * runs.y.std())
    weights[weights < np.where(is_misfit, MISFIT_WEIGHT, LEAST_WEIGHT) * weights.max()] = 0
    return weights / weights.sum()


def _widened(process: Process, plain_count: int) -> Process:
    """Return a member whose deviations allow for the parameters that it adds to the plain ones."""
    added = (parameter_count(process.parameters) - plain_count) / len(process.points)
    return replace(process, deviations=process.deviations * math.exp(added / 2))


def _noise(process: Process, runs: Training) -> Array:
    """Return the root mean square of a member's estimated noise, with its warp undone."""
    stretch = warp_response(runs.y, response_strength(process.parameters))[1]
    return process.deviations * np.sqrt(nugget(process.parameters) * np.mean(stretch**-2.0, axis=0))


def fit_ensemble(
    inputs: Inputs,
    y: Array,
    known_std: Array,
    estimates_noise: bool,
    warp: bool,
    rng: np.random.Generator,
) -> tuple[Ensemble, Estimates]:
    """Fit to runs that all succeeded. Several columns of y share one plain kernel."""
    y, offsets, scales = unit_range(y)
    known_std = np.where(known_std > 0, (known_std / scales[0]).clip(*KNOWN_NOISE_BOUNDS), 0)
    runs, rows = _training(inputs, y, known_std**2, estimates_noise)
    origin, widths = spanned_ranges(runs.inputs, runs.ordered)
    runs = replace(runs, inputs=(runs.inputs - origin) / widths)
    few, more = _subsets(runs, rng)
    found = _estimate(few, more, warp)
    fits = [condition(*member, more) for member in found]
    weights = _weights(fits, more)
    if len(runs.inputs) > MAX_AVERAGED_RUNS:
        weights = np.eye(len(weights))[weights.argmax()]
    if len(runs.inputs) > len(more.inputs):
        fits, weights = [condition(*found[weights.argmax()], runs)], np.ones(1)
    members, left_out = zip(*(fits[k] for k in np.flatnonzero(weights)), strict=True)
    weights = weights[weights > 0]

    least = 1 / math.sqrt((1 / runs.known_noise).sum()) if runs.known_noise.all() else 0.0
    guide = found[min(1, len(found) - 1)][1]
    widened = [_widened(member, parameter_count(found[0][1])) for member in members]
    ensemble = Ensemble(origin, widths, offsets, scales, widened, weights, least, guide)
    lengths = np.exp(found[0][1]["log_lengths"])
    lengths[: runs.ordered] *= widths[: runs.ordered]
    noise = np.sqrt(weights @ [_noise(member, runs) ** 2 for member in members])
    return ensemble, Estimates(
        offsets + scales * np.tensordot(weights, left_out, 1)[rows],
        np.tile(lengths, (len(scales), 1)),
        scales * noise * (np.ptp(y, axis=0) > 0),
    )
