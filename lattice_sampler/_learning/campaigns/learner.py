"""What the runs so far say: the model, its error, and the runs to make next."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import make_design
from lattice_sampler._learning.accuracy import estimated_errors, read_thresholds
from lattice_sampler._learning.acquisition.history import least_to_fit
from lattice_sampler._learning.acquisition.next_batch import next_batch
from lattice_sampler._learning.campaigns.arrays import (
    factor_array,
    factor_columns,
    response_array,
    response_matrix,
)
from lattice_sampler._learning.campaigns.runs import (
    Run,
    count_usable,
    entries,
    response_form,
    response_names,
)
from lattice_sampler._learning.campaigns.sheets import read_settings
from lattice_sampler._learning.goals import Goal, check_goal, read_goal
from lattice_sampler._learning.responses import by_position
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.columns import split_columns
from lattice_sampler._space.tables.read import Cells

# One run has no spread, so its error would be a mere guess.
MIN_FITTED_RUNS = 2


def each_response(given: Any, runs: Sequence[Run], label: str) -> Any:
    """Return an argument as a list with an entry for each response, if it can be made one.

    A dict goes by name. A list that suits the responses of earlier runs gets None for those that
    have been added since.
    """
    form = response_form(runs)
    if isinstance(given, Mapping):
        return by_position(given, form.names if form else [], label)
    listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    added = len(response_names(form)) - len(listed)
    tails = [entries(run.y)[len(listed) :] for run in runs if run.status == "done"]
    if given is not None and added > 0 and [None] * added in tails:
        return listed + [None] * added
    return given


def modelled_responses(ended: Sequence[Run]) -> Array:
    """Tell which responses some run has given. A model has a column for each of those."""
    return np.asarray(~np.isnan(response_matrix(ended)).all(axis=0))


def _modelled_array(ended: Sequence[Run]) -> Array:
    y = response_array(ended)
    return y if y.ndim == 1 else y[:, modelled_responses(ended)]


def _modelled_table(ended: Sequence[Run]) -> Array | dict[str, Array]:
    """Return those responses by name, if they are columns that have names."""
    y, form = _modelled_array(ended), response_form(ended)
    if y.ndim == 1 or form is None or not form.names:
        return y
    names = [form.names[k] for k in np.flatnonzero(modelled_responses(ended))]
    return dict(zip(names, y.T, strict=True))


class Learner:
    """A campaign's bounds, constraint, threshold, goal and seed, and its latest fit.

    Each answer depends only on those and on the runs that are passed in, and not on earlier
    calls. That is why a campaign that is stopped and resumed makes the same runs.
    """

    def __init__(
        self, bounds: dict[str, Any], constraint: Any, threshold: Any, goal: Any, entropy: int
    ) -> None:
        self.bounds = bounds
        self.constraint = constraint
        self.threshold = threshold
        self.goal = goal
        self.entropy = entropy
        self.space = parse_bounds(bounds)
        self.cube = Cube(self.space)
        self._constraints = read_constraints(constraint, self.space)
        check_goal(goal, threshold)
        listed = list(threshold.values()) if isinstance(threshold, Mapping) else threshold
        read_thresholds(listed, np.size(listed))
        self._fit: tuple[list[Run], Surrogate] | None = None
        self._errors: tuple[Surrogate, Array] | None = None

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.entropy, *purpose])

    @cached_property
    def _region(self) -> Region:
        return Region(self.cube, self._constraints, self._rng(0))

    def thresholds(self, runs: Sequence[Run]) -> Array:
        """Return the threshold of each response, with NaN for none."""
        count = len(response_names(response_form(runs)))
        thresholds = read_thresholds(each_response(self.threshold, runs, "threshold"), count)
        return np.full(count, np.nan) if thresholds is None else thresholds

    def _modelled_thresholds(self, ended: Sequence[Run]) -> Array | None:
        """Return the threshold of each modelled response, or None if none of them has one."""
        if response_form(ended) is None:
            return None
        thresholds = self.thresholds(ended)[modelled_responses(ended)]
        return None if np.isnan(thresholds).all() else thresholds

    def read_goal(self, runs: Sequence[Run]) -> Goal | None:
        """Return the goal, once it has been tried on some result, or None if there is none yet."""
        if self.goal is None or (form := response_form(runs)) is None:
            return None
        given = self.goal if callable(self.goal) else each_response(self.goal, runs, "goal")
        goal = read_goal(given, form.size, form.names, form.is_vector)
        goal.values(response_matrix(runs))
        return goal

    def model(self, runs: Sequence[Run]) -> Surrogate:
        """Return a model of the runs that have ended. It is fitted again only if they change."""
        ended = [run for run in runs if run.has_ended]
        fit = self._fit
        if fit is None or fit[0] != ended:
            if (usable := count_usable(ended)) < MIN_FITTED_RUNS:
                raise ValueError(
                    f"A model needs {MIN_FITTED_RUNS} runs that succeeded, and this campaign "
                    f"has {usable}."
                )
            X = factor_array(ended, self.space)
            y = _modelled_table(ended)
            fit = self._fit = ended, Surrogate(self.bounds).fit(X, y)
        return fit[1]

    def errors(self, runs: Sequence[Run]) -> Array:
        """Return the estimated error of each response, or NaN if too few runs have given it."""
        ended = [run for run in runs if run.has_ended]
        counts = np.count_nonzero(~np.isnan(response_matrix(ended)), axis=0)
        errors = np.full(len(counts), np.nan)
        if counts.max() < MIN_FITTED_RUNS:
            return errors
        model = self.model(ended)
        known = self._errors
        if known is None or known[0] is not model:
            thresholds = self._modelled_thresholds(ended)
            estimates = estimated_errors(model, self._region, thresholds, self._rng(1))
            known = self._errors = model, estimates
        errors[modelled_responses(ended)] = known[1]
        return np.where(counts < MIN_FITTED_RUNS, np.nan, errors)

    def earlier_errors(self, runs: Sequence[Run]) -> Array:
        """Return `errors` for an earlier stage, and keep the fit of the latest."""
        return copy.copy(self).errors(runs)

    def choose(self, n: int, runs: Sequence[Run], adapt: bool) -> list[dict[str, Any]]:
        """Return the factors of n new runs: from `next_batch` if they adapt, else a design."""
        ended = [run for run in runs if run.has_ended]
        pending = factor_array([run for run in runs if run.is_open], self.space)
        options: dict[str, Any] = {"constraint": self.constraint, "rng": self._rng(2, len(runs))}
        goal = self.read_goal(ended)
        # Only `next_batch` keeps away from where runs have failed.
        if ended and (adapt or count_usable(ended) < len(ended)):
            design = self._next_batch(n, ended, goal, pending=pending, **options)
        else:
            existing = np.vstack([factor_array(ended, self.space), pending])
            # "imse" leans toward the faces, which serves accuracy but not the search for a goal.
            if self.cube.continuous and self.goal is None:
                options["optimization"] = "imse"
            design = make_design(n, self.bounds, existing=existing, **options)
        return [x for x in read_settings(split_columns(design, "runs"), self.space) if x]

    def _next_batch(self, n: int, ended: list[Run], goal: Goal | None, **options: Any) -> Any:
        y = _modelled_array(ended) if goal is None else response_matrix(ended)
        has_wanted: Array = np.ones(len(y), dtype=bool)
        if goal is not None:
            options["goal"] = goal
            has_wanted = goal.is_known(y)
        elif count_usable(ended) >= least_to_fit(self.cube.d):
            options["model"] = self.model(ended)
        if (thresholds := self._modelled_thresholds(ended)) is not None:
            options["threshold"] = [None if np.isnan(value) else value for value in thresholds]
            wanted = y.reshape(len(y), -1)[:, ~np.isnan(thresholds)]
            has_wanted = np.asarray(~np.isnan(wanted).all(axis=1))
        # A run from before a wanted response was added would pass for a failure.
        kept = np.logical_or.accumulate(has_wanted) | [run.status == "failed" for run in ended]
        X = factor_array(list(compress(ended, kept)), self.space)
        return next_batch(n, self.bounds, X, y[kept], **options)

    def _cells(self, runs: Sequence[Run]) -> list[Cells]:
        rows = np.arange(len(runs))
        return [Cells(column, rows, "runs") for column in factor_columns(runs, self.space)]

    def is_within_bounds(self, runs: Sequence[Run]) -> Array:
        """Tell which runs lie within the bounds, which may have changed since."""
        within = np.ones(len(runs), dtype=bool)
        for factor, column in zip(self.space.factors, self._cells(runs), strict=True):
            if isinstance(factor, Discrete):
                within &= ~np.isnan(column.levels(factor))
            else:
                within &= factor.contains(column.finite())
        return within

    def is_feasible(self, runs: Sequence[Run]) -> Array:
        """Tell which runs meet the constraint as well as the bounds."""
        if not runs:
            return np.ones(0, dtype=bool)
        points = self.cube.locate(self._cells(runs))
        return self.is_within_bounds(runs) & self._region.contains(points)
