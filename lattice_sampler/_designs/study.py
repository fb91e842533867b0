"""Read a study: the factors, and the runs that have been made."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array, DataFrame
from lattice_sampler._common.validation import check_count
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.tables.columns import Columns, all_columns, is_absent
from lattice_sampler._space.tables.read import Cells, factor_columns, filled_cells, match_columns
from lattice_sampler._space.tables.widened import completed
from lattice_sampler._space.tables.write import to_array, to_pandas


def _values(space: Space, cells: list[Cells]) -> list[Array]:
    """Return a column for each factor: numbers, or levels spelt as they are in the bounds."""
    columns = []
    for factor, given in zip(space.factors, cells, strict=True):
        column = completed(factor, given)
        if isinstance(factor, Levels) and not factor.ordered:
            index = column.levels(factor)
            known = factor.values(np.nan_to_num(index).astype(int))
            is_unknown = np.isnan(index)
            columns.append(np.where(is_unknown, column.array, known) if is_unknown.any() else known)
        else:
            columns.append(column.finite())
    return columns


def _runs(
    columns: Columns | None, cube: Cube, space: Space, label: str
) -> tuple[Array, list[Array], Array]:
    """Return a study's `runs`, `values` and `kept`, given its table's columns, if it has any."""
    if columns is None:
        columns = Columns([np.empty(0)] * len(space.factors), None)
    cells, kept = filled_cells(match_columns(columns, space, label), space, label)
    return cube.locate(cells), _values(space, cells), kept


class Study(NamedTuple):
    """The factors of a study, and the runs that have been made.

    Attributes
    ----------
    cube : Cube
    runs : ndarray
        The runs as points of the cube, without the table's wholly empty rows.
    values : list of ndarray
        The same runs in the user's units, a column for each factor.
    kept : ndarray of bool
        Which rows of the table are not empty.
    names : list or None
        The names of the table's columns, if the bounds have no names.
    """

    cube: Cube
    runs: Array
    values: list[Array]
    kept: Array
    names: list[Any] | None

    @property
    def named_space(self) -> Space:
        """The space, named by the table's columns if the bounds have no names."""
        return Space(self.cube.space.factors, self.cube.space.names or self.names)

    def read(self, table: Any, label: str) -> "Study":
        """Return the same factors with the runs of another table."""
        columns = None if is_absent(table) else all_columns(table, label)
        return Study(self.cube, *_runs(columns, self.cube, self.named_space, label), self.names)

    def with_runs(self, table: Any, label: str) -> "Study":
        """Return the study with the runs of another table appended."""
        if is_absent(table):
            return self
        more = self.read(table, label)
        values = [np.concatenate(pair) for pair in zip(self.values, more.values, strict=True)]
        return self._replace(runs=np.vstack([self.runs, more.runs]), values=values)

    def write(self, points: Array, as_frame: bool) -> Array | DataFrame:
        """Return points as runs in the user's units."""
        space = self.cube.space
        columns = self.cube.values(points)
        return to_pandas(space, columns, self.names) if as_frame else to_array(space, columns)


def read_study(bounds: Any, table: Any, label: str, edge_weight: Any = 0.0, d: Any = None) -> Study:
    """Return the study, or raise an error that names the argument at fault."""
    if not isinstance(edge_weight, numbers.Real) or not 0 <= float(edge_weight) <= 1:
        raise ValueError(f"edge_weight must be a number from 0 to 1, got {edge_weight!r}.")
    d = None if d is None else check_count(d, "d", 1)
    columns = None if is_absent(table) else factor_columns(table, label, bounds, d)
    space = parse_bounds(bounds, d or (len(columns.arrays) if columns else None))
    if d not in (None, len(space.factors)):
        raise ValueError(f"d is {d}, but bounds has {len(space.factors)} factors.")
    cube = Cube(space, float(edge_weight))
    names = None if space.names or columns is None else columns.names
    return Study(cube, *_runs(columns, cube, space, label), names)
