"""Reduce many responses, such as a curve or a field, to their principal components."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array

# Up to this many responses are modelled one by one.
MAX_SEPARATE = 16
# Where the components are cut into groups that share a kernel. The first eight are alone.
GROUP_STARTS = (*range(1, 9), 11, 17)
# A response that makes up this much of the first few components is unlike the others. As
# part of them it would inherit their errors, so it is modelled alone.
OWN_LEVERAGE = 0.5
LEVERAGE_COMPONENTS = 24
# Of a few dozen responses, most would then be alone. A quick fit counts one component for so many.
QUICK_DIVISOR = 5
# A component this much smaller than the first holds only rounding errors.
NEGLIGIBLE = 1e-10


class Component(NamedTuple):
    """Combinations of the responses that one model predicts.

    Attributes
    ----------
    columns : ndarray of shape (k,)
        The responses involved, which succeeded in the same runs.
    loadings : ndarray of shape (m, k)
        Orthonormal rows. Only the later principal components have more than one.
    """

    columns: Array
    loadings: Array


def _axes(y: Array) -> Array:
    """Return the principal axes of the rows that are more than rounding errors."""
    _, sizes, axes = np.linalg.svd(y - y.mean(axis=0), full_matrices=False)
    return axes[: max(np.count_nonzero(sizes > NEGLIGIBLE * sizes[0]), 1)]


def components(
    y: Array, estimates_noise: Array, quick: bool = False
) -> tuple[list[Component], Array]:
    """Return what to model, and the responses' origin, given each scaled to [0, 1].

    On that scale a small response counts as much as a large one, and no component is
    dropped, so every response can be rebuilt whole.
    """
    found = []
    centres = np.zeros(y.shape[1])
    traits = np.vstack([np.isnan(y), estimates_noise])
    groups = np.unique(traits, axis=1, return_inverse=True)[1].ravel()
    for group in range(groups.max() + 1):
        columns: Array = np.flatnonzero(groups == group)
        constants = columns[np.nanmax(y[:, columns], axis=0) == 0]
        if len(columns) > MAX_SEPARATE and len(constants):
            # Principal axes would leave these out, and with no uncertainty.
            found.append(Component(constants, np.full((1, len(constants)), len(constants) ** -0.5)))
            columns = np.setdiff1d(columns, constants)
        if len(columns) > MAX_SEPARATE:
            runs = np.unique(y[~np.isnan(y[:, columns[0]])][:, columns], axis=0)
            leading = min(
                LEVERAGE_COMPONENTS, len(columns) // QUICK_DIVISOR if quick else len(columns)
            )
            alike = (_axes(runs)[:leading] ** 2).sum(axis=0) <= OWN_LEVERAGE
            if alike.any():
                axes = _axes(runs[:, alike])
                centres[columns[alike]] = runs[:, alike].mean(axis=0)
                parts = np.split(axes, [k for k in GROUP_STARTS if k < len(axes)])
                found += [Component(columns[alike], part) for part in parts]
            columns = columns[~alike]
        found += [Component(column[None], np.ones((1, 1))) for column in columns]
    return sorted(found, key=lambda part: part.columns[0]), centres
