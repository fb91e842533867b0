"""Convert the quantities in an argument to the units of the responses."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lattice_sampler._space.factors.spelling import unit_of
from lattice_sampler._space.tables.columns import is_column


def _magnitude(quantity: Any) -> float:
    return float(np.asarray(getattr(quantity, "magnitude", quantity)).item())


def converted(
    quantity: Any, label: str, unit: str | None = None, is_difference: bool = False
) -> float:
    """Return a quantity's magnitude in a response's unit, or in its own if that is None."""
    try:
        if unit is None:
            return _magnitude(quantity)
        if not is_difference:
            return _magnitude(quantity.to(unit))
        # A difference of 1 K is a difference of 1 °C, and not -272.15 °C.
        kind = type(quantity)
        return float((quantity - kind(0, unit_of(quantity))) / (kind(1, unit) - kind(0, unit)))
    except Exception as error:  # Each library of units has its own errors.
        raise ValueError(f"{label} is {quantity}, which cannot be converted to {unit!r}") from error


def map_quantities(given: Any, convert: Callable[[Any], float | None]) -> Any:
    """Return an argument with each quantity in it converted."""
    if isinstance(given, Mapping):
        return {name: map_quantities(entry, convert) for name, entry in given.items()}
    if is_column(given):
        entries = [map_quantities(entry, convert) for entry in given]
        return tuple(entries) if isinstance(given, tuple) else entries
    return given if unit_of(given) is None else convert(given)


def entries_of(given: Any) -> list[Any]:
    """Return the entries of a dict or a sequence, or else the argument as the only entry."""
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if is_column(given) else [given]


def in_units(given: Any, units: Sequence[str | None], label: str) -> list[Any]:
    """Return an argument's entries, each in the unit of its response, if that has one."""
    entries = entries_of(given)
    for k, entry in enumerate(entries):
        unit = units[k] if k < len(units) else None
        convert = partial(converted, label=label, unit=unit, is_difference=label == "tol")
        entries[k] = map_quantities(entry, convert)
    return entries


def response_units(y: Any, count: int) -> list[str | None]:
    """Return the unit of each response in a table: that of its column, its rows or the whole."""
    if isinstance(y, Mapping):
        return list(map(unit_of, y.values()))
    return [unit_of(y[0] if isinstance(y, list | tuple) and y else y)] * count
