"""The picture of a Pareto front."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.campaign import Campaign
from lattice_sampler._learning.goals import count_objectives
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL_INCHES = 2.8
LEAST_INCHES = 4.5
# Positive values get a logarithmic axis if the largest is so many times the front's largest.
LOG_RATIO = 10
STYLES: dict[str, dict[str, Any]] = {
    "infeasible": {"marker": "x", "color": "0.75"},
    "feasible": {"marker": "o", "color": "0.55", "markersize": 4},
    "Pareto front": {"marker": "o", "color": "C0"},
}


def _scale(values: Array, front: Array) -> str:
    """Return the scale of an axis, such that a few wild runs do not hide the front."""
    is_wide = len(front) > 0 and np.nanmax(values) > LOG_RATIO * front.max()
    return "log" if is_wide and np.nanmin(values) > 0 else "linear"


def _draw_pair(axes: "Axes", pair: Array, groups: list[Array]) -> None:
    for (label, style), rows in zip(STYLES.items(), groups, strict=True):
        if len(rows):
            axes.plot(*pair[rows].T, linestyle="", label=label, **style)
    axes.set_xscale(_scale(pair[:, 0], pair[groups[-1], 0]))
    axes.set_yscale(_scale(pair[:, 1], pair[groups[-1], 1]))


def plot_front(campaign: Campaign) -> "Figure":
    """Draw a campaign's runs and its Pareto front, with a panel for each pair of objectives.

    Runs are drawn at their measured values. One that breaks a limit or the constraint is a cross.

    Parameters
    ----------
    campaign : Campaign
        Its goal has two to four objectives.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pyplot = import_pyplot()
    if not isinstance(campaign, Campaign):
        raise ValueError(f"campaign must be a Campaign, got {campaign!r}.")
    if count_objectives(campaign._planner.goal) < 2:
        raise ValueError(
            "campaign must have a goal with several objectives, such as goal={'mass': 'min', "
            "'life': 'max'}. For other campaigns, use plot_progress."
        )
    table = campaign._store.table
    if (ranking := campaign._planner.rank(table)) is None:
        raise ValueError("campaign has no run that gave the responses of its goal.")
    goal = ranking.goal
    values = table.y[:, goal.columns]
    names = [table.response_names[k] for k in goal.columns]
    is_feasible = goal.is_met(table.y) & ranking.is_allowed
    infeasible = np.flatnonzero(np.isfinite(goal.values(table.y)) & ~is_feasible)
    front = np.array(ranking.rows, dtype=int)
    groups = [infeasible, np.setdiff1d(np.flatnonzero(is_feasible), front), front]

    count = len(names) - 1
    size = [max(PANEL_INCHES * count, LEAST_INCHES)] * 2
    shared = {"sharex": "col", "sharey": "row", "squeeze": False}
    figure, grid = pyplot.subplots(count, count, figsize=size, layout="constrained", **shared)
    for row, column in itertools.product(range(count), repeat=2):
        if column > row:
            grid[row, column].remove()
        else:
            _draw_pair(grid[row, column], values[:, [column, row + 1]], groups)
    for k in range(count):
        grid[-1, k].set_xlabel(names[k], parse_math=False)
        grid[k, 0].set_ylabel(names[k + 1], parse_math=False)
    add_legend(figure, *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
