"""The picture of a campaign's progress."""

from typing import TYPE_CHECKING

import numpy as np

from lattice_sampler._learning.campaigns.campaign import Campaign
from lattice_sampler._learning.campaigns.runs import response_form, response_names
from lattice_sampler.plot._matplotlib import import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each point of a progress curve costs a fit.
_PROGRESS_POINTS = 10


def plot_progress(campaign: Campaign, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a campaign's estimated error against the number of runs, a line for each response.

    Each of up to ten points is a model fitted to the first so many runs, so the curve serves
    a campaign that was told its runs or reopened, and ends at ``campaign.error``.

    Parameters
    ----------
    campaign : Campaign
        With at least two runs that succeeded.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = import_pyplot()
    if not isinstance(campaign, Campaign):
        raise ValueError(f"campaign must be a Campaign, got {campaign!r}.")
    learner, runs = campaign._learner, campaign._ended()
    learner.model(runs)  # This refuses too few runs.
    first = min(max(learner.cube.d + 3, len(runs) // _PROGRESS_POINTS), len(runs))
    counts = np.unique(np.geomspace(first, len(runs), _PROGRESS_POINTS).round().astype(int))
    form = response_form(runs)
    names, is_share = response_names(form), ~np.isnan(learner.thresholds(form))
    errors = np.empty((len(counts), len(names)))
    for row, count in enumerate(counts):
        errors[row] = learner.earlier_errors(runs[:count])
    kinds = np.where(is_share, "share on the wrong side", "RMSE").tolist()
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for name, kind, curve in zip(names, kinds, errors.T, strict=True):
        axes.plot(counts, curve, marker="o", label=f"{name}: {kind}")
    if (errors > 0).any():
        axes.set_yscale("log")
    axes.set(xlabel="runs", ylabel=f"estimated {kinds[0] if len(set(kinds)) == 1 else 'error'}")
    axes.locator_params(axis="x", integer=True)
    if len(names) > 1:
        axes.legend()
    return axes
