"""Read a goal, and rank responses by it: objectives to minimise, and limits to meet."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.responses import by_position
from lattice_sampler._learning.units import in_units, map_quantities
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.factors.spelling import find_names
from lattice_sampler._space.tables.named import named_array

Direction: TypeAlias = Literal["min", "max"]
Entry: TypeAlias = Direction | tuple[float | None, float | None] | None
GoalLike: TypeAlias = Direction | Sequence[Entry] | Mapping[str, Entry] | Callable[[Any], ArrayLike]

SIGNS = {"min": 1.0, "max": -1.0}
# With more objectives, nearly every run of a small study lies on the Pareto front.
MAX_OBJECTIVES = 4
# Values that differ by less than this share differ only by rounding.
ROUNDING = 1e-12
FORMS = (
    "goal must be 'min', 'max', a function of the responses, or a list or a dict that gives "
    "each response 'min', 'max', (low, high) or None"
)
VECTORISE_HINT = (
    "It is given the responses of many runs at once, a row for each, so sum with axis=1."
)


@dataclass(frozen=True, eq=False)
class Goal:
    """What is sought of the responses, which come as an array with a last axis for them.

    Attributes
    ----------
    function : callable
        From a row of responses for each run to a row of objectives, each to be minimised.
    lows, highs : ndarray of shape (responses,)
        The limits, which are infinite where there are none.
    wanted : ndarray of bool
        The responses that may count.
    signs : ndarray of shape (objectives,)
        -1 for an objective that is a response to maximise, negated, and otherwise 1.
    columns : list of int
        The response behind each objective. A user's function has none.
    """

    function: Callable[[Array], Array]
    lows: Array
    highs: Array
    wanted: Array
    signs: Array
    columns: list[int]

    @property
    def seeks_front(self) -> bool:
        """Whether there are several objectives, and so a Pareto front in place of one best run."""
        return len(self.signs) > 1

    @property
    def is_limited(self) -> Array:
        """Which responses have a limit."""
        return np.isfinite(self.lows) | np.isfinite(self.highs)

    def objectives(self, y: Array) -> Array:
        """Return the objectives along a last axis. If one cannot be computed, all are infinite.

        So they are if one depends on a response which its run lacks and other runs have. A function
        such as `np.nansum` would otherwise reward a run for failing.
        """
        rows = y.reshape(-1, y.shape[-1])
        is_missing = np.isnan(rows) & self.wanted
        values = np.full((len(rows), len(self.signs)), np.inf)
        if (given := (is_missing != self.wanted).any(axis=1)).any():
            values[given] = self.function(rows[given])
        is_known = np.isfinite(values).all(axis=1)
        has_gap = is_known & is_missing[:, ~is_missing.all(axis=0)].any(axis=1)
        if has_gap.any():
            # The value depends on a gap if it changes when other runs' extremes fill that gap.
            for extremes in (np.fmin.reduce(rows), np.fmax.reduce(rows)):
                filled = self.function(np.where(is_missing, extremes, rows)[has_gap])
                is_same = np.isclose(filled, values[has_gap], rtol=ROUNDING, atol=0)
                is_known[has_gap] &= is_same.all(axis=1)
        values[~is_known] = np.inf
        return values.reshape(*y.shape[:-1], len(self.signs))

    def values(self, y: Array) -> Array:
        """Return the first objective, which is the only one unless the goal seeks a front."""
        return self.objectives(y)[..., 0]

    def violations(self, y: Array, units: Array) -> Array:
        """Return the summed distances beyond the limits, or infinity if one is not known."""
        limited = self.is_limited
        some = y[..., limited]
        beyond = np.maximum(self.lows[limited] - some, some - self.highs[limited]).clip(0)
        return np.nan_to_num((beyond / units[limited]).sum(axis=-1), nan=np.inf, posinf=np.inf)

    def slacks(self, columns: Sequence[Array], margins: Array | float = 0.0) -> list[Array]:
        """Return how far each limit is met beyond its margin, given an array for each response."""
        lows, highs = self.lows + margins, self.highs - margins
        above = [columns[k] - lows[k] for k in np.flatnonzero(np.isfinite(self.lows)).tolist()]
        below = [highs[k] - columns[k] for k in np.flatnonzero(np.isfinite(self.highs)).tolist()]
        return above + below

    def is_known(self, y: Array) -> Array:
        """Tell which runs have a value, and every response that has a limit."""
        return np.isfinite(self.values(y)) & ~np.isnan(y[..., self.is_limited]).any(axis=-1)

    def is_met(self, y: Array) -> Array:
        """Tell which runs have a value, and are within every limit."""
        return np.isfinite(self.values(y)) & (self.violations(y, np.ones(y.shape[-1])) == 0)

    def warn_if_passed_over(self, y: Array) -> None:
        """Warn if a run would be the best, but for a response that it lacks."""
        if self.columns:  # An objective that is a response has no value where that is missing.
            return
        values = self.values(y)
        gapped = y[np.isinf(values) & ~np.isnan(y).all(axis=1)]
        if len(gapped) == 0 or np.isinf(values).all():
            return
        if (self.function(gapped) < values.min()).any():
            warn(
                "A run that lacks some responses has the best value of the goal, but is passed "
                "over, since the missing ones could change that value. If NaN only pads a short "
                "curve, pad it with numbers that leave the goal as it is, such as its last value: "
                "np.pad(curve, (0, length - len(curve)), mode='edge')."
            )

    def warn_if_undefined(self, y: Array) -> None:
        """Warn if some runs gave responses, and yet the goal has a value for none of them."""
        y = y[~np.isnan(y).all(axis=1)]
        if len(y) == 0 or self.is_known(y).any():
            return
        if np.isnan(y[:, self.wanted]).any(axis=1).all():
            cause = "Every run lacks some response, so check those that the goal uses."
        else:
            cause = (
                "The likely cause is a NaN in the data that its function uses, such as a gap in a "
                "measured curve. Leave that entry out, or use np.nansum."
            )
        warn(f"goal is NaN or infinite for every run so far, so no run can be the best. {cause}")


def _limits(entry: Any) -> tuple[float, float] | None:
    """Return the two ends of a pair, or None if the entry is no such pair."""
    if isinstance(entry, str) or not isinstance(entry, Sequence | np.ndarray) or len(entry) != 2:
        return None
    if not all(end is None or (is_number(end) and not math.isnan(end)) for end in entry):
        return None
    low, high = entry
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def count_objectives(goal: Any) -> int:
    """Return how many objectives a goal has, if its entries are valid."""
    if goal is None or callable(goal) or isinstance(goal, str):
        return int(goal is not None)
    entries = goal.values() if isinstance(goal, Mapping) else goal
    return sum(isinstance(entry, str) for entry in entries)


def check_goal(goal: Any, threshold: Any) -> None:
    """Refuse a goal that no responses could suit."""
    if goal is None:
        return
    if threshold is not None:
        raise ValueError(
            "goal and threshold cannot be combined: a goal seeks the best run, and a threshold "
            "maps a boundary. To keep a response within a limit, give (low, high) in goal."
        )
    if callable(goal):
        return
    # Limits in different units can be compared only once the response's unit is known.
    entries = [goal] if isinstance(goal, str) else map_quantities(goal, lambda _: None)
    entries = list(entries.values()) if isinstance(entries, Mapping) else entries
    if not isinstance(entries, Sequence):
        raise ValueError(f"{FORMS}; got {goal!r}.")
    for entry in entries:
        if entry is None or (isinstance(entry, str) and entry in SIGNS):
            continue
        if (limits := _limits(entry)) is None:
            raise ValueError(f"{FORMS}; got {entry!r}.")
        if not limits[0] < limits[1]:
            raise ValueError(f"goal holds the limits {entry!r}, whose low is not below its high.")
    directions = count_objectives(entries)
    if directions > MAX_OBJECTIVES:
        raise ValueError(
            f"goal has {directions} responses to minimise or maximise, and takes at most "
            f"{MAX_OBJECTIVES}. Put limits on the others, or give a function that weighs them, "
            "such as lambda Y: Y['mass'] + 0.1 * Y['cost']."
        )
    if directions == 0:
        raise ValueError(f"goal has no response to minimise or maximise. {FORMS}; got {goal!r}.")


def _checked(
    function: Callable[[Any], Any], names: Sequence[str], is_vector: bool
) -> Callable[[Array], Array]:
    """Return a user's function as one of a matrix, with errors that name the cause."""

    def evaluate(rows: Array) -> Array:
        # A sum along the wrong axis of a square array would have the right shape.
        padded = np.vstack([rows, rows[:1]]) if len(rows) in (1, rows.shape[1]) else rows.copy()
        if len(padded) == padded.shape[1]:
            padded = np.vstack([padded, rows[:1]])
        columns = dict(zip(names, padded.T, strict=False))
        table = named_array(padded[:, 0] if is_vector else padded, columns, "goal", "a response")
        try:
            with np.errstate(all="ignore"):  # Trial values may be outside the function's domain.
                result = np.asarray(function(table))
        except Exception as error:
            error.add_note(f"That was raised by the function in goal. {VECTORISE_HINT}")
            raise
        if result.shape not in ((len(padded),), (len(padded), 1)) or result.dtype.kind not in "fiu":
            raise ValueError(
                f"goal must return one number for each of the {len(padded)} rows that it is given, "
                f"got {result.dtype} values of shape {result.shape}. {VECTORISE_HINT}"
            )
        return result.reshape(-1, 1)[: len(rows)]

    return evaluate


def read_goal(
    goal: Any, count: int, names: Sequence[str], is_vector: bool, units: Sequence[str | None] = ()
) -> Goal:
    """Return a goal that `check_goal` has passed, for `count` responses that may have names."""
    lows = np.full(count, -np.inf)
    highs = np.full(count, np.inf)
    if callable(goal):
        wanted = np.ones(count, dtype=bool)
        return Goal(_checked(goal, names, is_vector), lows, highs, wanted, np.ones(1), [])
    entries = in_units(by_position(goal, names, "goal"), units, "goal")
    check_goal(entries, None)
    if len(entries) != count:
        raise ValueError(
            f"goal must have one entry for each response, so {count}, but has {len(entries)}. "
            "None leaves a response out, a dict names some, and a function combines them."
        )
    for k, entry in enumerate(entries):
        if limits := _limits(entry):
            lows[k], highs[k] = limits
    columns = [k for k, entry in enumerate(entries) if isinstance(entry, str)]
    if isinstance(goal, Mapping):  # The objectives keep the order in which the goal names them.
        named = find_names(list(goal), names)
        columns.sort(key=named.index)
    signs = np.array([SIGNS[entries[k]] for k in columns])
    wanted = np.isfinite(lows) | np.isfinite(highs) | np.isin(np.arange(count), columns)
    return Goal(lambda rows: signs * rows[:, columns], lows, highs, wanted, signs, columns)
