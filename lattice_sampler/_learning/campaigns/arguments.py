"""Read `threshold`, `tol` and `goal`, whose entries go with the responses' names and units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning import goals, responses
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.responses import by_position
from lattice_sampler._learning.units import entries_of, in_units
from lattice_sampler._space.factors.discrete import is_number
from lattice_sampler._space.factors.spelling import find_names
from lattice_sampler._space.tables.columns import is_column


def check_threshold_and_goal(threshold: Any, goal: Any) -> None:
    """Refuse what no responses could suit."""
    goals.check_goal(goal, threshold)
    if threshold is not None:
        entries = in_units(threshold, [], "threshold")
        responses.read_thresholds(entries, len(entries))


def check_tol(tol: Any) -> None:
    """Refuse anything but positive numbers, alone or in a sequence or a dict, with None."""
    entries = in_units(tol, [], "tol")
    given = [entry for entry in entries if entry is not None]
    if not given or not all(is_number(entry) and 0 < entry < math.inf for entry in given):
        raise ValueError(
            "tol must be a positive number, or a sequence or a dict with one for each "
            f"response that counts; got {tol!r}."
        )


def _per_response(given: Any, label: str, table: RunTable, units: Any = None) -> list[Any]:
    """Return an argument as a list in the order of the responses, and in their units.

    A dict goes by name. A list that suits the responses of earlier runs gets None for those that
    have been added since. The caller refuses a list of any other length.
    """
    schema = table.schema
    try:
        entries = entries_of(by_position(given, schema.names if schema.is_named else [], label))
    except ValueError as error:
        error.add_note("If only some runs give those, declare all the names with responses=.")
        raise
    if any(max(run.y) < len(entries) for run in table.with_status("done")):
        entries += [None] * (schema.size - len(entries))
    return in_units(entries, units or schema.units, label)


def read_thresholds(threshold: Any, table: RunTable) -> Array:
    """Return the threshold of each response, with NaN for none."""
    count = len(table.response_names)
    entries = None if threshold is None else _per_response(threshold, "threshold", table)
    thresholds = responses.read_thresholds(entries, count)
    return np.full(count, np.nan) if thresholds is None else thresholds


def read_tolerances(tol: Any, thresholds: Array, table: RunTable) -> Array:
    """Return the tolerance of each response, with NaN for one that does not count."""
    is_share = ~np.isnan(thresholds)  # The error of such a response is a share of the region.
    if not is_column(tol):
        # A share and an RMSE have different units, so one number cannot serve for both.
        tol = [tol if counts else None for counts in is_share | ~is_share.any()]
    units = ["" if is_share[k] else unit for k, unit in enumerate(table.schema.units)]
    entries = _per_response(tol, "tol", table, units)
    if len(entries) != len(thresholds):
        raise ValueError(
            f"tol has {len(entries)} entries, but the number of responses is {len(thresholds)}."
        )
    return np.array(entries, dtype=float)


def awaited_limits(goal: Any, table: RunTable) -> list[str]:
    """Return the responses that a goal limits and that no result has named so far.

    The list is empty if an objective is unknown too, since `read_goal` refuses such a goal.
    """
    if not isinstance(goal, Mapping) or not table.schema.is_named:
        return []
    found = find_names(list(goal), table.schema.names)
    unknown = [name for name, k in zip(goal, found, strict=True) if k is None]
    return [] if any(isinstance(goal[name], str) for name in unknown) else unknown


def warn_of_awaited_limits(goal: Any, table: RunTable) -> None:
    """Warn if a goal cannot rank any run yet, since its limits name unknown responses."""
    if names := awaited_limits(goal, table):
        warn(
            f"goal limits {names}, but the responses so far are {table.response_names}. Until a "
            "run gives those too, no run can be the best, and new runs only explore. Check the "
            "spelling, or declare the names with responses=."
        )


def read_goal(goal: Any, table: RunTable) -> goals.Goal | None:
    """Return the goal, after trying it on the results, or None if either is lacking."""
    if goal is None or table.usable_count == 0 or awaited_limits(goal, table):
        return None
    schema = table.schema
    names = schema.names if schema.is_named else ()
    if not callable(goal):
        entries = _per_response(goal, "goal", table)
        if isinstance(goal, Mapping):  # A dict also gives the order of the objectives.
            goal = {names[k]: entries[k] for k in find_names(list(goal), names) if k is not None}
        else:
            goal = entries
    read = goals.read_goal(goal, schema.size, names, schema.is_scalar)
    read.values(table.y)
    return read
