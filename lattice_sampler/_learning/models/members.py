"""The warped processes that a surrogate averages: their priors, and where their searches start."""

import math
from collections.abc import Iterator

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.plain import dropped_levels, plain_posterior
from lattice_sampler._learning.models.posterior import SEARCH_STEPS, Posterior, Prior
from lattice_sampler._learning.models.training import Training

# Wider priors on the input warps and the directions gain nothing, and overfit noisy runs.
INPUT_WARP = Prior(-3.5, 3.5, mean=0, spread=0.6)
RESPONSE_WARP = Prior(-5, 5, mean=0, spread=1.5)
DIRECTIONS = Prior(-30, 30, mean=0, spread=0.5)
# Warps straighten the response, so log length scales get a wider prior than the plain ones.
WARPED_LENGTH_SPREAD = 3.0
ANOVA_LENGTH = 0.8
ANOVA_SHARE_SPREAD = 3.0
# Its kernel has a term for each pair of runs and each factor. So many take about two seconds.
ANOVA_WORK = 3e8
ANOVA_STEPS = (30, SEARCH_STEPS)
# A factor with a few levels and no trend starts so short that each level has its own effect.
LEVEL_LENGTH = 0.1
# A known noise is carried through the response's warp by its slope. That is sound while the
# slope changes by less than about this share within one deviation of the noise.
SLOPE_CHANGE = 0.5
# The gradient in a direction vanishes at zero, so a direction starts at up to this length.
DIRECTION_START = 0.3
# With fewer runs for each parameter, a member overfits by more than its weight allows for.
RUNS_PER_PARAMETER = 1.5


def parameter_count(parameters: Parameters) -> int:
    """Return how many numbers are estimated."""
    return sum(map(np.size, parameters.values()))


def _trend_directions(runs: Training) -> Array:
    """Return the unit direction of a linear fit, and that in which its residuals curve most."""
    centred = runs.inputs[runs.rows, : runs.ordered]
    centred = centred - centred.mean(axis=0)
    y = runs.y[:, 0] - runs.y.mean()
    slope = np.linalg.lstsq(centred, y)[0]
    curvatures, axes = np.linalg.eigh(centred.T * (y - centred @ slope) @ centred)
    return np.array([slope / (np.linalg.norm(slope) or 1), axes[:, np.abs(curvatures).argmax()]])


def _priors(runs: Training) -> dict[str, Prior]:
    priors, noise = plain_posterior(runs).priors, math.sqrt(np.median(runs.known_noise))
    strongest = min(RESPONSE_WARP.high, math.log1p(SLOPE_CHANGE / max(noise, 1e-9)))
    return priors | {
        "log_lengths": priors["log_lengths"]._replace(spread=WARPED_LENGTH_SPREAD),
        "input_warps": INPUT_WARP,
        "response_warp": RESPONSE_WARP._replace(low=-strongest, high=strongest),
        "directions": DIRECTIONS,
        "logit_shares": Prior(-15, 8, mean=-math.log(runs.d), spread=ANOVA_SHARE_SPREAD),
    }


def warped_members(runs: Training, plain: Parameters) -> Iterator[tuple[str, Parameters]]:
    """Yield the kernel and the parameters of each member that there are enough runs for.

    They are a Matérn process, an ANOVA process, and Matérn processes with one and with two
    further directions. Each search starts from the result of a simpler model.
    """

    def is_affordable(start: Parameters) -> bool:
        return RUNS_PER_PARAMETER * parameter_count(start) <= len(runs.inputs)

    unwarped = plain | {"input_warps": np.zeros(runs.ordered), "response_warp": np.zeros(())}
    if not is_affordable(unwarped):
        return
    priors = _priors(runs)
    matern = Posterior("matern", priors, runs)
    found = matern.search(unwarped).parameters
    yield "matern", found

    logs = plain["log_lengths"]
    start = unwarped | {
        "log_lengths": np.where(
            dropped_levels(runs, plain), math.log(LEVEL_LENGTH), logs.clip(max=0)
        ),
        "logit_shares": (0.5 - 2 * logs).clip(-8, 1),
    }
    if is_affordable(start):
        lengths = priors["log_lengths"]._replace(mean=math.log(ANOVA_LENGTH), spread=1)
        anova = Posterior("anova", priors | {"log_lengths": lengths}, runs)
        affordable = ANOVA_WORK / (len(runs.inputs) ** 2 * runs.d)
        yield "anova", anova.search(start, int(np.clip(affordable, *ANOVA_STEPS))).parameters

    if runs.ordered > 1:
        # A new coordinate that outweighed the others would lead the search astray.
        length = DIRECTION_START * min(1, math.exp(-found["log_lengths"].min()))
        for direction in length * _trend_directions(runs):
            start = found | {"directions": np.array([*found.get("directions", []), direction])}
            if is_affordable(start):
                found = matern.search(start).parameters
                yield "matern", found
