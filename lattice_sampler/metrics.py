"""Measures of how well a design fills the space and its projections.

Every function takes the design as an array of shape (n, d), and works through its
pairs in blocks, so that memory stays bounded. All but `separation` and
`margin_fill_distance` take time quadratic in n.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from lattice_sampler._common import pairs
from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import check_matrix

__all__ = [
    "margin_fill_distance",
    "maxpro",
    "projective_separation",
    "separation",
    "separation_score",
]


def _check_indices(values: Iterable[int], name: str, low: int, high: int) -> Array:
    indices = np.asarray(list(values) if isinstance(values, Iterable) else [values])
    if indices.ndim != 1 or indices.size == 0 or indices.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a non-empty sequence of integers, got {values!r}.")
    if indices.min() < low or indices.max() > high:
        raise ValueError(f"{name} must lie from {low} to {high}, got {indices.tolist()}.")
    if len(np.unique(indices)) < len(indices):
        raise ValueError(f"{name} must not repeat a value, got {indices.tolist()}.")
    return indices


def maxpro(X: ArrayLike) -> float:
    """Return the maximum projection criterion ψ. Lower is better.

    It is ``mean(prod((x - y) ** -2)) ** (1 / d)``, where the product is over columns and the mean
    over pairs of points x and y, as in R's MaxPro. It is infinite if two points share a value in
    any column.

    Parameters
    ----------
    X : array_like of shape (n, d)

    Examples
    --------
    >>> round(maxpro([[0.25, 0.25], [0.75, 0.75]]), 6)
    4.0
    """
    return float(np.exp(pairs.log_maxpro(check_matrix(X, "X", 2))))


def separation(X: ArrayLike, dims: Iterable[int] | None = None) -> float:
    """Return ρ_γ, the least distance between two points. Higher is better.

    Parameters
    ----------
    X : array_like of shape (n, d)
    dims : sequence of int, optional
        The columns γ to project on, counted from 0. By default, all.

    Examples
    --------
    >>> separation([[0, 0], [3, 4]]), separation([[0, 0], [3, 4]], dims=[1])
    (5.0, 4.0)
    """
    points = check_matrix(X, "X", 2)
    if dims is not None:
        points = points[:, _check_indices(dims, "dims", 0, points.shape[1] - 1)]
    return float(KDTree(points).query(points, k=[2])[0].min())


def projective_separation(X: ArrayLike) -> NDArray[np.float64]:
    """Return the separation of the worst projection of each order, 1 to d.

    Entry r - 1 is the least ρ_γ over all sets γ of r columns.

    Examples
    --------
    >>> projective_separation([[0, 0], [4, 3]])
    array([3., 5.])
    """
    return pairs.worst_separations(check_matrix(X, "X", 2))


def margin_fill_distance(X: ArrayLike) -> NDArray[np.float64]:
    """Return the fill distance of each column, the paper's η_k.

    That is how far a value in [0, 1] can be from the nearest value in the column.
    Lower is better, and 1/(2n) is the least possible. `X` must lie in the unit cube.

    Examples
    --------
    >>> margin_fill_distance([[0.25, 0.0], [0.75, 0.25]])
    array([0.25, 0.75])
    """
    points = np.sort(check_matrix(X, "X", 1), axis=0)
    if points[0].min() < 0 or points[-1].max() > 1:
        raise ValueError("X must lie in the unit cube: scale it with UnitCubeScaler.")
    inner = np.diff(points, axis=0).max(axis=0, initial=0) / 2
    return np.maximum(inner, np.maximum(points[0], 1 - points[-1]))


def separation_score(X: ArrayLike, orders: Iterable[int]) -> float:
    """Return the paper's φ, a score of the worst projections. Higher is better.

    It is the sum of ``log(n ** (1 / r) * s)`` over the `orders` r, where s is the least
    separation of any projection on r columns.

    Parameters
    ----------
    X : array_like of shape (n, d)
    orders : sequence of int
        Numbers of columns r, each from 1 to d.

    Examples
    --------
    >>> separation_score([[0.25, 0.25], [0.75, 0.75]], orders=[1])
    0.0
    """
    points = check_matrix(X, "X", 2)
    r = _check_indices(orders, "orders", 1, points.shape[1])
    worst = pairs.worst_separations(points)[r - 1]
    with np.errstate(divide="ignore"):
        return float(np.log(worst * len(points) ** (1 / r)).sum())
