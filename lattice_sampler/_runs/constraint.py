"""Turn each form of `constraint` into one test of design points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from lattice_sampler._factors.space import Space
from lattice_sampler._runs.cube import Cube
from lattice_sampler._typing import Array

Test = Callable[[list[Array]], Array]


class _NamedArray(np.ndarray):
    """An array of runs that also gives a column, in its own dtype, by name."""

    named: dict[str, Array]

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return np.asarray(self)[key]
        if key not in getattr(self, "named", {}):
            raise KeyError(f"constraint asked for {key!r}, which is not a name in bounds.")
        return self.named[key]


def _predicate(function: Callable[[Array], Any], space: Space) -> Test:
    def test(columns: list[Array]) -> Array:
        table = space.to_array(columns)
        if space.names:
            table = named = table.view(_NamedArray)
            named.named = dict(zip(space.names, map(np.copy, columns), strict=True))
        result = np.asarray(function(table))
        if result.dtype == object:
            result = np.array(result.tolist())
        if result.dtype != bool or result.shape != (len(table),):
            raise ValueError(
                f"constraint must return one boolean for each of the {len(table)} rows "
                f"that it is given, got {result.dtype} values of shape {result.shape}."
            )
        return result

    return test


def _within(values: Array, constraint: Any) -> Array:
    return ((constraint.lb <= values) & (values <= constraint.ub)).all(axis=1)


def _linear(constraint: LinearConstraint, space: Space) -> Test:
    matrix = constraint.A.toarray() if issparse(constraint.A) else np.asarray(constraint.A)
    if matrix.shape[1] != len(space.factors):
        raise ValueError(
            f"constraint has {matrix.shape[1]} columns, but bounds has "
            f"{len(space.factors)} factors."
        )
    used = np.flatnonzero(matrix.any(axis=0))
    if not all(space.factors[k].numeric for k in used):
        raise ValueError("constraint has a nonzero coefficient on a factor that is not numeric.")

    def test(columns: list[Array]) -> Array:
        values = np.zeros((len(columns[0]), len(matrix)))
        for k in used:
            values += np.outer(columns[k], matrix[:, k])
        return _within(values, constraint)

    return test


def _nonlinear(constraint: NonlinearConstraint, space: Space) -> Test:
    def test(columns: list[Array]) -> Array:
        values = np.array([constraint.fun(row) for row in space.to_array(columns)], dtype=float)
        return _within(values.reshape(len(values), -1), constraint)

    return test


class Region:
    """The part of the design cube that meets every constraint."""

    def __init__(self, constraint: Any, cube: Cube) -> None:
        listed = isinstance(constraint, list | tuple)
        parts = constraint if listed else [] if constraint is None else [constraint]
        self.cube = cube
        self.tests = [self._test(part) for part in parts]
        # SciPy's nonlinear constraints take one row at a time.
        self.is_slow = any(isinstance(part, NonlinearConstraint) for part in parts)

    def _test(self, constraint: Any) -> Test:
        if isinstance(constraint, LinearConstraint):
            return _linear(constraint, self.cube.space)
        if isinstance(constraint, NonlinearConstraint):
            return _nonlinear(constraint, self.cube.space)
        if callable(constraint):
            return _predicate(constraint, self.cube.space)
        raise ValueError(
            "constraint must be a function, a LinearConstraint, a NonlinearConstraint "
            f"or a list of these; got {constraint!r}."
        )

    def contains(self, points: Array) -> Array:
        """Tell which points are feasible. No constraint sees a point out of bounds."""
        inside = np.asarray(((points > 0) & (points < 1)).all(axis=1))
        for test in self.tests:
            if inside.any():
                inside[inside] = test(self.cube.values(points[inside]))
        return inside
