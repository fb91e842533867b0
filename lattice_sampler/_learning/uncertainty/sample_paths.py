"""Sample paths: whole functions drawn from a model's posterior, to evaluate at many points.

Joint draws at many points would cost the cube of their number. So a function is drawn at the runs
and at some anchors, and kriged in between. That leaves out its finest detail, which averages
away in the integrals that these draws serve.
"""

from dataclasses import replace

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.kriging import krige
from lattice_sampler._learning.models.likelihood import LEAST_NUGGET, warped_inputs
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.process import Process, correlations_among
from lattice_sampler._learning.models.stack import Placed, Stacks
from lattice_sampler._points.energies.variance import cholesky

# So many draws give a standard deviation to within a tenth.
DRAWS = 64
# Twice as many anchors take twice the time, and change the intervals by about 1%.
ANCHORS = 128


def _draw(member: Process, anchors: Array, count: int, rng: np.random.Generator) -> Process:
    """Return a process whose responses are `count` draws of each of the member's in turn.

    By Matheron's rule, the error of a prediction is distributed as a draw from the prior, less
    what the runs alone would predict of that draw.
    """
    n = len(member.points)
    points = np.vstack([member.points, warped_inputs(anchors, member.parameters)[0]])
    noise = np.append(member.noise, np.full(len(anchors), LEAST_NUGGET))
    correlations = correlations_among(member.kernel, points)
    deviations = member.deviations.repeat(count)
    normals = rng.normal(size=(len(points), len(deviations)))
    lower, jitter = cholesky(correlations, noise)
    noise += jitter
    prior = lower @ normals * deviations
    from_runs = krige(correlations[:n, :n], noise[:n], prior[:n])
    from_all = krige(correlations, noise, prior)

    weights = from_all.weights
    weights[:n] += member.weights.repeat(count, axis=1) - from_runs.weights
    means = member.means.repeat(count) + from_all.means - from_runs.means
    means += deviations * np.sqrt(member.hidden_share) * rng.normal(size=len(means))
    return replace(
        member, points=points, noise=noise, weights=weights, means=means, deviations=deviations
    )


class _EnsemblePaths:
    """Draws from an ensemble, which its members share by their weights."""

    def __init__(self, ensemble: Ensemble, anchors: Array, rng: np.random.Generator) -> None:
        self._ensemble = ensemble
        # The shuffle makes one ensemble's choice of member independent of another's.
        quantiles = (rng.permutation(DRAWS) + 0.5) / DRAWS
        self._sources = ensemble.weights.cumsum().searchsorted(quantiles)
        scaled = ensemble.scaled(anchors)
        self._processes = {
            source: Stacks(
                [
                    Placed(
                        _draw(ensemble.members[source], scaled, count, rng),
                        ensemble.origin,
                        ensemble.widths,
                    )
                ]
            )
            for source, count in zip(*np.unique(self._sources, return_counts=True), strict=True)
        }

    def predict(self, inputs: Array) -> Array:
        ensemble = self._ensemble
        values = np.empty((len(inputs), len(ensemble.scales), DRAWS))
        for source, stacks in self._processes.items():
            drawn = stacks.predict(inputs, with_std=False)[0].T
            values[..., self._sources == source] = drawn.reshape(*values.shape[:2], -1)
        return ensemble.offsets + ensemble.scales * values.swapaxes(1, 2)


class SamplePaths:
    """`DRAWS` functions, each of which the simulator might be, given its runs.

    `anchors` are the inputs of about `ANCHORS` points, which must lie where the question does.
    """

    def __init__(self, model: Model, anchors: Array, rng: np.random.Generator) -> None:
        self._model = model
        anchors = np.unique(anchors, axis=0)
        self._parts = [_EnsemblePaths(ensemble, anchors, rng) for ensemble in model.ensembles]

    def _scores(self, inputs: Array) -> Array:
        return np.concatenate([part.predict(inputs) for part in self._parts], axis=2)

    def predict(self, inputs: Array) -> Array:
        """Return their values, in the shape (rows, draws, responses)."""
        return self._model.responses(self._scores(inputs))

    def matched_scores(self, inputs: Array) -> Array:
        """Return the model's scores, and then those of each path: (rows, 1 + draws, scores).

        At each row, the paths are moved and stretched to the mean and the standard deviation of
        `Model.predict`. That restores the variance of the detail that they leave out.
        """
        means, stds = self._model.predict_scores(inputs)
        errors = self._scores(inputs)
        errors -= errors.mean(axis=1, keepdims=True)
        errors *= (stds / np.maximum(errors.std(axis=1, ddof=1), 1e-150))[:, None]
        return means[:, None] + np.pad(errors, [(0, 0), (1, 0), (0, 0)])
