"""Rank a campaign's runs by its goal."""

from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.study import read_study
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.predictor import goal_predictor, is_noisy
from lattice_sampler._learning.campaigns.arguments import read_goal
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.goals import Goal


class Ranking(NamedTuple):
    """The goal's value for each run that has ended."""

    values: Array  # To be minimised. A run that breaks an outcome constraint has infinity.
    sign: float  # What turns those into the user's terms.

    @property
    def best_so_far(self) -> Array:
        """After each run, the best value in the user's terms, or NaN while there is none."""
        best = np.minimum.accumulate(self.values)
        return np.where(np.isfinite(best), self.sign * best, np.nan)


@tight_loop()
def _denoised(planner: Planner, table: RunTable, goal: Goal, quick: bool) -> Array:
    """Return the responses, with the model's mean in place of each that is noisy."""
    y = table.y
    study = read_study(planner.bounds, planner.factor_array(table.ended), "X")
    if (predictor := goal_predictor(History(study, y, goal=goal))) is None:
        return y
    means = predictor.means(study.values)
    noisy = is_noisy(study.runs, y, means)
    if noisy.any() and not quick:
        predicted = planner.model(table).predict(planner.factor_array(table.ended))
        means[:, table.is_given] = predicted.reshape(len(y), -1)
    return np.where(noisy, means, y)


def rank(planner: Planner, table: RunTable, quick: bool = False) -> Ranking:
    """Rank the runs. If `quick`, a quick fit smooths noise, and not `Campaign.model`."""
    if (goal := read_goal(planner.goal, table)) is None:
        return Ranking(np.full(len(table.ended), np.inf), 1.0)
    smooth = _denoised(planner, table, goal, quick)
    # A run must meet the outcome constraints as it was measured, and not only by luck.
    is_met = goal.is_met(table.y) & goal.is_met(smooth)
    return Ranking(np.where(is_met, goal.values(smooth), np.inf), goal.sign)


def best_run(planner: Planner, table: RunTable) -> dict[str, Any] | None:
    """Return the best run's id, factors and responses, under the headings of `to_frame`."""
    values = rank(planner, table).values
    if not np.isfinite(values).any():
        return None
    row = int(values.argmin())
    run = table.ended[row]
    responses = dict(zip(table.headings()[0], table.y[row].tolist(), strict=True))
    return {"id": run.id, **run.settings(), **responses}
