"""Weigh the nodes over which a batch integrates the variance."""

import numpy as np

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.latent import LatentGP
from lattice_sampler._learning.models.kriging import krige
from lattice_sampler._learning.models.warps import warp_response
from lattice_sampler._points.energies.variance import Kernel, cholesky, whiten

# A local error is the mean of the nearest runs' squared residuals, and of one typical run's.
NEIGHBOURS = 4
# An ensemble's variance already knows some of where it errs, so local errors count less.
LOCAL_ERROR_POWER = 0.5


def _covariances(kernel: Kernel, points: Array) -> Array:
    n = len(points)
    return np.vstack([kernel(points[part], points) for part in row_slices(n, n)])


def _local_errors(gp: LatentGP, inputs: Array, nodes: Array) -> Array:
    """Return the mean squared leave-one-out residual near each node, where 1 is typical."""
    kernel, coordinates = gp.kernel, gp.coordinates
    made = np.flatnonzero(~np.isnan(gp.y))
    distinct, rows = np.unique(inputs[made], axis=0, return_inverse=True)
    z = warp_response(gp.y[made], gp.warp_strength)[0]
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


def _variances(gp: LatentGP, runs: Array, nodes: Array) -> Array:
    """Return the process's variance at each node after some runs, with its nugget."""
    kernel, coordinates = gp.kernel, gp.coordinates
    points = coordinates(runs)
    variances = np.empty(len(nodes))
    lower = cholesky(_covariances(kernel, points), kernel.nugget)[0]
    for part in row_slices(len(nodes), min(len(points), 512)):
        some = coordinates(nodes[part])
        variances[part] = kernel.variances(some) - (whiten(lower, kernel(points, some)) ** 2).sum(0)
    return variances.clip(0) + kernel.nugget


def relative_weights(gp: LatentGP, nodes: Array, losses: Array) -> Array:
    """Return weights by which each node's loss falls as the process's variance there does.

    The losses are the model's, so the variance is that after the model's own runs. Any
    further runs, such as pending ones, have then already removed their part.
    """
    return losses / _variances(gp, gp.trained, nodes)


def error_weights(gp: LatentGP, inputs: Array, nodes: Array) -> Array:
    """Return the weights for accuracy everywhere, given the inputs of the runs and the nodes.

    A node's loss is the whole ensemble's variance there, which undoes the response's warp
    and includes the members' disagreement. It is raised where runs nearby were predicted badly.
    """
    if np.isnan(gp.y).all():
        return np.ones(len(nodes))
    errors = _local_errors(gp, inputs, nodes)
    if gp.ensemble is None:
        return errors
    before = _variances(gp, gp.trained, nodes)
    weights = gp.ensemble.variances(nodes) * errors**LOCAL_ERROR_POWER / before
    if len(inputs) <= len(gp.trained):
        return weights
    # The members disagree most where the model has no runs. As far as further runs have filled
    # such a part, that is out of date, and its weights become those of the other parts.
    left = (_variances(gp, inputs, nodes) / before).clip(max=1)
    return weights**left * np.exp(np.average(np.log(weights + 1e-300), weights=left)) ** (1 - left)
