"""Tables of values: read them, map them to and from the unit cube, and write them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_sampler._factors.continuous import Factor, Levels
from lattice_sampler._typing import Array
from lattice_sampler._validation import check_reals

# How far past a face of the unit cube rounding may have put a point.
ROUNDING = 1e-12


def require_pandas() -> Any:
    """Return pandas, which is optional."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas: run `pip install pandas`.") from error
    return pandas


def columns_by_name(frame: Any, names: Sequence[Any], label: str, extra: bool = False) -> Any:
    """Return a frame's columns in the order of `names`; `extra` allows other columns."""
    have = list(frame.columns)
    faults = {
        "lacks": [name for name in names if name not in have],
        "repeats": [name for name in names if have.count(name) > 1],
        "also has": [] if extra else [name for name in have if name not in names],
    }
    if any(faults.values()):
        listed = " and ".join(f"{verb} {found}" for verb, found in faults.items() if found)
        raise ValueError(
            f"{label} must have the columns {list(names)}, matched by name, but it {listed}."
        )
    return frame[list(names)]


@dataclass(frozen=True)
class Space:
    """A list of factors, with their names if they have any."""

    factors: list[Factor]
    names: list[str] | None

    @property
    def numeric(self) -> bool:
        """Whether an array of floats can hold every factor."""
        return all(factor.numeric for factor in self.factors)

    def align(self, table: Any, label: str, extra: bool = False) -> Any:
        """Put a frame's columns in the order of named factors; leave anything else."""
        if self.names is None or not hasattr(table, "columns"):
            return table
        return columns_by_name(table, self.names, label, extra)

    def _column_label(self, label: str, k: int) -> str:
        return f"{label}, column {self.names[k] if self.names else k!r},"

    def check_width(self, table: Array, label: str) -> None:
        """Refuse a table that has not one column for each factor."""
        if table.ndim != 2:
            raise ValueError(f"{label} must be 2-D, a row for each run; got shape {table.shape}.")
        if table.shape[1] != len(self.factors):
            raise ValueError(
                f"{label} has {table.shape[1]} columns, but bounds has {len(self.factors)} factors."
            )

    def from_unit(self, unit: Array, outside: str = "clip", label: str = "X") -> list[Array]:
        """Return a column of values for each factor, in its own dtype."""
        columns = []
        for k, (factor, u) in enumerate(zip(self.factors, unit.T, strict=True)):
            if outside == "raise" and (stray := np.abs(u - 0.5) > 0.5 + ROUNDING).any():
                raise ValueError(
                    f"{self._column_label(label, k)} holds {u[stray][0]}, outside the unit "
                    "cube [0, 1]. Pass out_of_bounds='clip' or 'extrapolate' to allow that."
                )
            columns.append(factor.from_unit(u if outside == "extrapolate" else u.clip(0, 1)))
        return columns

    def to_unit(self, table: Array, outside: str, label: str) -> Array:
        """Return unit coordinates. With `outside="far"`, some may be infinite."""
        unit = np.empty(table.shape)
        for k, (factor, x) in enumerate(zip(self.factors, table.T, strict=True)):
            unit[:, k] = _column_to_unit(factor, x, outside, self._column_label(label, k))
        return unit

    def to_array(self, columns: list[Array]) -> Array:
        """Return floats if every factor is numeric, and otherwise Python objects."""
        table = np.empty((len(columns[0]), len(columns)), dtype=float if self.numeric else object)
        for k, column in enumerate(columns):
            table[:, k] = column
        return table

    def to_frame(self, columns: list[Array], index: Any = None) -> Any:
        """Return a DataFrame, each column in the dtype of its factor."""
        pandas = require_pandas()
        names = self.names or [f"x{k}" for k in range(len(columns))]
        data = {}
        for name, factor, column in zip(names, self.factors, columns, strict=True):
            dtype = column.dtype
            if isinstance(factor, Levels) and all(isinstance(v, str) for v in factor.levels):
                dtype = pandas.CategoricalDtype(factor.levels)
            data[name] = pandas.Series(column, dtype=dtype)
        frame = pandas.DataFrame(data)
        return frame if index is None else frame.set_axis(index)


def _column_to_unit(factor: Factor, x: Array, outside: str, label: str) -> Array:
    if isinstance(factor, Levels):
        u = factor.to_unit(x)
        if np.isnan(u).any():
            stray = x[np.isnan(u)].tolist()[0]
            raise ValueError(f"{label} holds {stray!r}, which is not among {list(factor.levels)}.")
        return u
    x = check_reals(x, label)
    if not np.isfinite(x).all():
        raise ValueError(f"{label} holds NaN or infinity.")
    if outside == "raise" and not (inside := factor.contains(x)).all():
        raise ValueError(
            f"{label} holds {x[~inside][0]}, outside the values of its factor, from "
            f"{factor.low} to {factor.high}. Pass out_of_bounds='clip' or 'extrapolate' "
            "to allow that."
        )
    u = factor.to_unit(x.clip(factor.low, factor.high) if outside == "clip" else x)
    if outside != "far" and not np.isfinite(u).all():
        raise ValueError(
            f"{label} holds {x[~np.isfinite(u)][0]}, to which the scale of its factor "
            "cannot be extrapolated. Pass out_of_bounds='clip' to allow that."
        )
    return u
