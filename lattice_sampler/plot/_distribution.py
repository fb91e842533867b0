"""The picture of a response's distribution."""

from typing import TYPE_CHECKING

import numpy as np

from lattice_sampler._learning.uncertainty.printing import interval_cells, response_labels
from lattice_sampler._learning.uncertainty.propagation import Propagation
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot
from lattice_sampler.plot._responses import response_position

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_distribution(
    result: Propagation, *, response: int | str = 0, ax: "Axes | None" = None
) -> "Axes":
    """Draw a response's cumulative distribution, with its 95% band, its mean and the threshold.

    The legend gives the probability of the threshold's rarer side.

    Parameters
    ----------
    result
        What `Surrogate.propagate` returned.
    response : int or str, default 0
        The position or the name of the response to draw.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = import_pyplot()
    if not isinstance(result, Propagation):
        raise ValueError(f"result must come from Surrogate.propagate, got {type(result).__name__}.")
    names, count = result._response_names, len(result._thresholds)
    k = response_position(response, count, names)
    axes = pyplot.subplots(figsize=(6, 4), layout="constrained")[1] if ax is None else ax
    levels, (quantiles, low, high) = result._drawn_levels, result._drawn_quantiles[:, k]
    mean = result._figures("mean", k)
    drawn = {
        "distribution": axes.plot(quantiles, levels, color="C0")[0],
        "95% interval": axes.fill_betweenx(levels, low, high, color="C0", alpha=0.25, linewidth=0),
        "mean {} ({})".format(*interval_cells(mean)): axes.axvline(mean[0], color="0.5", ls="--"),
    }
    if not np.isnan(threshold := result._thresholds[k]):
        side = min(("above", "below"), key=lambda side: result._figures(side, k)[0])
        estimate, interval = interval_cells(result._figures(side, k))
        label = f"P({side} {threshold:g}) = {estimate}\n({interval})"
        drawn[label] = axes.axvline(threshold, color="C3")
    name = "response" if count == 1 and not names else response_labels(names, count)[k]
    axes.set_xlabel(name, parse_math=False)
    axes.set(ylabel="probability of a lower value", ylim=(0, 1.02))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    add_legend(axes, list(drawn.values()), drawn, loc="best")
    return axes
