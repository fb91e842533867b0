"""Make a small design support the linear and quadratic models that it has the runs for.

A few points of a lattice often lie on one hyperplane or quadric, and then a regression
or a radial basis function on them is singular. The measure is the least singular value
of the model matrix, beside that of typical random designs.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._common.validation import MAX_LATTICE_DIMENSION

# The floor, as a share of the typical value. A tenth is promised, of an uncertain median.
FLOOR_SHARE = 0.22
# A region is held to this share of the cube's floor, unless that is over so many times its own
# random designs' value.
REGION_SHARE = 0.85
REACH = 2.2
# Nudging an optimised design that far would undo its optimisation.
OPTIMISED_REACH = 1.0
# Repairs aim this far above the floor, so that they reach it in a few steps.
AIM = 1.3
# The work is cubic in the number of terms: this is a quadratic in 33 factors.
MAX_TERMS = 600
MAX_REPAIRS = 300
MAX_NUDGE = 0.05
# Nudging stops after so many steps without progress.
PATIENCE = 12

# A model is a degree, and whether the factors are coded from -1 to 1 or from 0 to 1.
Model = tuple[int, bool]
Floors = dict[Model, float]


def _models(n: int, d: int) -> list[Model]:
    """Return the models at risk. With many more runs than terms, none is."""
    is_lattice = d <= MAX_LATTICE_DIMENSION
    sizes = {degree: math.comb(d + degree, d) for degree in (1, 2)}
    return [
        (degree, centred)
        for degree, terms in sizes.items()
        if 1 < terms <= min(n, MAX_TERMS) and n <= (4 if is_lattice else 1.1) * terms + 20
        for centred in (False, True)
    ]


def _matrix(points: Array, model: Model) -> Array:
    x = 2 * points - 1 if model[1] else points
    i, j = np.triu_indices(x.shape[1] if model[0] == 2 else 0)
    return np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])


def _least(points: Array, model: Model) -> float:
    matrix = _matrix(points, model)
    return float(np.linalg.svd(matrix, compute_uv=False)[-1])


def _medians(draw: Callable[[], Array], n: int, d: int) -> Floors:
    models = _models(n, d)
    designs = [draw() for _ in range(25 if n <= 200 else 9)] if models else []
    return {
        model: float(np.median([_least(design, model) for design in designs])) for model in models
    }


@lru_cache(maxsize=256)
def cube_floors(n: int, d: int) -> Floors:
    """Return the floors for n points in the whole cube, from plain Latin hypercubes."""
    rng = np.random.default_rng(0)

    def latin() -> Array:
        return (rng.random((n, d)).argsort(axis=0) + rng.random((n, d))) / n

    medians = _medians(latin, n, d)
    return {model: FLOOR_SHARE * median for model, median in medians.items()}


def region_floors(n: int, probes: Array, optimised: bool, rng: np.random.Generator) -> Floors:
    """Return the floors for random designs of the probes, raised toward the cube's."""
    d = probes.shape[1]
    own = _medians(lambda: rng.choice(probes, n, replace=n > len(probes)), n, d)
    reach = OPTIMISED_REACH if optimised else REACH
    wanted = {model: REGION_SHARE * floor for model, floor in cube_floors(n, d).items()}
    return {
        model: max(FLOOR_SHARE * median, wanted[model] * (wanted[model] < reach * median))
        for model, median in own.items()
    }


def is_supportive(points: Array, floors: Floors) -> bool:
    """Tell whether every model matrix is at its floor or above."""
    return all(_least(points, model) >= floor for model, floor in floors.items())


def _shortfall(points: Array, floors: Floors) -> tuple[float, Array]:
    """Return the squared shares by which singular values miss the aim, and the way up."""
    n, d = points.shape
    total, uphill = 0.0, np.zeros((n, d))
    for (degree, centred), floor in floors.items():
        left, values, right = np.linalg.svd(_matrix(points, (degree, centred)), full_matrices=False)
        misses = (AIM - values / floor).clip(0)
        total += misses @ misses
        by_term = (left * (misses / floor)) @ right
        slopes = by_term[:, 1 : d + 1].copy()
        if degree == 2:
            pairs = np.zeros((n, d, d))
            pairs[:, *np.triu_indices(d)] = by_term[:, d + 1 :]
            x = 2 * points - 1 if centred else points
            slopes += np.einsum("ijk,ik->ij", pairs + pairs.transpose(0, 2, 1), x)
        uphill += slopes * (2 if centred else 1)
    return total, uphill


def _stop_short(before: Array, after: Array) -> Array:
    """Let no step go more than halfway to a face."""
    return after.clip(before / 2, (1 + before) / 2)


def _warn_if_short(points: Array, floors: Floors) -> None:
    """Warn if a repair has missed even half of the floors, which is about the promise."""
    if not is_supportive(points, {model: floor / 2 for model, floor in floors.items()}):
        warn(f"These {len(points)} points barely support a linear or quadratic model: use more.")


def _respared(points: Array, floors: Floors, axes: list[int] | slice, spares: Array) -> Array:
    """Replace the most redundant row by a spare that the weakest direction sees well."""
    model = min(floors, key=lambda model: _least(points[:, axes], model) / floors[model])
    left, _, right = np.linalg.svd(_matrix(points[:, axes], model), full_matrices=False)
    seen = np.abs(_matrix(spares[:, axes], model) @ right[-1])
    spares, points = spares[seen >= np.quantile(seen, 0.9)], points.copy()
    row = np.abs(left[:, -1]).argmax()
    points[row] = spares[nearest(spares, np.delete(points, row, axis=0))[0].argmax()]
    return points


def nudged(
    points: Array,
    floors: Floors,
    pull_back: PullBack = _stop_short,
    fixed: Array | None = None,
    axes: list[int] | slice = slice(None),
    spares: Array | None = None,
) -> Array:
    """Return the points, moved as little as brings them and `fixed` to the floors on `axes`.

    Where walls stop the steps, a row is replaced by one of the feasible `spares`.
    Fixed rows can put the floors out of reach, and then the points stay where they are.
    """
    moved, fixed = points, points[:0] if fixed is None else fixed
    lowest, stalled, best = math.inf, 0, (math.inf, points)
    for _ in range(MAX_REPAIRS):
        if is_supportive(both := np.vstack([moved, fixed])[:, axes], floors):
            return moved
        total, uphill = _shortfall(both, floors)
        best = min(best, (total, moved), key=lambda tried: tried[0])
        lowest, stalled = (total, 0) if total < 0.99 * lowest else (lowest, stalled + 1)
        if stalled == PATIENCE:
            if spares is None or len(fixed):
                break
            moved, lowest = _respared(moved, floors, axes, spares), math.inf
            continue
        step, uphill = np.zeros_like(points), uphill[: len(points)]
        step[:, axes] = uphill * (total / ((uphill**2).sum() + 1e-300))
        moved = pull_back(moved, moved + step * min(1, MAX_NUDGE / (np.abs(step).max() + 1e-300)))
    if len(fixed):
        return points
    _warn_if_short(best[1][:, axes], floors)
    return best[1]


def swapped(points: Array, floors: Floors, rng: np.random.Generator) -> Array:
    """Return the points at the floors, by swaps of close values, which keep the margins."""
    n, d = points.shape
    for attempt in range(MAX_REPAIRS):
        if d < 2 or is_supportive(points, floors):
            return points
        uphill, order = _shortfall(points, floors)[1], points.argsort(axis=0)
        # Reaching farther, and some chance, get past swaps that only undo each other.
        reach = int(rng.integers(1, min(2 + attempt // 5, n)))
        values, slopes = (np.take_along_axis(a, order, axis=0) for a in (points, uphill))
        gains = (values[reach:] - values[:-reach]) * (slopes[:-reach] - slopes[reach:])
        gains += rng.random(gains.shape) * (np.abs(gains).max() * min(attempt / 20, 2) + 1e-300)
        rank, column = np.unravel_index(gains.argmax(), gains.shape)
        rows = order[[rank, rank + reach], column]
        points = points.copy()
        points[rows, column] = points[rows[::-1], column]
    _warn_if_short(points, floors)
    return points
