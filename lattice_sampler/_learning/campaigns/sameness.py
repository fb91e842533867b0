"""Tell whether two rows are the same run, after a trip through a spreadsheet."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.levels import is_json_number
from lattice_sampler._space.categorical import level_key
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.factors.space import Space

# Spreadsheets keep 15 digits, and pandas' fast reader of CSV may lose the last few.
FILE_ROUNDING = 1e-12
# On average, setting a dial or rounding moves a factor by less than this share of its range.
# Unrelated runs are a third of it apart.
NEAR_SHARE = 0.1
# Settings are wholly other if this share as many factors differ as between unrelated runs. That
# is both of two continuous factors, so the correction of one column never is.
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


def _gap(a: Any, b: Any, factor: Factor) -> float:
    if is_same_value(a, b):
        return 0
    if isinstance(factor, Discrete) or factor.fixed:
        return 1
    first, second = factor.to_unit(np.array([a, b], dtype=float)).tolist()
    return float(abs(first - second))


def gaps(x: Mapping[str, Any], other: Mapping[str, Any], space: Space) -> Array:
    """Return how far apart two settings are, as a share of each range. Levels are 1 apart."""
    factors = zip(space.names or [], space.factors, strict=True)
    return np.array([_gap(x[name], other[name], factor) for name, factor in factors])


def _chance_to_differ(factor: Factor) -> float:
    """Return about how often two unrelated runs differ in a factor."""
    if factor.fixed:
        return 0
    return 1 - 1 / factor.count if isinstance(factor, Discrete) else 1


def are_most_factors(differ: Array, space: Space) -> bool:
    """Tell whether about as many factors differ as between unrelated runs."""
    return bool(differ.sum() > ELSEWHERE_SHARE * sum(map(_chance_to_differ, space.factors)))
