"""Validation of public arguments, and the size limits that it enforces."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import cpu_count

from lattice_sampler._common.typing import Array, Seed

# 1.6 GB of doubles; building a design takes a few times its own size.
MAX_VALUES = 200_000_000
MAX_DIMENSION = 10_000
# Enumeration takes seconds per candidate at d=20, and a Latin hypercube is then better.
MAX_LATTICE_DIMENSION = 16


def check_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an int, if it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        kind = "a non-negative integer" if minimum == 0 else f"an integer >= {minimum}"
        raise ValueError(f"{name} must be {kind}, got {value!r} of type {type(value).__name__}.")
    if int(value) < minimum:
        kind = "a non-negative integer" if minimum == 0 else f"at least {minimum}"
        raise ValueError(f"{name} must be {kind}, got {value}.")
    return int(value)


def check_dimension(d: Any) -> int:
    """Return a sampler's number of dimensions as an int."""
    try:
        d = check_count(d, "d")
    except ValueError:  # Use the message that SciPy's engines give.
        raise ValueError(f"d must be a non-negative integer value, got {d!r}.") from None
    if d > MAX_DIMENSION:
        raise ValueError(f"d must be at most {MAX_DIMENSION:,}, got {d:,}.")
    return d


def check_size(n: int, d: int, name: str) -> None:
    """Refuse a number of points that would not fit in memory."""
    if n * max(d, 1) > MAX_VALUES:
        raise ValueError(
            f"{name} is too large: {n:,} points in {d} dimensions pass the limit "
            f"of {MAX_VALUES:,} on points times dimensions."
        )


def check_option(value: Any, name: str, choices: Sequence[str], other: str = "") -> str:
    """Return `value` if it is one of `choices`; `other` describes what else is accepted."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices)) + (f", or {other}" if other else "")
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_workers(workers: Any) -> int:
    """Return the number of threads, where -1 stands for every core that this process may use."""
    if isinstance(workers, numbers.Integral) and int(workers) == -1:
        return int(cpu_count())
    return check_count(workers, "workers (unless -1, for every core)", 1)


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if joblib takes it."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
    return int(n_jobs)


def check_reals(values: Any, name: str) -> Array:
    """Return `values` as an array of doubles, which may hold NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers are not supported")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def check_matrix(values: Any, name: str, min_rows: int = 0) -> Array:
    """Return `values` as a finite two-dimensional array of doubles."""
    matrix = check_reals(values, name)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(
            f"{name} must be a 2-D array with at least one column, got shape {matrix.shape}."
        )
    if len(matrix) < min_rows:
        raise ValueError(f"{name} needs at least {min_rows} rows, got {len(matrix)}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"{name} has NaN or infinity in row {row}, column {column}.")
    return matrix


def draw_entropy(seed: Seed, name: str = "rng") -> int:
    """Return 128 random bits from `seed`. If it is a generator, this advances its state."""
    if isinstance(seed, np.random.RandomState):
        return int.from_bytes(seed.bytes(16), "little")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a non-negative integer or a sequence of them, a Generator, "
            f"a RandomState, a SeedSequence or None; got {seed!r}."
        ) from None
    return int.from_bytes(rng.bytes(16), "little")
