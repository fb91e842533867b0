"""Mixtures of normal distributions in normal scores, for importance sampling and for proposals."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, ndtr

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.distributions import normal_sample

# Each sample is cut into this many clusters, so that separate regions get components of their own.
CLUSTERS = 8
# In a direction with more than this standard deviation, the event does not confine a cluster.
THIN_STD = 0.7
# A cluster is taken to have so many further points for each dimension, with the prior's variance
# in all directions. So even a cluster of copies of one point has a density.
PRIOR_POINTS = 1.0


def log_prior(points: Array) -> Array:
    """Return the log density of the standard normal distribution, up to a constant."""
    return -np.vecdot(points, points) / 2


class Normal(NamedTuple):
    """A normal distribution, whose `stds` lie along its orthonormal `axes`."""

    centre: Array
    axes: Array
    stds: Array

    @classmethod
    def fit(cls, points: Array) -> "Normal":
        """Return the distribution with the mean and the covariance of some points."""
        centre = points.mean(axis=0)
        variances, axes = np.linalg.eigh((points - centre).T @ (points - centre) / len(points))
        return cls(centre, axes, np.sqrt(variances.clip(1e-14 * variances.max() + 1e-30)))

    def from_standard(self, normals: Array) -> Array:
        """Turn standard normal points into points of this distribution."""
        return self.centre + (normals * self.stds) @ self.axes.T

    def to_standard(self, points: Array) -> Array:
        """Undo `from_standard`."""
        return (points - self.centre) @ self.axes / self.stds

    def log_density(self, points: Array) -> Array:
        """Return it up to the constant that `log_prior` leaves out."""
        return log_prior(self.to_standard(points)) - np.log(self.stds).sum()


def _components(points: Array, rng: np.random.Generator) -> list[tuple[int, Normal]]:
    """Return each cluster's size twice: with its own shape, and with that of the prior."""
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
        stds = np.sqrt(variances)
        stds = np.where(stds > THIN_STD, np.maximum(stds, 1), stds)
        components += [(len(own), Normal(centre, axes, s)) for s in (stds, np.ones(d))]
    return components


class Mixture:
    """Normal distributions, each with a weight."""

    def __init__(self, components: Sequence[tuple[float, Normal]]) -> None:
        weights, self._normals = zip(*components, strict=True)
        self._weights = np.array(weights) / sum(weights)

    @classmethod
    def around(cls, samples: list[Array], rng: np.random.Generator) -> "Mixture":
        """Return a mixture that covers some samples."""
        return cls([each for points in samples for each in _components(points, rng)])

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return n points."""
        normals = normal_sample(n, 1 + len(self._normals[0].centre), rng)
        # The first column chooses the component, so the lattice rule evens out that choice too.
        labels = self._weights.cumsum()[:-1].searchsorted(ndtr(normals[:, 0]))
        points = normals[:, 1:].copy()
        for label, normal in enumerate(self._normals):
            points[labels == label] = normal.from_standard(points[labels == label])
        return points

    def log_ratios(self, points: Array) -> Array:
        """Return the log of the prior's density over the mixture's, at each point."""
        logs = [normal.log_density(points) for normal in self._normals]
        return log_prior(points) - logsumexp(logs, axis=0, b=self._weights[:, None])

    def weighted_sample(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return n points, and their importance weights."""
        points = self.draw(n, rng)
        return points, np.exp(self.log_ratios(points))
