"""Choose the acquisition rule that suits a history, and apply it to a region or to a pool.

`next_batch` and a campaign's planner both come here, with arguments that they have checked.
"""

from collections.abc import Callable

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array, Seed
from lattice_sampler._common.validation import draw_entropy
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._learning.acquisition import (
    contour,
    one_objective,
    several_objectives,
    variance,
)
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.acquisition.latent import fitted_latents, prior_latents
from lattice_sampler._learning.acquisition.optimize import ListSearch, RegionSearch, Search
from lattice_sampler._learning.acquisition.pool import Pool
from lattice_sampler._learning.acquisition.predictor import Predictor, goal_predictor
from lattice_sampler._learning.placeholders import warn_of_placeholders
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._space.regions.constraints import Constraints
from lattice_sampler._space.regions.region import PROBES, Region


def _warn_of_history(history: History) -> None:
    rows = np.flatnonzero(history.study.kept)
    warn_of_placeholders(history.inputs, history.y, np.zeros_like(history.y), rows)
    if history.goal and len(history.y) >= least_to_fit(history.study.cube.d):
        history.goal.warn_if_undefined(history.y)


def _goal_rule(history: History) -> Callable[..., Array]:
    seeks_front = history.goal is not None and history.goal.seeks_front
    return several_objectives.pick_batch if seeks_front else one_objective.pick_batch


@tight_loop()
def propose(
    n: int,
    history: History,
    constraints: Constraints,
    seed: Seed,
    predictor: Predictor | None = None,
) -> Array:
    """Return n new runs that meet the constraints, as points of the study's cube.

    A caller that has the `goal_predictor` of these ended runs can pass it, to save a fit.
    """
    cube, runs = history.study.cube, history.study.runs
    rng = np.random.default_rng(draw_entropy(seed))
    if n == 0:
        return np.empty((0, cube.d))
    region = Region(cube, constraints, rng)
    if cube.d == 0:
        return np.empty((n, 0))
    _warn_of_history(history)
    problem = placement_problem(region, runs, len(runs) + n, region.unconstrained_axes(rng))
    probes = cube.snapped(region.probes)
    feasibility = Feasibility(n, history, problem.spans, probes, rng)
    if predictor := predictor or goal_predictor(history):
        search: Search
        if region.rows is None:
            search = RegionSearch(region, predictor, rng)
        else:
            search = ListSearch(region.rows, cube.values(region.rows), predictor, n)
        return _goal_rule(history)(n, history, predictor, search, feasibility, rng)
    latents = fitted_latents(history, cube.values(probes[:PROBES]))
    if latents is None and not feasibility.failures.has_mixed_outcomes:
        options = Options(cube.d, rng, {"optimization": "imse" if problem.axes else None})
        return design_in(region, n, runs, options)
    latents = latents or prior_latents(history)
    rule = contour.pick_in_region if latents.boundary else variance.pick_in_region
    return rule(n, problem, latents, feasibility, rng)


@tight_loop()
def propose_from_pool(n: int, history: History, pool: Pool, seed: Seed) -> Array:
    """Return the positions of n distinct rows of the pool."""
    d = history.study.cube.d
    rng = np.random.default_rng(draw_entropy(seed))
    if n == 0 or d == 0:
        return np.arange(n)
    _warn_of_history(history)
    probes = rng.permutation(len(pool.rows))[:PROBES]
    feasibility = Feasibility(n, history, np.ones(d), pool.points[probes], rng)
    if predictor := goal_predictor(history):
        rows = np.flatnonzero(pool.is_first)
        search = ListSearch(pool.points[rows], pool.values_at(rows), predictor, n)
        _goal_rule(history)(n, history, predictor, search, feasibility, rng)
        return rows[search.picked]
    latents = fitted_latents(history, pool.values_at(probes)) or prior_latents(history)
    rule = contour.pick_in_pool if latents.boundary else variance.pick_in_pool
    return rule(n, pool, latents, feasibility, rng)
