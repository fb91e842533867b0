"""A Matérn 5/2 Gaussian process with a length scale per input.

scikit-learn's gives the same fit, but builds an n by n by d gradient at each step,
which is too slow for thousands of fits.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

NUGGET = 1e-10
LENGTH_BOUNDS = (0.1, 100)
STARTS = (0.4, 2.0)


def _matern(a, b):
    """Return correlations, and their slopes in minus half the squared distance."""
    r = np.sqrt(5) * cdist(a, b)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


def _deviance(log_lengths, U, y):
    """Return minus the log likelihood with the variance profiled out, and its gradient."""
    n, Z = len(U), U / np.exp(log_lengths)
    correlations, slopes = _matern(Z, Z)
    lower = cholesky(correlations + NUGGET * np.eye(n), lower=True, check_finite=False)
    weights = cho_solve((lower, True), y, check_finite=False)
    variance = y @ weights / n
    inverse = lapack.dpotri(lower, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    M = (inverse - np.outer(weights, weights / variance)) * slopes
    np.fill_diagonal(M, 0)
    gradient = M.sum(axis=1) @ Z**2 - (Z * (M @ Z)).sum(axis=0)
    return n / 2 * np.log(variance) + np.log(lower.diagonal()).sum(), gradient


def predict(U, y, test):
    """Fit by maximum likelihood on the unit cube, and predict at `test`."""
    d, centred = U.shape[1], y - y.mean()
    settings = {"jac": True, "bounds": [np.log(LENGTH_BOUNDS)] * d, "options": {"ftol": 1e-5}}
    fits = [minimize(_deviance, np.full(d, np.log(s)), (U, centred), **settings) for s in STARTS]
    lengths = np.exp(min(fits, key=lambda fit: fit.fun).x)
    correlations = _matern(U / lengths, U / lengths)[0] + NUGGET * np.eye(len(U))
    weights = cho_solve((cholesky(correlations, lower=True), True), centred)
    return y.mean() + _matern(test / lengths, U / lengths)[0] @ weights
