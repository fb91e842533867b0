"""The runs so far, their responses, and what is sought from the next ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._designs.study import Study
from lattice_sampler._learning.acquisition.user_model import UserModel
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.models.inputs import Encoder, Inputs

# The work is cubic in the runs, and the memory quadratic.
MAX_CAMPAIGN = 5000


def least_to_fit(d: int) -> int:
    """Return how many distinct runs must succeed before d length scales can be fitted."""
    return d + 3


class Missed(NamedTuple):
    """Points that were asked for and not managed exactly, and those used in their place."""

    asked: Array
    used: Array


@dataclass(frozen=True, eq=False)
class History:
    """What every acquisition rule starts from.

    Attributes
    ----------
    study : Study
        Its runs are those that have ended, in the order that they were made, then pending ones.
    y : ndarray of shape (ended runs, responses)
        NaN marks a missing response.
    thresholds : ndarray or None
        For contour estimation. NaN marks a response that has no threshold.
    goal : Goal or None
        For Bayesian optimisation.
    user : UserModel or None
        A model to use instead of fitting one.
    missed : Missed or None
        New runs keep away from the settings that were asked for, as from the runs themselves.
    """

    study: Study
    y: Array
    thresholds: Array | None = None
    goal: Goal | None = None
    user: UserModel | None = None
    missed: Missed | None = None

    @property
    def ended_points(self) -> Array:
        """The runs that have ended, as points of the cube."""
        return self.study.runs[: len(self.y)]

    @property
    def ended_values(self) -> list[Array]:
        """A column of values for each factor, without the pending runs."""
        return [column[: len(self.y)] for column in self.study.values]

    @cached_property
    def encoder(self) -> Encoder:
        """What turns runs into the inputs of a model that is fitted to this history."""
        return Encoder.of_runs(self.study.cube.space, self.ended_values)

    def encode(self, values: list[Array]) -> Array:
        """Return such a model's inputs, given a column of values for each factor."""
        return self.encoder.of_values(values).values

    @cached_property
    def inputs(self) -> Inputs:
        """The inputs of the runs that have ended."""
        return self.encoder.of_values(self.ended_values)

    def count_distinct(self, is_counted: Array) -> Array:
        """Return how many distinct runs each column of a mask marks."""
        rows = np.unique(self.inputs.values, axis=0, return_inverse=True)[1].ravel()
        return np.array([len(np.unique(rows[column])) for column in is_counted.T])

    @property
    def has_failed(self) -> Array:
        """Which of the ended runs gave nothing that counts toward what is sought."""
        if self.goal is not None:
            return ~self.goal.is_known(self.y)
        wanted = self.y if self.thresholds is None else self.y[:, ~np.isnan(self.thresholds)]
        return np.asarray(np.isnan(wanted).all(axis=1))

    @property
    def first_successes(self) -> Array:
        """The positions of the first runs that count. Later ones gather where a goal is met."""
        return np.flatnonzero(~self.has_failed)[: 2 * least_to_fit(self.study.cube.d)]
