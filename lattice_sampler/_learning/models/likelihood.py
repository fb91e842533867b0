"""Estimate a Matérn kernel's length scales and noise from responses."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult, minimize

from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.energies.variance import cholesky, inverse_of

# As shares of a factor's range. Shorter scales only let a fit settle on white noise.
LENGTH_BOUNDS = (0.03, 300.0)
# Each start is a length scale for all factors, and a nugget.
STARTS = ((0.4, 1e-2), (2.0, 1e-6))
# A fit with a larger nugget may have taken a rough response for noise, so tries short scales.
SUSPECT_NUGGET = 0.02
ROUGH_START = (0.06, 1e-4)
# Each factor in turn, up to so many, is tried at a scale this short, to see if it was missed.
PROBED_LENGTH = 0.7
MAX_PROBES = 50
PROBING_ROUNDS = 4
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
SEARCH_STEPS = 200
FINISHING_STEPS = 15
# Log likelihoods closer than this make no difference to predictions.
TOLERANCE = 2e-4


def _kernel(logs: Array, owners: Array, noise: float | None) -> Matern:
    """The last of `logs` is that of the nugget or, if the noise is known, of the variance."""
    last = math.exp(logs[-1])
    nugget = last if noise is None else max(noise**2 / last, NUGGET_BOUNDS[0])
    return Matern(np.exp(logs[:-1])[owners], nugget)


def deviance(
    logs: Array, features: Array, owners: Array, y: Array, noise: float | None, slope: bool = True
) -> tuple[float, Array]:
    """Return minus the log likelihood, up to a constant, and if asked its gradient."""
    n, kernel = len(y), _kernel(logs, owners, noise)
    correlations, slopes = kernel.with_slopes(features, features, n * slope)
    lower, nugget = cholesky(correlations, kernel.nugget)
    weights = lapack.dpotrs(lower, y, lower=True)[0]
    misfit = y @ weights
    variance = misfit / n if noise is None else math.exp(logs[-1])
    value = (n * math.log(variance) + misfit / variance) / 2 + np.log(lower.diagonal()).sum()
    if not slope:
        return value, np.zeros(len(logs))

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


class _Posterior:
    """The likelihood of some runs, times the prior, over the logs of the parameters."""

    def __init__(self, features: Array, owners: Array, y: Array, noise: float | None) -> None:
        self.data, self.d = (features, owners, y, noise), int(owners.max(initial=-1)) + 1
        self.limits = np.log(
            [*[LENGTH_BOUNDS] * self.d, NUGGET_BOUNDS if noise is None else VARIANCE_BOUNDS]
        )
        # L-BFGS-B's first step is the whole gradient, which grows with the number of runs.
        self.scale = len(y) / 4

    def __call__(self, logs: Array, slope: bool = True) -> tuple[float, Array]:
        value, gradient = deviance(logs, *self.data, slope)
        excess = (logs[:-1] - math.log(usual_length(self.d))) / PRIOR_SPREAD
        gradient[:-1] += excess / PRIOR_SPREAD
        return float(value + excess @ excess / 2) / self.scale, gradient / self.scale

    def search(self, start: Array, steps: int = SEARCH_STEPS) -> OptimizeResult:
        """Return the local optimum that a start leads to."""
        progress = Progress(f"Fitting {len(self.data[0])} runs", steps)
        options = {"ftol": TOLERANCE / self.scale, "maxfun": steps, "maxls": 6, "maxcor": 20}
        settings = {"jac": True, "method": "L-BFGS-B", "bounds": self.limits, "options": options}
        return minimize(self, start, callback=lambda _: progress.advance(), **settings)

    def start(self, length: float, nugget: float) -> Array:
        """Return the logs for one length scale in every factor."""
        return np.log([*[length] * self.d, nugget if self.data[-1] is None else 1])

    def probe(self, logs: Array) -> Array:
        """Return the logs with one length scale made short: the one that gains most by it."""
        short = max(min(logs[:-1].min(), math.log(PROBED_LENGTH)), self.limits[0, 0])
        probes = np.where(np.eye(self.d, self.d + 1, dtype=bool), short, logs)
        probes = probes[np.argsort(logs[:-1])][1 : MAX_PROBES + 1]
        return min(probes, key=lambda probe: self(probe, slope=False)[0])


def _best_optimum(posterior: _Posterior) -> Array:
    """Search from the fixed starts, and then from wherever their best may have gone wrong."""

    def better(*results: OptimizeResult) -> OptimizeResult:
        return min(results, key=lambda result: result.fun)

    best = better(*(posterior.search(posterior.start(*start)) for start in STARTS))
    if _kernel(best.x, posterior.data[1], posterior.data[-1]).nugget > SUSPECT_NUGGET:
        best = better(best, posterior.search(posterior.start(*ROUGH_START)))
    if posterior.d < 2:
        return best.x
    # The likelihood is flat in a long scale, so a factor that was dropped early stays lost:
    # a strong one whose effect has no trend,
    for _ in range(PROBING_ROUNDS):
        probe = posterior.probe(best.x)
        if posterior(probe, slope=False)[0] > best.fun - 1 / posterior.scale:
            break
        best = better(best, posterior.search(probe))
    # or a weak one.
    lengths = best.x[:-1]
    if lengths.max() > (revived := lengths.min() + math.log(REVIVED_RATIO)):
        best = better(best, posterior.search(np.append(lengths.clip(max=revived), best.x[-1])))
    return best.x


@tight_loop()
def estimate_kernel(
    features: Array, owners: Array, y: Array, noise: float | None, rng: np.random.Generator
) -> tuple[Matern, float | None]:
    """Return the most probable kernel and, if `noise` is given, the signal's variance.

    `y` has mean 0 and variance 1, and `noise` is a standard deviation on that scale.
    Columns with the same number in `owners` share a length scale.
    """
    n = len(y)
    if n > FINISHED_RUNS:
        warn(
            f"Length scales and noise are estimated from {FINISHED_RUNS:,} of the {n:,} runs, "
            "since the work is cubic. Predictions use them all."
        )
    rows = rng.permutation(n) if n > SEARCHED_RUNS else np.arange(n)
    # A rare response may be missing from the subset, which would then be constant.
    rows = np.append(top := np.abs(y).argmax(), rows[rows != top])
    few, more = rows[:SEARCHED_RUNS], rows[:FINISHED_RUNS]
    logs = _best_optimum(_Posterior(features[few], owners, y[few], noise))
    if n > SEARCHED_RUNS:
        logs = _Posterior(features[more], owners, y[more], noise).search(logs, FINISHING_STEPS).x
    return _kernel(logs, owners, noise), None if noise is None else math.exp(logs[-1])
