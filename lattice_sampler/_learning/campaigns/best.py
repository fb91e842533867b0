"""Rank a campaign's runs by its goal, and report the best one."""

from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.arguments import read_goal
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.responses import spreads


def _warn_of_no_best(goal: Goal, table: RunTable, is_allowed: Array) -> None:
    is_known = goal.is_known(table.y)
    if not is_known.any():
        goal.warn_if_undefined(table.y)
    elif not (is_known & is_allowed).any():
        warn("Every run with a result breaks the constraint, so there is no best run.")
    else:
        scales = spreads(table.y)
        violations = goal.violations(table.y, np.where(scales > 0, scales, 1))
        row = int(np.where(is_known & is_allowed, violations, np.inf).argmin())
        limited = np.flatnonzero(goal.is_limited)
        responses = {table.response_names[k]: float(table.y[row, k]) for k in limited}
        warn(
            "No run is known to meet the goal's limits, so there is no best run. The nearest has "
            f"the id {table.ended[row].id}, with {responses}."
        )


def best_run(planner: Planner, table: RunTable) -> dict[str, Any] | None:
    """Return the best run's id, factors and responses, and warn if it may surprise the user."""
    if (goal := read_goal(planner.goal, table)) is None:
        return None
    ranking = planner.rank(table)
    if (row := ranking.best_row) is None:
        _warn_of_no_best(goal, table, ranking.is_allowed)
        return None
    run = table.ended[row]
    top = int(ranking.measured.argmin())
    if ranking.measured[top] < ranking.measured[row]:
        reason = "it breaks the constraint"
        if ranking.is_allowed[top]:
            reason = "the responses seem noisy, so runs are ranked by the model's mean"
        own, other = goal.sign * ranking.measured[[row, top]]
        warn(
            f"best is the run with id {run.id}, which measured {own:g}. The run with id "
            f"{table.ended[top].id} measured {other:g}, but {reason}."
        )
    if not planner.is_within_bounds([run])[0]:
        warn(f"The best run, with id {run.id}, lies outside the bounds. To leave it out, drop it.")
    responses = dict(zip(table.headings()[0], table.y[row].tolist(), strict=True))
    return {"id": run.id, **run.settings(), **responses}
