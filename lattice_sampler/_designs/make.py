"""`make_design`: make an initial design, optimise it, and balance its levels."""

from typing import Any, Literal, overload

import numpy as np

from lattice_sampler._common.typing import Array, BoundsLike, ConstraintLike, DataFrame, Seed, Table
from lattice_sampler._common.validation import check_count, check_flag, check_size
from lattice_sampler._designs.cut import bounding_box
from lattice_sampler._designs.improve import ensure_model_support, optimise
from lattice_sampler._designs.levels import balance_levels, warn_of_empty_levels
from lattice_sampler._designs.options import Options
from lattice_sampler._designs.repeats import remove_repeats
from lattice_sampler._designs.start import initial_design
from lattice_sampler._designs.study import read_study
from lattice_sampler._points.sequences.score import score
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.write import require_pandas


def _spread(
    n: int, region: Region, runs: Array, unconstrained: list[int], options: Options
) -> Array:
    """Return n feasible points, before their levels are balanced."""
    if len(runs) == 0 and region.share == 1:
        points = options.sampler.random(n)
        if region.is_whole or region.contains(points).all():
            return points  # No constraint is active, and the sampler has applied every option.
    options.ignore(["design_size"], "with existing runs or a constraint, a design is made for n")
    box = bounding_box(region, options.rng)
    starts = [
        initial_design(n, region, box, runs, unconstrained, options)
        for _ in range(options.trials())
    ]
    scored = len(starts) > 1 or callable(options.criterion)
    points = min(starts, key=lambda start: score(start, options.criterion) if scored else 0)
    return optimise(points, region, runs, unconstrained, options)


def design_in(region: Region, n: int, runs: Array, options: Options) -> Array:
    """Return a design of n points in a region, away from the existing `runs`."""
    unconstrained = region.unconstrained_axes(options.rng)
    points = balance_levels(
        _spread(n, region, runs, unconstrained, options), region, runs, unconstrained
    )
    if region.cube.continuous:
        points = ensure_model_support(points, region, runs, options)
    else:
        points = remove_repeats(points, region, runs, unconstrained, options.rng)
    warn_of_empty_levels(points, region, runs, unconstrained)
    return points


@overload
def make_design(
    n: int,
    bounds: BoundsLike,
    *,
    existing: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    edge_weight: float = ...,
    as_frame: Literal[False] = ...,
    rng: Seed = ...,
    **sampler_options: Any,
) -> Array: ...
@overload
def make_design(
    n: int,
    bounds: BoundsLike,
    *,
    existing: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    edge_weight: float = ...,
    as_frame: Literal[True],
    rng: Seed = ...,
    **sampler_options: Any,
) -> DataFrame: ...
@overload
def make_design(
    n: int,
    bounds: BoundsLike,
    *,
    existing: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    edge_weight: float = ...,
    as_frame: bool,
    rng: Seed = ...,
    **sampler_options: Any,
) -> Array | DataFrame: ...
def make_design(
    n: int,
    bounds: BoundsLike,
    *,
    existing: Table | None = None,
    constraint: ConstraintLike | None = None,
    edge_weight: float = 0.0,
    as_frame: bool = False,
    rng: Seed = None,
    **sampler_options: Any,
) -> Array | DataFrame:
    """Return n space-filling runs, in the user's units.

    The levels of a discrete factor get equal numbers of runs, counting existing ones, unless a
    constraint involves the factor. If all factors are discrete, no combination of levels is
    repeated until all have been used, as far as unequal probabilities allow.

    Parameters
    ----------
    n : int
        Number of new runs.
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict
        The factors, as for `DesignScaler`. If one factor stands for all columns, their number
        is taken from `existing` or from ``d=``, and is otherwise one.
    existing : array_like, DataFrame, list of dicts or dict of lists, optional
        Runs to keep away from. They may repeat, or lie outside the bounds. With
        named bounds, columns are matched by name and any others are ignored.
    constraint : callable, LinearConstraint, NonlinearConstraint, or a list of these
        A callable takes an array of runs, one per row, and returns a boolean for
        each. With named bounds, ``X["name"]`` gives a column too. A
        `LinearConstraint` may hold equalities, as for a mixture, and works however thin
        its region is.
    edge_weight : float from 0 to 1, default 0
        Moves continuous factors toward their bounds, by
        ``u -> (1 - w) u + w (1 - cos(pi u)) / 2``.
    as_frame : bool, default False
        Return a pandas DataFrame, each column in the dtype of its factor.
    rng : int, Generator, RandomState or SeedSequence, optional
        Source of randomness.
    **sampler_options
        Arguments of `DensestPackingSampler`, such as ``optimization="imse"`` for a
        surrogate. An option that cannot apply to this design gives a warning.

    Returns
    -------
    ndarray or DataFrame of shape (n, number of factors)
        An array holds floats, or objects if a factor is not numeric.

    Examples
    --------
    >>> runs = make_design(30, {"load": (1, 5), "alloy": ["A", "B", "C"]}, rng=0)
    >>> [list(runs[:, 1]).count(alloy) for alloy in "ABC"]
    [10, 10, 10]
    """
    n = check_count(n, "n")
    study = read_study(bounds, existing, "existing", edge_weight, sampler_options.pop("d", None))
    cube = study.cube
    check_size(n, len(cube.space.factors), "n")
    if check_flag(as_frame, "as_frame"):
        require_pandas()
    options = Options(cube.d, rng, sampler_options)
    constraints = read_constraints(constraint, cube.space)
    if n == 0:
        return study.write(np.empty((0, cube.d)), as_frame)
    region = Region(cube, constraints, options.rng)
    points = design_in(region, n, study.runs, options) if cube.d else np.empty((n, 0))
    return study.write(points, as_frame)
