"""The picture of a posterior: each factor beside its prior, and the factors in pairs."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.posterior import Posterior
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more factors, the panels would be too small to read.
MAX_FACTORS = 10
PANEL_INCHES = 1.9
BINS = 30
# A factor with up to so many values gets a bar for each.
FEW_VALUES = 12
# An axis reaches this many widths of the posterior beyond it, or to the end of the prior.
MARGIN = 1.0
PRIOR_COLOUR, POSTERIOR_COLOUR = "0.75", "C0"


class _Factor(NamedTuple):
    """One factor's samples as places on an axis, the edges of its bins, and any levels' labels."""

    name: str
    prior: Array
    posterior: Array
    edges: Array
    labels: list[str] | None


def _factor(posterior: Posterior, k: int) -> _Factor:
    name, both = posterior.names[k], np.r_[posterior._prior[:, k], posterior.samples[:, k]]
    is_category = np.isnan(posterior.median[k])
    keys = np.array(list(map(str, both))) if is_category else both.astype(float)
    levels, places = np.unique(keys, return_inverse=True)
    ends = [len(posterior._prior)]
    if is_category or len(levels) <= FEW_VALUES:
        jittered = places + np.random.default_rng(k).uniform(-0.3, 0.3, len(places))
        labels = [str(level) if is_category else f"{level:g}" for level in levels]
        prior, samples = np.split(jittered, ends)
        return _Factor(name, prior, samples, np.arange(len(levels) + 1) - 0.5, labels)
    prior, samples = np.split(keys, ends)
    margin = MARGIN * (np.ptp(samples) or np.diff(levels).min())
    low, high = max(samples.min() - margin, keys.min()), min(samples.max() + margin, keys.max())
    return _Factor(name, prior, samples, np.linspace(low, high, BINS + 1), None)


def _draw_margin(axes: "Axes", factor: _Factor) -> None:
    for places, colour in ((factor.prior, PRIOR_COLOUR), (factor.posterior, POSTERIOR_COLOUR)):
        weights = np.full(len(places), 1 / len(places))
        axes.hist(places, factor.edges.tolist(), weights=weights, color=colour, alpha=0.75)
    axes.set_yticks([])


def _draw_pair(axes: "Axes", across: _Factor, up: _Factor) -> None:
    axes.plot(across.prior, up.prior, ".", color=PRIOR_COLOUR, markersize=3)
    axes.plot(across.posterior, up.posterior, ".", color=POSTERIOR_COLOUR, markersize=2, alpha=0.2)
    axes.set_ylim(up.edges[0], up.edges[-1])
    axes.locator_params(axis="y", nbins=3)
    if up.labels:
        axes.set_yticks(range(len(up.labels)), up.labels, parse_math=False)


def plot_posterior(posterior: Posterior) -> "Figure":
    """Draw the posterior of each factor and of each pair of factors, with the prior in grey.

    An axis shows the posterior and as much again on each side, as far as the prior reaches. Fixed
    factors are left out. Of more than ten, those that the measurements narrow most are shown.

    Parameters
    ----------
    posterior
        What `Surrogate.calibrate` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pyplot = import_pyplot()
    if not isinstance(posterior, Posterior):
        raise ValueError(
            f"posterior must come from Surrogate.calibrate, got {type(posterior).__name__}."
        )
    factors = [_factor(posterior, k) for k in range(len(posterior.names))]
    factors = [factor for factor in factors if len(factor.edges) > 2]
    narrowed = np.argsort([factor.posterior.std() / factor.prior.std() for factor in factors])
    factors = [factors[k] for k in np.sort(narrowed[:MAX_FACTORS])]
    count = len(factors)
    inches = max(PANEL_INCHES * count, 3.5)
    figure, grid = pyplot.subplots(
        count, count, figsize=(inches, inches), sharex="col", squeeze=False, layout="constrained"
    )
    for row, up in enumerate(factors):
        _draw_margin(grid[row, row], up)
        for column in range(row):
            _draw_pair(grid[row, column], factors[column], up)
            grid[row, column].tick_params(labelleft=column == 0)
            grid[column, row].remove()
        bottom = grid[-1, row]
        bottom.set_xlim(up.edges[0], up.edges[-1])
        bottom.locator_params(axis="x", nbins=3)
        if up.labels:
            bottom.set_xticks(range(len(up.labels)), up.labels, parse_math=False)
        bottom.set_xlabel(up.name, parse_math=False)
        grid[row, 0].set_ylabel(up.name if row else "", parse_math=False)
    bars = [container[0] for container in grid[0, 0].containers]
    add_legend(figure, bars, ["prior", "posterior"], loc="upper right")
    return figure
