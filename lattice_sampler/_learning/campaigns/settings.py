"""Compare the settings of runs, allowing for a trip through a spreadsheet."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

from lattice_sampler._learning.campaigns.storage.levels import is_json_number
from lattice_sampler._space.categorical import level_key

# Spreadsheets keep 15 digits, and pandas' fast reader of CSV may lose the last few.
FILE_ROUNDING = 1e-12


def is_same_value(a: Any, b: Any) -> bool:
    """Tell whether two levels are equal, or two numbers differ only by a file's rounding."""
    if is_json_number(a) and is_json_number(b) and float in (type(a), type(b)):
        return math.isclose(a, b, rel_tol=FILE_ROUNDING)
    return bool(level_key(a) == level_key(b))


def is_same_setting(x: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two runs give each factor the same value."""
    return all(is_same_value(value, other[name]) for name, value in x.items())


def value_key(value: Any) -> Hashable:
    """Return a key that the same values share. It keeps nine digits of a number."""
    return float(f"{value:.9g}") if is_json_number(value) else level_key(value)


def setting_key(x: Mapping[str, Any]) -> Hashable:
    """Return a key that runs with the same setting share."""
    return tuple(map(value_key, x.values()))
