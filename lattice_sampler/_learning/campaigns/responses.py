"""The schema of a campaign's responses, and how one result is read and placed in it."""

import math
import reprlib
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._learning.campaigns.run import Values
from lattice_sampler._learning.units import converted
from lattice_sampler._space.factors.spelling import find_names, to_number, unit_of
from lattice_sampler._space.tables.columns import all_columns, as_column, has_names, is_column
from lattice_sampler._space.tables.read import Cells, refuse_mixed_marks


class ShapeError(ValueError):
    """A result without names has another number of responses than the campaign has."""


class NestingError(ValueError):
    """One response of a result holds several numbers."""


class Schema(NamedTuple):
    """The names, order, units and shape of responses. `Schema()` has no responses yet.

    New responses are added at the end, so a response never changes its position.
    """

    names: tuple[str, ...] = ()
    units: tuple[str | None, ...] = ()  # None stands for plain numbers.
    is_named: bool = False  # If not, the names are the defaults: y, or y0, y1, ...
    is_scalar: bool = False  # Whether a result is a single number, and not a sequence or a dict.
    has_y_copy: bool = True  # Whether the frame repeats a named single number under "y".

    @classmethod
    def of(cls, names: Sequence[str], units: Sequence[str | None], is_scalar: bool) -> "Schema":
        """Return a schema with a response for each of the units. `names` may be empty."""
        defaults = ["y"] if is_scalar else [f"y{k}" for k in range(len(units))]
        return cls(tuple(names or defaults), tuple(units), bool(names), is_scalar)

    @property
    def size(self) -> int:
        return len(self.names)

    def shaped(self, entries: Sequence[Any]) -> Any:
        """Return an entry for each response in the shape of a result: alone, by name or listed."""
        if self.is_scalar:
            return entries[0]
        return dict(zip(self.names, entries, strict=True)) if self.is_named else list(entries)

    def is_renamed_by(self, given: "Schema") -> bool:
        """Tell whether the responses have no names so far, and `given` has a new one for each."""
        are_all_new = find_names(given.names, self.names) == [None] * self.size
        return given.is_named and not self.is_named and are_all_new

    def extended(self, given: "Schema") -> tuple["Schema", list[int]]:
        """Return the schema with any new names and units, and the position of each given response.

        A response keeps the first unit that it is given.
        """
        if self.size == 0 or given == self:
            return given, list(range(given.size))
        schema, positions = self._with_names(given)
        new_units = dict(zip(positions, given.units, strict=True))
        old_units = {k: unit for k, unit in enumerate(self.units) if unit is not None}
        units = tuple(map((new_units | old_units).get, range(schema.size)))
        return schema._replace(units=units), positions

    def _with_names(self, given: "Schema") -> tuple["Schema", list[int]]:
        in_order = list(range(given.size))
        if not given.is_named or (self.is_scalar and given.names == ("y",)):
            # Such values fill all responses, or all those that still have their default names.
            fills_defaults = self.names[: given.size] == given.names
            if given.size == self.size or (fills_defaults and f"y{given.size}" not in self.names):
                return self, in_order
            raise ShapeError(f"the number of responses is {given.size}, but was {self.size} before")
        if self.is_renamed_by(given):
            named = self._replace(names=given.names, is_named=True, has_y_copy=given.has_y_copy)
            return named if self.is_scalar else self, in_order
        found = dict(zip(given.names, find_names(given.names, self.names), strict=True))
        names = self.names + tuple(name for name, k in found.items() if k is None)
        positions = [names.index(name) if k is None else k for name, k in found.items()]
        return self if names == self.names else Schema(names, is_named=True), positions

    def translated(self, values: Values, source: "Schema") -> Values:
        """Return values of an earlier schema by their positions in this one, if they have any."""
        if source.is_named and self.is_named and source.names != self.names:
            by_name = {source.names[k]: value for k, value in values.items()}
            return {k: by_name[name] for k, name in enumerate(self.names) if name in by_name}
        return {k: value for k, value in values.items() if k < self.size}


def declared_schema(responses: Any) -> Schema:
    """Return the schema of a campaign's argument `responses`, which is empty for None."""
    if responses is None:
        return Schema()
    names = list(responses) if is_column(responses) and not isinstance(responses, Set) else []
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f"responses must be a list of one or more names, got {responses!r}.")
    if len(set(names)) < len(names):
        raise ValueError(f"responses must hold distinct names, got {names}.")
    return Schema.of(list(map(str, names)), [None] * len(names), is_scalar=False)


class Result(NamedTuple):
    """What one run gave, from a simulator or from `tell`, with a schema of its own."""

    cells: list[Any]  # The responses as they came, which may be text or quantities.
    numbers: list[float]  # They may be infinite, and a blank is NaN.
    schema: Schema
    left_out: dict[str, Any]  # The cells whose names are not among the declared responses.

    @property
    def is_blank(self) -> bool:
        """Whether it holds nothing, not even an infinity."""
        return all(map(math.isnan, self.numbers))

    @property
    def fault(self) -> str | None:
        """The message of a run that fails with this result, or None if every number is finite."""
        if self.numbers and all(map(math.isfinite, self.numbers)):
            return None
        is_none = self.schema.is_scalar and self.cells[0] is None
        return f"the response is {None if is_none else self.schema.shaped(self.numbers)}"

    def placed(self, schema: Schema) -> tuple[Schema, Values]:
        """Return a campaign's schema with anything new, and the numbers in its order and units."""
        if any(map(math.isfinite, self.numbers)):
            schema, positions = schema.extended(self.schema)
            values = dict(zip(positions, self.numbers, strict=True))
            for k, cell, unit in zip(positions, self.cells, self.schema.units, strict=True):
                if unit not in (None, schema.units[k]):
                    values[k] = converted(cell, "a response", schema.units[k])
            return schema, values
        # A result without any finite number may have any shape, and adds no response.
        if not self.schema.is_named:
            filler = math.nan if self.is_blank else math.inf
            return schema, dict.fromkeys(range(schema.size), filler)
        found = zip(find_names(self.schema.names, schema.names), self.numbers, strict=True)
        return schema, {k: number for k, number in found if k is not None}


def finite(values: Values) -> Values:
    """Return the values that are measurements."""
    return {k: value for k, value in values.items() if math.isfinite(value)}


def _number(cell: Any) -> float:
    """Return the number in a cell, which for a quantity is its magnitude."""
    value = cell if unit_of(cell) is None else getattr(cell, "magnitude", cell)
    if np.ma.is_masked(value):
        return math.nan
    try:
        return to_number(np.asarray(value).item() if hasattr(value, "__array__") else value)
    except (TypeError, ValueError, OverflowError):
        problem = f"a response must be a real number, got {reprlib.repr(cell)}"
    if is_column(value) and len(value):
        raise NestingError(
            f"{problem}. Give each number of a curve as a response of its own, as in "
            "{'cost': cost, **{f'curve{k}': v for k, v in enumerate(curve)}} or [cost, *curve]"
        )
    raise ValueError(problem)


def is_labelled(value: Any) -> bool:
    """Tell whether a value is a pandas Series whose index holds names."""
    is_series = hasattr(value, "iloc") and not hasattr(value, "columns")
    return is_series and all(isinstance(label, str) for label in value.index)


def _table_cells(table: Any) -> tuple[list[Any], list[Any]]:
    """Return the cells and names of a table of one row, or the cells of its only column."""
    arrays, names = all_columns(table, "the result")
    if all(len(array) == 1 for array in arrays):
        has_headings = all(isinstance(name, str) for name in names or [])
        return [array[0] for array in arrays], (names or []) if has_headings else []
    if len(arrays) == 1:
        return list(arrays[0]), []
    raise ValueError(
        f"a table of responses must have one row or one column, but has {len(arrays[0])} rows "
        f"and {len(arrays)} columns"
    )


def read_result(value: Any, only: Sequence[str] = ()) -> Result:
    """Read a number, a sequence, a dict or a small table. Raise `ValueError` unless numeric.

    If `only` lists any names, then cells under other names are left out.
    """
    names: list[Any] = []
    is_scalar = False
    if isinstance(value, Mapping) or is_labelled(value):
        names = [name for name, _ in value.items()]
        cells = [cell for _, cell in value.items()]
    elif has_names(value) and not isinstance(value, list | tuple):
        cells, names = _table_cells(value)
    elif isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0:
        cells = list(value)
    else:
        cells = [value]
        is_scalar = True
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"the responses must have distinct names, got {names}")
    left_out = {}
    if only and names:
        names = list(map(str, names))
        found = zip(names, cells, find_names(names, only), strict=True)
        left_out = {name: cell for name, cell, k in found if k is None}
        cells = [cell for name, cell in zip(names, cells, strict=True) if name not in left_out]
        names = [name for name in names if name not in left_out]
    numbers = [_number(cell) for cell in cells]
    pairs = zip(cells, numbers, strict=True)
    units = [unit_of(cell) if math.isfinite(number) else None for cell, number in pairs]
    return Result(cells, numbers, Schema.of(list(map(str, names)), units, is_scalar), left_out)


def check_decimal_marks(results: Sequence[Result], label: str) -> None:
    """Refuse results whose texts disagree on the decimal mark."""
    cells = [cell for result in results for cell in result.cells]
    rows = [row for row, result in enumerate(results) for _ in result.cells]
    refuse_mixed_marks([Cells(as_column(cells), np.array(rows), label)])
