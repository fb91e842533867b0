"""Bayesian calibration: sample the posterior of the factors, and say when not to trust it."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import stats

from lattice_sampler._common.progress import warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.distributions import Distributions, normal_sample
from lattice_sampler._learning.uncertainty.intervals import ENDS
from lattice_sampler._learning.uncertainty.measurements import Likelihood, Misfits
from lattice_sampler._learning.uncertainty.posterior import Posterior, percentiles
from lattice_sampler._learning.uncertainty.tempering import Hint, tempered_samples
from lattice_sampler._space.tables.widened import is_category
from lattice_sampler._space.tables.write import to_array

# The posterior is sampled in so many rounds of a population.
POPULATION = 307
ROUNDS = 10
# The prior's own figures come from a sample of this size.
PRIOR_POINTS = 1009
# The sampler looks for modes near so many of the best runs, which are taken from so many.
HINTS = 4
SEARCHED_RUNS = 200
# Hints are at least this far apart, and slopes are taken over this step, both in normal scores.
HINT_GAP = 0.3
DIFFERENCE_STEP = 0.01
# If the measurements and their errors were right, the best misfit would be this bad so seldom.
MISFIT_CHANCE = 1e-3
# The model is poor where the variance of its error is over this share of the measurements'.
LIMITING_SHARE = 0.5
# That limits the answer if such samples move an interval's end by this share of its width.
LIMITING_SHIFT = 0.15


def _hint(centre: Array, likelihood: Likelihood, distributions: Distributions) -> Hint:
    """Return a point with its Gauss-Newton curvature."""
    steps = DIFFERENCE_STEP * np.eye(len(centre))
    ahead, behind = (
        likelihood.misfits(distributions.inputs_at(centre + sign * steps)).residuals
        for sign in (1, -1)
    )
    slopes = (ahead - behind) / (2 * DIFFERENCE_STEP)
    return Hint(centre, slopes @ slopes.T)


def _hints(likelihood: Likelihood, distributions: Distributions) -> list[Hint]:
    """Return the best runs. Of those that lie together, one is kept."""
    left = distributions.scores_near(likelihood.best_runs(SEARCHED_RUNS))
    hints: list[Hint] = []
    while len(left) and len(hints) < HINTS:
        hints.append(_hint(left[0], likelihood, distributions))
        left = left[np.linalg.norm(left - left[0], axis=1) > HINT_GAP]
    return hints


def _warn_of_misfit(misfits: Misfits) -> None:
    least, count = misfits.chi_squares()[0].min(), misfits.residuals.shape[1]
    if least > stats.chi2.isf(MISFIT_CHANCE, count):
        warn(
            "No setting of the factors fits the measurements within their errors: the best misses "
            f"them by {np.sqrt(least / count):.1f} standard errors, as a root mean square. So the "
            "posterior is too narrow, and may be wrong. Check std and the bounds, and whether the "
            "simulator can describe these measurements at all."
        )


def _is_moved_by(is_poor: Array, scores: Array) -> bool:
    """Tell whether some samples are the majority, or set the end of some factor's interval."""
    if is_poor.mean() > 0.5:
        return True
    ends, without = (np.quantile(rows, ENDS, axis=0) for rows in (scores, scores[~is_poor]))
    return bool((np.abs(without - ends) > LIMITING_SHIFT * np.ptp(ends, axis=0)).any())


def _error_ratios(first: Misfits, others: Iterator[Misfits], d: int) -> Array:
    """Return each sample's largest variance of the model's error, over that of the measurements.

    Only the d directions in which the factors move the responses count.
    """
    centred = first.residuals - first.residuals.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:d]
    variances = [part.variances_along(directions) for part in itertools.chain([first], others)]
    return np.vstack(variances).max(axis=1)


def _warn_of_model_error(ratios: Array, scores: Array) -> None:
    if _is_moved_by(ratios > LIMITING_SHARE, scores):
        ratio = np.quantile(ratios, ENDS[1])
        warn(
            f"The surrogate's error reaches {np.sqrt(ratio):.2g} times that of the measurements, "
            "so it limits the posterior, which the simulator itself would make narrower. Add runs "
            "at some of the posterior's samples, or near the best fit with the misfit as a goal."
        )


@tight_loop()
def calibrate(
    likelihood: Likelihood, distributions: Distributions, rng: np.random.Generator
) -> Posterior:
    """Return the posterior, with the distributions as its prior."""
    space, d = distributions.cube.space, distributions.cube.d
    if d == 0:
        raise ValueError("Every factor is fixed in bounds or distributions, so none can be fitted.")

    def log_likelihood(scores: Array) -> Array:
        return likelihood(distributions.inputs_at(scores))

    prior = normal_sample(POPULATION, d, rng)
    scores = rng.permutation(
        tempered_samples(log_likelihood, prior, _hints(likelihood, distributions), ROUNDS, rng)
    )
    # A part at a time, since thousands of measurements would fill the memory.
    parts = (likelihood.misfits(distributions.inputs_at(part)) for part in np.split(scores, ROUNDS))
    first = next(parts)
    _warn_of_misfit(first)
    _warn_of_model_error(_error_ratios(first, parts, d), scores)

    values = distributions.values_at(scores)
    columns = zip(space.factors, values, strict=True)
    figures = [np.full(3, np.nan) if is_category(f) else percentiles(x) for f, x in columns]
    median, low, high = np.transpose(figures)
    prior_runs = to_array(space, distributions.values_at(normal_sample(PRIOR_POINTS, d, rng)))
    return Posterior(distributions.names, to_array(space, values), median, (low, high), prior_runs)
