"""`next_batch`: the next runs of a campaign, given the responses so far."""

from typing import Any

import numpy as np

from lattice_sampler._common.seeds import draw_entropy
from lattice_sampler._common.typing import Seed
from lattice_sampler._common.validation import check_count, check_flag
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._designs.study import read_study
from lattice_sampler._learning.batches.adapt import adapted_batch
from lattice_sampler._learning.batches.beliefs import kernels_for, read_model
from lattice_sampler._learning.batches.clearance import Clearance
from lattice_sampler._learning.responses import read_responses
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.write import require_pandas

# The work is cubic in the runs, and the memory quadratic.
MAX_BATCH = 1000
MAX_CAMPAIGN = 5000


def next_batch(
    n: int,
    bounds: Any,
    X: Any,
    y: Any,
    *,
    model: Any = None,
    pending: Any = None,
    constraint: Any = None,
    as_frame: bool = False,
    rng: Seed = None,
) -> Any:
    """Return the n runs that should lower a surrogate's error most.

    They lower a Gaussian process's prediction variance over the whole region, weighted
    toward where its leave-one-out errors are large. With too few runs to fit, or a
    constant response, they are those of ``make_design(optimization="imse", existing=X)``.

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
        NaN marks a failed run, which stays out of the fit, and which new runs keep
        away from. Several responses count equally, whatever their scales.
    model : Surrogate, GaussianProcessRegressor or Pipeline, optional
        Fitted to runs in the user's units; a pipeline must end in one of the other
        two. Its kernel is used instead of fitting one.
    pending : like X, optional
        Runs that have started and have no response yet. They count as made.
    constraint : callable, LinearConstraint, NonlinearConstraint, or a list of these
        As for `make_design`.
    as_frame : bool, default False
        Return a pandas DataFrame, each column in the dtype of its factor.
    rng : int, Generator, RandomState or SeedSequence, optional

    Returns
    -------
    ndarray or DataFrame of shape (n, number of factors)
        No run is repeated, unless a space with no continuous factor is exhausted.

    Examples
    --------
    >>> from lattice_sampler import make_design
    >>> bounds = [(0, 1), (10, 20)]
    >>> X = make_design(12, bounds, rng=0)
    >>> next_batch(4, bounds, X, np.exp(3 * X[:, 0]) * X[:, 1], rng=0).shape
    (4, 2)
    """
    if (n := check_count(n, "n")) > MAX_BATCH:
        raise ValueError(f"n must be at most {MAX_BATCH:,}, got {n:,}. For more, use make_design.")
    study = read_study(bounds, X, "X")
    responses = read_responses(y, study.kept)[0][study.kept]
    cube, everything = study.cube, study.with_more(pending, "pending")
    runs = everything.runs
    if len(runs) > MAX_CAMPAIGN:
        raise ValueError(
            f"X and pending hold {len(runs):,} runs, and the limit is {MAX_CAMPAIGN:,}, since the "
            "work is cubic. make_design(existing=X) fills the gaps of any number."
        )
    if check_flag(as_frame, "as_frame"):
        require_pandas()
    constraints = read_constraints(constraint, cube.space)
    beliefs = read_model(model, cube, cube.space.names or study.names, everything.values)
    generator = np.random.default_rng(draw_entropy(rng))
    if n == 0:
        return study.write(np.empty((0, cube.d)), as_frame)
    region = Region(cube, constraints, generator)
    if cube.d == 0:
        return study.write(np.empty((n, 0)), as_frame)

    inputs = beliefs.encode(everything.values) if len(runs) else runs
    kernels = kernels_for(beliefs, cube, inputs[: len(responses)], responses, generator)
    problem = placement_problem(region, runs, len(runs) + n, region.untied_axes(generator))
    if not kernels:
        options = Options(cube.d, generator, {"optimization": "imse" if problem.axes else None})
        return study.write(design_in(region, n, runs, options), as_frame)
    missing = np.zeros((len(runs), responses.shape[1]), dtype=bool)
    missing[: len(responses)] = np.isnan(responses)
    clearance = Clearance(problem, missing[:, list(kernels)], n)
    points = adapted_batch(
        n, problem, clearance, beliefs.encode, inputs, responses, kernels, generator
    )
    return study.write(points, as_frame)
