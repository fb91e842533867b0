"""Choose a batch: find nodes and candidates in a region or in a pool, pick, and refine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.accuracy import sample_predictions
from lattice_sampler._learning.batches.clearance import Clearance
from lattice_sampler._learning.batches.evidence import Evidence
from lattice_sampler._learning.batches.greedy import Objective, pick_greedily
from lattice_sampler._learning.batches.pool import Pool
from lattice_sampler._learning.batches.refine import refined
from lattice_sampler._learning.batches.weights import (
    doubtful_points,
    error_weights,
    relative_weights,
)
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
# At most this share of a pool is taken to lie along a boundary.
DOUBTFUL_SHARE = 0.125
# A node with less than this share of the largest chance of a wrong side is off the boundary.
NEGLIGIBLE_CHANCE = 1e-4
# Runs along a boundary, above all in a distribution's tail, may be far closer than others.
BOUNDARY_GAP_SHARE = 0.01


def _with_responses(points: Array, clearance: Clearance) -> Array:
    """Return the positions of the points where there is a response to learn, or else of all."""
    return np.flatnonzero(clearance.failures.has_response(points))


def _accuracy_objective(
    evidence: Evidence, nodes: Array, points: Array, clearance: Clearance
) -> Objective:
    """Return the objective over nodes, given their inputs and their points in the cube."""
    weights = [
        error_weights(guide, evidence.inputs, nodes)
        * clearance.failures_of(guide.y).has_response(points)
        for guide in evidence.guides
    ]
    return Objective(evidence.guides, evidence.inputs, nodes, weights)


def _doubts(evidence: Evidence, deviations: Array, points: Array, clearance: Clearance) -> Array:
    """Return the responses' deviations at points, with 0 where a response does not exist."""
    is_missing = np.zeros(deviations.shape, dtype=bool)
    for guide in evidence.guides:
        exists = clearance.failures_of(guide.y).has_response(points)
        is_missing |= np.outer(~exists, guide.shares > 0)
    return np.where(is_missing, 0, deviations)


class _Frontier(NamedTuple):
    """Where a boundary may lie, among some points.

    Attributes
    ----------
    objective : Objective
    likely : ndarray
        The positions of the points that are worth a run, the most doubtful first.
    is_crossed : bool
        Whether any response is predicted on both sides of its threshold. If none is, all doubt
        lies at one extreme, and a single run there tells as much as a clump of them.
    """

    objective: Objective
    likely: Array
    is_crossed: bool

    def least_gap(self, clearance: Clearance) -> float:
        """Return how far new runs should keep from other runs."""
        return BOUNDARY_GAP_SHARE * clearance.least if self.is_crossed else clearance.gap


def _frontier(
    n: int,
    evidence: Evidence,
    means: Array,
    doubts: Array,
    inputs_at: Callable[[Array], Array],
    count: int,
    rng: np.random.Generator,
) -> _Frontier:
    """Return up to `count` nodes among some points, given the predictions there."""
    assert evidence.boundary is not None
    thresholds = evidence.boundary.thresholds
    drawn, chances = doubtful_points(means, doubts, thresholds, max(count, 2 * n), rng)
    nodes = inputs_at(drawn)
    weights = [relative_weights(guide, nodes, chances @ guide.shares) for guide in evidence.guides]
    sizes = chances.sum(axis=1)
    likely = max(np.count_nonzero(sizes > NEGLIGIBLE_CHANCE * sizes.max()), CANDIDATES_PER_RUN * n)
    is_crossed = ((means.min(axis=0) <= thresholds) & (thresholds <= means.max(axis=0))).any()
    objective = Objective(evidence.guides, evidence.inputs, nodes, weights)
    return _Frontier(objective, drawn[:likely], bool(is_crossed))


def _candidates(problem: Problem, n: int, clearance: Clearance, rng: np.random.Generator) -> Array:
    region = problem.region
    count = max(CANDIDATES, CANDIDATES_PER_RUN * n)
    if region.rows is not None:
        rows = rng.permutation(region.rows)[: 64 * count]
        return rows[np.argsort(clearance.gaps(rows) == 0, kind="stable")[:count]]
    points = problem.snap_fixed_levels(region.uniform(count, rng, least=2 * n))
    # The variance is largest near the faces, where few uniform points are.
    pushed = points.copy()
    pushed[:, problem.axes] = (1 - np.cos(np.pi * points[:, problem.axes])) / 2
    if not region.is_whole:
        pushed[::2] = points[::2]
    return problem.pull_back(len(points), rng)(points, pushed)


def batch_in_region(
    n: int, problem: Problem, evidence: Evidence, clearance: Clearance, rng: np.random.Generator
) -> Array:
    """Return n points of the region."""
    region = problem.region
    cube = problem.region.cube

    def inputs_of(points: Array) -> Array:
        return evidence.encode(cube.values(points))

    def picked(objective: Objective, candidates: Array, least_gap: float) -> Array:
        offered = cube.snapped(candidates), inputs_of(candidates)
        return candidates[pick_greedily(n, objective, *offered, clearance, least_gap)]

    if boundary := evidence.boundary:
        points, means, deviations = sample_predictions(region, inputs_of, boundary, rng)
        kept = _with_responses(cube.snapped(points), clearance)
        points, means = points[kept], means[kept]
        doubts = _doubts(evidence, deviations[kept], cube.snapped(points), clearance)
        frontier = _frontier(
            n, evidence, means, doubts, lambda rows: inputs_of(points[rows]), CANDIDATES, rng
        )
        candidates = points[frontier.likely]
        # On a grid, the nodes may be a few rows many times over, and those may all be made.
        new = np.unique(cube.snapped(candidates), axis=0)
        if not frontier.is_crossed or np.count_nonzero(clearance.gaps(new)) < 2 * n:
            candidates = np.vstack([candidates, _candidates(problem, n, clearance, rng)])
        return picked(frontier.objective, candidates, frontier.least_gap(clearance))

    candidates = _candidates(problem, n, clearance, rng)
    nodes = next(region.quadratures(NODES, rng))
    nodes = nodes[_with_responses(cube.snapped(nodes), clearance)]
    objective = _accuracy_objective(evidence, inputs_of(nodes), cube.snapped(nodes), clearance)
    picks = picked(objective.first_nodes(PICKING_NODES), candidates, clearance.least)
    if not problem.axes or region.rows is not None:
        return picks
    return refined(picks, problem, evidence.encode, objective, clearance, rng)


def batch_in_pool(
    n: int, pool: Pool, evidence: Evidence, clearance: Clearance, rng: np.random.Generator
) -> Array:
    """Return the positions of n distinct rows of the pool."""

    def inputs_at(positions: Array) -> Array:
        return evidence.encode(pool.values_at(positions))

    order = rng.permutation(len(pool.rows))
    boundary = evidence.boundary
    sample = order[: boundary.most_points if boundary else SEARCHED_ROWS]
    sample = sample[_with_responses(pool.points[sample], clearance)]
    count = max(POOL_CANDIDATES, CANDIDATES_PER_RUN * n)
    if boundary:
        means, deviations = boundary.predict(inputs_at(sample))
        doubts = _doubts(evidence, deviations, pool.points[sample], clearance)
        most = min(CANDIDATES, int(DOUBTFUL_SHARE * len(sample)))
        frontier = _frontier(
            n, evidence, means, doubts, lambda rows: inputs_at(sample[rows]), most, rng
        )
        objective = frontier.objective
        promising = sample[frontier.likely]
        least_gap = frontier.least_gap(clearance)
        if frontier.is_crossed:
            count = max(len(promising), n)
    else:
        nodes = sample[:PICKING_NODES]
        objective = _accuracy_objective(evidence, inputs_at(nodes), pool.points[nodes], clearance)
        # Half the candidates are the rows farthest from the runs, which a large pool may hide.
        promising = sample[np.argsort(-clearance.gaps(pool.points[sample]))[: count // 2]]
        least_gap = clearance.least
    candidates = np.concatenate([promising, order[~np.isin(order, promising)]])
    candidates = candidates[pool.is_first[candidates]][:count]
    offered = pool.points[candidates], inputs_at(candidates)
    return candidates[pick_greedily(n, objective, *offered, clearance, least_gap)]
