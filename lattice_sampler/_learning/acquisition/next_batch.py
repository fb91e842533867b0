"""`next_batch`: the next runs of a study, given the responses so far."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, overload

import numpy as np
from sklearn.base import BaseEstimator

from lattice_sampler._common.typing import Array, BoundsLike, ConstraintLike, DataFrame, Seed, Table
from lattice_sampler._common.validation import check_count, check_flag
from lattice_sampler._designs.study import read_study
from lattice_sampler._learning.acquisition.history import MAX_CAMPAIGN, History
from lattice_sampler._learning.acquisition.pool import read_pool, rows_as_given
from lattice_sampler._learning.acquisition.propose import propose, propose_from_pool
from lattice_sampler._learning.acquisition.user_model import read_model
from lattice_sampler._learning.goals import GoalLike, check_goal, read_goal
from lattice_sampler._learning.responses import read_response_names, read_responses, read_thresholds
from lattice_sampler._learning.units import entries_of, in_units, response_units
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.tables.write import require_pandas

Threshold: TypeAlias = float | Sequence[float | None] | Array

# The work is cubic in the runs, and the memory quadratic.
MAX_BATCH = 1000


@overload
def next_batch(
    n: int,
    bounds: BoundsLike,
    X: Table,
    y: Table,
    *,
    model: BaseEstimator | None = ...,
    pending: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    threshold: Threshold | None = ...,
    goal: GoalLike | None = ...,
    pool: Table | None = ...,
    as_frame: Literal[False] = ...,
    rng: Seed = ...,
) -> Array: ...
@overload
def next_batch(
    n: int,
    bounds: BoundsLike,
    X: Table,
    y: Table,
    *,
    model: BaseEstimator | None = ...,
    pending: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    threshold: Threshold | None = ...,
    goal: GoalLike | None = ...,
    pool: Table | None = ...,
    as_frame: Literal[True],
    rng: Seed = ...,
) -> DataFrame: ...
@overload
def next_batch(
    n: int,
    bounds: BoundsLike,
    X: Table,
    y: Table,
    *,
    model: BaseEstimator | None = ...,
    pending: Table | None = ...,
    constraint: ConstraintLike | None = ...,
    threshold: Threshold | None = ...,
    goal: GoalLike | None = ...,
    pool: Table | None = ...,
    as_frame: bool,
    rng: Seed = ...,
) -> Array | DataFrame: ...
def next_batch(
    n: int,
    bounds: BoundsLike,
    X: Table,
    y: Table,
    *,
    model: BaseEstimator | None = None,
    pending: Table | None = None,
    constraint: ConstraintLike | None = None,
    threshold: Threshold | None = None,
    goal: GoalLike | None = None,
    pool: Table | None = None,
    as_frame: bool = False,
    rng: Seed = None,
) -> Array | DataFrame:
    """Return the n runs that should lower a surrogate's error most, or best seek a goal.

    This is active learning: the runs reduce the integrated variance of a Gaussian process,
    weighted toward where its errors are large, or where it may be on the wrong side of
    `threshold`. With a `goal` it is Bayesian optimisation, whose acquisition function is a
    lower confidence bound, or the hypervolume that such bounds would add to a Pareto front.
    With too few runs to fit, or a constant response, the new runs fill the gaps.

    Parameters
    ----------
    n : int
        Number of new runs, up to 1,000.
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict
        As for `make_design`.
    X : array_like, DataFrame, list of dicts or dict of lists
        The runs so far, up to 5,000 with `pending`. With named bounds, columns are
        matched by name and any others are ignored.
    y : array_like of shape (runs,) or (runs, responses)
        NaN marks a failed run, which stays out of the fit. New runs keep away from
        where runs fail, but still go where only some responses are missing, for the
        sake of the others. Several responses count equally, whatever their scales.
    model : Surrogate or GaussianProcessRegressor, optional
        Alone, or in a Pipeline or a TransformedTargetRegressor, and fitted to runs in
        the user's units. It is used instead of fitting one.
    pending : like X, optional
        Runs that have started and have no response yet. They count as made.
    constraint : callable, LinearConstraint, NonlinearConstraint, or a list of these
        As for `make_design`.
    threshold : float, or a float or None for each response, optional
        Learn where the response crosses this value, instead of learning it everywhere.
        Distributions in `bounds` weight the region, for events down to about 1e-9.
    goal : "min", "max", sequence, dict or callable, optional
        Seek the best run instead. With several responses, give an entry for each, or a dict
        by name: "min", "max", (low, high) limits or None. With two to four of "min" and "max",
        seek the Pareto front. Or give a function to minimise. It gets the responses of many
        runs, shaped like y and also by name if they have names, and returns a number for each
        run. The rows of X should be in the order that they were made.
    pool : like X, optional
        The only runs that can be made, and those at which the error counts. The result
        is n of its rows, as they were given.
    as_frame : bool, default False
        Return a pandas DataFrame, each column in the dtype of its factor. From a pool
        that is a DataFrame, rows keep their index and all their columns.
    rng : int, Generator, RandomState or SeedSequence, optional

    Returns
    -------
    ndarray or DataFrame of shape (n, number of factors)
        No run is repeated, unless a space with no continuous factor is exhausted.

    Examples
    --------
    >>> import numpy as np
    >>> from lattice_sampler import make_design
    >>> bounds = [(0, 1), (10, 20)]
    >>> X = make_design(12, bounds, rng=0)
    >>> next_batch(4, bounds, X, np.exp(3 * X[:, 0]) * X[:, 1], rng=0).shape
    (4, 2)
    """
    if (n := check_count(n, "n")) > MAX_BATCH:
        raise ValueError(f"n must be at most {MAX_BATCH:,}, got {n:,}. For more, use make_design.")
    check_goal(goal, threshold)
    study = read_study(bounds, X, "X")
    responses, is_vector = read_responses(y, study.kept)
    responses = responses[study.kept]
    everything = study.with_runs(pending, "pending")
    if (count := len(everything.runs)) > MAX_CAMPAIGN:
        raise ValueError(
            f"X and pending hold {count:,} runs, and the limit is {MAX_CAMPAIGN:,}, since the "
            "work is cubic. make_design(existing=X) fills the gaps of any number."
        )
    if check_flag(as_frame, "as_frame"):
        require_pandas()
    constraints = read_constraints(constraint, study.cube.space)
    if len(responses) == 0 and threshold is not None:
        # An empty y does not show how many responses there will be.
        responses = np.empty((0, len(entries_of(threshold))))
    units = response_units(y, responses.shape[1])
    if threshold is not None and not isinstance(threshold, Mapping):
        threshold = in_units(threshold, units, "threshold")
    thresholds = read_thresholds(threshold, responses.shape[1])
    sought = None
    if goal is not None and not np.isnan(responses).all():
        names = read_response_names(y) or []
        sought = read_goal(goal, responses.shape[1], names, is_vector, units)
    user = None if model is None else read_model(model, everything)
    history = History(everything, responses, thresholds, sought, user)
    if pool is None:
        return study.write(propose(n, history, constraints, rng), as_frame)
    offered = read_pool(pool, everything, constraints, n)
    picks = propose_from_pool(n, history, offered, rng)
    return rows_as_given(pool, offered.rows[picks], study, as_frame)
