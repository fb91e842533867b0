"""Rank a campaign's runs by its goal, and report the best one or the Pareto front."""

from itertools import compress
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.campaigns.domain import Domain
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.pareto import beats, front_rows
from lattice_sampler._learning.responses import spreads


class Ranking:
    """The goal's objectives, each as one to minimise, in a row for each run that has ended.

    Attributes
    ----------
    measured : ndarray
        It is infinite for a run that breaks an outcome constraint.
    estimated : ndarray
        The objectives of `smooth`, which holds a model's mean for each noisy response. Runs are
        ranked by them, and they are infinite for a run that does not compete.
    rows : list of int
        The runs that no other beats, the best in the first objective first. With one
        objective, that is the earliest of the best runs.
    """

    def __init__(self, goal: Goal, table: RunTable, smooth: Array, domain: Domain) -> None:
        self.goal = goal
        self._table = table
        self._domain = domain
        self.is_allowed = domain.is_allowed(table.ended)
        is_met = goal.is_met(table.y)
        self.measured = np.where(is_met[:, None], goal.objectives(table.y), np.inf)
        # A run must meet the outcome constraints as it was measured, and not only by luck.
        competes = self.is_allowed & is_met & goal.is_met(smooth)
        self.estimated = np.where(competes[:, None], goal.objectives(smooth), np.inf)
        rows = front_rows(self.estimated).tolist()[: None if goal.seeks_front else 1]
        self.rows = sorted(rows, key=lambda row: self.measured[row, 0])

    def runs(self) -> list[dict[str, Any]]:
        """Return the id, factors and responses of each of `rows`, and warn of any surprise."""
        if not self.rows:
            self._warn_of_no_best()
            return []
        self.goal.warn_if_passed_over(self._table.y)
        self._warn_of_better_measurement()
        runs = [self._table.ended[row] for row in self.rows]
        for run in compress(runs, ~self._domain.is_within_bounds(runs)):
            which = "A run of the front" if self.goal.seeks_front else "The best run"
            warn(f"{which}, with id {run.id}, lies outside the bounds. drop leaves it out.")
        headings = self._table.headings()[0]
        return [
            {"id": run.id, **run.settings(), **dict(zip(headings, y.tolist(), strict=True))}
            for run, y in zip(runs, self._table.y[self.rows], strict=True)
        ]

    def _warn_of_better_measurement(self) -> None:
        """Warn of the first run that is left out, although it was measured to beat a listed one."""
        others = np.setdiff1d(front_rows(self.measured), self.rows)
        pairs = np.argwhere(beats(self.measured[others, None], self.measured[self.rows]))
        if len(pairs) == 0:
            return
        top, row = others[pairs[0, 0]], self.rows[pairs[0, 1]]
        reason = "it breaks the constraint"
        if self.is_allowed[top]:
            reason = "the responses seem noisy, so runs are ranked by the model's mean"
        runs = self._table.ended
        values = self.goal.signs * self.measured[[row, top]]
        listed, better = (", ".join(f"{value:g}" for value in each) for each in values)
        which = "front holds" if self.goal.seeks_front else "best is"
        warn(
            f"{which} the run with id {runs[row].id}, which measured {listed}. The run "
            f"with id {runs[top].id} measured {better}, but {reason}."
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
