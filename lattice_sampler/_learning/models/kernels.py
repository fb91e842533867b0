"""The correlation functions of a surrogate's processes, each with its gradient.

A kernel is made from a dict of parameters and from `owners`, which gives the factor that
each column of the inputs comes from. The ordered factors come first, with a column each.

To predict, the parameters and the points may have a first axis, for a stack of processes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.gaussians import Gaussians
from lattice_sampler._points.energies.matern import distances, roots, squares_to, with_squares

Parameters = dict[str, Array]
# Takes a symmetric matrix S. Returns the gradient of Σ S * correlations in the parameters,
# and in the points.
Backward = Callable[[Array], tuple[Parameters, Array]]

ROOT_5 = math.sqrt(5)
# So many rows of a matrix of correlations stay in cache.
STRIP = 84
# Up to so many differences, their exponentials take less time than setting up a series.
MAX_DIRECT_VALUES = 20_000


class Correlation(ABC):
    """What a process needs of its kernel."""

    def __init__(self, parameters: Parameters, owners: Array) -> None:
        self.owners = owners
        self.inverse_lengths = np.exp(-parameters["log_lengths"])[..., None, owners]

    def variogram(self, a: Array, b: Array) -> Array:
        """Return one less the correlation of each row of a with each row of b."""
        return self.variogram_to(a, self.prepared(b))

    @abstractmethod
    def prepared(self, b: Array) -> Array:
        """Return the part of the work on b that does not depend on a."""

    @abstractmethod
    def variogram_to(self, a: Array, prepared: Array) -> Array:
        """Return the `variogram`, given b `prepared`."""

    @abstractmethod
    def gradients_to(self, a: Array, prepared: Array, weights: Array) -> Array:
        """Return the gradient of variogram @ weights in each row of a, on a further last axis."""

    @abstractmethod
    def among(self, points: Array) -> tuple[Array, Backward]:
        """Return the correlations among some points, and what gives their gradient."""


class RidgeMatern(Correlation):
    """The correlation (1 + r + r²/3) exp(-r), where r is √5 times a scaled distance.

    Each factor is divided by its length scale. Each row v of the parameter "directions",
    if there is one, adds the coordinate vᵀx, along which a ridge or a kink may rise.
    """

    def __init__(self, parameters: Parameters, owners: Array) -> None:
        super().__init__(parameters, owners)
        self.directions = parameters.get("directions")
        self.scales = ROOT_5 * self.inverse_lengths

    def _coordinates(self, points: Array) -> Array:
        centred = points - 0.5
        if self.directions is None:
            return centred * self.scales
        along = centred[..., : self.directions.shape[-1]] @ (ROOT_5 * self.directions.mT)
        return np.concatenate([centred * self.scales, along], axis=-1)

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

    def prepared(self, b: Array) -> Array:
        return with_squares(self._coordinates(b))

    def variogram_to(self, a: Array, prepared: Array) -> Array:
        return self._variogram(roots(squares_to(self._coordinates(a), prepared)))

    def gradients_to(self, a: Array, prepared: Array, weights: Array) -> Array:
        x, columns = self._coordinates(a), len(self.owners)
        r = roots(squares_to(x, prepared))
        slopes = (r + 1) * np.exp(-r) / 3
        pulls = slopes[..., None, :] * weights.mT[..., None, :, :]
        # `prepared` holds the coordinates of b, and then a column of ones.
        sums = (pulls.reshape(*r.shape[:-2], -1, r.shape[-1]) @ prepared).reshape(
            *pulls.shape[:-1], -1
        )
        by_x = sums[..., -2:-1] * x[..., None, :] - sums[..., :-2]
        by_a = by_x[..., :columns] * self.scales[..., None, :]
        if self.directions is not None:
            by_along = by_x[..., columns:] @ self.directions[..., None, :, :]
            by_a[..., : by_along.shape[-1]] += ROOT_5 * by_along
        return by_a

    def among(self, points: Array) -> tuple[Array, Backward]:
        x = self._coordinates(points)
        columns = len(self.owners)
        correlations, slopes = self._with_slopes(distances(x, x))
        correlations.flat[:: len(x) + 1], slopes.flat[:: len(x) + 1] = 1, 0

        def backward(sensitivity: Array) -> tuple[Parameters, Array]:
            pulls = sensitivity * slopes
            by_x = 2 * (pulls @ x - pulls.sum(axis=1, keepdims=True) * x)
            by_lengths = -np.bincount(self.owners, np.vecdot(by_x.T, x.T)[:columns])
            gradient = {"log_lengths": by_lengths}
            by_points = by_x[:, :columns] * self.scales
            if self.directions is not None:
                by_along = ROOT_5 * by_x[:, columns:]
                ordered = self.directions.shape[1]
                by_points[:, :ordered] += by_along @ self.directions
                gradient["directions"] = by_along.T @ (points[:, :ordered] - 0.5)
            return gradient, by_points

        return correlations, backward


def _sums_without_each(
    gaussians: Gaussians, whole: Array, x: Array, strips: list[slice]
) -> tuple[Array, Array]:
    """Divide a symmetric matrix by each factor's term. Return its row sums, and it times x.

    The terms are computed again, since keeping them all would outgrow the cache.
    """
    ones = np.ones((len(x), 1))
    bases = [np.hstack([ones, x[:, columns]]) for columns in gaussians.columns]
    sums = [np.zeros_like(basis) for basis in bases]
    for rows in strips:
        strip = whole[rows, : rows.stop].copy()
        term = np.empty_like(strip)
        for factor, (basis, total) in enumerate(zip(bases, sums, strict=True)):
            others = np.divide(strip, gaussians.term(factor, term, rows.start), out=term)
            total[rows] += others @ basis[: rows.stop]
            if rows.start:
                total[: rows.start] += others[:, : rows.start].T @ basis[rows]
    return np.hstack([total[:, :1] for total in sums]), np.hstack([total[:, 1:] for total in sums])


class Anova(Correlation):
    """The product over factors of 1 - w + w exp(-δ² / 2ℓ²), where δ is the distance.

    Small shares w make the process nearly additive, and shares near 1 let all factors
    interact.
    """

    def __init__(self, parameters: Parameters, owners: Array) -> None:
        super().__init__(parameters, owners)
        self.shares = expit(parameters["logit_shares"])
        self.scales = self.inverse_lengths / math.sqrt(2)

    def prepared(self, b: Array) -> Array:
        return np.ascontiguousarray(((b - 0.5) * self.scales).mT)

    def _direct_terms(self, x: Array, prepared: Array) -> tuple[Array, Array]:
        """Return the differences, and each factor's term less 1, with b along the last axis."""
        differences = x[..., None] - prepared[..., None, :, :]
        exponents = differences * -differences
        if len(self.owners) > self.shares.shape[-1]:
            starts = self.owners.searchsorted(np.arange(self.shares.shape[-1]))
            exponents = np.add.reduceat(exponents, starts, axis=-2)
        terms = np.expm1(exponents, out=exponents)
        terms *= self.shares[..., None, :, None]
        return differences, terms

    def _terms(self, x: Array, prepared: Array) -> Iterator[Array]:
        """Yield each factor's term less 1. Many rows take the series, which is then faster."""
        factors = range(self.shares.shape[-1])
        if x.shape[-2] * math.prod(prepared.shape[-2:]) <= MAX_DIRECT_VALUES:
            terms = self._direct_terms(x, prepared)[1]
            yield from (terms[..., factor, :] for factor in factors)
            return
        places = list(np.ndindex(x.shape[:-2]))
        series = [Gaussians(x[k], prepared[k].T, self.owners, self.shares[k], 0) for k in places]
        term = np.empty((*x.shape[:-1], prepared.shape[-1]))
        for factor in factors:
            for place, gaussians in zip(places, series, strict=True):
                gaussians.term(factor, out=term[place])
            yield term

    def variogram_to(self, a: Array, prepared: Array) -> Array:
        total, product = np.zeros((2, *a.shape[:-1], prepared.shape[-1]))
        for term in self._terms((a - 0.5) * self.scales, prepared):
            np.subtract(total, 1, out=product)
            product *= term
            total += product
        return total

    def gradients_to(self, a: Array, prepared: Array, weights: Array) -> Array:
        differences, terms = self._direct_terms((a - 0.5) * self.scales, prepared)
        gaussians = terms + self.shares[..., None, :, None]
        terms += 1
        gaussians *= terms.prod(axis=-2, keepdims=True) / terms
        differences *= gaussians[..., self.owners, :]
        return 2 * (differences @ weights[..., None, :, :]).mT * self.scales[..., None, :]

    def among(self, points: Array) -> tuple[Array, Backward]:
        x = (points - 0.5) * self.scales
        gaussians = Gaussians(x, x, self.owners, self.shares, offset=1)
        # The matrix is symmetric, so only strips that reach to its diagonal are computed.
        strips = [slice(start, min(start + STRIP, len(x))) for start in range(0, len(x), STRIP)]
        correlations = np.empty((len(x), len(x)))
        for rows in strips:
            product, term = np.ones((2, rows.stop - rows.start, rows.stop))
            for factor in range(len(self.shares)):
                product *= gaussians.term(factor, term, rows.start)
            correlations[rows, : rows.stop] = product
            correlations[: rows.stop, rows] = product.T

        def backward(sensitivity: Array) -> tuple[Parameters, Array]:
            # A term's Gaussian part is the term less 1 - w. So its slopes follow from sums
            # over the whole product, and over the product without that term.
            whole = sensitivity * correlations
            totals = whole.sum(axis=1)
            moments = whole @ x
            other_totals, other_moments = _sums_without_each(gaussians, whole, x, strips)
            rests = 1 - self.shares
            pulls = moments - totals[:, None] * x
            other_pulls = other_moments - other_totals[:, self.owners] * x
            by_x = 4 * (pulls - rests[self.owners] * other_pulls)
            gradient = {
                "log_lengths": -np.bincount(self.owners, np.vecdot(by_x.T, x.T)),
                "logit_shares": rests * (totals.sum() - other_totals.sum(axis=0)),
            }
            return gradient, by_x * self.scales

        return correlations, backward


# The keys are stored in pickles.
KERNELS: dict[str, type[Correlation]] = {"matern": RidgeMatern, "anova": Anova}
