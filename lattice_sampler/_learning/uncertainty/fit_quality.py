"""How well a model predicts new runs, which limits how far its answers can be trusted."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.fitted import Fitted
from lattice_sampler._learning.models.fitting.all_responses import Observations
from lattice_sampler._learning.models.training import unit_range
from lattice_sampler._learning.models.validation import cross_validated, r_squared

# Below this R², the intervals missed the true indices of test problems too often.
TRUSTED_R2 = 0.85
# That limit is a share of the variance that is not known to be noise, but of no less than this.
LEAST_SIGNAL_SHARE = 0.3
# The quick fits of a validation have fewer runs, and miss at least twice what the model does.
MISSED_SHARE = 0.5
INDICES_RISK = "its indices and their intervals may be wrong. Do not fix a factor because of them."


class FitQuality(NamedTuple):
    """The result of a cross-validation, with an entry for each response.

    Attributes
    ----------
    r2 : ndarray
        NaN if there is a single run, or if the model was stored without its runs.
    missed : ndarray
        The share of the variance that the model misses, beyond the noise.
    is_poor : ndarray of bool
    """

    r2: Array
    missed: Array
    is_poor: Array

    def warn_if_poor(self, labels: list[str], shown: list[int], risk: str = INDICES_RISK) -> None:
        """Warn if any of the responses at the positions `shown` is predicted poorly."""
        poor = [k for k in shown if self.is_poor[k]]
        if not poor:
            return
        worst = min(poor, key=lambda k: self.r2[k])
        subject = f" for {labels[worst]}" if len(labels) > 1 else ""
        others = f", and too low for {len(poor) - 1} more responses" if len(poor) > 1 else ""
        warn(
            f"The model's cross-validated R² is only {self.r2[worst]:.2f}{subject}{others}, so "
            f"{risk} Add runs with next_batch, and fit again. If the simulator is noisy, repeat "
            "some runs or pass noise=, so that its noise does not count against the model."
        )


def _has_differing_replicates(data: Observations) -> bool:
    made = ~np.isnan(data.y).all(axis=1)
    settings = data.inputs.values[made]
    outcomes = np.column_stack([settings, np.nan_to_num(data.y[made])])
    return len(np.unique(outcomes, axis=0)) > len(np.unique(settings, axis=0))


def fit_quality(fitted: Fitted, noise: Array | float, n_jobs: int | None) -> FitQuality:
    """Cross-validate a surrogate, given its `noise_`."""
    data = fitted.observations
    if data is None:
        count = len(fitted.model.scales)
        return FitQuality(np.full(count, np.nan), np.zeros(count), np.zeros(count, dtype=bool))
    r2 = r_squared(data.y, cross_validated(data, fitted.warp, n_jobs, quick=True))

    unit, _, scales = unit_range(data.y)
    variances = np.nanvar(unit, axis=0) + 1e-30
    known_std = np.where(np.isnan(unit), np.nan, data.known_std)
    known = np.nanmean(np.minimum(known_std / scales, 1) ** 2, axis=0) / variances
    estimated = np.where(data.estimates_noise, noise / scales, 0) ** 2 / variances
    missed = MISSED_SHARE * np.nan_to_num(1 - r2 - known - estimated).clip(0, 1)

    # Unless replicates differ, what was estimated as noise may be a feature that the model missed.
    certain = known + _has_differing_replicates(data) * estimated
    signal_share = np.maximum(1 - certain, LEAST_SIGNAL_SHARE)
    return FitQuality(r2, missed, r2 < TRUSTED_R2 * signal_share)
