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
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import SINGLE_ROUNDING, Discrete
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.columns import as_column
from lattice_sampler._space.tables.read import Cells
from lattice_sampler._space.tables.write import to_array

# A run that was really made may have been rounded, or set by hand. So it meets the constraint if
# moving each factor by this share of its range would do so.
SETTING_SHARE = 0.005
TRIAL_MOVES = 256


def _trial_moves(d: int) -> Array:
    """Return points of the box from -1 to 1: its middle, corners of it, and some between."""
    rng = np.random.default_rng(0)
    corners = np.vstack([np.ones(d), -np.ones(d), rng.choice([-1.0, 1.0], (TRIAL_MOVES, d))])
    inner = rng.uniform(-1, 1, (TRIAL_MOVES, d))
    return np.vstack([np.zeros(d), np.unique(corners, axis=0), inner])


def _bound_slack(factor: Factor, x: Array) -> Array:
    return np.minimum(SINGLE_ROUNDING * np.abs(x), SETTING_SHARE * (factor.high - factor.low))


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
                # A value on a bound may have been stored as float32.
                x = cells.finite()
                within &= np.abs(x - x.clip(factor.low, factor.high)) <= _bound_slack(factor, x)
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
        tolerance = linear.tolerance if linear else 0.0
        meets = self.constraints.hold(columns, tolerance)
        for row in np.flatnonzero(~meets).tolist():
            if runs[row].was_made:
                meets[row] = self._nearly_meets([column[[row]] for column in columns], tolerance)
        return meets

    def _nearly_meets(self, run: list[Array], tolerance: Array | float) -> bool:
        """Tell whether moving each continuous factor by `SETTING_SHARE` can meet each constraint.

        That is exact for a linear one. A function is tried at points of the box around the run.
        """
        moves = _trial_moves(len(run))
        reaches = np.zeros(len(run))
        trials = [column.repeat(len(moves)) for column in run]
        for axis in self.cube.continuous:
            k, factor = self.cube.columns[axis], self.cube.factors[axis]
            units = factor.to_unit(run[k].astype(float)) + SETTING_SHARE * moves[:, k]
            if not -SETTING_SHARE <= units[0] <= 1 + SETTING_SHARE:
                return False
            trials[k] = factor.from_unit(units.clip(0, 1))
            reaches[k] = np.abs(trials[k][np.isfinite(trials[k])] - run[k]).max()
        linear = self.constraints.linear
        if not linear.holds(run, tolerance + np.abs(linear.matrix) @ reaches)[0]:
            return False
        return all(test(trials).any() for test in self.constraints.tests)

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
