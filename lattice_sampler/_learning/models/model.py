"""The model of all responses: an ensemble for each of them, or for each principal component."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.components import Component
from lattice_sampler._learning.models.ensemble import Averages, Ensemble


@dataclass(frozen=True, eq=False)
class Model:
    """Each response is its offset, plus its scale times its share of each component.

    Attributes
    ----------
    offsets, scales : ndarray of shape (responses,)
    components : list of Component
    ensembles : list of Ensemble
        One for each component. Their errors are taken to be independent.
    floors, ceilings : ndarray of shape (responses,)
        No prediction lies beyond them. Each is 0 or infinite.
    """

    offsets: Array
    scales: Array
    components: list[Component]
    ensembles: list[Ensemble]
    floors: Array
    ceilings: Array

    def _parts(self) -> Iterator[tuple[Component, Ensemble]]:
        return zip(self.components, self.ensembles, strict=True)

    @cached_property
    def loadings(self) -> Array:
        """The loadings of all components on all responses."""
        blocks = [np.zeros((len(own), len(self.scales))) for _, own in self.components]
        for block, (columns, own) in zip(blocks, self.components, strict=True):
            block[:, columns] = own
        return np.vstack(blocks)

    def only(self, wanted: Array) -> "Model":
        """Return the model of the responses that a mask marks."""
        places = wanted.cumsum() - 1
        parts, ensembles = [], []
        for (columns, loadings), part in self._parts():
            if (kept := wanted[columns]).any():
                parts.append(Component(places[columns[kept]], loadings[:, kept]))
                ensembles.append(part)
        limits = self.floors[wanted], self.ceilings[wanted]
        return Model(self.offsets[wanted], self.scales[wanted], parts, ensembles, *limits)

    def unlimited(self) -> "Model":
        """Return the model without its floors and ceilings, which no run has proved."""
        limits = np.full(len(self.scales), np.inf)
        return replace(self, floors=-limits, ceilings=limits)

    def response(self, scores: Array, k: int) -> Array:
        """Return one of the `responses`, before any floor or ceiling."""
        used = np.flatnonzero(self.loadings[:, k])
        return self.offsets[k] + self.scales[k] * (scores[..., used] @ self.loadings[used, k])

    def times(self, signs: Array) -> "Model":
        """Return the model of the responses times `signs`, each of which is 1 or -1."""
        parts = [Component(columns, own * signs[columns]) for columns, own in self.components]
        limits = np.sort([signs * self.floors, signs * self.ceilings], axis=0)
        return Model(signs * self.offsets, self.scales, parts, self.ensembles, *limits)

    def predict_scores(self, inputs: Array, with_std: bool = True) -> tuple[Array, Array]:
        """Return each component's means and, if asked, standard deviations, as columns."""
        # Only standard deviations alternate between the BLAS of NumPy and that of SciPy.
        with tight_loop() if with_std else nullcontext():
            means, variances = self._averages.predict(inputs, with_std)
        return means, np.sqrt(variances) if with_std else variances

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self.ensembles)

    def gradients(self, inputs: Array) -> Array:
        """Return the predictions' gradients in the inputs, of shape (rows, responses, columns)."""
        scores, gradients = self._averages.gradients(inputs)
        responses = self.responses(scores)
        is_free = (self.floors < responses) & (responses < self.ceilings)
        return (is_free * self.scales)[..., None] * (self.loadings.T @ gradients)

    @property
    def asymptotes(self) -> Array:
        """Those of the components' scores, as `Ensemble` gives them."""
        return np.concatenate([part.asymptotes for part in self.ensembles])

    def responses(self, scores: Array) -> Array:
        """Return the responses that the components' scores give, both along the last axis."""
        unlimited = self.offsets + self.scales * (scores @ self.loadings)
        return unlimited.clip(self.floors, self.ceilings)

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return each response's means and, if asked, standard deviations, as columns."""
        means, stds = self.predict_scores(inputs, with_std)
        if not with_std:
            return self.responses(means), np.zeros(len(self.scales))
        return self.responses(means), self.scales * np.sqrt(stds**2 @ self.loadings**2)

    @property
    def cost(self) -> int:
        """The work of a prediction, as the number of runs of a model of one response."""
        return sum(len(part.members[0].points) for part in self.ensembles) + len(self.scales)

    def _covariances(self, inputs: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each component's covariance matrix, its responses, and its loading on them."""
        for (columns, loadings), part in self._parts():
            for matrix, loading in zip(part.covariances(inputs), loadings, strict=True):
                yield matrix, columns, loading * self.scales[columns]

    def covariances(self, inputs: Array) -> Array:
        """Return covariances of shape (rows, rows, responses)."""
        total = np.zeros((len(inputs), len(inputs), len(self.scales)))
        for matrix, columns, loading in self._covariances(inputs):
            total[:, :, columns] += matrix[:, :, None] * loading**2
        return total

    def errors(self, inputs: Array, count: int, rng: np.random.Generator) -> Array:
        """Return draws of the predictions' errors, of shape (rows, responses, count)."""
        total = np.zeros((len(inputs), len(self.scales), count))
        for matrix, columns, loading in self._covariances(inputs):
            # Rounding may leave the matrix just short of positive definite.
            variances, axes = np.linalg.eigh(matrix)
            draws = axes * np.sqrt(variances.clip(0)) @ rng.normal(size=(len(inputs), count))
            total[:, columns] += draws[:, None] * loading[:, None]
        return total
