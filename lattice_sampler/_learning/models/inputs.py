"""Runs as a process sees them: a coordinate for each ordered factor, and indicators."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.coordinates import coordinate_of
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.regions.cube import FAR, Cube
from lattice_sampler._space.tables.read import Cells, as_cells
from lattice_sampler._space.tables.widened import Widenings, completed, find_widenings, widened

# Keeps squared distances finite.
FARTHEST = 1e30
# Values this many interquartile ranges outside the quartiles do not widen the range of the runs.
FENCE = 3.0


class Inputs(NamedTuple):
    """Runs as a process sees them.

    Attributes
    ----------
    values : ndarray of shape (runs, columns)
        A column for each ordered factor, and then indicators for each category.
    owners : ndarray of shape (columns,)
        The factor that each column comes from, numbered in that order.
    ordered : int
        The number of ordered factors.
    """

    values: Array
    owners: Array
    ordered: int

    def take(self, rows: Array) -> "Inputs":
        """Return some of the runs."""
        return self._replace(values=self.values[rows])


def factor_numbers(cube: Cube) -> Array:
    """Return the `owners` of a cube's inputs."""
    return np.argsort(cube.ordered + cube.categories)[cube.owners]


class Encoder:
    """Turns runs into inputs: one for each factor that varies in the bounds or did in the runs.

    Attributes
    ----------
    space : Space
        That of the bounds.
    cube : Cube
        That of the inputs, which may be wider.
    """

    def __init__(self, space: Space, widenings: Widenings) -> None:
        self.space = space
        self.widenings = widenings
        self.cube = cube = Cube(widened(space, widenings))
        self._coordinates = {axis: coordinate_of(cube.factors[axis]) for axis in cube.ordered}
        self._owners = factor_numbers(cube)

    @classmethod
    def of_runs(cls, space: Space, values: list[Array]) -> "Encoder":
        """Return the encoder for a fit to runs, given a column of values for each factor."""
        return cls(space, find_widenings(space, as_cells(values)))

    def _column(self, cells: list[Cells], axis: int) -> Cells:
        k = self.cube.columns[axis]
        return completed(self.space.factors[k], cells[k]) if k in self.widenings else cells[k]

    def of_cells(self, cells: list[Cells]) -> Inputs:
        """Return the inputs of runs, given a column of cells for each factor."""
        cube = self.cube
        points = np.empty((len(cells[0].rows), cube.d))
        with np.errstate(over="ignore"):
            for axis, coordinate in self._coordinates.items():
                points[:, axis] = coordinate(self._column(cells, axis).finite())
        for axis in cube.categories:
            factor = cube.discrete[axis]
            points[:, axis] = factor.middle(self._column(cells, axis).levels(factor))
        # A logarithmic factor at zero or below is merely far from its range.
        points[points == -np.inf] = -FAR
        points.clip(-FARTHEST, FARTHEST, out=points)
        return Inputs(cube.features(points, distance=1.0), self._owners, len(cube.ordered))

    def by_factor(self, gradients: Array, cells: list[Cells]) -> Array:
        """Turn gradients in the inputs into gradients in the factors, both along the last axis.

        They are NaN for a discrete factor, and 0 for another that is no input.
        """
        by_factor = np.zeros((*gradients.shape[:-1], len(cells)))
        for column, (axis, coordinate) in enumerate(self._coordinates.items()):
            if axis not in self.cube.discrete:
                slopes = coordinate.slope(self._column(cells, axis).finite())
                by_factor[..., self.cube.columns[axis]] = gradients[..., column] * slopes[:, None]
        by_factor[..., [isinstance(factor, Discrete) for factor in self.space.factors]] = np.nan
        return by_factor

    def of_values(self, values: list[Array]) -> Inputs:
        """Return the inputs of runs, given a column of values for each factor."""
        return self.of_cells(as_cells(values))


def spanned_ranges(inputs: Array, ordered: int) -> tuple[Array, Array]:
    """Return the start and the width of the range that the runs span in each column.

    Limits on length scales, and the warps, refer to this range. An indicator keeps its own
    scale, and so does a column that does not vary.
    """
    origin, widths = np.zeros(inputs.shape[1]), np.ones(inputs.shape[1])
    for k in range(ordered):
        values = np.unique(inputs[:, k])
        lower, upper = values[[len(values) // 4, -1 - len(values) // 4]]
        reach = FENCE * (upper - lower)
        low = max(values[0], lower - reach)
        high = min(values[-1], upper + reach)
        varies = high - low > 1e-12 * max(abs(low), abs(high))
        origin[k], widths[k] = (low, high - low) if varies else (low - 0.5, 1)
    return origin, widths
