"""The coordinates in which a process sees the factors."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Distribution, Factor
from lattice_sampler._space.factors.discrete import Counts, Tabulated
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.regions.cube import FAR, Cube
from lattice_sampler._space.tables.read import Cells, as_cells
from lattice_sampler._space.tables.widened import Widenings, completed, find_widenings, widened

# So many standard deviations of an unbounded factor count as its range.
SCORE_RANGE = 5.0
# Past the first of these tail probabilities, normal scores go on at their slope between the two.
TAILS = np.array([1e-12, 1e-9])
# An unbounded count's range is that of so many of its quantiles.
LISTED_COUNTS = 4096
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


def _normal_scores(factor: Distribution, x: Array) -> Array:
    scores = ndtri(factor.distribution.cdf(x).clip(TAILS[0], 1 - TAILS[0]))
    for sign, ends in ((-1, factor.quantile(TAILS)), (1, factor.quantile(1 - TAILS))):
        beyond = (sign * (x - ends[0])).clip(0)
        gap = abs(ends[0] - ends[1]) or factor.slope
        scores += sign * beyond * np.ptp(ndtri(TAILS)) / gap
    return scores


def _coordinate(factor: Factor, x: Array) -> Array:
    """Return an ordered factor's values on a scale on which its range is about [0, 1].

    A response is smooth in a factor's value, and so is steep in its quantile wherever the
    factor is rare. So a bounded distribution is seen by value, an unbounded one by its
    normal score, and levels by their rank whatever their probabilities.
    """
    if isinstance(factor, Distribution) and np.isfinite(factor.high - factor.low):
        return (x - factor.low) / (factor.high - factor.low)
    if isinstance(factor, Distribution):
        return 0.5 + _normal_scores(factor, x) / SCORE_RANGE
    if isinstance(factor, Counts):
        first, last = factor.values(factor.listed(LISTED_COUNTS)[0][[0, -1]])
        return (x - first + 0.5) / (last - first + 1)
    return (Tabulated(factor.numbers) if isinstance(factor, Tabulated) else factor).to_unit(x)


def factor_numbers(cube: Cube) -> Array:
    """Return the `owners` of a cube's inputs."""
    return np.argsort(cube.ordered + cube.categories)[cube.owners]


def _inputs(cube: Cube, cells: list[Cells]) -> Inputs:
    """Return the inputs of runs, given a column of cells for each factor of the space."""
    points = np.empty((len(cells[0].rows), cube.d))
    with np.errstate(over="ignore"):
        for axis, (factor, k) in enumerate(zip(cube.factors, cube.columns, strict=True)):
            if axis in cube.categories:
                points[:, axis] = cube.discrete[axis].middle(cells[k].levels(cube.discrete[axis]))
            else:
                points[:, axis] = _coordinate(factor, cells[k].finite())
    # A logarithmic factor at zero or below is merely far from its range.
    points = np.where(points == -np.inf, -FAR, points).clip(-FARTHEST, FARTHEST)
    return Inputs(cube.features(points, distance=1.0), factor_numbers(cube), len(cube.ordered))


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
        self.cube = Cube(widened(space, widenings))

    @classmethod
    def of_runs(cls, space: Space, values: list[Array]) -> "Encoder":
        """Return the encoder for a fit to runs, given a column of values for each factor."""
        return cls(space, find_widenings(space, as_cells(values)))

    def of_cells(self, cells: list[Cells]) -> Inputs:
        """Return the inputs of runs, given a column of cells for each factor."""
        whole = [
            completed(factor, column) if k in self.widenings else column
            for k, (factor, column) in enumerate(zip(self.space.factors, cells, strict=True))
        ]
        return _inputs(self.cube, whole)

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
