"""Estimate the standard GP: a Matérn 5/2 kernel with no warps, searched from many starts."""

import math
from operator import attrgetter

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.hyperparameters import (
    QUICK_TOLERANCE,
    SEARCH_STEPS,
    Mode,
    Posterior,
    Prior,
)
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import LEAST_NUGGET, nugget
from lattice_sampler._learning.models.process import condition
from lattice_sampler._learning.models.training import Training
from lattice_sampler._points.energies.matern import usual_length

# As shares of the runs' range. Shorter scales only let a fit settle on white noise,
# unless the runs are so dense that two of their spacings are shorter still.
LENGTH_BOUNDS = (0.03, 300.0)
# The spread of a weak normal prior on log length scales, which steadies fits to few runs.
LENGTH_SPREAD = 2.0
LARGEST_NUGGET = 100.0
# Many replicates can show a signal that is far smaller than their noise.
LARGEST_REPLICATE_NOISE = 1e4
# Beside a known noise, the signal's variance lies within these multiples of the responses'.
VARIANCE_BOUNDS = (1e-6, 1e8)
# Each start is a length scale for all factors, and a nugget.
STARTS = ((0.4, 1e-2), (2.0, 1e-6))
# Any other start, such as the only one of a quick fit, has a nugget between those.
SMALL_NUGGET = 1e-4
# A fit with a larger nugget may have taken a rough response for noise, so tries short scales.
SUSPECT_NUGGET = 0.02
ROUGH_START = (0.06, 1e-4)
# Each factor in turn, up to so many, is tried at a scale this short, to see if it was missed.
PROBED_LENGTH = 0.7
MAX_PROBES = 50
PROBING_ROUNDS = 4
# A last start is the best so far, with no scale over this many times the shortest.
RESTART_RATIO = 4.0
# A factor with at most this many values, and a scale over this length, is tried again at 1.
FEW_LEVELS = 12
DROPPED_LENGTH = 20.0
# Multiply-adds for a search on more runs than the starts competed on, and its fewest steps.
FINISHING_WORK = 3e10
FINISHING_STEPS = 15


def standard_priors(runs: Training) -> dict[str, Prior]:
    """Return the priors of the standard GP."""
    spacing = len(runs.inputs) ** (-1 / max(runs.d, 1))
    # Responses that share a kernel are minor components, and what is white in them is noise.
    shortest = spacing if runs.y.shape[1] > 1 else min(LENGTH_BOUNDS[0], 2 * spacing)
    usual = math.log(usual_length(runs.d))
    return {
        "log_lengths": Prior(math.log(shortest), math.log(LENGTH_BOUNDS[1]), usual, LENGTH_SPREAD),
        "log_nugget": Prior(math.log(LEAST_NUGGET), math.log(LARGEST_NUGGET)),
        "log_replicate_noise": Prior(math.log(LEAST_NUGGET), math.log(LARGEST_REPLICATE_NOISE)),
        "log_variance": Prior(*np.log(VARIANCE_BOUNDS) + math.log(runs.y.var())),
    }


def _start(runs: Training, length: float, nugget: float) -> Parameters:
    start = {"log_lengths": np.full(runs.d, math.log(length))}
    if runs.estimates_noise:
        start["log_nugget"] = np.log(nugget)
    if runs.estimates_noise and runs.has_replicates:
        scatter = ((runs.y - runs.centres) ** 2).sum() / (len(runs.y) - len(runs.inputs))
        ratio = scatter / (runs.centres.var(axis=0).sum() + scatter / LARGEST_REPLICATE_NOISE)
        start["log_replicate_noise"] = np.log(ratio + LEAST_NUGGET)
    if runs.known_noise.any():
        start["log_variance"] = np.log(runs.y.var())
    return start


def _posterior(runs: Training, example: Parameters) -> Posterior:
    return Posterior("matern", standard_priors(runs), runs, example)


def _best_probe(posterior: Posterior, parameters: Parameters) -> Mode:
    """Return the parameters with one length scale made short: the one that gains most by it."""
    logs = parameters["log_lengths"]
    probes = []
    short = min(logs.min(), math.log(PROBED_LENGTH))
    for factor in np.argsort(logs)[1 : MAX_PROBES + 1]:
        probe = parameters | {"log_lengths": np.where(np.arange(len(logs)) == factor, short, logs)}
        probes.append(Mode(probe, posterior.value(probe)))
    return _best(*probes)


def _best(*modes: Mode) -> Mode:
    return min(modes, key=attrgetter("value"))


def with_every_factor(parameters: Parameters) -> Parameters:
    """Return the parameters with no length scale far longer than the shortest."""
    logs = parameters["log_lengths"]
    return parameters | {"log_lengths": logs.clip(max=logs.min() + math.log(RESTART_RATIO))}


def estimate_standard_gp(runs: Training) -> Parameters:
    """Search from the fixed starts, and then from wherever their best may have gone wrong."""
    starts = [_start(runs, *start) for start in STARTS]
    posterior = _posterior(runs, starts[0])
    best = _best(*map(posterior.search, starts))
    known = np.median(runs.known_noise) / math.exp(best.parameters.get("log_variance", 0))
    if nugget(best.parameters) + known > SUSPECT_NUGGET:
        best = _best(best, posterior.search(_start(runs, *ROUGH_START)))
    if runs.d < 2:
        return best.parameters
    # The likelihood is flat in a long scale, so a factor that was dropped early stays lost.
    # Probing finds a strong one whose effect has no trend,
    for _ in range(PROBING_ROUNDS):
        probe = _best_probe(posterior, best.parameters)
        if probe.value > best.value - 1:
            break
        best = _best(best, posterior.search(probe.parameters))
    # and a restart finds a weak one.
    restart = with_every_factor(best.parameters)
    if (restart["log_lengths"] != best.parameters["log_lengths"]).any():
        best = _best(best, posterior.search(restart))
    return best.parameters


def rough_standard_gp(runs: Training) -> Parameters:
    """Search from one start, and stop early."""
    start = _start(runs, usual_length(runs.d) / 2, SMALL_NUGGET)
    return _posterior(runs, start).search(start, tolerance=QUICK_TOLERANCE).parameters


def dropped_levels(runs: Training, parameters: Parameters) -> Array:
    """Tell which factors have only a few levels, and seem to have little effect."""
    levels = [len(np.unique(runs.inputs[:, runs.owners == k], axis=0)) for k in range(runs.d)]
    has_few = np.isin(levels, range(2, min(FEW_LEVELS, len(runs.inputs) // 4) + 1))
    return has_few & (parameters["log_lengths"] > math.log(DROPPED_LENGTH))


def finish_standard_gp(parameters: Parameters, runs: Training, has_more_runs: bool) -> Parameters:
    """Return the estimate on all the runs, after another look at factors with a few levels.

    Such a factor may have a small effect at each level, with no trend. The likelihood then
    has two modes of similar height, one of which takes that effect for noise. Leave-one-out
    errors tell them apart better than their heights do.
    """
    if has_more_runs:
        parameters = _posterior(runs, parameters).search(parameters, FINISHING_STEPS).parameters
    logs = parameters["log_lengths"]
    dropped = dropped_levels(runs, parameters)
    if not dropped.any():
        return parameters
    start = parameters | {"log_lengths": np.where(dropped, 0, logs)}
    if runs.estimates_noise:
        start["log_nugget"] = start["log_nugget"] - 3
    steps = int(np.clip(FINISHING_WORK / len(runs.inputs) ** 3, FINISHING_STEPS, SEARCH_STEPS))

    def error(candidate: Parameters) -> float:
        left_out = condition("matern", candidate, runs).left_out
        return float(np.mean((left_out[runs.rows] - runs.y) ** 2))

    restarted = _posterior(runs, start).search(start, steps).parameters
    return min(parameters, restarted, key=error)
