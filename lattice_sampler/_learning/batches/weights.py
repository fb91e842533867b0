"""Weigh the nodes over which a batch lowers the variance: for accuracy, or for a threshold."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.accuracy import margins
from lattice_sampler._learning.batches.guides import Guide
from lattice_sampler._learning.models.kriging import krige
from lattice_sampler._learning.models.warps import warp_response
from lattice_sampler._points.energies.variance import Kernel, cholesky, whiten

# A local error is the mean of the nearest runs' squared residuals, and of one typical run's.
NEIGHBOURS = 4
# An ensemble's variance already knows some of where it errs, so local errors count less.
LOCAL_ERROR_POWER = 0.5
# Under a strong warp a few nodes hold most of the variance, and would draw the whole batch.
# So its peaks are levelled, over this share of the nodes.
PEAK_SHARE = 0.2
# Deviations are widened until at least so many points are expected on the wrong side. Then a
# threshold that no run has come near draws the batch toward it, and not all to one point.
LEAST_DOUBTFUL = 5.0
WIDENING = 1.25


def _covariances(kernel: Kernel, points: Array) -> Array:
    n = len(points)
    return np.vstack([kernel(points[part], points) for part in row_slices(n, n)])


def _local_errors(guide: Guide, inputs: Array, nodes: Array) -> Array:
    """Return the mean squared leave-one-out residual near each node, where 1 is typical."""
    kernel, coordinates, strength = guide.geometry
    made = np.flatnonzero(~np.isnan(guide.y))
    distinct, rows = np.unique(inputs[made], axis=0, return_inverse=True)
    z = warp_response(guide.y[made], strength)[0]
    points = coordinates(distinct)
    z = np.bincount(rows.ravel(), z) / np.bincount(rows.ravel())
    kriging = krige(_covariances(kernel, points), kernel.nugget, z[:, None])
    residuals, precisions = kriging.leave_one_out()
    squares = residuals[:, 0] ** 2 * precisions + 1e-100
    squares /= squares.mean()
    count = min(NEIGHBOURS, len(z))
    errors = np.empty(len(nodes))
    for part in row_slices(len(nodes), len(z)):
        # This is the kernel's own squared distance, less a term that all runs share.
        distances = kernel.variances(points) - 2 * kernel(coordinates(nodes[part]), points)
        closest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        errors[part] = (squares[closest].sum(axis=1) + 1) / (count + 1)
    return errors


def relative_weights(guide: Guide, nodes: Array, losses: Array) -> Array:
    """Return weights by which each node's loss falls as the guide's variance there does.

    The losses are the model's, so the variance is that after the model's own runs. Any
    further runs, such as pending ones, have then already removed their part.
    """
    kernel, coordinates, _ = guide.geometry
    points = coordinates(guide.trained)
    variances = np.empty(len(nodes))
    lower = cholesky(_covariances(kernel, points), kernel.nugget)[0]
    for part in row_slices(len(nodes), min(len(points), 512)):
        some = coordinates(nodes[part])
        variances[part] = kernel.variances(some) - (whiten(lower, kernel(points, some)) ** 2).sum(0)
    return losses / (variances.clip(0) + kernel.nugget)


def error_weights(guide: Guide, inputs: Array, nodes: Array) -> Array:
    """Return the weights for accuracy everywhere, given the inputs of the runs and the nodes.

    A node's loss is the whole ensemble's variance there, which undoes the response's warp
    and includes the members' disagreement. It is raised where runs nearby were predicted badly.
    """
    if np.isnan(guide.y).all():
        return np.ones(len(nodes))
    errors = _local_errors(guide, inputs, nodes)
    if guide.ensemble is None:
        return errors
    variances = guide.ensemble.variances(nodes)
    variances = variances.clip(max=np.quantile(variances, 1 - PEAK_SHARE))
    return relative_weights(guide, nodes, variances * errors**LOCAL_ERROR_POWER)


def _log_chances(distances: Array) -> Array:
    """Return the log of each point's chance of lying on the wrong side, as a share of all."""
    distances = np.abs(distances)
    least = min(LEAST_DOUBTFUL, len(distances) / 10)
    # The search starts where the nearest points are within reach of the threshold.
    rank = min(int(4 * least), len(distances) - 1)
    distances = distances / max(np.partition(distances, rank)[rank] / 5, 1)
    while logsumexp(log_ndtr(-distances)) < np.log(least):
        distances = distances / WIDENING
    logs = log_ndtr(-distances)
    return logs - logsumexp(logs)


def doubtful_points(
    means: Array, deviations: Array, thresholds: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw `count` points in proportion to their chances of lying on the wrong side.

    Return their positions and, for each response, those chances over the chances of being
    drawn. This is priority sampling, which needs no replacement to be unbiased.
    """
    # A threshold beyond every prediction is approached through the most extreme of them.
    aims = thresholds.clip((means - deviations).min(axis=0), (means + deviations).max(axis=0))
    distances = margins(means, deviations, aims).T
    chances = np.exp(np.column_stack([_log_chances(column) for column in distances]))
    sizes = chances.sum(axis=1) + 1e-300
    priorities = sizes / (1 - rng.random(len(sizes)))
    order = np.argsort(-priorities)
    drawn = order[:count]
    cut = priorities[order[count]] if count < len(order) else 0
    return drawn, chances[drawn] * np.maximum(cut / sizes[drawn], 1)[:, None]
