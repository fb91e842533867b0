"""The public description of a factor by its levels."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np


def level_key(level: Any) -> Any:
    """Return a hashable key for a level. True and 1 are different levels."""
    if isinstance(level, bool | np.bool_):
        return ("bool", bool(level))
    try:
        hash(level)
    except TypeError:
        return ("unhashable", repr(level))
    return level


def plain(value: Any) -> Any:
    """Return a NumPy scalar as the built-in value. Dates stay dates, whatever their unit."""
    if not isinstance(value, np.generic):
        return value
    if isinstance(value, np.datetime64 | np.timedelta64) and isinstance(value.item(), int):
        coarse = value.astype(f"{value.dtype.kind}8[us]")
        return coarse.item() if coarse == value else value
    return value.item()


class Categorical:
    """A factor that takes each of its levels equally often.

    Levels that are all numbers are ordered by value. Any others have no order.

    Parameters
    ----------
    levels : sequence
        Distinct values of any type. They share the unit interval in this order.

    Examples
    --------
    >>> Categorical(["steel", "brass", None])
    Categorical(['steel', 'brass', None])
    """

    def __init__(self, levels: Iterable[Any]) -> None:
        if isinstance(levels, str | bytes | Set | Mapping) or not isinstance(levels, Iterable):
            raise ValueError(f"levels must be an ordered sequence, such as a list; got {levels!r}.")
        self._levels = tuple(map(plain, levels))
        if not self._levels:
            raise ValueError("levels must not be empty.")
        if any(isinstance(level, float) and np.isnan(level) for level in self._levels):
            raise ValueError("levels must not hold NaN: use None for an absent value.")
        if len(set(map(level_key, self._levels))) < len(self._levels):
            raise ValueError(f"levels must be distinct, got {list(self._levels)!r}.")

    @property
    def levels(self) -> tuple[Any, ...]:
        """The levels, in order."""
        return self._levels

    def __repr__(self) -> str:
        return f"Categorical({list(self._levels)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Categorical) and self._keys() == other._keys()

    def __hash__(self) -> int:
        return hash(self._keys())

    def _keys(self) -> tuple[Any, ...]:
        return tuple(map(level_key, self._levels))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Categorical":
        # It never changes, and a level that compares by identity must stay the same object.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._levels,)
