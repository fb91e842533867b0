"""Write a column of values for each factor as an array, or as a frame with proper dtypes."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space

# The key in `DataFrame.attrs` under which plots find the order of the levels.
LEVELS_KEY = "lattice_sampler.levels"


def require_pandas() -> Any:
    """Return pandas, which is optional."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas: run `pip install pandas`.") from error
    return pandas


def _all_levels(factor: Factor, kinds: Any) -> bool:
    return isinstance(factor, Levels) and all(isinstance(v, kinds) for v in factor.levels)


def _names(space: Space) -> list[str]:
    return space.names or [f"x{k}" for k in range(len(space.factors))]


def with_gaps(column: Array, kept: Array) -> Array:
    """Return a column with an empty cell for each row that is not `kept`."""
    if kept.all():
        return column
    numeric = column.dtype.kind in "fiu"
    whole = np.full(len(kept), np.nan if numeric else None, dtype=float if numeric else object)
    whole[kept] = column
    return whole


def to_array(space: Space, columns: list[Array]) -> Array:
    """Return floats if every factor is numeric, and otherwise Python objects."""
    table = np.empty((len(columns[0]), len(columns)), dtype=float if space.numeric else object)
    for k, column in enumerate(columns):
        table[:, k] = column
    return table


def to_pandas(space: Space, columns: list[Array], names: Sequence[Any] | None = None) -> Any:
    """Return a DataFrame, each column in the dtype of its factor."""
    pandas, series = require_pandas(), []
    for factor, column in zip(space.factors, columns, strict=True):
        if isinstance(factor, Levels) and _all_levels(factor, str):
            series.append(pandas.Series(column, dtype=pandas.CategoricalDtype(factor.levels)))
        elif _all_levels(factor, (datetime.datetime, datetime.timedelta, np.datetime64)):
            series.append(pandas.Series(column.tolist()))
        else:
            series.append(pandas.Series(column, dtype=column.dtype))
    frame = pandas.DataFrame(dict(enumerate(series))).set_axis(names or _names(space), axis=1)
    # The dtype of a column of objects cannot record the order of its levels.
    for name, factor, column in zip(frame, space.factors, series, strict=True):
        if isinstance(factor, Levels) and column.dtype == object:
            frame.attrs.setdefault(LEVELS_KEY, {})[name] = list(map(str, factor.levels))
    return frame


def to_polars(space: Space, columns: list[Array]) -> Any:
    """Return a polars DataFrame. Only levels of mixed types are left as objects."""
    import polars

    series = []
    for name, factor, column in zip(_names(space), space.factors, columns, strict=True):
        if not isinstance(factor, Levels) or column.dtype != object:
            series.append(polars.Series(name, column))
            continue
        present = [level for level in factor.levels if level is not None]
        kinds = set(map(type, present))
        if kinds == {str}:
            dtype: Any = polars.Enum(present)
        elif kinds == {int, float}:
            dtype = polars.Float64
        else:
            dtype = polars.Series(present).dtype if len(kinds) == 1 else polars.Object
        series.append(polars.Series(name, column.tolist(), dtype=dtype))
    return polars.DataFrame(series)
