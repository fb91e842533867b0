"""The correlation functions of a surrogate's processes, each with its gradient.

A kernel is made from a dict of parameters and from `owners`, which gives the factor that
each column of the inputs comes from. The ordered factors come first, with a column each.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import distances, squared_distances

Parameters = dict[str, Array]
# Takes a symmetric matrix S. Returns the gradient of Σ S * correlations in the parameters,
# and in the points.
Backward = Callable[[Array], tuple[Parameters, Array]]

ROOT_5 = math.sqrt(5)


class Correlation(Protocol):
    """What a process needs of its kernel."""

    def __init__(self, parameters: Parameters, owners: Array) -> None: ...

    def variogram(self, a: Array, b: Array) -> Array:
        """Return one less the correlation of each row of a with each row of b."""

    def among(self, points: Array) -> tuple[Array, Backward]:
        """Return the correlations among some points, and what gives their gradient."""


class RidgeMatern:
    """The correlation (1 + r + r²/3) exp(-r), where r is √5 times a scaled distance.

    Each factor is divided by its length scale. Each row v of the parameter "directions",
    if there is one, adds the coordinate vᵀx, along which a ridge or a kink may rise.
    """

    def __init__(self, parameters: Parameters, owners: Array) -> None:
        self.owners, self.directions = owners, parameters.get("directions")
        self.scales = ROOT_5 * np.exp(-parameters["log_lengths"])[owners]

    def _coordinates(self, points: Array) -> Array:
        centred = points - 0.5
        if self.directions is None:
            return centred * self.scales
        along = centred[:, : self.directions.shape[1]] @ (ROOT_5 * self.directions.T)
        return np.hstack([centred * self.scales, along])

    @staticmethod
    def _with_slopes(r: Array) -> tuple[Array, Array]:
        """Return the correlations at distances r, and their slopes in -r²/2."""
        decay = np.exp(-r)
        slopes = (r + 1) * decay
        decay *= r
        decay *= r
        decay *= 1 / 3
        decay += slopes
        slopes *= 1 / 3
        return decay, slopes

    @staticmethod
    def _variogram(r: Array) -> Array:
        """Return one less the correlations at distances r, which it overwrites."""
        rise = r * (1 / 3)
        rise += 1
        rise *= r
        drop = np.expm1(np.negative(r, out=r), out=r)
        drop *= -1 - rise
        drop -= rise
        return drop

    def variogram(self, a: Array, b: Array) -> Array:
        return self._variogram(distances(self._coordinates(a), self._coordinates(b)))

    def among(self, points: Array) -> tuple[Array, Backward]:
        x, columns = self._coordinates(points), len(self.owners)
        correlations, slopes = self._with_slopes(distances(x, x))
        correlations.flat[:: len(x) + 1], slopes.flat[:: len(x) + 1] = 1, 0

        def backward(sensitivity: Array) -> tuple[Parameters, Array]:
            pulls = sensitivity * slopes
            by_x = 2 * (pulls @ x - pulls.sum(axis=1, keepdims=True) * x)
            by_lengths = -np.bincount(self.owners, np.vecdot(by_x.T, x.T)[:columns])
            gradient, by_points = {"log_lengths": by_lengths}, by_x[:, :columns] * self.scales
            if self.directions is not None:
                by_along, ordered = ROOT_5 * by_x[:, columns:], self.directions.shape[1]
                by_points[:, :ordered] += by_along @ self.directions
                gradient["directions"] = by_along.T @ (points[:, :ordered] - 0.5)
            return gradient, by_points

        return correlations, backward


class Anova:
    """The product over factors of 1 - w + w exp(-δ² / 2ℓ²), where δ is the distance.

    Small shares w make the process nearly additive, and shares near 1 let all factors
    interact.
    """

    def __init__(self, parameters: Parameters, owners: Array) -> None:
        self.shares = expit(parameters["logit_shares"])
        self.scales = np.exp(-parameters["log_lengths"])[owners] / math.sqrt(2)
        self.columns = [np.flatnonzero(owners == k) for k in range(len(self.shares))]

    def variogram(self, a: Array, b: Array) -> Array:
        a, b = (a - 0.5) * self.scales, (b - 0.5) * self.scales
        total = np.zeros((len(a), len(b)))
        for columns, share in zip(self.columns, self.shares, strict=True):
            term = squared_distances(a[:, columns], b[:, columns], sign=-1)
            np.expm1(term, out=term)
            term *= share
            term *= total - 1
            total += term
        return total

    def among(self, points: Array) -> tuple[Array, Backward]:
        x, product, slopes = points * self.scales, np.ones(math.comb(len(points), 2)), []
        for columns, share in zip(self.columns, self.shares, strict=True):
            near = share * np.exp(-np.minimum(pdist(x[:, columns], "sqeuclidean"), 50))
            term = near + (1 - share)
            product *= term
            slopes.append(near / term)
        correlations = squareform(product, checks=False)
        np.fill_diagonal(correlations, 1)

        def backward(sensitivity: Array) -> tuple[Parameters, Array]:
            weighted = squareform(sensitivity, checks=False) * product
            by_x, by_shares = np.empty_like(x), np.empty(len(self.shares))
            for k, columns in enumerate(self.columns):
                pulls = squareform(weighted * slopes[k], checks=False)
                totals = pulls.sum(axis=1, keepdims=True)
                by_x[:, columns] = 4 * (pulls @ x[:, columns] - totals * x[:, columns])
                by_shares[k] = totals.sum() - 2 * self.shares[k] * weighted.sum()
            by_lengths = [-(by_x[:, own] * x[:, own]).sum() for own in self.columns]
            return {
                "log_lengths": np.array(by_lengths),
                "logit_shares": by_shares,
            }, by_x * self.scales

        return correlations, backward


# The keys are stored in pickles.
KERNELS: dict[str, type[Correlation]] = {"matern": RidgeMatern, "anova": Anova}
