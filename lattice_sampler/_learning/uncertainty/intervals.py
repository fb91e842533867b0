"""95% intervals that join the model's uncertainty and the sampling error."""

import numpy as np
from scipy import stats

from lattice_sampler._common.typing import Array

ENDS = (0.025, 0.975)


def sampling_margin(replicates: Array) -> Array:
    """Return half the width of the interval of a mean, given replicates along the first axis."""
    count = len(replicates)
    # Squares of extreme values would overflow or vanish.
    scatter = np.hypot.reduce(replicates - replicates.mean(axis=0))
    return stats.t.ppf(ENDS[1], count - 1) * scatter / np.sqrt(count * (count - 1))


def with_interval(estimate: Array, margin: Array, errors: Array) -> Array:
    """Return the estimate and its interval's two ends, along a new first axis.

    `errors` holds, along its first axis, by how much each sample path changes the figure.
    """
    # With this method, a further path falls between the two ends as often as they say.
    low, high = np.quantile(errors, ENDS, axis=0, method="weibull")
    below, above = np.hypot(low.clip(max=0), margin), np.hypot(high.clip(0), margin)
    return np.array([estimate, estimate - below, estimate + above])
