"""Read every form of `bounds`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import Bounds

from lattice_sampler._common.progress import warn
from lattice_sampler._space.categorical import Categorical
from lattice_sampler._space.factors.continuous import Distribution, Factor, LogRange, Range
from lattice_sampler._space.factors.discrete import Counts, Integers, Levels, Tabulated, is_number
from lattice_sampler._space.factors.space import Space


def _is_array(value: Any) -> bool:
    """Tell whether a value is an array or a series, as opposed to a list or a scalar."""
    return hasattr(value, "__array__") and len(getattr(value, "shape", ())) > 0


def _is_sequence(value: Any) -> bool:
    if _is_array(value):
        return not hasattr(value, "columns")
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | range)


def _range(low: float, high: float, label: str) -> Range:
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"{label} must be finite, without NaN or infinity; got ({low}, {high}).")
    if low > high:
        raise ValueError(f"{label} is reversed: low ({low}) is greater than high ({high}).")
    return Range(low, high)


def _distribution(given: Any, label: str) -> Factor:
    """Return the factor for a SciPy distribution, in closed form for the simplest families."""
    if hasattr(given, "freeze"):
        # Histograms and tables of values need no parameters, unlike a family such as `norm`.
        is_complete = hasattr(given, "xk") or isinstance(given, stats.rv_histogram)
        if not is_complete and (given.numargs or type(given).__module__.startswith("scipy.")):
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
        return _integers(range(int(low), int(high) + 1), label)
    if family is not None and hasattr(family, "xk"):
        shift = given.kwds.get("loc", given.args[0] if given.args else 0)
        numbers = (family.xk + shift)[family.pk > 0]
        integral = (numbers % 1 == 0).all()
        return Tabulated(numbers.astype(np.int64 if integral else float), family.pk[family.pk > 0])
    # `pmf` cannot tell: all of SciPy's newer classes have one, and on transformed ones it hangs.
    kinds = [kind.__name__ for kind in type(given).__mro__]
    if isinstance(family, stats.rv_discrete) or "DiscreteDistribution" in kinds:
        return Counts(given)
    return Distribution(given)


def _integers(given: range, label: str) -> Integers:
    if not given:
        raise ValueError(f"{label} is an empty range: {given!r}.")
    low, high = sorted((given[0], given[-1]))
    if max(abs(low), abs(high)) > 2**52:
        raise ValueError(f"{label} must lie within ±2**52, where doubles hold integers.")
    return Integers(low, high, abs(given.step))


def _levels(given: list[Any], label: str) -> Levels:
    try:
        return Levels(Categorical(given).levels)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None


def _seems_numeric(words: list[str]) -> bool:
    """Tell whether strings look like a range or like measurements, and not like labels 1, 2, 3."""
    try:
        numbers = list(map(float, words))
    except ValueError:
        return False
    labels = len(words) != 2 and all(word.isdigit() for word in words)
    return all(map(math.isfinite, numbers)) and not labels


def _is_one_factor(given: Any) -> bool:
    """Tell whether bounds without names are one factor for all columns, not one for each."""
    if _is_sequence(given):
        return len(given) > 0 and all(np.isscalar(item) or item is None for item in given)
    return True


def _factor(given: Any, label: str) -> Factor:
    if isinstance(given, Categorical):
        return Levels(given.levels)
    if isinstance(given, range):
        return _integers(given, label)
    if hasattr(given, "support") and hasattr(given, "cdf"):
        return _distribution(given, label)
    items = list(given) if _is_sequence(given) else []
    if len(items) == 2 and all(map(is_number, items)):
        return _range(float(items[0]), float(items[1]), label)
    if len(items) > 2 and _is_array(given) and all(map(is_number, items)):
        return _levels(items, label)
    if items and all(isinstance(item, str) for item in items):
        if _seems_numeric(items):
            warn(
                f"{label} holds the strings {items}, which are taken as categories. For numbers, "
                "convert them with float(); for categories, wrap them in Categorical."
            )
        return _levels(items, label)
    raise ValueError(
        f"{label} must be a (low, high) pair of numbers, a frozen SciPy distribution, a range, "
        f"a list of strings, or a Categorical for other levels; got {given!r}."
    )


def _without_arrays(bounds: Any) -> Any:
    """Return SciPy's `Bounds` or a 2-D array as pairs, and any other bounds as they are."""
    if isinstance(bounds, Bounds):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = pairs[0] if len(pairs) == 1 else pairs
    # The rows of an array must be pairs: a row of lows and a row of highs are not levels.
    return bounds.tolist() if isinstance(bounds, np.ndarray) and bounds.ndim == 2 else bounds


def expected_columns(bounds: Any) -> list[str] | int | None:
    """Return the names of the factors, or their number, or None if `bounds` fits any number."""
    bounds = _without_arrays(bounds)
    if isinstance(bounds, Mapping):
        return list(bounds)
    return None if _is_one_factor(bounds) else len(bounds)


def parse_bounds(bounds: Any, width: int | None = None, label: str = "bounds") -> Space:
    """Return the factors of `bounds`. One factor for all columns is repeated `width` times."""
    bounds = _without_arrays(bounds)
    if isinstance(bounds, Mapping):
        if not all(isinstance(name, str) for name in bounds):
            raise ValueError(f"The names in {label} must be strings, got {list(bounds)!r}.")
        factors = [_factor(given, f"{label}[{name!r}]") for name, given in bounds.items()]
        space = Space(factors, list(bounds))
    elif _is_one_factor(bounds):
        space = Space([_factor(bounds, label)] * (width or 1), None)
    else:
        space = Space([_factor(given, f"{label}[{k}]") for k, given in enumerate(bounds)], None)
    if not space.factors:
        raise ValueError(f"{label} must hold at least one factor.")
    return space
