"""Importance sampling in normal scores, from a mixture that is fitted to samples of an event."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.distributions import normal_sample

# Each sample is cut into this many clusters, so that separate regions get components of their own.
CLUSTERS = 8
# A cluster's own shape is widened by this, since too narrow a component gives wild weights.
WIDENING = 1.25
# In a direction with more than this standard deviation, the event does not confine a cluster.
THIN_STD = 0.7
# A cluster is taken to have so many further points for each dimension, with the prior's variance
# in all directions. That steadies its shape.
PRIOR_POINTS = 1.0


class _Component(NamedTuple):
    """A normal distribution, whose `stds` lie along its orthonormal `axes`."""

    weight: float
    centre: Array
    axes: Array
    stds: Array


def _components(points: Array, rng: np.random.Generator) -> list[_Component]:
    """Return two components for each cluster: one of its own shape, and one of the prior's."""
    d = points.shape[1]
    count = min(CLUSTERS, len(np.unique(points, axis=0)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # A cluster may be empty.
        labels = kmeans2(points, count, minit="++", seed=rng)[1]
    components = []
    for label in np.unique(labels):
        own = points[labels == label]
        centre, spare = own.mean(axis=0), PRIOR_POINTS * d
        scatter = ((own - centre).T @ (own - centre) + spare * np.eye(d)) / (len(own) + spare)
        variances, axes = np.linalg.eigh(scatter)
        # Along the event, a noisy estimate of the prior's own variance would only do harm.
        stds = WIDENING * np.sqrt(variances)
        stds = np.where(stds > THIN_STD, np.maximum(stds / WIDENING, 1), stds)
        components += [_Component(len(own), centre, axes, s) for s in (stds, np.ones(d))]
    return components


class Mixture:
    """A mixture of normal distributions that covers some samples."""

    def __init__(self, samples: list[Array], rng: np.random.Generator) -> None:
        self._components = [each for points in samples for each in _components(points, rng)]
        weights = np.array([component.weight for component in self._components])
        self._weights = weights / weights.sum()

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return n points, and the prior's density over the mixture's at each."""
        normals = normal_sample(n, 1 + len(self._components[0].centre), rng)
        # The first column chooses the component, so the lattice rule evens out that choice too.
        labels = self._weights.cumsum()[:-1].searchsorted(ndtr(normals[:, 0]))
        points = normals[:, 1:].copy()
        for label, (_, centre, axes, stds) in enumerate(self._components):
            points[labels == label] = centre + (points[labels == label] * stds) @ axes.T
        logs = [
            -(((points - centre) @ axes / stds) ** 2).sum(axis=1) / 2 - np.log(stds).sum()
            for _, centre, axes, stds in self._components
        ]
        mixture = logsumexp(logs, axis=0, b=self._weights[:, None])
        return points, np.exp(-np.vecdot(points, points) / 2 - mixture)
