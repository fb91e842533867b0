"""When a campaign has reached `tol`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.arrays import response_matrix
from lattice_sampler._learning.campaigns.learner import Learner, each_response
from lattice_sampler._learning.campaigns.runs import Run, count_usable
from lattice_sampler._space.factors.discrete import is_number

# On fewer runs than both of these, a model can be sure of itself and wrong.
MIN_RUNS = 15
MIN_RUNS_PER_FACTOR = 5
# The model of this share of the runs, the earliest, must nearly have met `tol` too.
EARLIER_SHARE = 0.8
EARLIER_SLACK = 1.5


def check_tol(tol: Any) -> None:
    """Refuse anything but positive numbers, alone or in a sequence or a dict, with None."""
    listed = list(tol.values()) if isinstance(tol, Mapping) else tol
    if not np.iterable(listed):
        listed = [listed]
    given = [entry for entry in listed if entry is not None]
    if not given or not all(is_number(entry) and 0 < entry < math.inf for entry in given):
        raise ValueError(
            "tol must be a positive number, or a sequence or a dict with one for each "
            f"response that counts; got {tol!r}."
        )


def tolerances(tol: Any, runs: Sequence[Run], thresholds: Array) -> Array:
    """Return the tolerance of each response, with NaN for one that does not count."""
    if is_number(tol):
        # A share and an RMSE have different units, so one number cannot serve for both.
        has_threshold = ~np.isnan(thresholds)
        counts = has_threshold if has_threshold.any() else ~has_threshold
        return np.where(counts, float(tol), np.nan)
    limits = np.array(each_response(tol, runs, "tol"), dtype=float)
    if limits.shape != thresholds.shape:
        raise ValueError(
            f"tol has {limits.size} entries, but the number of responses is {len(thresholds)}."
        )
    return limits


def _has_seen(y: Array, thresholds: Array) -> bool:
    """Tell whether these responses have varied, and crossed their thresholds.

    A model knows nothing of an event that no run has shown, however sure it is.
    """
    if np.isnan(y).all(axis=0).any():
        return False
    low, high = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    return not ((low == high).all() or (low > thresholds).any() or (high <= thresholds).any())


def has_reached(tol: Any, learner: Learner, runs: Sequence[Run]) -> bool:
    """Tell whether the error is within `tol`, on evidence enough to stop."""
    ended = [run for run in runs if run.has_ended]
    least = max(MIN_RUNS, MIN_RUNS_PER_FACTOR * learner.cube.d)
    if count_usable(ended) < least:
        return False
    thresholds = learner.thresholds(ended)
    limits = tolerances(tol, ended, thresholds)
    counts = ~np.isnan(limits)
    earlier = ended[: round(EARLIER_SHARE * len(ended))]
    y = response_matrix(ended)[:, counts]
    return bool(
        np.count_nonzero(~np.isnan(y), axis=0).min() >= least
        and _has_seen(y[: len(earlier)], thresholds[counts])
        and (learner.errors(ended) <= limits)[counts].all()
        and (learner.earlier_errors(earlier) <= EARLIER_SLACK * limits)[counts].all()
    )
