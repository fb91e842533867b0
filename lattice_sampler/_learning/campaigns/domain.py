"""A campaign's bounds and constraint, which may have changed since a run was chosen."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._designs.study import Study, read_study
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.columns import as_column
from lattice_sampler._space.tables.read import Cells
from lattice_sampler._space.tables.write import to_array


class Domain:
    """Says which runs are feasible, and gives runs in the forms that designs and models take."""

    def __init__(self, bounds: dict[str, Any], constraint: Any, entropy: int) -> None:
        self.bounds = bounds
        self.constraint = constraint
        self.space = parse_bounds(bounds)
        self.cube = Cube(self.space)
        self.constraints = read_constraints(constraint, self.space)
        self._entropy = entropy

    @cached_property
    def region(self) -> Region:
        return Region(self.cube, self.constraints, np.random.default_rng([self._entropy, 0]))

    def _columns(self, runs: Sequence[Run]) -> list[Array]:
        return [as_column([run.x[name] for run in runs]) for name in self.space.names or []]

    def array(self, runs: Sequence[Run]) -> Array:
        """Return the runs' factors as `make_design` does."""
        return to_array(self.space, self._columns(runs))

    def study(self, runs: Sequence[Run]) -> Study:
        return read_study(self.bounds, self.array(runs), "X")

    def is_within_bounds(self, runs: Sequence[Run]) -> Array:
        within = np.ones(len(runs), dtype=bool)
        for factor, column in zip(self.space.factors, self._columns(runs), strict=True):
            cells = Cells(column, np.arange(len(runs)), "runs")
            if isinstance(factor, Discrete):
                within &= ~np.isnan(cells.levels(factor))
            else:
                within &= factor.contains(cells.finite())
        return within

    def _meets_constraint(self, runs: Sequence[Run]) -> Array:
        """Test the runs' own values, since a round trip through the cube could cross a boundary."""
        if self.constraint is None or not runs:
            return np.ones(len(runs), dtype=bool)
        columns = []
        for factor, column in zip(self.space.factors, self._columns(runs), strict=True):
            is_numeric = not isinstance(factor, Discrete) or factor.ordered
            columns.append(np.array(column.tolist()) if is_numeric else column)
        linear = self.region.linear_region if len(self.constraints.linear.matrix) else None
        return self.constraints.hold(columns, linear.tolerance if linear else 0.0)

    def is_feasible(self, runs: Sequence[Run]) -> Array:
        """Tell which runs meet the constraint as well as the bounds."""
        feasible = self.is_within_bounds(runs)
        feasible[feasible] = self._meets_constraint(list(compress(runs, feasible)))
        return feasible

    def is_allowed(self, runs: Sequence[Run]) -> Array:
        """Tell which runs are not known to break the constraint, within the bounds or not."""
        allowed = self.is_feasible(runs)
        for row in np.flatnonzero(~self.is_within_bounds(runs)).tolist():
            allowed[row] = True
            # The user's function need not be defined outside the bounds.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                allowed[row] = self._meets_constraint([runs[row]])[0]
        return allowed
