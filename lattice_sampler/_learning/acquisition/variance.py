"""Accuracy everywhere: choose the runs that reduce the integrated variance most."""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.greedy import IntegratedVariance
from lattice_sampler._learning.acquisition.latent import Latents
from lattice_sampler._learning.acquisition.pool import Pool
from lattice_sampler._learning.acquisition.refine import refined
from lattice_sampler._learning.acquisition.weights import error_weights
from lattice_sampler._points.moves.problem import Problem

# Nodes for the descent, and how many of them the picks use.
NODES = 4096
PICKING_NODES = 2048
CANDIDATES = 1024
CANDIDATES_PER_RUN = 4
# A pool's picks cannot be moved afterwards, so it offers more candidates.
POOL_CANDIDATES = 3072
# So many rows of a pool are searched for those far from the runs.
SEARCHED_ROWS = 100_000


def _integrated(
    latents: Latents, points: Array, values: list[Array], feasibility: Feasibility
) -> IntegratedVariance:
    """Return the variance over nodes, given their points in the cube and their values."""
    nodes = latents.encode(values)
    weights = [
        error_weights(gp, latents.runs, nodes) * feasibility.failures_of(gp.y).has_response(points)
        for gp in latents.gps
    ]
    return IntegratedVariance(latents, nodes, weights)


def spread_candidates(
    n: int, problem: Problem, feasibility: Feasibility, rng: np.random.Generator
) -> Array:
    """Return candidates for n picks from all over the region."""
    region = problem.region
    count = max(CANDIDATES, CANDIDATES_PER_RUN * n)
    if region.rows is not None:
        rows = rng.permutation(region.rows)[: 64 * count]
        return rows[np.argsort(feasibility.gaps(rows) == 0, kind="stable")[:count]]
    points = problem.snap_fixed_levels(region.uniform(count, rng, least=2 * n))
    # The variance is largest near the faces, where few uniform points are.
    pushed = points.copy()
    pushed[:, problem.axes] = (1 - np.cos(np.pi * points[:, problem.axes])) / 2
    if not region.is_whole:
        pushed[::2] = points[::2]
    return problem.pull_back(len(points), rng)(points, pushed)


def pick_in_region(
    n: int, problem: Problem, latents: Latents, feasibility: Feasibility, rng: np.random.Generator
) -> Array:
    """Return n points of the region."""
    region, cube = problem.region, problem.region.cube
    candidates = spread_candidates(n, problem, feasibility, rng)
    nodes = next(region.quadratures(NODES, rng))
    nodes = nodes[feasibility.failures.has_response(cube.snapped(nodes))]
    variance = _integrated(latents, cube.snapped(nodes), cube.values(nodes), feasibility)
    coarse = variance.first_nodes(PICKING_NODES)
    picks = coarse.pick_points(n, candidates, feasibility, feasibility.least_gap)
    if not problem.axes or region.rows is not None:
        return picks
    return refined(picks, problem, variance, feasibility, rng)


def pick_in_pool(
    n: int, pool: Pool, latents: Latents, feasibility: Feasibility, rng: np.random.Generator
) -> Array:
    """Return the positions of n distinct rows of the pool."""
    order = rng.permutation(len(pool.rows))
    sample = order[:SEARCHED_ROWS]
    sample = sample[feasibility.failures.has_response(pool.points[sample])]
    nodes = sample[:PICKING_NODES]
    variance = _integrated(latents, pool.points[nodes], pool.values_at(nodes), feasibility)
    count = max(POOL_CANDIDATES, CANDIDATES_PER_RUN * n)
    # Half the candidates are the rows farthest from the runs, which a large pool may hide.
    farthest = sample[np.argsort(-feasibility.gaps(pool.points[sample]))[: count // 2]]
    candidates = pool.shortlist(farthest, order, count)
    return variance.pick_rows(n, pool, candidates, feasibility, feasibility.least_gap)
