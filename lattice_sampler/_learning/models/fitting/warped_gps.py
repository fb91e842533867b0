"""The warped processes that a surrogate averages: their priors, and the searches for modes."""

import math
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.hmc import widths
from lattice_sampler._learning.models.fitting.hyperparameters import (
    QUICK_TOLERANCE,
    Posterior,
    Prior,
)
from lattice_sampler._learning.models.fitting.standard_gp import (
    SMALL_NUGGET,
    SUSPECT_NUGGET,
    dropped_levels,
    standard_priors,
    with_every_factor,
)
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import nugget
from lattice_sampler._learning.models.training import Training

# A wider prior on the input warps gains nothing, and overfits noisy runs.
INPUT_WARP = Prior(-3.5, 3.5, mean=0, spread=0.6)
RESPONSE_WARP = Prior(-5, 5, mean=0, spread=1.5)
# A factor's entry in a direction has a prior spread of this, over the factor's length scale. With
# one spread for all, many idle factors together could fit any few runs.
DIRECTIONS = Prior(-30, 30)
DIRECTION_SPREAD = 0.4
# The logarithm of a positive response lies within so many spreads of the prior's mean.
LOGARITHM_REACH = 3.0
# Warps straighten the response, so log length scales are expected to be this much larger.
WARPED_LENGTH_SHIFT = 1.0
# The ANOVA kernel drops a factor through its share, so its length scales can stay moderate.
ANOVA_LENGTH = 0.8
ANOVA_LENGTH_SPREAD = 0.7
# Its shares are expected to add up to about this, so that few factors interact.
ANOVA_TOTAL_SHARE = 0.6
ANOVA_SHARE_SPREAD = 2.5
# A factor with a few levels and no trend starts so short that each level has its own effect.
LEVEL_LENGTH = 0.1
# With so many runs per factor, an interaction can be told from noise or from a rough response.
INTERACTION_RUNS = 13
# A length scale is rough below this share of its factor's range.
ROUGH_LENGTH = 0.15
# A known noise is carried through the response's warp by its slope. That is sound while the
# slope changes by less than about this share within one standard deviation of the noise.
SLOPE_CHANGE = 0.5
# That approximation also rewards any warp b, by about 1.25 n (b σ)² in the log likelihood of n
# runs with noise σ, and the warp shifts the mean. A prior precision of this many n σ² outweighs it.
KNOWN_NOISE_PRECISION = 5.0
# A search ends after so many steps, or on a gain this small. Deeper modes only overfit more.
MEMBER_STEPS = 80
MEMBER_TOLERANCE = 0.01


class Member(NamedTuple):
    """A kind of process, as the posterior of its parameters, and a mode of that."""

    posterior: Posterior
    mode: Parameters


def _trend_directions(runs: Training) -> Array:
    """Return the unit direction of a linear fit, and that in which its residuals curve most."""
    centred = runs.inputs[runs.rows, : runs.ordered]
    centred = centred - centred.mean(axis=0)
    y = runs.y[:, 0] - runs.y.mean()
    slope = np.linalg.lstsq(centred, y)[0]
    curvatures, axes = np.linalg.eigh(centred.T * (y - centred @ slope) @ centred)
    curved = axes[:, np.abs(curvatures).argmax()]
    # An eigenvector's sign is arbitrary, and would decide the draws.
    curved *= np.sign(curved[np.abs(curved).argmax()])
    return np.array([slope / (np.linalg.norm(slope) or 1), curved])


def _response_warp_prior(runs: Training) -> Prior:
    """Return a prior that reaches the logarithm, as far as a known noise allows."""
    noise = math.sqrt(np.median(runs.known_noise))
    strongest = math.log1p(SLOPE_CHANGE / noise) if noise else math.inf
    spread = max(RESPONSE_WARP.spread, runs.log_strength / LOGARITHM_REACH)
    precision = spread**-2 + KNOWN_NOISE_PRECISION * len(runs.y) * noise**2
    return RESPONSE_WARP._replace(
        low=max(RESPONSE_WARP.low, -strongest),
        high=min(max(RESPONSE_WARP.high, runs.log_strength), strongest),
        spread=precision**-0.5,
    )


def _priors(runs: Training) -> dict[str, Prior]:
    priors = standard_priors(runs)
    lengths = priors["log_lengths"]
    return priors | {
        "log_lengths": lengths._replace(mean=lengths.mean + WARPED_LENGTH_SHIFT),
        "input_warps": INPUT_WARP,
        "response_warp": _response_warp_prior(runs),
        "logit_shares": Prior(-15, 8, math.log(ANOVA_TOTAL_SHARE / runs.d), ANOVA_SHARE_SPREAD),
    }


def _anova_start(runs: Training, unwarped: Parameters) -> Parameters:
    logs = unwarped["log_lengths"]
    is_dropped = dropped_levels(runs, unwarped)
    return unwarped | {
        "log_lengths": np.where(is_dropped, math.log(LEVEL_LENGTH), logs.clip(max=0)),
        "logit_shares": (0.5 - 2 * logs).clip(-8, 1),
    }


def _anova_starts(runs: Training, unwarped: Parameters) -> list[Parameters]:
    """Return a start from the standard GP, and another if that may have missed an interaction.

    A factor that acts only with others passes for noise or roughness, and then stays dropped.
    """
    starts = [unwarped]
    is_rough = unwarped["log_lengths"].min() < math.log(ROUGH_LENGTH)
    is_suspect = is_rough or nugget(unwarped) > SUSPECT_NUGGET
    if is_suspect and len(runs.inputs) >= INTERACTION_RUNS * runs.d:
        starts.append(with_every_factor(unwarped))
        if runs.estimates_noise:
            starts[1]["log_nugget"] = np.log(SMALL_NUGGET)
    return [_anova_start(runs, start) for start in starts]


def find_members(
    runs: Training, standard: Parameters, quick: bool, rng: np.random.Generator
) -> list[Member]:
    """Return a Matérn process, an ANOVA process, and a Matérn process with two directions.

    Each search starts from the result of a simpler model. Directions need two ordered factors.
    """
    tolerance = QUICK_TOLERANCE if quick else MEMBER_TOLERANCE

    def searched(kernel: str, priors: dict[str, Prior], start: Parameters) -> Member:
        posterior = Posterior(kernel, priors, runs, start)
        units: Array | float = 1.0
        if "directions" in start:
            # The posterior is far narrower in directions than in the rest, which stalls an
            # unscaled search. In these units, its first step is a quarter of Newton's.
            units = widths(posterior, start, rng) * math.sqrt(runs.y.size) / 4
        return Member(posterior, posterior.search(start, MEMBER_STEPS, units, tolerance).parameters)

    priors = _priors(runs)
    unwarped = standard | {"input_warps": np.zeros(runs.ordered), "response_warp": np.zeros(())}
    matern = searched("matern", priors, unwarped)
    lengths = priors["log_lengths"]._replace(
        mean=math.log(ANOVA_LENGTH), spread=ANOVA_LENGTH_SPREAD
    )
    starts = _anova_starts(runs, unwarped)
    found = [searched("anova", priors | {"log_lengths": lengths}, start) for start in starts]
    anova = found[0]
    if len(found) > 1:
        anova = min(found, key=lambda member: member.posterior.value(member.mode))
    if runs.ordered < 2:
        return [matern, anova]
    spreads = DIRECTION_SPREAD * np.exp(-matern.mode["log_lengths"][: runs.ordered])
    priors["directions"] = DIRECTIONS._replace(spread=spreads)
    # The gradient in a direction vanishes at zero, so the search cannot start there.
    start = matern.mode | {"directions": spreads * _trend_directions(runs)}
    return [matern, anova, searched("matern", priors, start)]
