"""Rank a campaign's runs by its goal, and report the best one."""

from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.domain import Domain
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.responses import spreads


class Ranking:
    """The goal's value, as one to minimise, for each run that has ended.

    Attributes
    ----------
    measured : ndarray
        It is infinite for a run that breaks an outcome constraint.
    estimated : ndarray
        The value of `smooth`, which holds a model's mean for each noisy response. Runs are ranked
        by it, and it is infinite for a run that does not compete.
    """

    def __init__(self, goal: Goal, table: RunTable, smooth: Array, domain: Domain) -> None:
        self.goal = goal
        self._table = table
        self._domain = domain
        self.is_allowed = domain.is_allowed(table.ended)
        self.measured = np.where(goal.is_met(table.y), goal.values(table.y), np.inf)
        # A run must meet the outcome constraints as it was measured, and not only by luck.
        competes = self.is_allowed & np.isfinite(self.measured) & goal.is_met(smooth)
        self.estimated = np.where(competes, goal.values(smooth), np.inf)
        self.best_row = int(self.estimated.argmin()) if competes.any() else None

    def best_run(self) -> dict[str, Any] | None:
        """Return the best run's id, factors and responses, and warn if it may surprise the user."""
        if self.best_row is None:
            self._warn_of_no_best()
            return None
        self.goal.warn_if_passed_over(self._table.y)
        self._warn_of_better_measurement(self.best_row)
        run = self._table.ended[self.best_row]
        if not self._domain.is_within_bounds([run])[0]:
            warn(f"The best run, with id {run.id}, lies outside the bounds. drop leaves it out.")
        responses = zip(self._table.headings()[0], self._table.y[self.best_row], strict=True)
        return {"id": run.id, **run.settings(), **{name: float(v) for name, v in responses}}

    def _warn_of_better_measurement(self, row: int) -> None:
        top = int(self.measured.argmin())
        if self.measured[top] == self.measured[row]:
            return
        reason = "it breaks the constraint"
        if self.is_allowed[top]:
            reason = "the responses seem noisy, so runs are ranked by the model's mean"
        runs = self._table.ended
        values = self.goal.sign * self.measured
        warn(
            f"best is the run with id {runs[row].id}, which measured {values[row]:g}. The run "
            f"with id {runs[top].id} measured {values[top]:g}, but {reason}."
        )

    def _warn_of_no_best(self) -> None:
        goal, y = self.goal, self._table.y
        is_known = goal.is_known(y)
        if not is_known.any():
            goal.warn_if_undefined(y)
        elif not (is_known & self.is_allowed).any():
            warn("Every run with a result breaks the constraint, so there is no best run.")
        else:
            scales = spreads(y)
            violations = goal.violations(y, np.where(scales > 0, scales, 1))
            row = int(np.where(is_known & self.is_allowed, violations, np.inf).argmin())
            names = self._table.response_names
            limited = {names[k]: float(y[row, k]) for k in np.flatnonzero(goal.is_limited)}
            warn(
                "No run is known to meet the goal's limits, so there is no best run. The nearest "
                f"has the id {self._table.ended[row].id}, with {limited}."
            )
