"""Contour estimation: reduce the variance where a response may be on either side of a threshold."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.accuracy import Sample, margins, rare_event, uniform_sample
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.greedy import IntegratedVariance
from lattice_sampler._learning.acquisition.latent import Latents
from lattice_sampler._learning.acquisition.pool import Pool
from lattice_sampler._learning.acquisition.variance import (
    CANDIDATES,
    CANDIDATES_PER_RUN,
    POOL_CANDIDATES,
    spread_candidates,
)
from lattice_sampler._learning.acquisition.weights import relative_weights
from lattice_sampler._learning.uncertainty.events import sample_event
from lattice_sampler._points.moves.problem import Problem
from lattice_sampler._space.regions.region import Region

# Standard deviations are widened until at least so many points are expected on the wrong side.
# Then a threshold that no run has come near draws the batch toward it, and not all to one point.
LEAST_MISCLASSIFIED = 5.0
WIDENING = 1.25
# At most this share of a pool is taken to lie along a contour.
CONTOUR_SHARE = 0.125
# A node with less than this share of the largest chance of a wrong side is off the contour.
NEGLIGIBLE_CHANCE = 1e-4
# Runs along a contour, above all in a distribution's tail, may be far closer than others.
CONTOUR_GAP_SHARE = 0.01


def _log_chances(distances: Array) -> Array:
    """Return the log of each point's chance of lying on the wrong side, as a share of all."""
    distances = np.abs(distances)
    least = min(LEAST_MISCLASSIFIED, len(distances) / 10)
    # The search starts where the nearest points are within reach of the threshold.
    rank = min(int(4 * least), len(distances) - 1)
    distances = distances / max(np.partition(distances, rank)[rank] / 5, 1)
    while logsumexp(log_ndtr(-distances)) < np.log(least):
        distances = distances / WIDENING
    logs = log_ndtr(-distances)
    return logs - logsumexp(logs)


def uncertain_points(
    means: Array, stds: Array, thresholds: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw `count` points in proportion to their chances of lying on the wrong side.

    Return their positions and, for each response, those chances over the chances of being
    drawn. This is priority sampling, which needs no replacement to be unbiased.
    """
    # A threshold beyond every prediction is approached through the most extreme of them.
    aims = thresholds.clip((means - stds).min(axis=0), (means + stds).max(axis=0))
    distances = margins(means, stds, aims).T
    chances = np.exp(np.column_stack([_log_chances(column) for column in distances]))
    sizes = chances.sum(axis=1) + 1e-300
    priorities = sizes / (1 - rng.random(len(sizes)))
    order = np.argsort(-priorities)
    drawn = order[:count]
    cut = priorities[order[count]] if count < len(order) else 0
    return drawn, chances[drawn] * np.maximum(cut / sizes[drawn], 1)[:, None]


class _Contour(NamedTuple):
    """Where the contour may lie, among some points.

    Attributes
    ----------
    variance : IntegratedVariance
    likely : ndarray
        The positions of the points that are worth a run, the most uncertain first.
    is_crossed : bool
        Whether any response is predicted on both sides of its threshold. If none is, all the
        uncertainty lies at one extreme, and a single run there tells as much as a clump of them.
    least_gap : float
        How far new runs should keep from other runs.
    """

    variance: IntegratedVariance
    likely: Array
    is_crossed: bool
    least_gap: float


def _locate(
    n: int,
    count: int,
    sample: tuple[Array, list[Array], Array, Array],
    latents: Latents,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> _Contour:
    """Draw up to `count` nodes from a sample's points, values, means and standard deviations."""
    assert latents.boundary is not None
    thresholds = latents.boundary.thresholds
    points, values, means, stds = sample
    for gp in latents.gps:  # There is nothing to learn of a response where it does not exist.
        is_missing = ~feasibility.failures_of(gp.y).has_response(points)
        stds = np.where(np.outer(is_missing, gp.shares > 0), 0, stds)
    drawn, chances = uncertain_points(means, stds, thresholds, max(count, 2 * n), rng)
    nodes = latents.encode([column[drawn] for column in values])
    weights = [relative_weights(gp, nodes, chances @ gp.shares) for gp in latents.gps]
    sizes = chances.sum(axis=1)
    likely = max(np.count_nonzero(sizes > NEGLIGIBLE_CHANCE * sizes.max()), CANDIDATES_PER_RUN * n)
    is_crossed = bool(((means.min(axis=0) <= thresholds) & (thresholds <= means.max(axis=0))).any())
    gap = CONTOUR_GAP_SHARE * feasibility.least_gap if is_crossed else feasibility.usual_gap
    return _Contour(IntegratedVariance(latents, nodes, weights), drawn[:likely], is_crossed, gap)


def _sample(region: Region, latents: Latents, rng: np.random.Generator) -> tuple[Sample, bool]:
    """Return points near every contour, and whether any of them lie in a rare event."""
    assert latents.boundary is not None
    where = region, latents.encode, latents.boundary
    uniform, is_too_rare = uniform_sample(*where, rng)
    responses = np.flatnonzero(is_too_rare).tolist()
    events = [sample_event(*rare_event(k, uniform, *where), rng) for k in responses]
    if not events:
        return uniform, False
    scores = np.unique(np.vstack([subset.points for event in events for subset in event]), axis=0)
    rare = Sample.at(ndtr(scores), *where)
    reached = sum(event.plausible.is_reached for event in events)
    return rare if reached == len(is_too_rare) else uniform.joined(rare), reached > 0


def pick_in_region(
    n: int, problem: Problem, latents: Latents, feasibility: Feasibility, rng: np.random.Generator
) -> Array:
    """Return n points of the region."""
    assert latents.boundary is not None
    cube = problem.region.cube
    predictions, is_rare = _sample(problem.region, latents, rng)
    kept = feasibility.failures.has_response(cube.snapped(predictions[0]))
    points, means, stds = (array[kept] for array in predictions)
    sample = cube.snapped(points), cube.values(points), means, stds
    contour = _locate(n, CANDIDATES, sample, latents, feasibility, rng)
    if is_rare:  # A far tail is a mere corner of the cube, so distances there mean nothing.
        contour = contour._replace(is_crossed=True, least_gap=0.0)
    candidates = points[contour.likely]
    # On a grid, the nodes may be a few rows many times over, and those may all be made.
    distinct = np.unique(cube.snapped(candidates), axis=0)
    if not contour.is_crossed or np.count_nonzero(feasibility.gaps(distinct)) < 2 * n:
        candidates = np.vstack([candidates, spread_candidates(n, problem, feasibility, rng)])
    return contour.variance.pick_points(n, candidates, feasibility, contour.least_gap)


def pick_in_pool(
    n: int, pool: Pool, latents: Latents, feasibility: Feasibility, rng: np.random.Generator
) -> Array:
    """Return the positions of n distinct rows of the pool."""
    assert latents.boundary is not None
    order = rng.permutation(len(pool.rows))
    rows = order[: latents.boundary.most_points]
    rows = rows[feasibility.failures.has_response(pool.points[rows])]
    values = pool.values_at(rows)
    sample = pool.points[rows], values, *latents.boundary.predict(latents.encode(values))
    most = min(CANDIDATES, int(CONTOUR_SHARE * len(rows)))
    contour = _locate(n, most, sample, latents, feasibility, rng)
    count = max(POOL_CANDIDATES, CANDIDATES_PER_RUN * n)
    if contour.is_crossed:
        count = max(len(contour.likely), n)
    candidates = pool.shortlist(rows[contour.likely], order, count)
    return contour.variance.pick_rows(n, pool, candidates, feasibility, contour.least_gap)
