"""The Sobol indices of a model's predictions, and intervals for those of the simulator."""

from dataclasses import replace

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.sensitivity import sobol
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._learning.uncertainty.sample_paths import ANCHORS, SamplePaths

# About so many predictions leave a sampling error of 0.003, well below a usual model's error.
PREDICTIONS = 50_000
# With many factors, the samples keep at least this many rows, and the work grows instead.
LEAST_ROWS = 1024
# The samples are cut into this many parts, whose spread gives the sampling error.
PARTS = 8
# The whole ensemble is evaluated on so many of them.
CORRECTED_PARTS = 2
# Indices are printed to this step, and nothing finer is claimed of them.
RESOLUTION = 0.001
# So many standard deviations hold 95% of a normal distribution.
SPREAD = 1.96


def _centred(model: Model, inputs: Array) -> Model:
    """Return the model of responses whose ranges are near 1, and whose means at inputs are 0.

    Indices do not depend on a response's origin and unit, but their rounding errors do.
    """
    unit = replace(
        model,
        offsets=np.zeros_like(model.offsets),
        scales=np.ones_like(model.scales),
        floors=(model.floors - model.offsets) / model.scales,
        ceilings=(model.ceilings - model.offsets) / model.scales,
    )
    means = unit.predict(inputs, with_std=False)[0].mean(axis=0)
    return replace(unit, offsets=-means, floors=unit.floors - means, ceilings=unit.ceilings - means)


def _leading_processes(model: Model) -> Model:
    """Return the model with only the process of the largest weight in each ensemble."""
    ensembles = [
        replace(part, members=[part.members[part.weights.argmax()]], weights=np.ones(1))
        for part in model.ensembles
    ]
    return replace(model, ensembles=ensembles)


class Indices:
    """The first-order and total indices of a model, in the shape (2, factors, responses).

    One process is evaluated on the whole sample, as a control variate. Any function that is like
    it has much the same sampling error, so the difference in their indices needs only a few rows.
    """

    @tight_loop()
    def __init__(self, model: Model, distributions: Distributions) -> None:
        self._distributions = distributions
        rows = max(PREDICTIONS // (len(distributions.varying) + 2), LEAST_ROWS)
        power_of_two = 1 << (rows.bit_length() - 1)
        a, b = distributions.samples(2, power_of_two, np.random.default_rng(0))
        self._parts = list(zip(np.split(a, PARTS), np.split(b, PARTS), strict=True))
        self._model = _centred(model, self._parts[0][0])

        control = self._variances(_leading_processes(self._model), PARTS)
        self._by_part = np.array([sobol.shares(part) for part in control])
        self._control = sobol.shares(control.mean(axis=0))
        whole = self._variances(self._model, CORRECTED_PARTS)
        correction = sobol.shares(whole.mean(axis=0))
        correction -= sobol.shares(control[:CORRECTED_PARTS].mean(axis=0))
        self._whole = self._control + correction

    def _variances(self, model: Model, count: int) -> Array:
        """Return `sobol.variances` of a model's predictions, on each of the first parts."""

        def predict(inputs: Array) -> Array:
            return model.predict(inputs, with_std=False)[0]

        parts = self._parts[:count]
        return np.array([sobol.variances(predict, *part, self._distributions) for part in parts])

    @property
    def estimates(self) -> Array:
        """Those of the predictions, with 0 ≤ first-order ≤ total ≤ 1."""
        first, total = np.where(self._whole < RESOLUTION / 2, 0, self._whole).clip(0, 1)
        return np.array([np.minimum(first, total), total])

    @tight_loop()
    def _drawn(self) -> Array:
        """Return the indices of functions drawn from the posterior, on a first axis."""
        rng = np.random.default_rng(1)
        draws = SamplePaths(self._model, self._distributions.samples(1, ANCHORS, rng)[0], rng)
        on_first_part = sobol.shares(
            sobol.variances(draws.predict, *self._parts[0], self._distributions)
        )
        return self._control + (np.moveaxis(on_first_part, 2, 0) - self._by_part[0])

    def intervals(self, missed: Array) -> tuple[Array, Array]:
        """Return the low and the high ends of the 95% intervals.

        `missed` is the share of each response's variance that the model does not explain. Any
        factor may cause all of that share, or none of it.
        """
        drawn = self._drawn()
        estimates = self.estimates
        sampling_variance = self._by_part.var(axis=0, ddof=1) / PARTS
        half_width = SPREAD * np.sqrt(drawn.var(axis=0, ddof=1) + sampling_variance)
        low = np.minimum(drawn.mean(axis=0) - half_width, estimates) * (1 - missed)
        high = np.maximum(drawn.mean(axis=0) + half_width, estimates) * (1 - missed)
        high[:, self._distributions.varying] += missed
        # No draw leaves a factor wholly idle, so only rounding outward can reach an index of 0.
        low = np.floor(low / RESOLUTION) * RESOLUTION
        high = np.ceil(high / RESOLUTION) * RESOLUTION
        return low.clip(0, 1), high.clip(0, 1)
