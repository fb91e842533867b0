"""What the runs so far say: the model, its error, which runs come next, and when to stop."""

import copy
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar, cast

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import check_dimension
from lattice_sampler._designs.axial import axial_design, axial_size
from lattice_sampler._designs.make import make_design
from lattice_sampler._learning.accuracy import estimated_errors
from lattice_sampler._learning.acquisition.history import History, Missed, least_to_fit
from lattice_sampler._learning.acquisition.predictor import Predictor, goal_predictor, is_noisy
from lattice_sampler._learning.acquisition.propose import propose
from lattice_sampler._learning.acquisition.user_model import read_model
from lattice_sampler._learning.campaigns.arguments import (
    check_threshold_and_goal,
    read_goal,
    read_thresholds,
    read_tolerances,
    warn_of_awaited_limits,
)
from lattice_sampler._learning.campaigns.best import Ranking
from lattice_sampler._learning.campaigns.domain import Domain
from lattice_sampler._learning.campaigns.run import OPEN_STATUSES, Run
from lattice_sampler._learning.campaigns.settings import setting_key
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.parse import read_settings
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.tables.columns import Columns, split_columns

# One run has no spread, so its error would be a mere guess.
MIN_FITTED_RUNS = 2
# On fewer runs than both of these, a model can be confident and wrong, so `tol` stops nothing.
MIN_STOPPING_RUNS = 15
MIN_STOPPING_RUNS_PER_FACTOR = 5
# A model of this share of the runs, the earliest, must also be within so many times `tol`.
EARLIER_SHARE = 0.8
EARLIER_SLACK = 1.5
# Few runs often seem noisy, so a run is repeated only after so many, or as the last of a budget.
MIN_RUNS_TO_REPEAT = 20

T = TypeVar("T")


def _is_uncrossed(y: Array, thresholds: Array) -> Array:
    """Tell which responses have values, all on one side of their threshold."""
    return (y > thresholds).any(axis=0) != (y <= thresholds).any(axis=0)


def _has_seen_event(y: Array, thresholds: Array) -> bool:
    """Tell whether these responses have varied, and crossed their thresholds.

    A model knows nothing of an event that no run has shown, however confident it is.
    """
    if np.isnan(y).all(axis=0).any():
        return False
    is_constant = np.nanmin(y, axis=0) == np.nanmax(y, axis=0)
    return not (is_constant.all() or _is_uncrossed(y, thresholds).any())


def _has_replicate(table: RunTable) -> bool:
    """Tell whether two runs have been tried at one setting."""
    tries = {(setting_key(run.x), run.id) for run in table.tried}
    return len({setting for setting, _ in tries}) < len(tries)


def _is_excused(table: RunTable, y: Array) -> Array:
    """Tell which runs may lack responses without being a sign that their region fails.

    They were done before some response was added, or they repeat a run that succeeded.
    """
    is_early = ~np.logical_or.accumulate(~np.isnan(y)).all(axis=1)
    is_done = np.array([run.status == "done" for run in table.ended])
    succeeded = {setting_key(run.x) for run in table.tried if run.y and run.has_ended}
    repeats = {run.id for run in table.tried if not run.y and setting_key(run.x) in succeeded}
    is_repeat = np.array([run.id in repeats for run in table.ended])
    return np.asarray((is_done & is_early) | is_repeat)


class Planner:
    """Holds a campaign's domain, threshold, goal and seed, and its latest fits.

    Each answer depends only on those and on the table that is passed in, and not on earlier
    calls. That is why a campaign that is stopped and resumed makes the same runs.
    """

    def __init__(
        self, bounds: dict[str, Any], constraint: Any, threshold: Any, goal: Any, entropy: int
    ) -> None:
        self.domain = Domain(bounds, constraint, entropy)
        self.threshold = threshold
        self.goal = goal
        self.entropy = entropy
        self.d = self.domain.cube.d  # The number of factors that vary.
        self.axial_size = 0 if goal is None else axial_size(self.domain.cube)
        check_threshold_and_goal(threshold, goal)
        # By name: the runs and schema that something costly was computed from, and its value.
        self._cache: dict[str, tuple[object, Any]] = {}
        self._users_model: Surrogate | None = None

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.entropy, *purpose])

    def _cached(self, compute: Callable[[RunTable], T], table: RunTable) -> T:
        """Return `compute(table)`, which is computed again only if the ended runs have changed."""
        key = table.ended, table.schema
        known = self._cache.get(compute.__name__)
        if known is None or known[0] != key:
            known = key, compute(table)
            self._cache = self._cache | {compute.__name__: known}  # A copy keeps its own.
        return cast(T, known[1])

    def _modelled_thresholds(self, table: RunTable) -> Array | None:
        """Return the threshold of each modelled response, or None if none of them has one."""
        if table.usable_count == 0:
            return None
        thresholds = read_thresholds(self.threshold, table)[table.is_given]
        return None if np.isnan(thresholds).all() else thresholds

    def check_arguments(self, table: RunTable, tol: Any) -> None:
        """Refuse a goal, a threshold or a `tol` that does not suit the responses."""
        read_goal(self.goal, table)
        warn_of_awaited_limits(self.goal, table)
        thresholds = read_thresholds(self.threshold, table)
        if tol is not None:
            read_tolerances(tol, thresholds, table)

    # The model and its error.

    def model(self, table: RunTable) -> Surrogate:
        """Return a model of the runs that have ended."""
        return self._cached(self._fit, table)

    def users_model(self, table: RunTable) -> Surrogate:
        """Return a copy of the model, which the user may change. It is the same until refitted."""
        model = self.model(table)
        if self._users_model is None or self._users_model._learnt() is not model._learnt():
            self._users_model = model._twin()
        return self._users_model

    def _fit(self, table: RunTable) -> Surrogate:
        if table.usable_count < MIN_FITTED_RUNS:
            raise ValueError(
                f"A model needs {MIN_FITTED_RUNS} runs that succeeded, and this campaign "
                f"has {table.usable_count}."
            )
        y: Any = table.y[:, table.is_given]
        if table.is_scalar:
            y = y[:, 0]
        elif table.schema.is_named:
            y = dict(zip(compress(table.schema.names, table.is_given), y.T, strict=True))
        return Surrogate(self.domain.bounds).fit(self.domain.array(table.ended), y)

    def errors(self, table: RunTable) -> Array:
        """Return the estimated error of each response, or NaN if too few runs have given it."""
        return self._cached(self._estimate_errors, table).copy()

    def _estimate_errors(self, table: RunTable) -> Array:
        counts = np.count_nonzero(~np.isnan(table.y), axis=0)
        errors = np.full(len(counts), np.nan)
        if counts.max() >= MIN_FITTED_RUNS:
            model = self.model(table)
            thresholds = self._modelled_thresholds(table)
            errors[table.is_given] = estimated_errors(
                model, self.domain.region, thresholds, self._rng(1)
            )
        return np.where(counts < MIN_FITTED_RUNS, np.nan, errors)

    def earlier_errors(self, table: RunTable, count: int) -> Array:
        """Return the errors after the first so many runs, and keep the latest fit in the cache."""
        return copy.copy(self).errors(table.first(count))

    def has_reached(self, tol: Any, table: RunTable) -> bool:
        """Tell whether the error is within `tol`, on enough evidence to stop."""
        least = max(MIN_STOPPING_RUNS, MIN_STOPPING_RUNS_PER_FACTOR * self.d)
        if tol is None or table.usable_count < least:
            return False
        thresholds = read_thresholds(self.threshold, table)
        limits = read_tolerances(tol, thresholds, table)
        counts = ~np.isnan(limits)
        earlier = round(EARLIER_SHARE * len(table.ended))
        y = table.y[:, counts]
        return bool(
            np.count_nonzero(~np.isnan(y), axis=0).min() >= least
            and _has_seen_event(y[:earlier], thresholds[counts])
            and (self.errors(table) <= limits)[counts].all()
            and (self.earlier_errors(table, earlier) <= EARLIER_SLACK * limits)[counts].all()
        )

    def warn_of_uncrossed_thresholds(self, table: RunTable) -> None:
        """Warn of the responses whose runs all lie on one side of their threshold."""
        is_uncrossed = _is_uncrossed(table.y, read_thresholds(self.threshold, table))
        if names := list(compress(table.response_names, is_uncrossed)):
            warn(
                f"No run has crossed the threshold of {names}, so the model can only extrapolate "
                "to it. Check the threshold and its unit, or make more runs."
            )

    # The best run.

    def _quick_fit(self, table: RunTable) -> Predictor | None:
        """Fit the model that a goal uses. It serves the next runs and the ranking alike."""
        with tight_loop():
            return goal_predictor(self._history(table))

    def _smooth(self, table: RunTable) -> Array:
        """Return the responses, with the quick fit's mean in place of each that seems noisy."""
        if (predictor := self._cached(self._quick_fit, table)) is None:
            return table.y
        study = self.domain.study(table.ended)
        means = predictor.means(study.values)
        return np.where(is_noisy(study.runs, table.y, means), means, table.y)

    def _is_noisy(self, table: RunTable) -> Array:
        return np.asarray(~np.isnan(table.y) & (self._cached(self._smooth, table) != table.y))

    def rank(self, table: RunTable, quick: bool = False) -> Ranking | None:
        """Rank any runs with results. Noise is smoothed by `model`, or by the quick fit."""
        if (goal := read_goal(self.goal, table)) is None:
            return None
        smooth = self._cached(self._smooth, table)
        if not quick and (noisy := self._is_noisy(table)).any():
            predicted = self.model(table).predict(self.domain.array(table.ended))
            means = table.y.copy()
            means[:, table.is_given] = predicted.reshape(len(means), -1)
            smooth = np.where(noisy, means, table.y)
        return Ranking(goal, table, smooth, self.domain)

    # The next runs.

    def next_runs(self, n: int, table: RunTable, adapt: bool, is_last: bool = False) -> list[Run]:
        """Return n new runs, not yet recorded. `is_last` says that they use up the budget."""
        is_due = is_last or table.usable_count >= MIN_RUNS_TO_REPEAT
        runs = table.new_runs(self._repeats(table) if is_due and adapt else [])
        if len(runs) < n:
            table = table.updated(runs, table.schema)
            runs += table.new_runs(self.choose(n - len(runs), table, adapt))
        return runs

    def _repeats(self, table: RunTable) -> list[dict[str, Any]]:
        """Return the factors of the best feasible run, if only a replicate can tell about noise.

        A model misses the steps of a deterministic response just as it misses noise.
        """
        if self.goal is None or _has_replicate(table):
            return []
        ranking = self.rank(table, quick=True)
        if ranking is None or not self._is_noisy(table).any():
            return []
        values = np.where(self.domain.is_feasible(table.ended), ranking.measured[:, 0], np.inf)
        return [table.ended[values.argmin()].x] if np.isfinite(values).any() else []

    def choose(self, n: int, table: RunTable, adapt: bool) -> list[dict[str, Any]]:
        """Return the factors of n new runs: by an acquisition rule if they adapt, else a design."""
        check_dimension(self.d)
        domain = self.domain
        rng = self._rng(2, len(table.runs))
        pending = table.with_status(*OPEN_STATUSES)
        read_goal(self.goal, table)  # A goal that does not suit the results wastes no more runs.
        # Only the acquisition rules keep away from where runs have failed.
        if table.ended and (adapt or table.usable_count < len(table.ended)):
            history = self._history(table)
            study = history.study.with_runs(domain.array(pending), "pending")
            user = None
            if self.goal is None and table.usable_count >= least_to_fit(self.d):
                user = read_model(self.model(table), study)
            used = domain.study([table.runs[run.id] for run in table.missed]).runs
            missed = Missed(domain.study(table.missed).runs, used)
            history = replace(history, study=study, user=user, missed=missed)
            predictor = self._cached(self._quick_fit, table)
            points = propose(n, history, domain.constraints, rng, predictor=predictor)
            return read_settings(Columns(domain.cube.values(points), None), domain.space)
        if self.axial_size:
            points = axial_design(domain.region, n, domain.study(table.tried).runs, rng)
            return read_settings(Columns(domain.cube.values(points), None), domain.space)
        existing = domain.array(table.tried)
        options: dict[str, Any] = {"constraint": domain.constraint, "existing": existing}
        # "imse" leans toward the faces, which serves accuracy but not the search for a goal.
        if domain.cube.continuous and self.goal is None:
            options["optimization"] = "imse"
        design = make_design(n, domain.bounds, rng=rng, **options)
        return read_settings(split_columns(design, "runs"), domain.space)

    def _history(self, table: RunTable) -> History:
        """Return the ended runs as the acquisition rules take them."""
        goal = read_goal(self.goal, table)
        y = table.y[:, table.is_given] if goal is None and table.usable_count else table.y
        whole = History(self.domain.study(table.ended), y, self._modelled_thresholds(table), goal)
        kept = ~(whole.has_failed & _is_excused(table, y))
        return replace(whole, study=self.domain.study([*compress(table.ended, kept)]), y=y[kept])
