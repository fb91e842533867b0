"""A factor's main effect: the mean response at each of its values, over the other factors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.sensitivity.indices import SPREAD
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._learning.uncertainty.sample_paths import ANCHORS, SamplePaths
from lattice_sampler._space.factors.continuous import Distribution, Factor
from lattice_sampler._space.factors.discrete import Discrete

# So many values draw a smooth curve across a small panel.
VALUES = 25
# A distribution is shown without this much of each tail, where there are seldom any runs.
HIDDEN_TAIL = 0.005
# The rows over which the other factors are averaged: for the curve, and for its costlier band.
CURVE_ROWS, BAND_ROWS = 256, 64


class MainEffect(NamedTuple):
    """A factor's values, and at each the mean response and the half width of its 95% interval."""

    values: Array
    means: Array
    half_widths: Array


def _shown_values(factor: Factor) -> Array:
    if isinstance(factor, Discrete):
        return factor.values(factor.listed(VALUES)[0])
    if isinstance(factor, Distribution):
        # Even normal scores space a normal's values evenly, and a log-normal's geometrically.
        scores = np.linspace(ndtri(HIDDEN_TAIL), -ndtri(HIDDEN_TAIL), VALUES)
        return factor.from_unit(ndtr(scores))
    return factor.from_unit(np.linspace(0, 1, VALUES))


class MainEffects:
    """The main effects on a model of one response.

    Attributes
    ----------
    mean : float
        The response's mean over all factors.
    """

    @tight_loop()
    def __init__(self, model: Model, distributions: Distributions) -> None:
        rng = np.random.default_rng(0)
        self._model = model
        self._distributions = distributions
        self._rows = distributions.samples(1, CURVE_ROWS, rng)[0]
        self._draws = SamplePaths(model, distributions.samples(1, ANCHORS, rng)[0], rng)
        self.mean = float(self._predict(self._rows).mean())

    def _predict(self, inputs: Array) -> Array:
        return self._model.predict(inputs, with_std=False)[0]

    def _averages(
        self, function: Callable[[Array], Array], rows: int, factor: int, settings: Array
    ) -> Array:
        """Return a function's means over some rows, with one factor at each of its settings."""
        own = self._distributions.owners == factor
        inputs = np.where(own, settings[:, None], self._rows[:rows])
        values = function(np.concatenate(inputs))
        return values.reshape(len(settings), rows, -1).mean(axis=1)

    @tight_loop()
    def of(self, factor: int) -> MainEffect:
        """Return the main effect of the factor at this position in `bounds`."""
        cube = self._distributions.cube
        values = _shown_values(cube.factors[cube.columns.index(factor)])
        columns = cube.values(np.full((len(values), cube.d), 0.5))
        columns[factor] = values
        settings = self._distributions.inputs(columns)
        means = self._averages(self._predict, CURVE_ROWS, factor, settings)[:, 0]
        drawn = self._averages(self._draws.predict, BAND_ROWS, factor, settings)
        return MainEffect(values, means, SPREAD * drawn.std(axis=1, ddof=1))
