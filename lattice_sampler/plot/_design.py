"""The picture of a design: every pair of its factors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lattice_sampler._common.typing import Array, Table
from lattice_sampler._common.validation import check_matrix
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.tables.write import LEVELS_KEY
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More panels than this squared are unreadable, and take minutes to draw.
_MAX_FACTORS = 20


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
    pyplot = import_pyplot()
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
                axes.set_yticks(range(len(ticks[row])), ticks[row], parse_math=False)
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(names[row] if column == 0 else "", parse_math=False)
        if row == d - 1:
            axes.set_xlabel(names[column], parse_math=False)
            if ticks[column]:
                axes.set_xticks(range(len(ticks[column])), ticks[column], parse_math=False)
    if batches is not None:
        add_legend(figure, grid[0, 0].containers, groups, loc="upper right")
    return figure
