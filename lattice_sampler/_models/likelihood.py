"""Estimate a Matérn kernel's length scales and noise from responses."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult, minimize

from lattice_sampler._energies.matern import Matern, usual_length
from lattice_sampler._energies.variance import cholesky, inverse_of
from lattice_sampler._progress import Progress, warn
from lattice_sampler._typing import Array

# As shares of a factor's range. Shorter scales only let a fit settle on white noise.
LENGTH_BOUNDS = (0.03, 300.0)
# Each start is a length scale for all factors, and a nugget.
STARTS = ((0.4, 1e-2), (2.0, 1e-6))
# A fit with a larger nugget may have taken a rough response for noise, so tries short scales.
SUSPECT_NUGGET = 0.02
ROUGH_START = (0.06, 1e-4)
# A last start is the best so far, with no scale over this many times the shortest.
REVIVED_RATIO = 4.0
# The least nugget keeps the factorisation accurate.
NUGGET_BOUNDS = (1e-10, 100.0)
# The spread of a weak normal prior on log length scales, which steadies fits to few runs.
PRIOR_SPREAD = 2.0
# With a given noise, the signal's variance lies within these multiples of the responses'.
VARIANCE_BOUNDS = (1e-6, 1e8)
# The starts compete on this many runs, and the winner is finished on more.
SEARCHED_RUNS = 500
FINISHED_RUNS = 2000
FINISHING_STEPS = 15
# Log likelihoods closer than this make no difference to predictions.
TOLERANCE = 2e-3


def _kernel(logs: Array, owners: Array, noise: float | None) -> Matern:
    """The last of `logs` is that of the nugget or, if the noise is known, of the variance."""
    last = math.exp(logs[-1])
    nugget = last if noise is None else max(noise**2 / last, NUGGET_BOUNDS[0])
    return Matern(np.exp(logs[:-1])[owners], nugget)


def deviance(
    logs: Array, features: Array, owners: Array, y: Array, noise: float | None
) -> tuple[float, Array]:
    """Return minus the log likelihood, up to a constant, and its gradient."""
    n, kernel = len(y), _kernel(logs, owners, noise)
    correlations, slopes = kernel.with_slopes(features, features, n)
    lower, nugget = cholesky(correlations, kernel.nugget)
    weights = lapack.dpotrs(lower, y, lower=True)[0]
    misfit = y @ weights
    variance = misfit / n if noise is None else math.exp(logs[-1])
    value = (n * math.log(variance) + misfit / variance) / 2 + np.log(lower.diagonal()).sum()

    residual = inverse_of(lower)
    residual -= np.outer(weights, weights / variance)
    last = nugget * residual.trace() / 2
    if noise is not None:
        last = (n - misfit / variance) / 2 - last * (kernel.nugget > NUGGET_BOUNDS[0])
    residual *= slopes
    np.fill_diagonal(residual, 0)
    scaled = kernel.scaled(features)
    by_column = residual.sum(axis=1) @ scaled**2 - (scaled * (residual @ scaled)).sum(axis=0)
    return value, np.append(np.bincount(owners, by_column, len(logs) - 1), last)


def _search(
    start: Array, features: Array, owners: Array, y: Array, noise: float | None, steps: int
) -> OptimizeResult:
    d = len(start) - 1
    progress = Progress(f"Fitting {len(y)} runs", steps)
    # L-BFGS-B's first step is the whole gradient, which grows with the number of runs.
    scale = len(y) / 4

    def posterior(logs: Array) -> tuple[float, Array]:
        value, gradient = deviance(logs, features, owners, y, noise)
        excess = (logs[:-1] - math.log(usual_length(d))) / PRIOR_SPREAD
        gradient[:-1] += excess / PRIOR_SPREAD
        progress.advance()
        return float(value + excess @ excess / 2) / scale, gradient / scale

    limits = np.log([*[LENGTH_BOUNDS] * d, NUGGET_BOUNDS if noise is None else VARIANCE_BOUNDS])
    options = {"ftol": TOLERANCE / scale / 10, "maxfun": steps, "maxls": 6, "maxcor": 20}
    return minimize(posterior, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)


def estimate_kernel(
    features: Array, owners: Array, y: Array, noise: float | None, rng: np.random.Generator
) -> tuple[Matern, float | None]:
    """Return the most probable kernel and, if `noise` is given, the signal's variance.

    `y` has mean 0 and variance 1, and `noise` is a standard deviation on that scale.
    Columns with the same number in `owners` share a length scale.
    """
    n, d = len(y), int(owners.max(initial=-1)) + 1
    rows = rng.permutation(n) if n > SEARCHED_RUNS else np.arange(n)
    # A rare response may be missing from the subset, which would then be constant.
    rows = np.append(top := np.abs(y).argmax(), rows[rows != top])
    few, more = rows[:SEARCHED_RUNS], rows[:FINISHED_RUNS]

    def search(lengths: Array, last: float) -> OptimizeResult:
        return _search(np.append(lengths, last), features[few], owners, y[few], noise, 200)

    def from_start(length: float, nugget: float) -> OptimizeResult:
        return search(np.full(d, math.log(length)), math.log(nugget) if noise is None else 0)

    best = min((from_start(*start) for start in STARTS), key=lambda result: result.fun)
    again = []
    if _kernel(best.x, owners, noise).nugget > SUSPECT_NUGGET:
        again.append(from_start(*ROUGH_START))
    # The likelihood is flat in a long scale, so a weak factor that was dropped early stays lost.
    lengths = best.x[:-1]
    if d and lengths.max() > (revived := lengths.min() + math.log(REVIVED_RATIO)):
        again.append(search(lengths.clip(max=revived), best.x[-1]))
    best = min([best, *again], key=lambda result: result.fun)
    logs = best.x
    if n > FINISHED_RUNS:
        warn(
            f"Length scales and noise are estimated from {FINISHED_RUNS:,} of the {n:,} runs, "
            "since the work is cubic. Predictions use them all."
        )
    if n > SEARCHED_RUNS:
        logs = _search(logs, features[more], owners, y[more], noise, FINISHING_STEPS).x
    return _kernel(logs, owners, noise), None if noise is None else math.exp(logs[-1])
