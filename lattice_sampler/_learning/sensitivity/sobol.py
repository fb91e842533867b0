"""Estimate Sobol indices from two samples A and B, by the formulas of Saltelli and others (2010).

A_k is A with factor k taken from B. The first-order index is the mean of f(B) (f(A_k) - f(A)),
and the total index is half the mean of (f(A_k) - f(A))², each over the variance of f.

`scipy.stats.sobol_indices` uses the same formulas, but holds every value at once. For all the
draws of 400 responses, that would be gigabytes. Here only sums are kept.
"""

from collections.abc import Callable

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.distributions import Distributions

# The function's values are held for as many rows at a time as give about this many.
HELD_VALUES = 1 << 21


def variances(
    function: Callable[[Array], Array], a: Array, b: Array, distributions: Distributions
) -> Array:
    """Return each factor's first-order and total variance, and the function's whole variance.

    The function maps inputs to an array with a row for each, and its mean is near zero. The
    result has the shape (3, factors), followed by that of the function's value at one input.
    """
    shape = function(a[:1]).shape[1:]
    from_b = (distributions.owners == np.array(distributions.varying)[:, None])[:, None]
    step = max(HELD_VALUES // ((len(from_b) + 2) * max(np.prod(shape), a.shape[1])), 1)
    sums = np.zeros((3, len(distributions.names), *shape))
    mean = np.zeros(shape)
    for start in range(0, len(a), step):
        rows_a, rows_b = a[start : start + step], b[start : start + step]
        inputs = np.concatenate([rows_a, rows_b, *np.where(from_b, rows_b, rows_a)])
        values = function(inputs).reshape(-1, len(rows_a), *shape)
        at_a = values[0]
        at_b = values[1]
        changes = values[2:] - values[0]
        sums[0, distributions.varying] += np.einsum("r...,kr...->k...", at_b, changes)
        sums[1, distributions.varying] += np.einsum("kr...,kr...->k...", changes, changes) / 2
        sums[2] += (at_a**2 + at_b**2).sum(axis=0) / 2
        mean += (at_a + at_b).sum(axis=0) / (2 * len(a))
    sums /= len(a)
    sums[2] -= mean**2
    return sums


def shares(variances: Array) -> Array:
    """Return the first-order and the total indices. Those of a constant function are 0."""
    parts = variances[:2]
    whole = variances[2]
    return np.divide(parts, whole, out=np.zeros_like(parts), where=whole > 0)
