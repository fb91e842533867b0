"""The independent distributions that `bounds` gives the factors, as inputs of a model."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import qmc

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._space.regions.cube import Cube


class Distributions:
    """A surrogate's factors, each known by its position in `bounds`.

    Attributes
    ----------
    cube : Cube
        That of the bounds. The model may have further inputs, which stay at their fixed values.
    names : list of str
        Of all factors: from the bounds, or else from the columns of X, or else x0, x1, ...
    varying : list of int
        The factors that are not fixed.
    owners : ndarray
        The factor that each column of the inputs comes from.
    """

    def __init__(self, encoder: Encoder, column_names: Iterable[str] | None = None) -> None:
        self._encoder = encoder
        self.cube = Cube(encoder.space)
        if column_names is None:
            column_names = [f"x{k}" for k in range(len(encoder.space.factors))]
        self.names = list(encoder.space.names or column_names)
        self.varying = self.cube.columns
        self.owners = np.array(encoder.cube.columns, dtype=int)[encoder.cube.owners]

    def inputs(self, values: list[Array]) -> Array:
        """Return the inputs of runs, given a column of values for each factor."""
        return self._encoder.of_values(values).values

    def samples(self, count: int, n: int, rng: np.random.Generator) -> list[Array]:
        """Return the inputs of `count` independent samples of n runs, where n is a power of two.

        They are parts of one Sobol sequence, so their pairs of rows are evenly spread too.
        """
        points = qmc.Sobol(count * self.cube.d, rng=rng).random(n)
        return [self.inputs(self.cube.values(part)) for part in np.hsplit(points, count)]
