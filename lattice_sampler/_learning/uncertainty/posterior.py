"""The result of `Surrogate.calibrate`, and its table."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from lattice_sampler._common.progress import printable
from lattice_sampler._common.stored import StoredResult
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.intervals import ENDS
from lattice_sampler._learning.uncertainty.printing import aligned, interval_cells

# A category's line shows so many of its most probable levels.
PRINTED_LEVELS = 3


def percentiles(column: Array) -> Array:
    """Return a sample's median, and the ends of its central 95%. Each is one of its values."""
    return np.quantile(column.astype(float), [0.5, *ENDS], method="inverted_cdf")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(StoredResult):
    """The posterior distribution of the factors. It prints as a table.

    Attributes
    ----------
    names : list of str
        The factors, in the order of `bounds` and of the last axis of each array.
    samples : ndarray of shape (samples, factors)
        Equally weighted runs, in the user's units. `predict` takes them as they are.
    median : ndarray of shape (factors,)
        It is NaN for a category.
    interval : pair of ndarray of that shape
        The 2.5% and the 97.5% quantiles.
    """

    names: list[str]
    samples: Array
    median: Array
    interval: tuple[Array, Array]
    _prior: Array  # A sample of the prior, shaped as `samples` is.

    _LAYOUT = "posterior"

    def _cells(self, k: int) -> list[str]:
        if np.isnan(self.median[k]):
            counts = Counter(map(str, self.samples[:, k])).most_common(PRINTED_LEVELS)
            shares = [f"{level} {count / len(self.samples):.0%}" for level, count in counts]
            return ["", ", ".join(shares), ""]
        own = np.array([self.median, *self.interval])[:, k]
        return [*interval_cells(own), interval_cells(percentiles(self._prior[:, k]))[1]]

    def __repr__(self) -> str:
        rows = [[name, *self._cells(k)] for k, name in enumerate(self.names)]
        return printable(
            aligned([["factor", "median", "95% interval", "that of the prior"], *rows])
        )
