"""The result of `Surrogate.propagate`, and its table."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lattice_sampler._common.progress import printable
from lattice_sampler._common.stored import StoredResult
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.printing import aligned, interval_cells, response_blocks

Figure: TypeAlias = float | Array


@dataclass(frozen=True, eq=False, repr=False)
class Propagation(StoredResult):
    """The distribution of each mean response. It prints as a table.

    With several responses, each attribute has a first axis for them.

    Attributes
    ----------
    mean, std : float
    quantiles : ndarray
        One for each level that was asked for.
    above, below : float or None
        The probabilities of a response above the threshold, and of one that is not. They are None
        without a threshold, and NaN for a response that has none.
    mean_interval, std_interval, quantiles_interval, above_interval, below_interval : pair
        The low and the high ends of 95% intervals for the simulator's own figures.
    """

    mean: Figure
    mean_interval: tuple[Figure, Figure]
    std: Figure
    std_interval: tuple[Figure, Figure]
    quantiles: Array
    quantiles_interval: tuple[Array, Array]
    above: Figure | None
    above_interval: tuple[Figure, Figure] | None
    below: Figure | None
    below_interval: tuple[Figure, Figure] | None
    _levels: Array
    _thresholds: Array  # For each response, with NaN for none.
    _response_names: list[str] | None
    # For the picture: some levels, and their quantiles as (estimate and ends, responses, levels).
    _drawn_levels: Array
    _drawn_quantiles: Array

    _LAYOUT = "propagation"

    def _figures(self, name: str, response: int) -> Array:
        """Return one response's figure and the ends of its interval, along the first axis."""
        figures = np.array([getattr(self, name), *getattr(self, f"{name}_interval")])
        return figures[:, response] if np.ndim(self.mean) else figures

    def _table(self, response: int) -> str:
        rows = [(name, self._figures(name, response)) for name in ("mean", "std")]
        quantiles = zip(self._levels, self._figures("quantiles", response).T, strict=True)
        rows += [(f"{100 * level:.10g}% quantile", figures) for level, figures in quantiles]
        if not np.isnan(threshold := self._thresholds[response]):
            for side in ("above", "below"):
                rows.append((f"P({side} {threshold:.12g})", self._figures(side, response)))
        cells = [[label, *interval_cells(figures)] for label, figures in rows]
        return aligned([["figure", "estimate", "95% interval"], *cells])

    def __repr__(self) -> str:
        if np.ndim(self.mean) == 0:
            return printable(self._table(0))
        return response_blocks(self._table, self._response_names, len(self._thresholds))
