"""Correct a warped process, so that its prediction is the mean response and not the median.

The way back from the warp is exponential, so noise that is symmetric in the warped response z is
skewed in y. This is Duan's smearing estimator, made local: the process is conditioned as a
generalised linear model with a log link is, whose residuals average to zero on the scale of y.
"""

import numpy as np
from scipy.special import logsumexp

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kriging import Kriging, krige
from lattice_sampler._learning.models.likelihood import Conditioned

# Newton's method ends once no prediction at a run changes by more than this share.
TOLERANCE = 1e-3
MAX_STEPS = 12
# It keeps the ratio of a run to its prediction finite.
LARGEST_EXPONENT = 30.0


def smeared(fit: Conditioned, correlations: Array, strength: float) -> tuple[Kriging, Array]:
    """Return the corrected solution, and the working responses that it is the solution for.

    Without noise the process passes through the runs, and nothing changes.
    """
    z, noise = fit.row_means, fit.row_noise[:, None]
    kriging, working = fit.kriging, z
    fitted = z - noise * kriging.weights
    if np.abs(strength * (z - fitted)).max() < TOLERANCE:
        return kriging, working
    for _ in range(MAX_STEPS):
        ratios = np.exp((strength * (z - fitted)).clip(max=LARGEST_EXPONENT))
        # Below its prediction, a run's true curvature is small, and the step would overshoot.
        curvatures = ratios.clip(1)
        working = fitted + (ratios - 1) / (strength * curvatures)
        kriging = krige(correlations, (noise / curvatures)[:, 0], working)
        before, fitted = fitted, working - noise / curvatures * kriging.weights
        if np.abs(strength * (fitted - before)).max() < TOLERANCE:
            break
    # Last, the predictions at the runs are made to add up to the runs.
    totals = logsumexp(strength * np.array([z, fitted]), axis=1, b=1 / noise)
    shift = (totals[0] - totals[1]) / strength
    return kriging._replace(means=kriging.means + shift), working + shift
