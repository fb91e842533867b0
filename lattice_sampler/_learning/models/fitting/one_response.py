"""Fit an ensemble to one response: find each member's mode, draw around it, and weigh them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.fitting.hmc import draw_parameters
from lattice_sampler._learning.models.fitting.standard_gp import (
    estimate_standard_gp,
    finish_standard_gp,
    rough_standard_gp,
)
from lattice_sampler._learning.models.fitting.warped_gps import Member, find_members
from lattice_sampler._learning.models.inputs import Inputs, spanned_ranges
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import nugget, response_strength, warped_runs
from lattice_sampler._learning.models.process import Fit, Process, condition
from lattice_sampler._learning.models.training import Training, gather_replicates, unit_range
from lattice_sampler._points.energies.matern import usual_length

# Parameters are searched for on this many runs, and those of the standard GP finished on more.
SEARCHED_RUNS = 500
FINISHED_RUNS = 2000
# Each process keeps a factorisation for its variances, so with more runs only the best is kept.
MAX_AVERAGED_RUNS = 1000
# Each member gets a pair of draws for each of these that its runs per parameter fall below.
# With more runs, the posterior is so narrow that its mode does as well.
DRAWN_BELOW = (1.5, 5.0)
# The leave-one-out error of a member with k parameters is too low by about exp(OPTIMISM k / n).
OPTIMISM = 1.5
# Below this share of the largest weight, a member is not worth the time of its predictions.
NEGLIGIBLE_WEIGHT = 0.02
# A fit drops an effect that is about as small as its standard error, and is then sure that there is
# none. So the variance of an average allows for so many such effects.
HIDDEN_EFFECTS = 2.0
# With fewer runs per parameter, the warps of one mode are too uncertain to place new runs.
GUIDE_RUNS = 1.5
# As shares of the response's range. They keep variances and their inverses finite.
KNOWN_NOISE_BOUNDS = (1e-30, 1e30)
# The response's warp spans at most about 20 decades, which keeps its slopes finite.
MAX_LOG_STRENGTH = 45.0
# The searches amplify rounding errors, so a change of units would change the fit. The scaled runs
# keep only this many bits, which is about eleven digits.
KEPT_BITS = 38


class Estimates(NamedTuple):
    """What a fit reports beside the model, with a column or an entry for each response.

    Attributes
    ----------
    left_out : ndarray of shape (runs, responses)
        Each run, predicted without it and its replicates.
    lengths : ndarray of shape (responses, factors)
        Those of the standard GP, on the scale of the inputs.
    noise : ndarray of shape (responses,)
        The standard deviation of the noise that was estimated.
    """

    left_out: Array
    lengths: Array
    noise: Array


def _rounded(values: Array | float) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS)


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
        means = runs.mean_by_row(runs.y)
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


def _standard_parameters(few: Training, more: Training, quick: bool) -> Parameters:
    if np.ptp(few.y) == 0:
        # These runs say nothing of the signal's variance, but that it is small if they are many.
        logs = np.full(few.d, math.log(usual_length(few.d)))
        return {"log_lengths": logs, "log_variance": -np.log(len(more.inputs))}
    found = rough_standard_gp(few) if quick else estimate_standard_gp(few)
    return finish_standard_gp(found, more, len(more.inputs) > len(few.inputs))


def _member_weights(left_out: Array, counts: Array, runs: Training) -> Array:
    """Return a weight for each member, given its leave-one-out predictions and parameter count.

    A weight is the member's mean absolute error to the power -r, with r runs per parameter of the
    largest member. With few runs those errors say little, and the weights are nearly equal.
    """
    misses = np.abs(left_out[:, runs.rows, 0] - runs.centres[:, 0])
    # A run that is known to be noisy says little about which member is best.
    usual_misses = np.sqrt(runs.known_noise + np.median(misses) ** 2 + 1e-30)
    errors = misses @ (1 / usual_misses) + 1e-30
    n = len(runs.inputs)
    logs = np.log(errors) + OPTIMISM * counts / n
    weights = np.exp((logs.min() - logs) * n / counts.max())
    weights[weights < NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum()


def _weighted_fits(
    standard: Parameters,
    members: list[Member],
    runs: Training,
    draws: bool,
    rng: np.random.Generator,
) -> tuple[list[Fit], Array]:
    """Return the processes to average, and their weights.

    They are the standard GP, and each warped member at its mode and at draws around that.
    """
    n = len(runs.inputs)
    modes = [standard, *(member.mode for member in members)]
    counts = np.array([sum(map(np.size, mode.values())) for mode in modes])
    is_averaged = n <= MAX_AVERAGED_RUNS
    groups = [[condition("matern", standard, runs)]]
    pairs = sum(n < limit * counts.max() for limit in DRAWN_BELOW) if draws and is_averaged else 0
    for posterior, mode in members:
        drawn = draw_parameters(posterior, mode, pairs, rng) if pairs else []
        groups.append([condition(posterior.kernel, each, runs) for each in [mode, *drawn]])
    left_out = np.array([np.mean([fit.left_out for fit in group], axis=0) for group in groups])
    weights = _member_weights(left_out, counts, runs)
    if not is_averaged:
        return groups[weights.argmax()], np.ones(1)
    kept = np.flatnonzero(weights)
    sizes = [len(groups[k]) for k in kept]
    return [fit for k in kept for fit in groups[k]], (weights[kept] / sizes).repeat(sizes)


def _noise(process: Process, runs: Training) -> Array:
    """Return the root mean square of a process's estimated noise, with its warp undone."""
    stretch = warped_runs(runs, response_strength(process.parameters))[1]
    return process.deviations * np.sqrt(nugget(process.parameters) * np.mean(stretch**-2.0, axis=0))


def fit_ensemble(
    inputs: Inputs,
    y: Array,
    known_std: Array,
    rng: np.random.Generator,
    *,
    warp: bool,
    quick: bool = False,
    estimates_noise: bool = True,
    log_strength: float = 0.0,
) -> tuple[Ensemble, Estimates]:
    """Fit to runs that all succeeded. Several columns of y share the kernel of one standard GP.

    `log_strength` is log(max / min) of a positive response, before it was scaled to give y.
    """
    y, offsets, scales = unit_range(y)
    known_std = np.where(known_std > 0, (known_std / scales[0]).clip(*KNOWN_NOISE_BOUNDS), 0)
    runs, rows = _training(inputs, y, known_std**2, estimates_noise)
    origin, widths = spanned_ranges(runs.inputs, runs.ordered)
    runs = replace(
        runs,
        inputs=_rounded((runs.inputs - origin) / widths + 1) - 1,
        y=_rounded(runs.y),
        known_noise=_rounded(runs.known_noise),
        log_strength=float(_rounded(min(log_strength, MAX_LOG_STRENGTH))),
    )
    few, more = _subsets(runs, rng)
    standard = _standard_parameters(few, more, quick)
    if warp and few.d and np.ptp(few.y) > 0:
        members = find_members(few, standard, quick, rng)
        warped = members[0]
        has_enough = len(runs.inputs) >= GUIDE_RUNS * len(warped.posterior.lows)
        guide = warped.mode if has_enough else standard
        fits, weights = _weighted_fits(standard, members, more, not quick, rng)
    else:
        guide = standard
        fits = [condition("matern", standard, more)]
        weights = np.ones(1)
    if len(runs.inputs) > len(more.inputs):
        best = fits[weights.argmax()].process
        fits = [condition(best.kernel_name, best.parameters, runs)]
        weights = np.ones(1)

    hidden = HIDDEN_EFFECTS if warp else 0.0
    processes = [replace(each, hidden_share=hidden / (1 / each.noise).sum()) for each, _ in fits]
    least = 1 / math.sqrt((1 / runs.known_noise).sum()) if runs.known_noise.all() else 0.0
    ensemble = Ensemble(origin, widths, offsets, scales, processes, weights, least, guide, True)
    lengths = np.exp(standard["log_lengths"])
    lengths[: runs.ordered] *= widths[: runs.ordered]
    left_out = np.tensordot(weights, [fit.left_out for fit in fits], 1)
    noise = np.sqrt(weights @ [_noise(process, runs) ** 2 for process in processes])
    return ensemble, Estimates(
        offsets + scales * left_out[rows],
        np.tile(lengths, (len(scales), 1)),
        scales * noise * (np.ptp(y, axis=0) > 0),
    )
