"""Tell whether two rows are the same run, after a trip through a spreadsheet."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from lattice_sampler._learning.campaigns.levels import is_json_number
from lattice_sampler._space.categorical import level_key
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space

# Spreadsheets keep 15 digits, and pandas' fast reader of CSV may lose the last few.
FILE_ROUNDING = 1e-12
# Setting a dial or rounding a number moves a factor by less than this share of its range.
NEAR_SHARE = 0.05
# A run is elsewhere if this share as many factors differ as between two unrelated runs. That is
# both of two continuous factors, so the correction of one column never is.
ELSEWHERE_SHARE = 0.6


def is_same_value(a: Any, b: Any) -> bool:
    """Tell whether two levels are equal, or two numbers differ only by a file's rounding."""
    if is_json_number(a) and is_json_number(b) and float in (type(a), type(b)):
        return math.isclose(a, b, rel_tol=FILE_ROUNDING)
    return bool(level_key(a) == level_key(b))


def is_same_setting(x: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two runs give each factor the same value."""
    return all(is_same_value(value, other[name]) for name, value in x.items())


def setting_key(x: Mapping[str, Any]) -> Hashable:
    """Return a key that runs with the same setting share. It keeps nine digits of a number."""
    return tuple(
        float(f"{value:.9g}") if is_json_number(value) else level_key(value) for value in x.values()
    )


def _is_far(a: Any, b: Any, factor: Factor) -> bool:
    if is_same_value(a, b):
        return False
    if isinstance(factor, Discrete):
        return True
    first, second = factor.to_unit(np.array([a, b], dtype=float)).tolist()
    return bool(abs(first - second) > NEAR_SHARE)


def _chance_of_far(factor: Factor) -> float:
    """Return about how often two unrelated runs are far apart in a factor."""
    if factor.fixed:
        return 0
    return 1 - 1 / factor.count if isinstance(factor, Discrete) else 1 - 2 * NEAR_SHARE


def is_elsewhere(x: Mapping[str, Any], other: Mapping[str, Any], space: Space) -> bool:
    """Tell whether two settings are about as unlike as those of unrelated runs."""
    factors = zip(space.names or [], space.factors, strict=True)
    far = sum(_is_far(x[name], other[name], factor) for name, factor in factors)
    return far > ELSEWHERE_SHARE * sum(map(_chance_of_far, space.factors))
