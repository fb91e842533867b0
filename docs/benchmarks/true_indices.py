"""Each simulator's own Sobol indices, and SciPy's estimates of them from direct runs.

Direct runs alone would need hours to fix an index to 0.001. So a surrogate of many runs serves
as a control variate: its indices are computed from a large sample, and corrected by the
difference between the simulator's estimate and its own on a small one. The correction removes
the surrogate's error, and has little sampling error since the two are alike.
"""

import inspect

import numpy as np
from cases import MEMORY, PROBLEMS, respond
from designs import sobol
from functions import SENSITIVITY_FUNCTIONS
from scipy.stats import sobol_indices

from lattice_sampler import Surrogate

CONTROL_RUNS = 400
LARGE_SAMPLE = 16_384
DIRECT_SAMPLE = 1024
# The first three take about 10 ms a run. The others are hard to fit, and need a larger correction.
OTHER_SAMPLES = {"power grid": 256, "frame": 256, "wing": 256, "seabed": 2048, "orbit": 16_384}
OTHER_SAMPLES |= dict.fromkeys(SENSITIVITY_FUNCTIONS, 16_384)


def pick_freeze(function, d, n, seed):
    """Return the values that SciPy's estimator needs, in the shape (d + 2, n)."""
    a, b = np.hsplit(sobol(2 * d, n, seed), 2)
    mixed = [np.where(np.arange(d) == k, b, a) for k in range(d)]
    return np.array([function(points) for points in (a, b, *mixed)])


def scipy_indices(values):
    """Return first-order and total indices, in the shape (2, d)."""
    given = {"f_A": values[:1], "f_B": values[1:2], "f_AB": values[2:, None]}
    result = sobol_indices(func=given, n=values.shape[1])
    return np.array([result.first_order, result.total_order])


@MEMORY.cache
def _stored_values(name, n, definition):
    """`definition` is only part of the key, so that a changed problem is run again."""
    d = len(PROBLEMS[name][1])
    direct = pick_freeze(lambda U: respond(name, U), d, n, seed=1)
    U = sobol(d, CONTROL_RUNS, 2)
    control = Surrogate((0, 1)).fit(U, respond(name, U)).predict
    large = scipy_indices(pick_freeze(control, d, LARGE_SAMPLE, seed=3))
    return direct, pick_freeze(control, d, n, seed=1), large


def stored_values(name):
    """Return the simulator's and the control's values on one sample, and the control's indices."""
    function, bounds = PROBLEMS[name]
    definition = inspect.getsource(getattr(function, "pyfunc", function)), bounds
    return _stored_values(name, OTHER_SAMPLES.get(name, DIRECT_SAMPLE), definition)


def true_indices(name):
    direct, control, large = stored_values(name)
    return (large + scipy_indices(direct) - scipy_indices(control)).clip(0, 1)


def standard_errors(name, parts=8):
    """Return those of the correction in `true_indices`, from its spread over the sample."""
    direct, control, _ = stored_values(name)
    pairs = zip(np.hsplit(direct, parts), np.hsplit(control, parts), strict=True)
    corrections = [scipy_indices(first) - scipy_indices(second) for first, second in pairs]
    return np.std(corrections, axis=0, ddof=1) / np.sqrt(parts)


def direct_estimates(name, n):
    """Return SciPy's estimate from each stretch of n rows, which costs n (d + 2) runs."""
    direct = stored_values(name)[0]
    return np.array([scipy_indices(part) for part in np.hsplit(direct, direct.shape[1] // n)])
