"""Keep the model matrices of a small design well conditioned.

A few points of a lattice often lie on one hyperplane or quadric, which makes a linear or
quadratic regression on them singular. For each such model that the design has enough
points to fit, the smallest singular value of the model matrix must reach a *floor*: a
fixed fraction of its median over random designs. A design that does *supports* the model.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array, PullBack
from lattice_sampler._common.validation import MAX_LATTICE_DIMENSION

# The floor divided by the median. The docs promise 0.1; the rest allows for the median's error.
FLOOR_FRACTION = 0.22
# A region's floor is raised to REGION_FRACTION of the cube's, if that is attainable: that is,
# below MAX_FLOOR_RATIO times the median over random designs in the region.
REGION_FRACTION = 0.85
MAX_FLOOR_RATIO = 2.2
# The ratio is lower for an optimised design, since large moves would undo the optimisation.
MAX_OPTIMISED_FLOOR_RATIO = 1.0
# The penalty starts at this multiple of the floor, so that a few steps reach the floor itself.
TARGET_RATIO = 1.3
# The work is cubic in the number of terms: this is a quadratic in 33 factors.
MAX_TERMS = 600
MAX_ITERATIONS = 300
# The largest change to any coordinate in one step.
MAX_STEP = 0.05
# The descent has stalled after this many steps that lower the penalty by less than 1%.
PATIENCE = 12

# A polynomial's degree, and whether its inputs are centred on [-1, 1] rather than in [0, 1].
Model = tuple[int, bool]
Floors = dict[Model, float]


def _models_to_check(n: int, d: int) -> list[Model]:
    """Return the models that n points can fit, except those with far fewer terms than n."""
    is_lattice = d <= MAX_LATTICE_DIMENSION
    sizes = {degree: math.comb(d + degree, d) for degree in (1, 2)}
    return [
        (degree, centred)
        for degree, terms in sizes.items()
        if 1 < terms <= min(n, MAX_TERMS) and n <= (4 if is_lattice else 1.1) * terms + 20
        for centred in (False, True)
    ]


def _model_matrix(points: Array, model: Model) -> Array:
    """Return the matrix with a row for each point and a column for each monomial."""
    degree, centred = model
    x = 2 * points - 1 if centred else points
    i, j = np.triu_indices(x.shape[1] if degree == 2 else 0)
    return np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])


def _smallest_singular_value(points: Array, model: Model) -> float:
    return float(np.linalg.svd(_model_matrix(points, model), compute_uv=False)[-1])


def _median_singular_values(draw: Callable[[], Array], n: int, d: int) -> Floors:
    """Return each model's median smallest singular value, over designs from `draw`."""
    models = _models_to_check(n, d)
    designs = [draw() for _ in range(25 if n <= 200 else 9)] if models else []
    return {
        model: float(np.median([_smallest_singular_value(design, model) for design in designs]))
        for model in models
    }


@lru_cache(maxsize=256)
def cube_singular_bounds(n: int, d: int) -> Floors:
    """Return the floors for n points in the whole cube, based on random Latin hypercubes."""
    rng = np.random.default_rng(0)

    def latin() -> Array:
        return (rng.random((n, d)).argsort(axis=0) + rng.random((n, d))) / n

    medians = _median_singular_values(latin, n, d)
    return {model: FLOOR_FRACTION * median for model, median in medians.items()}


def region_singular_bounds(
    n: int, probes: Array, optimised: bool, rng: np.random.Generator
) -> Floors:
    """Return the floors for n points in a region, of which `probes` is a uniform sample."""
    d = probes.shape[1]
    medians = _median_singular_values(lambda: rng.choice(probes, n, replace=n > len(probes)), n, d)
    ratio = MAX_OPTIMISED_FLOOR_RATIO if optimised else MAX_FLOOR_RATIO
    raised = {model: REGION_FRACTION * floor for model, floor in cube_singular_bounds(n, d).items()}
    return {
        model: max(FLOOR_FRACTION * median, raised[model] if raised[model] < ratio * median else 0)
        for model, median in medians.items()
    }


def meets_floors(points: Array, floors: Floors) -> bool:
    """Return whether every model matrix's smallest singular value is at least its floor."""
    return all(_smallest_singular_value(points, model) >= floor for model, floor in floors.items())


def _penalty(points: Array, floors: Floors) -> tuple[float, Array]:
    """Return the penalty on small singular values, and minus half its gradient.

    The penalty is Σ max(0, TARGET_RATIO - σ / floor)², over all singular values σ of all models.
    """
    n, d = points.shape
    penalty, direction = 0.0, np.zeros((n, d))
    for (degree, centred), floor in floors.items():
        matrix = _model_matrix(points, (degree, centred))
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        deficits = (TARGET_RATIO - values / floor).clip(0)
        penalty += deficits @ deficits
        term_gradient = (left * (deficits / floor)) @ right
        point_gradient = term_gradient[:, 1 : d + 1].copy()
        if degree == 2:
            pairs = np.zeros((n, d, d))
            pairs[:, *np.triu_indices(d)] = term_gradient[:, d + 1 :]
            x = 2 * points - 1 if centred else points
            point_gradient += np.einsum("ijk,ik->ij", pairs + pairs.transpose(0, 2, 1), x)
        direction += point_gradient * (2 if centred else 1)
    return penalty, direction


def _halfway_to_faces(before: Array, after: Array) -> Array:
    """Clip a step so that it covers at most half the distance to any face of the cube."""
    return after.clip(before / 2, (1 + before) / 2)


def _warn_if_ill_conditioned(points: Array, floors: Floors) -> None:
    """Warn if a singular value is below half its floor, which is about the documented bound."""
    if not meets_floors(points, {model: floor / 2 for model, floor in floors.items()}):
        warn(
            f"These {len(points)} points barely support a linear or quadratic model: "
            "its model matrix is nearly singular. Use more points."
        )


def _replace_worst_point(
    points: Array, floors: Floors, axes: list[int] | slice, spares: Array
) -> Array:
    """Replace one point by one of `spares`, to raise the worst model's smallest singular value.

    The point with the largest entry in the last left singular vector is removed. Of the tenth of
    the spares that project most on the last right one, the farthest from the design is added.
    """
    model = min(floors, key=lambda m: _smallest_singular_value(points[:, axes], m) / floors[m])
    left, _, right = np.linalg.svd(_model_matrix(points[:, axes], model), full_matrices=False)
    projections = np.abs(_model_matrix(spares[:, axes], model) @ right[-1])
    spares, points = spares[projections >= np.quantile(projections, 0.9)], points.copy()
    row = np.abs(left[:, -1]).argmax()
    points[row] = spares[nearest(spares, np.delete(points, row, axis=0))[0].argmax()]
    return points


def repair_by_descent(
    points: Array,
    floors: Floors,
    pull_back: PullBack = _halfway_to_faces,
    fixed: Array | None = None,
    axes: list[int] | slice = slice(None),
    spares: Array | None = None,
) -> Array:
    """Return the points after gradient steps on the penalty, stopping once the floors are met.

    The models are in the columns `axes`, and are fitted to the points together with `fixed`.
    `pull_back` keeps each step feasible. If the descent stalls, a point is replaced by one of the
    feasible points `spares`. If fixed rows make the floors unattainable, nothing is moved.
    """
    moved, fixed = points, points[:0] if fixed is None else fixed
    lowest, stalled, best = math.inf, 0, (math.inf, points)
    for _ in range(MAX_ITERATIONS):
        if meets_floors(design := np.vstack([moved, fixed])[:, axes], floors):
            return moved
        penalty, direction = _penalty(design, floors)
        best = min(best, (penalty, moved), key=lambda pair: pair[0])
        lowest, stalled = (penalty, 0) if penalty < 0.99 * lowest else (lowest, stalled + 1)
        if stalled == PATIENCE:
            if spares is None or len(fixed):
                break
            moved, lowest = _replace_worst_point(moved, floors, axes, spares), math.inf
            continue
        # Polyak's step size, for a penalty whose minimum is zero.
        step, direction = np.zeros_like(points), direction[: len(points)]
        step[:, axes] = direction * (penalty / ((direction**2).sum() + 1e-300))
        moved = pull_back(moved, moved + step * min(1, MAX_STEP / (np.abs(step).max() + 1e-300)))
    if len(fixed):
        return points
    _warn_if_ill_conditioned(best[1][:, axes], floors)
    return best[1]


def repair_by_swaps(
    points: Array, floors: Floors, rng: np.random.Generator, strata: int = 1
) -> Array:
    """Return the points after swaps within columns, stopping once the floors are met.

    Unlike `repair_by_descent`, this keeps each column's values, so a Latin hypercube stays one.
    If each column is divided into equal `strata`, no row leaves its stratum.
    """
    n, d = points.shape
    for attempt in range(MAX_ITERATIONS):
        if d < 2 or meets_floors(points, floors):
            return points
        direction, order = _penalty(points, floors)[1], points.argsort(axis=0)
        # Swap values `lag` ranks apart, by first-order gain. The lag and the noise in the gains
        # grow with each attempt, to escape from swaps that undo each other.
        lag = int(rng.integers(1, min(2 + attempt // 5, n // strata)))
        values, slopes = (np.take_along_axis(a, order, axis=0) for a in (points, direction))
        gains = (values[lag:] - values[:-lag]) * (slopes[:-lag] - slopes[lag:])
        gains += rng.random(gains.shape) * (np.abs(gains).max() * min(attempt / 20, 2) + 1e-300)
        if strata > 1:
            gains[np.floor(values[lag:] * strata) != np.floor(values[:-lag] * strata)] = -np.inf
        rank, column = np.unravel_index(gains.argmax(), gains.shape)
        rows = order[[rank, rank + lag], column]
        points = points.copy()
        points[rows, column] = points[rows[::-1], column]
    _warn_if_ill_conditioned(points, floors)
    return points
