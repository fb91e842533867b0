"""Read each form of `constraint`: linear ones as one system, and the rest as functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.named import named_array
from lattice_sampler._space.tables.write import to_array

# Takes a column of values for each factor, and tells which runs are feasible.
Test = Callable[[list[Array]], Array]

# The rounding error allowed in a sum, relative to its terms. It lets 0.1 + 0.2 equal 0.3, and
# still tells large integers apart.
SUM_ROUNDING = 2.0**-48
# Parts of the messages that are raised when a function written for one run is given many.
NOT_VECTORISED = ("truth value of", "converted to Python scalars", "too many values to unpack")
VECTORISE_HINT = (
    "It is given many runs at once, so write (a < b) & (b < c) for a < b < c, and use &, | and ~ "
    "for and, or and not. For a function of one run, use a NonlinearConstraint."
)


def _predicate(function: Callable[[Array], Any], space: Space) -> Test:
    def test(columns: list[Array]) -> Array:
        table = to_array(space, columns)
        if space.names:
            named = dict(zip(space.names, map(np.copy, columns), strict=True))
            table = named_array(table, named, "constraint", "a name in bounds")
        try:
            result = np.asarray(function(table))
        except (TypeError, ValueError) as error:
            if not any(symptom in str(error) for symptom in NOT_VECTORISED):
                raise
            raise ValueError(f"constraint is not vectorised. {VECTORISE_HINT}") from error
        if result.dtype == object:
            result = np.array(result.tolist())
        if result.dtype != bool or result.shape != (len(table),):
            hint = (
                "" if result.shape == (len(table),) else f" It must be vectorised. {VECTORISE_HINT}"
            )
            raise ValueError(
                f"constraint must return one boolean for each of the {len(table)} rows "
                f"that it is given, got {result.dtype} values of shape {result.shape}.{hint}"
            )
        return result

    return test


def _within(values: Array, low: Array, high: Array, tolerance: Array) -> Array:
    return np.asarray(((low <= values + tolerance) & (values - tolerance <= high)).all(axis=1))


def _nonlinear(constraint: NonlinearConstraint, space: Space) -> Test:
    def test(columns: list[Array]) -> Array:
        values = np.array([constraint.fun(row) for row in to_array(space, columns)], dtype=float)
        values = values.reshape(len(values), -1)
        tolerance = SUM_ROUNDING * np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        return _within(values, constraint.lb, constraint.ub, tolerance)

    return test


class Linear(NamedTuple):
    """The constraints low ≤ matrix @ x ≤ high, over all factors and in the user's units."""

    matrix: Array
    low: Array
    high: Array

    def holds(self, columns: list[Array], tolerance: Array | float) -> Array:
        """Tell which runs meet every constraint, up to rounding and a further `tolerance`."""
        used = np.flatnonzero(self.matrix.any(axis=0))
        x = np.array([columns[k] for k in used], dtype=float).reshape(len(used), len(columns[0])).T
        rounding = SUM_ROUNDING * np.abs(x) @ np.abs(self.matrix[:, used]).T
        return _within(x @ self.matrix[:, used].T, self.low, self.high, rounding + tolerance)

    def fixed_terms(self, space: Space) -> Array:
        """Return what the fixed factors add to each constraint's sum."""
        used = [k for k, f in enumerate(space.factors) if f.fixed and self.matrix[:, k].any()]
        values = [space.factors[k].from_unit(np.array([0.5]))[0] for k in used]
        return self.matrix[:, used] @ np.array(values, dtype=float)


def _linear(constraint: LinearConstraint, space: Space) -> Linear:
    matrix = constraint.A.toarray() if issparse(constraint.A) else np.asarray(constraint.A)
    if matrix.shape[1] != len(space.factors):
        raise ValueError(
            f"constraint has {matrix.shape[1]} columns, but bounds has "
            f"{len(space.factors)} factors."
        )
    low, high = (np.broadcast_to(end, len(matrix)) for end in (constraint.lb, constraint.ub))
    if not np.isfinite(matrix).all() or np.isnan([low, high]).any():
        raise ValueError("constraint has a coefficient that is not finite, or a limit that is NaN.")
    for k in np.flatnonzero(matrix.any(axis=0)).tolist():
        if isinstance(factor := space.factors[k], Discrete) and not factor.ordered:
            raise ValueError(
                f"constraint has a nonzero coefficient on factor {space.name(k)}, "
                "which is not numeric."
            )
    if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError("constraint is infeasible: a lower limit is above its upper limit.")
    return Linear(matrix.astype(float), low, high)


class Constraints(NamedTuple):
    """The parsed `constraint` argument.

    Attributes
    ----------
    linear : Linear
        All the linear constraints, as one system.
    tests : list of callable
        One for each other constraint.
    is_slow : bool
        Whether any of those calls the user's function once for each run.
    """

    linear: Linear
    tests: list[Test]
    is_slow: bool

    def hold(self, values: list[Array], tolerance: Array | float) -> Array:
        """Tell which runs meet them all, given their values and a tolerance for the linear ones."""
        meets = self.linear.holds(values, tolerance)
        for test in self.tests:
            if meets.any():
                meets[meets] = test([column[meets] for column in values])
        return meets


def read_constraints(constraint: Any, space: Space) -> Constraints:
    """Return the constraints, or raise an error that says what is wrong with them."""
    listed = isinstance(constraint, list | tuple)
    parts = constraint if listed else [] if constraint is None else [constraint]
    systems = [Linear(np.empty((0, len(space.factors))), np.empty(0), np.empty(0))]
    tests = []
    for part in parts:
        if isinstance(part, LinearConstraint):
            systems.append(_linear(part, space))
        elif isinstance(part, NonlinearConstraint):
            tests.append(_nonlinear(part, space))
        elif callable(part):
            tests.append(_predicate(part, space))
        else:
            raise ValueError(
                "constraint must be a function, a LinearConstraint, a NonlinearConstraint "
                f"or a list of these; got {part!r}."
            )
    linear = Linear(*map(np.concatenate, zip(*systems, strict=True)))
    return Constraints(linear, tests, any(isinstance(p, NonlinearConstraint) for p in parts))
