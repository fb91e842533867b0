"""Rank a campaign's runs by its goal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.study import read_study
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.predictor import goal_predictor, is_noisy
from lattice_sampler._learning.campaigns.arrays import (
    factor_array,
    frame_headings,
    response_matrix,
)
from lattice_sampler._learning.campaigns.learner import Learner, modelled_responses
from lattice_sampler._learning.campaigns.runs import Run, response_form
from lattice_sampler._learning.goals import Goal


class Standings(NamedTuple):
    """The runs that have ended, and the goal's value for each.

    Attributes
    ----------
    runs : list of Run
    values : ndarray
        To be minimised. A run that does not meet the limits has infinity.
    sign : float
        What turns those into the user's terms.
    """

    runs: list[Run]
    values: Array
    sign: float

    @property
    def best_so_far(self) -> Array:
        """After each run, the best value in the user's terms, or NaN while there is none."""
        best = np.minimum.accumulate(self.values)
        return np.where(np.isfinite(best), self.sign * best, np.nan)

    def best(self, learner: Learner) -> dict[str, Any] | None:
        """Return the best run's id, factors and responses, under the headings of `to_frame`."""
        if not np.isfinite(self.values).any():
            return None
        row = int(self.values.argmin())
        run = self.runs[row]
        headings = frame_headings(learner.space, response_form(self.runs))[0]
        responses = dict(zip(headings, response_matrix(self.runs)[row].tolist(), strict=True))
        return {"id": run.id, **run.settings(), **responses}


@tight_loop()
def _denoised(learner: Learner, ended: list[Run], goal: Goal, y: Array, quick: bool) -> Array:
    """Return the responses, with the model's mean in place of each that is noisy."""
    study = read_study(learner.bounds, factor_array(ended, learner.space), "X")
    if (predictor := goal_predictor(History(study, y, goal=goal))) is None:
        return y
    values = study.values
    means = predictor.means(values)
    noisy = is_noisy(study.runs, y, means)
    if noisy.any() and not quick:
        predicted = learner.model(ended).predict(np.column_stack(values))
        means[:, modelled_responses(ended)] = predicted.reshape(len(y), -1)
    return np.where(noisy, means, y)


def standings(learner: Learner, runs: Sequence[Run], quick: bool = False) -> Standings:
    """Return the standings. If `quick`, a quick fit smooths noise, and not `Campaign.model`."""
    ended = [run for run in runs if run.has_ended]
    if (goal := learner.read_goal(ended)) is None:
        return Standings(ended, np.full(len(ended), np.inf), 1.0)
    y = response_matrix(ended)
    smooth = _denoised(learner, ended, goal, y, quick)
    # A run must meet the limits as it was measured, and not only by luck.
    is_met = goal.is_met(y) & goal.is_met(smooth)
    return Standings(ended, np.where(is_met, goal.values(smooth), np.inf), goal.sign)
