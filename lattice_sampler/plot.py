"""Pictures of designs, surrogates and campaigns. They need matplotlib, from the ``plot`` extra."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from lattice_sampler._common.typing import Array, Table
from lattice_sampler._common.validation import check_matrix
from lattice_sampler._learning.campaigns.campaign import Campaign
from lattice_sampler._learning.campaigns.runs import response_form, response_names
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.tables.write import LEVELS_KEY
from lattice_sampler.metrics import projective_separation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_design", "plot_progress", "plot_separation", "plot_validation"]

# More panels than this squared are unreadable, and take minutes to draw.
_MAX_FACTORS = 20
# Each point of a progress curve costs a fit.
_PROGRESS_POINTS = 10


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "lattice_sampler.plot needs matplotlib: run `pip install matplotlib`, "
            "or install lattice_sampler with its plot extra."
        ) from error
    return pyplot


def _declared_levels(X: Any, k: int) -> list[Any]:
    """Return the levels that a frame lists for its column k, in their order."""
    if not hasattr(X, "dtypes"):
        return []
    categories: Any = getattr(list(X.dtypes)[k], "categories", None)
    if hasattr(categories, "to_list"):
        return categories.to_list()
    return getattr(X, "attrs", {}).get(LEVELS_KEY, {}).get(X.columns[k], [])


def _positions(column: Array, declared: list[Any]) -> tuple[Array, list[str] | None]:
    """Return where to draw a column's values, and its tick labels if not numbers."""
    if all(map(is_number, column)):
        return column.astype(float), None
    words = [str(value) for value in column]
    labels = list(dict.fromkeys([*map(str, declared), *sorted(set(words))]))
    places = {label: place for place, label in enumerate(labels)}
    return np.array([places[word] for word in words]), labels


def _groups(batches: ArrayLike | None, n: int) -> dict[str, Array]:
    labels: Array = np.zeros(n) if batches is None else np.asarray(batches)
    if labels.shape == (n,):
        return {str(label): labels == label for label in dict.fromkeys(labels.tolist())}
    if labels.ndim == 1 and labels.dtype.kind in "iu" and (labels >= 0).all() and labels.sum() == n:
        numbers = np.repeat(np.arange(len(labels)), labels)
        return {f"batch {k + 1}": numbers == k for k in range(len(labels))}
    raise ValueError(
        f"batches must be a label for each of the {n} rows, or sizes that add up to {n}."
    )


def plot_design(
    X: Table, *, batches: ArrayLike | None = None, names: Sequence[str] | None = None
) -> "Figure":
    """Draw every pair of factors, with each factor's histogram on the diagonal.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, d)
        In any units, with up to 20 columns. They need not be numeric.
    batches : array_like, optional
        A label for each row, or the sizes of consecutive batches. Each gets a colour.
    names : sequence of str, optional
        By default a DataFrame's column names, or x0, x1, ...

    Returns
    -------
    matplotlib.figure.Figure
    """
    pyplot = _pyplot()
    table = np.asarray(X, dtype=object)
    if table.ndim != 2 or table.size == 0 or table.shape[1] > _MAX_FACTORS:
        raise ValueError(
            f"X must be 2-D, with some rows and 1 to {_MAX_FACTORS} columns; "
            f"got shape {table.shape}."
        )
    n, d = table.shape
    if names is None:
        names = list(getattr(X, "columns", [f"x{k}" for k in range(d)]))
    if len(names) != d:
        raise ValueError(f"names has {len(names)} entries, but X has {d} columns.")
    groups = _groups(batches, n)
    positions, ticks = zip(
        *(_positions(table[:, k], _declared_levels(X, k)) for k in range(d)), strict=True
    )
    points = check_matrix(np.column_stack(positions), "X")

    side = max(4.0, 1.7 * d)
    figure, grid = pyplot.subplots(
        d, d, figsize=(side, side), sharex="col", squeeze=False, layout="constrained"
    )
    colours = [f"C{k}" for k in range(len(groups))]
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = points[:, column], points[:, row]
        if column == row:
            levels = np.unique(x)
            # Levels that are consecutive integers get a bar each.
            counted = len(levels) <= 20 and (np.diff(levels) == 1).all()
            bins = np.append(levels, levels[-1] + 1) - 0.5 if counted else 10
            parts = [x[rows] for rows in groups.values()]
            axes.hist(parts, bins, stacked=True, color=colours, label=list(groups), rwidth=0.9)
            axes.set_yticks([])
        else:
            for colour, rows in zip(colours, groups.values(), strict=True):
                axes.scatter(x[rows], y[rows], s=np.clip(1500 / n, 1, 16), color=colour)
            if ticks[row]:
                axes.set_yticks(range(len(ticks[row])), ticks[row])
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(names[row] if column == 0 else "")
        if row == d - 1:
            axes.set_xlabel(names[column])
            if ticks[column]:
                axes.set_xticks(range(len(ticks[column])), ticks[column])
    if batches is not None:
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right")
    return figure


def plot_separation(designs: Mapping[str, ArrayLike], *, ax: "Axes | None" = None) -> "Axes":
    """Draw each design's worst separation against the order of the projection.

    Parameters
    ----------
    designs : dict of label to array_like of shape (n, d)
        In the unit cube, or in any one set of comparable units.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = _pyplot()
    if not isinstance(designs, Mapping) or not designs:
        raise ValueError("designs must be a non-empty dict of label to design.")
    curves = {
        label: projective_separation(check_matrix(design, f"designs[{label!r}]", 2))
        for label, design in designs.items()
    }
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for label, curve in curves.items():
        axes.plot(np.arange(1, len(curve) + 1), curve, marker="o", label=str(label))
    if any(curve.any() for curve in curves.values()):
        axes.set_yscale("log")
    axes.set(xlabel="factors in the projection", ylabel="worst separation")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    return axes


def plot_validation(model: Surrogate, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a surrogate's leave-one-out predictions against its responses.

    Points on the diagonal are runs that the others predict well. The legend gives the
    root-mean-square error. Several responses are each drawn in their own standard
    deviations from their mean.

    Parameters
    ----------
    model : Surrogate
        Fitted.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = _pyplot()
    if not isinstance(model, Surrogate):
        raise ValueError(f"model must be a fitted Surrogate, got {model!r}.")
    check_is_fitted(model)
    responses, predictions = (
        values.reshape(len(values), -1).T
        for values in (model._fitted.responses, model.loo_predictions_)
    )
    several = len(responses) > 1
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for k, (y, predicted) in enumerate(zip(responses, predictions, strict=True)):
        y, predicted = y[~np.isnan(y)], predicted[~np.isnan(y)]
        label = f"response {k}: " * several + f"RMSE {np.sqrt(np.mean((predicted - y) ** 2)):.3g}"
        mean, spread = (y.mean(), y.std() or 1) if several else (0, 1)
        axes.scatter((y - mean) / spread, (predicted - mean) / spread, s=16, label=label)
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="0.6", linewidth=1, zorder=0)
    unit = ", standardised" * several
    axes.set(xlabel=f"response{unit}", ylabel=f"leave-one-out prediction{unit}")
    axes.legend()
    return axes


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
    pyplot = _pyplot()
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
