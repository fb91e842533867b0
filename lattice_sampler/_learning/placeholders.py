"""Warn of a response that seems to be a placeholder for a crashed run, such as 0 or -999.

A lone outlier cannot be told from a narrow peak by its size. But a placeholder is also a
number that someone typed, which a computed response seldom is.
"""

import re

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.one_response import SEARCHED_RUNS, fit_ensemble
from lattice_sampler._learning.models.inputs import Inputs

# The digits of 0, of a power of ten or its multiple by one digit, and of 99, 999.9 and the like.
TYPED_DIGITS = re.compile(r"(\d\.0*|9\.99*0*)e.*")
# Fill values of file formats, and the largest floats, are at least this large.
HUGE = 1e30
# Typed values in a larger share of the runs are the response's own.
MAX_SHARE = 0.25
# With fewer other runs, their errors say too little.
MIN_OTHERS = 8
# A placeholder is missed by this many times the worst leave-one-out error of the other runs.
OUTLIER_RATIO = 4.0
# Each response that is checked costs a fit.
MAX_CHECKED = 2


def _seem_typed(y: Array) -> Array:
    typed = np.array([TYPED_DIGITS.fullmatch(f"{value:.12e}") for value in np.abs(y)], dtype=bool)
    # The top of a normalised peak is exactly 1.
    return (typed & (y != 1)) | (np.abs(y) >= HUGE)


@tight_loop()
def _outliers(inputs: Inputs, y: Array, known_std: Array, suspects: Array) -> Array:
    """Return those of the suspect runs that the other runs contradict."""
    rng = np.random.default_rng(0)
    others = rng.permutation(np.delete(np.arange(len(y)), suspects))[:SEARCHED_RUNS]
    model, estimates = fit_ensemble(
        inputs.take(others), y[others, None], known_std[others], rng, warp=False
    )
    predicted, variances = (part[:, 0] for part in model.predict(inputs.values[suspects], True))
    worst = np.abs(estimates.left_out[:, 0] - y[others]).max()
    usual_misses = np.maximum(np.hypot(np.sqrt(variances), known_std[suspects]), worst)
    # A response that is clipped at a round limit would go on past that limit.
    values = y[suspects]
    low = y[others].min()
    high = y[others].max()
    clipped = ((predicted < values) & (values <= low)) | ((high <= values) & (values < predicted))
    return suspects[(np.abs(values - predicted) > OUTLIER_RATIO * usual_misses) & ~clipped]


def warn_of_placeholders(inputs: Inputs, y: Array, known_std: Array, rows: Array) -> None:
    """Warn of the first response that holds placeholders. `rows` numbers the runs for the user."""
    checked = 0
    for k, response in enumerate(y.T):
        made = np.flatnonzero(~np.isnan(response))
        suspects = np.flatnonzero(_seem_typed(response[made]))
        if not 0 < len(suspects) <= min(MAX_SHARE * len(made), len(made) - MIN_OTHERS):
            continue
        size = np.abs(np.delete(response[made], suspects)).max()
        with np.errstate(over="ignore"):
            scaled = response[made] / size, known_std[made, k] / size
        found = made[_outliers(inputs.take(made), *scaled, suspects)]
        if len(found):
            column = f"y, column {k}," if y.shape[1] > 1 else "y"
            noun = "rows" if len(found) > 1 else "row"
            place = f"{noun} {', '.join(map(str, rows[found]))}"
            warn(
                f"{column} holds {response[found[0]]:g} in {place} "
                "(counting from 0), far from what the other runs predict. It is fitted as given. "
                "If that marks a failed run, give NaN instead."
            )
            return
        checked += 1
        if checked == MAX_CHECKED:
            return
