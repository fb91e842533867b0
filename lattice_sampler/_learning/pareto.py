"""Pareto fronts and their hypervolumes. Each row holds one run's objectives, all to minimise."""

import numpy as np

from lattice_sampler._common.typing import Array

# A reference point lies this share of the front's width beyond it, so that the ends count too.
REFERENCE_MARGIN = 0.2


def beats(first: Array, second: Array) -> Array:
    """Tell where the first dominates the second: it is better in something and never worse."""
    return np.asarray((first <= second).all(axis=-1) & (first < second).any(axis=-1))


def front_rows(values: Array) -> Array:
    """Return the positions of the finite rows that no other beats, by rising first objective."""
    rows = np.lexsort(values.T[::-1])
    rows = rows[np.isfinite(values[rows]).all(axis=1)]
    # In this order, a row can beat only those that come after it.
    k = 0
    while k < len(rows):
        rows = rows[~beats(values[rows[k]], values[rows])]
        k += 1
    return rows


def _hypervolume(values: Array, reference: Array) -> float:
    """Return the volume between the rows and a point that all of them beat, slice by slice."""
    if values.shape[1] == 2:
        first, second = values[values[:, 0].argsort()].T
        heights = reference[1] - np.minimum.accumulate(second)
        return float(np.diff(first, append=reference[0]) @ heights)
    values = np.unique(values, axis=0)
    front = values[front_rows(values)]
    depths = np.diff(front[:, 0], append=reference[0])
    slices = np.flatnonzero(depths)
    return sum(depths[k] * _hypervolume(front[: k + 1, 1:], reference[1:]) for k in slices)


def _gaining(values: Array) -> tuple[list[int], Array]:
    """Return the rows that were on the front when they were added, and a point beyond them all.

    Further rows can only move that reference point outward, so the hypervolume never falls.
    """
    gaining: list[int] = []
    for k in np.flatnonzero(np.isfinite(values).all(axis=1)).tolist():
        if not (values[gaining] <= values[k]).all(axis=1).any():
            gaining.append(k)
    if not gaining:
        return gaining, np.full(values.shape[1], np.nan)
    rows = values[gaining]
    return gaining, rows.max(axis=0) + REFERENCE_MARGIN * np.ptp(rows, axis=0)


def hypervolume(values: Array) -> float:
    """Return the last of the `hypervolumes`, given at least one finite row."""
    gaining, reference = _gaining(values)
    return _hypervolume(values[gaining], reference)


def hypervolumes(values: Array) -> tuple[Array, Array]:
    """Return the hypervolume of the first row, of the first two, and so on, and its reference."""
    gaining, reference = _gaining(values)
    rows, gains = values[gaining], np.zeros(len(values))
    for count, row in enumerate(rows):
        # A row adds its own box, less the part of that box which earlier rows cover.
        covered = _hypervolume(np.maximum(rows[:count], row), reference)
        gains[gaining[count]] = max(np.prod(reference - row) - covered, 0)
    return gains.cumsum(), reference
