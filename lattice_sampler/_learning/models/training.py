"""The runs to which a process is fitted, with replicates gathered at their distinct rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice_sampler._common.typing import Array

# Responses that differ by less than this share of their size differ only by rounding.
CONSTANT_SHARE = 1e-14


@dataclass(frozen=True, eq=False)
class Training:
    """Runs, in the order of their distinct rows.

    Attributes
    ----------
    inputs : ndarray of shape (n, columns)
        The distinct rows, scaled so that the runs span about [0, 1].
    owners : ndarray
        The factor that each column comes from.
    ordered : int
        How many of the first columns are ordered factors.
    rows : ndarray of shape (runs,)
        Each run's row in `inputs`, in rising order.
    y : ndarray of shape (runs, responses)
        Scaled to [0, 1]. Several responses share one kernel.
    known_noise : ndarray of shape (runs,)
        The variance of each run's noise as far as it is known, on the same scale.
    estimates_noise : bool
        Whether further noise is to be estimated.
    log_strength : float
        The strength at which the response's warp is its logarithm, or 0 if it has none.
    """

    inputs: Array
    owners: Array
    ordered: int
    rows: Array
    y: Array
    known_noise: Array
    estimates_noise: bool
    log_strength: float = 0.0

    @property
    def d(self) -> int:
        """The number of factors."""
        return int(self.owners.max(initial=-1)) + 1

    @property
    def has_replicates(self) -> bool:
        """Whether any row has several runs."""
        return len(self.rows) > len(self.inputs)

    @cached_property
    def _starts(self) -> Array:
        return self.rows.searchsorted(np.arange(len(self.inputs)))

    def sum_by_row(self, values: Array) -> Array:
        """Return the sum of some values over each distinct row's runs."""
        return np.add.reduceat(values, self._starts)

    def mean_by_row(self, values: Array) -> Array:
        """Return the mean of some columns over each distinct row's runs."""
        return self.sum_by_row(values) / np.bincount(self.rows)[:, None]

    @cached_property
    def centres(self) -> Array:
        """For each run, the mean of y over it and its replicates."""
        return self.mean_by_row(self.y)[self.rows]

    @cached_property
    def ties(self) -> tuple[Array, Array]:
        """The runs whose first `centres` other rows have too, and the values below and above."""
        means = self.centres[self._starts, 0].astype(np.float32).astype(float)
        values, kinds, counts = np.unique(means, return_inverse=True, return_counts=True)
        kinds = kinds[self.rows]
        tied = np.flatnonzero((counts[kinds] > 1) & (len(values) > 1))
        return tied, values.take([kinds[tied] - 1, kinds[tied] + 1], mode="clip")

    def subset(self, rows: Array) -> "Training":
        """Return the runs at some of the distinct rows."""
        rows = np.sort(rows)
        kept = np.isin(self.rows, rows)
        return replace(
            self,
            inputs=self.inputs[rows],
            rows=rows.searchsorted(self.rows[kept]),
            y=self.y[kept],
            known_noise=self.known_noise[kept],
        )


def gather_replicates(inputs: Array, outcomes: Array) -> tuple[Array, Array, Array]:
    """Return the distinct rows of the inputs, each run's row among them, and the runs to use.

    A run that repeats another's `outcomes` too is a copy, and tells nothing new. But rounded
    responses can also tie by chance, so the outcomes at a row keep their proportions: two of
    each of two values become one of each, while three and one stay as they are.

    If replicates differ, and an outcome occurs at several rows, as a count of zero does, then
    its ties are chance. They are copies only as far as the whole table repeats itself.
    """
    distinct, rows = np.unique(inputs, axis=0, return_inverse=True)
    rows = rows.ravel()
    if len(distinct) == len(inputs):
        return distinct, rows, np.argsort(rows)
    table = np.column_stack([rows, outcomes])
    _, firsts, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
    starts = rows[firsts].searchsorted(np.arange(len(distinct)))
    divisors = np.gcd.reduceat(counts, starts)
    if len(firsts) > len(distinct):
        _, kinds, uses = np.unique(
            outcomes[firsts], axis=0, return_inverse=True, return_counts=True
        )
        may_tie = np.logical_or.reduceat(uses[kinds.ravel()] > 1, starts)
        divisors[may_tie] = np.gcd.reduce(counts)
    return distinct, rows, firsts.repeat(counts // divisors[rows[firsts]])


def unit_range(y: Array) -> tuple[Array, Array, Array]:
    """Return each column scaled to [0, 1], with its offset and its scale. NaN stays NaN.

    A constant column becomes zeros, and takes its own size as its scale.
    """
    low, high = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    sizes = np.maximum(-low, high)
    varies = high - low > CONSTANT_SHARE * sizes
    scales = np.where(varies, high - low, np.where(sizes > 0, sizes, 1))
    return (y - low) / scales * varies, low, scales
