"""The independent distributions of a model's factors: those of its bounds, or others."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._points.rule_sampler import LatticeRuleSampler
from lattice_sampler._space.categorical import Categorical, plain
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import Discrete, Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.factors.spelling import find_names
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.read import Cells

# So many quantiles of a distribution are checked against a category's levels.
CHECKED_VALUES = 64
# Normal scores are looked up on this grid. A run on a bound gets a score near its end.
GRID_REACH = 5.0
GRID_POINTS = 5001


def _read_space(given: Any, own: Space, names: list[str]) -> Space:
    """Return the factors of an argument that is written like `bounds`, or names only some."""
    if given is None:
        return own
    factors = list(own.factors)
    if isinstance(given, Mapping):
        found = find_names(list(given), names)
        if unknown := [name for name, k in zip(given, found, strict=True) if k is None]:
            raise ValueError(f"distributions names {unknown}, but the factors are {names}.")
        fixed = {name: Categorical([v]) for name, v in given.items() if np.isscalar(v)}
        named = parse_bounds({**given, **fixed}, label="distributions").factors if given else []
        by_position = dict(zip(found, named, strict=True))
        return Space([by_position.get(k, f) for k, f in enumerate(factors)], own.names)
    others = parse_bounds(given, len(factors), label="distributions").factors
    if len(others) != len(factors):
        raise ValueError(
            f"distributions has {len(others)} factors, but the model has {len(factors)}."
        )
    return Space(others, own.names)


def normal_sample(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return the normal scores of a lattice rule."""
    return ndtri(LatticeRuleSampler(d, rng=rng).random(n))


class Distributions:
    """A surrogate's factors, each known by its position in `bounds`.

    Attributes
    ----------
    cube : Cube
        That of the distributions. The model may have further inputs, which stay at fixed values.
    names : list of str
        Of all factors: from the bounds, or else from the columns of X, or else x0, x1, ...
    varying : list of int
        The factors that are not fixed.
    owners : ndarray
        The factor that each column of the inputs comes from.
    """

    def __init__(
        self, encoder: Encoder, column_names: Iterable[str] | None = None, given: Any = None
    ) -> None:
        """`given` is a user's argument `distributions`."""
        self._encoder = encoder
        if column_names is None:
            column_names = [f"x{k}" for k in range(len(encoder.space.factors))]
        self.names = list(encoder.space.names or column_names)
        self.cube = Cube(_read_space(given, encoder.space, self.names))
        self.varying = self.cube.columns
        self.owners = np.array(encoder.cube.columns, dtype=int)[encoder.cube.owners]
        if given is not None:
            self._check_kinds()

    def _check_kinds(self) -> None:
        """Refuse a level that the model does not know, and text in place of a number."""
        cube = self._encoder.cube
        for own, k in zip(cube.factors, cube.columns, strict=True):
            factor = self.cube.space.factors[k]
            values = factor.from_unit(np.linspace(0.01, 0.99, CHECKED_VALUES))
            if isinstance(factor, Levels):
                values = factor.values(np.arange(int(factor.count)))
            cells = Cells(values, np.arange(len(values)), f"distributions, for {self.names[k]!r}")
            if not isinstance(own, Discrete) or own.ordered:
                cells.finite()
            elif (unknown := np.isnan(cells.levels(own))).any():
                raise ValueError(
                    f"{cells.label}, holds {plain(values[unknown][0])!r}, which is not among the "
                    "levels that the model knows."
                )

    def values_at(self, scores: Array) -> list[Array]:
        """Return a column of values for each factor, given normal scores of those that vary."""
        return self.cube.values(ndtr(scores))

    def inputs_at(self, scores: Array) -> Array:
        """Return the inputs at normal scores."""
        return self.inputs(self.values_at(scores))

    def scores_near(self, inputs: Array) -> Array:
        """Return the normal scores whose inputs are nearest to some, one factor at a time."""
        grid = np.linspace(-GRID_REACH, GRID_REACH, GRID_POINTS)
        listed = self.inputs_at(grid[:, None].repeat(self.cube.d, axis=1))
        scores = np.empty((len(inputs), self.cube.d))
        for axis, k in enumerate(self.varying):
            distances = cdist(*(rows[:, self.owners == k] for rows in (inputs, listed)))
            # All the scores of a level tie, and so the middle one is taken.
            is_nearest = distances == distances.min(axis=1, keepdims=True)
            scores[:, axis] = np.average(np.broadcast_to(grid, distances.shape), 1, is_nearest)
        return scores

    def inputs(self, values: list[Array]) -> Array:
        """Return the inputs of runs, given a column of values for each factor."""
        return self._encoder.of_values(values).values

    def samples(self, count: int, n: int, rng: np.random.Generator) -> list[Array]:
        """Return the inputs of `count` independent samples of n runs, where n is a power of two.

        They are parts of one Sobol sequence, so their pairs of rows are evenly spread too.
        """
        points = qmc.Sobol(count * self.cube.d, rng=rng).random(n)
        return [self.inputs(self.cube.values(part)) for part in np.hsplit(points, count)]
