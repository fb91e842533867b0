"""The picture of a campaign's progress."""

from typing import TYPE_CHECKING

import numpy as np

from lattice_sampler._learning.campaigns.arguments import read_thresholds
from lattice_sampler._learning.campaigns.best import Ranking
from lattice_sampler._learning.campaigns.campaign import Campaign
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.pareto import hypervolumes
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each point of a progress curve costs a fit.
_PROGRESS_POINTS = 10
# Positive values that span this ratio get a logarithmic axis.
_LOG_RATIO = 30


def _draw_errors(axes: "Axes", planner: Planner, table: RunTable) -> None:
    total = len(table.ended)
    first = min(max(planner.d + 3, total // _PROGRESS_POINTS), total)
    counts = np.unique(np.geomspace(first, total, _PROGRESS_POINTS).round().astype(int))
    names = table.response_names
    errors = np.array([planner.earlier_errors(table, count) for count in counts])
    is_share = ~np.isnan(read_thresholds(planner.threshold, table))
    kinds = np.where(is_share, "share on the wrong side", "RMSE").tolist()
    labels = [f"{name}: {kind}" for name, kind in zip(names, kinds, strict=True)]
    lines = axes.plot(counts, errors, marker="o")
    for line, label in zip(lines, labels, strict=True):
        line.set_label(label)
    if (errors > 0).any():
        axes.set_yscale("log")
    axes.set_ylabel(f"estimated {kinds[0] if len(set(kinds)) == 1 else 'error'}")
    if len(names) > 1:
        add_legend(axes, lines, labels)


def _draw_best(axes: "Axes", ranking: Ranking) -> None:
    counts = np.arange(1, len(ranking.measured) + 1)
    sign, estimated = ranking.goal.signs[0], ranking.estimated[:, 0]
    measured = sign * ranking.measured[:, 0]
    # After each run, the row of the best run so far.
    leaders = np.array([estimated[:count].argmin() for count in counts], dtype=int)
    has_leader = np.isfinite(estimated[leaders])
    best = np.where(has_leader, measured[leaders], np.nan)
    estimate = np.where(has_leader, sign * estimated[leaders], np.nan)
    axes.plot(counts, best, drawstyle="steps-post", label="best so far")
    if not np.array_equal(best, estimate, equal_nan=True):
        axes.plot(counts, estimate, "--", drawstyle="steps-post", label="model's estimate of it")
    is_shown = np.isfinite(measured) & ranking.is_allowed
    values = measured[is_shown]
    if len(values) and 0 < _LOG_RATIO * values.min() < values.max():
        axes.set_yscale("log")
    axes.scatter(counts[is_shown], values, s=12, color="0.6", label="runs")
    axes.set_ylabel("value of the goal")
    axes.legend()


def _draw_hypervolume(axes: "Axes", ranking: Ranking) -> None:
    volumes, reference = hypervolumes(ranking.estimated)
    axes.plot(np.arange(1, len(volumes) + 1), volumes, drawstyle="steps-post")
    corner = ", ".join(f"{end:.4g}" for end in ranking.goal.signs * reference)
    axes.set_ylabel(f"hypervolume from ({corner})" if ranking.rows else "hypervolume")


def plot_progress(campaign: Campaign, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a campaign's estimated error against the number of runs, or its best value so far.

    Without a goal, there is a line for each response. Each of up to ten points is a model fitted
    to the first so many runs, so the curve serves a campaign that was told its runs or reopened,
    and ends at ``campaign.error``. With a goal, each run that meets the limits and the constraint
    is a dot at its measured value, and the line ends at that of ``campaign.best``. If the responses
    are noisy, a dashed line shows the model's estimate, by which the runs are ranked.

    With several objectives, the line is the hypervolume: the volume that the runs so far dominate,
    up to a reference point. That point lies just beyond every run that has been on the front.

    Parameters
    ----------
    campaign : Campaign
        Without a goal, it needs two runs that succeeded.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = import_pyplot()
    if not isinstance(campaign, Campaign):
        raise ValueError(f"campaign must be a Campaign, got {campaign!r}.")
    planner = campaign._planner
    table = campaign._store.table
    if planner.goal is None:
        planner.model(table)  # This refuses too few runs.
    ranking = planner.rank(table)
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    if planner.goal is None:
        _draw_errors(axes, planner, table)
    elif ranking is not None:
        draw = _draw_hypervolume if ranking.goal.seeks_front else _draw_best
        draw(axes, ranking)
    axes.set_xlabel("runs")
    axes.locator_params(axis="x", integer=True)
    return axes
