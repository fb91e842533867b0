"""The Sobol indices of a model's predictions, and intervals for those of the simulator."""

from dataclasses import replace

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.sensitivity import sobol
from lattice_sampler._learning.sensitivity.distributions import Distributions
from lattice_sampler._learning.sensitivity.sample_paths import SamplePaths

# About so many predictions leave a sampling error of 0.003, well below a usual model's error.
PREDICTIONS = 50_000
# With many factors, the samples keep at least this many rows, and the work grows instead.
LEAST_ROWS = 1024
# The samples are cut into this many parts, whose spread gives the sampling error.
PARTS = 8
# Indices are printed to this step, and nothing finer is claimed of them.
RESOLUTION = 0.001
# So many standard deviations hold 95% of a normal law.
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


class Indices:
    """The first-order and total indices of a model, in the shape (2, factors, responses)."""

    @tight_loop()
    def __init__(self, model: Model, distributions: Distributions) -> None:
        self._distributions = distributions
        rows = max(PREDICTIONS // (len(distributions.varying) + 2), LEAST_ROWS)
        power_of_two = 1 << (rows.bit_length() - 1)
        a, b = distributions.samples(2, power_of_two, np.random.default_rng(0))
        self._parts = list(zip(np.split(a, PARTS), np.split(b, PARTS), strict=True))

        self._model = _centred(model, self._parts[0][0])

        by_part = [sobol.variances(self._predict, *part, distributions) for part in self._parts]
        self._by_part = np.array([sobol.shares(part) for part in by_part])
        self._whole = sobol.shares(np.mean(by_part, axis=0))

    def _predict(self, inputs: Array) -> Array:
        return self._model.predict(inputs, with_std=False)[0]

    @property
    def estimates(self) -> Array:
        """Those of the predictions, with 0 ≤ first-order ≤ total ≤ 1."""
        first, total = np.where(self._whole < RESOLUTION / 2, 0, self._whole).clip(0, 1)
        return np.array([np.minimum(first, total), total])

    @tight_loop()
    def _drawn(self) -> Array:
        """Return the indices of functions drawn from the posterior, on a first axis."""
        draws = SamplePaths(self._model, self._distributions, np.random.default_rng(1))
        on_first_part = sobol.shares(
            sobol.variances(draws.predict, *self._parts[0], self._distributions)
        )
        # A draw and the predictions have much the same sampling error on one part, so their
        # difference needs no more rows.
        return self._whole + (np.moveaxis(on_first_part, 2, 0) - self._by_part[0])

    def intervals(self) -> tuple[Array, Array]:
        """Return the low and the high ends of the 95% intervals."""
        drawn = self._drawn()
        estimates = self.estimates
        sampling_variance = self._by_part.var(axis=0, ddof=1) / PARTS
        half_width = SPREAD * np.sqrt(drawn.var(axis=0, ddof=1) + sampling_variance)
        low = np.minimum(drawn.mean(axis=0) - half_width, estimates)
        high = np.maximum(drawn.mean(axis=0) + half_width, estimates)
        # No draw leaves a factor wholly idle, so only rounding outward can reach an index of 0.
        low = np.floor(low / RESOLUTION) * RESOLUTION
        high = np.ceil(high / RESOLUTION) * RESOLUTION
        return low.clip(0, 1), high.clip(0, 1)
