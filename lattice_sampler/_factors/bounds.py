"""Read every form of `bounds`."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from lattice_sampler._categorical import Categorical
from lattice_sampler._factors.continuous import (
    Distribution,
    Factor,
    Integers,
    Levels,
    LogRange,
    Range,
    Weighted,
)
from lattice_sampler._factors.space import Space


def _is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | range)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _range(low: float, high: float, label: str) -> Range:
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"{label} must be finite, without NaN or infinity; got ({low}, {high}).")
    if low > high:
        raise ValueError(f"{label} is reversed: low ({low}) is greater than high ({high}).")
    return Range(low, high)


def _distribution(given: Any, label: str) -> Factor:
    if hasattr(given, "freeze"):
        if not hasattr(given, "xk"):
            raise ValueError(f"{label} is not frozen: give its parameters, as in norm(0, 1).")
        given = given.freeze()
    quantile = getattr(given, "ppf", None) or given.icdf
    with np.errstate(all="ignore"):
        median, (low, high) = quantile(0.5), given.support()
    if np.ndim(median) != 0:
        raise ValueError(f"{label} must be one distribution, but its parameters are arrays.")
    if not np.isfinite(median) or not low <= high:
        raise ValueError(f"{label} is a distribution with invalid parameters.")
    family = getattr(given, "dist", None)
    name = getattr(family, "name", None)
    if name == "uniform":
        return _range(float(low), float(high), label)
    # Unless it is shifted, a log-uniform median is the geometric mean of the ends.
    is_log = name in ("loguniform", "reciprocal") and low > 0
    if is_log and math.isclose(median, math.sqrt(low) * math.sqrt(high), rel_tol=1e-9):
        return LogRange(float(low), float(high))
    if name == "randint" and low == int(low):
        if max(abs(int(low)), abs(int(high))) > 2**52:
            raise ValueError(f"{label} must lie within ±2**52, where doubles hold integers.")
        return Integers(int(low), int(high))
    if family is not None and hasattr(family, "xk"):
        return Weighted(given, (family.xk - family.xk[0] + low)[family.pk > 0])
    if hasattr(given, "pmf") and given.pmf(median) > 0:
        return Weighted(given, None)
    return Distribution(given)


def _is_one_factor(given: Any) -> bool:
    if _is_sequence(given):
        return len(given) > 0 and all(np.isscalar(item) or item is None for item in given)
    return True


def _factor(given: Any, label: str) -> Factor:
    if isinstance(given, Categorical):
        return Levels(given.levels)
    if hasattr(given, "support") and hasattr(given, "cdf"):
        return _distribution(given, label)
    if _is_sequence(given) and len(given) == 2 and all(map(_is_number, given)):
        return _range(float(given[0]), float(given[1]), label)
    if _is_sequence(given) and len(given) > 0 and all(isinstance(item, str) for item in given):
        try:
            return Levels(Categorical(given).levels)
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
    raise ValueError(
        f"{label} must be a (low, high) pair of numbers, a frozen SciPy distribution, "
        f"a list of strings, or a Categorical for other levels; got {given!r}."
    )


def parse_bounds(bounds: Any, width: int | None = None) -> Space:
    """Return the space. One factor for all columns is repeated `width` times, or once."""
    if isinstance(bounds, Bounds):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = pairs[0] if len(pairs) == 1 else pairs
    if isinstance(bounds, Mapping):
        if not all(isinstance(name, str) for name in bounds):
            raise ValueError(f"The names in bounds must be strings, got {list(bounds)!r}.")
        factors = [_factor(given, f"bounds[{name!r}]") for name, given in bounds.items()]
        space = Space(factors, list(bounds))
    elif _is_one_factor(bounds):
        space = Space([_factor(bounds, "bounds")] * (width or 1), None)
    else:
        space = Space([_factor(given, f"bounds[{k}]") for k, given in enumerate(bounds)], None)
    if not space.factors:
        raise ValueError("bounds must hold at least one factor.")
    return space
