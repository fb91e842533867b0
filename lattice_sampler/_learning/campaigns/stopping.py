"""When a campaign has reached `tol`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.learner import Learner, by_position, count_done
from lattice_sampler._learning.campaigns.runs import Response, Run, response_array, response_form
from lattice_sampler._space.factors.discrete import is_number

# On fewer runs than both of these, a model can be sure of itself and wrong.
MIN_RUNS = 15
MIN_RUNS_PER_FACTOR = 5
# The model of this share of the runs, the earliest, must nearly have met `tol` too.
EARLIER_SHARE = 0.8
EARLIER_SLACK = 1.5


def check_tol(tol: Any) -> None:
    """Refuse anything but positive numbers, alone or in a sequence or a dict, with None."""
    listed = tol.values() if isinstance(tol, Mapping) else tol if np.iterable(tol) else [tol]
    given = [entry for entry in listed if entry is not None]
    if not given or not all(is_number(entry) and 0 < entry < math.inf for entry in given):
        raise ValueError(
            "tol must be a positive number, or a sequence or a dict with one for each "
            f"response that counts; got {tol!r}."
        )


def tolerances(tol: Any, form: Response, thresholds: Array) -> Array:
    """Return the tolerance of each response, with NaN for one that does not count."""
    if is_number(tol):
        # A share and an RMSE have different units, so one number cannot serve for both.
        return np.where(np.isnan(thresholds) & ~np.isnan(thresholds).all(), np.nan, float(tol))
    limits = np.array(by_position(tol, form, "tol"), dtype=float)
    if limits.shape != thresholds.shape:
        raise ValueError(
            f"tol has {limits.size} entries, but the number of responses is {len(thresholds)}."
        )
    return limits


def _has_seen(runs: Sequence[Run], counts: Array, thresholds: Array) -> bool:
    """Tell whether the responses that count have varied, and crossed their thresholds.

    A model knows nothing of an event that no run has shown, however sure it is.
    """
    if count_done(runs) == 0:
        return False
    y, levels = response_array(runs).reshape(len(runs), -1)[:, counts], thresholds[counts]
    low, high = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    return not ((low == high).all() or (low > levels).any() or (high <= levels).any())


def has_reached(tol: Any, learner: Learner, runs: Sequence[Run]) -> bool:
    """Tell whether the error is within `tol`, on evidence enough to stop."""
    ended = [run for run in runs if run.has_ended]
    if count_done(ended) < max(MIN_RUNS, MIN_RUNS_PER_FACTOR * learner.cube.d):
        return False
    form = response_form(ended)
    thresholds = learner.thresholds(form)
    limits = tolerances(tol, form, thresholds)
    counts = ~np.isnan(limits)
    earlier = ended[: round(EARLIER_SHARE * len(ended))]
    return bool(
        _has_seen(earlier, counts, thresholds)
        and (learner.errors(ended) <= limits)[counts].all()
        and (learner.earlier_errors(earlier) <= EARLIER_SLACK * limits)[counts].all()
    )
