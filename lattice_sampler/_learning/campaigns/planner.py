"""What the runs so far say: the model, its error, which runs come next, and when to stop."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import make_design
from lattice_sampler._designs.study import read_study
from lattice_sampler._learning.accuracy import estimated_errors
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.acquisition.predictor import goal_predictor, is_noisy
from lattice_sampler._learning.acquisition.propose import propose
from lattice_sampler._learning.acquisition.user_model import read_model
from lattice_sampler._learning.campaigns.arguments import (
    check_threshold_and_goal,
    read_goal,
    read_thresholds,
    read_tolerances,
)
from lattice_sampler._learning.campaigns.budget import least_to_adapt
from lattice_sampler._learning.campaigns.run import OPEN_STATUSES, Run
from lattice_sampler._learning.campaigns.table import RunTable, factor_columns
from lattice_sampler._learning.campaigns.tell.match import setting_key
from lattice_sampler._learning.campaigns.tell.parse import read_settings
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.discrete import Discrete
from lattice_sampler._space.regions.constraints import read_constraints
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.region import Region
from lattice_sampler._space.tables.columns import Columns, split_columns
from lattice_sampler._space.tables.read import Cells
from lattice_sampler._space.tables.write import to_array

# One run has no spread, so its error would be a mere guess.
MIN_FITTED_RUNS = 2
# On fewer runs than both of these, a model can be confident and wrong, so `tol` stops nothing.
MIN_STOPPING_RUNS = 15
MIN_STOPPING_RUNS_PER_FACTOR = 5
# A model of this share of the runs, the earliest, must also be within so many times `tol`.
EARLIER_SHARE = 0.8
EARLIER_SLACK = 1.5
# A check for noise costs a fit, so a goal makes one only after every so many runs, and at the end.
NOISE_CHECK_RUNS = 10

T = TypeVar("T")


def _has_seen_event(y: Array, thresholds: Array) -> bool:
    """Tell whether these responses have varied, and crossed their thresholds.

    A model knows nothing of an event that no run has shown, however confident it is.
    """
    if np.isnan(y).all(axis=0).any():
        return False
    low, high = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    return not ((low == high).all() or (low > thresholds).any() or (high <= thresholds).any())


class Ranking(NamedTuple):
    """For each run that has ended, the goal's value, as one to minimise."""

    measured: Array  # It is infinite for a run that breaks an outcome constraint.
    estimated: Array  # With the model's mean for noisy responses, and infinite unless it competes.
    is_allowed: Array  # Whether the run meets the campaign's `constraint`.
    sign: float  # What turns the values into the user's terms.

    @property
    def best_row(self) -> int | None:
        return int(self.estimated.argmin()) if np.isfinite(self.estimated).any() else None


class Planner:
    """Holds a campaign's bounds, constraint, threshold, goal and seed, and its latest fit.

    Each answer depends only on those and on the table that is passed in, and not on earlier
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
        check_threshold_and_goal(threshold, goal)
        # By name: the runs and schema that something costly was computed from, and its value.
        self._cache: dict[str, tuple[object, Any]] = {}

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

    def factor_array(self, runs: Sequence[Run]) -> Array:
        """Return runs as `make_design` does."""
        return to_array(self.space, factor_columns(runs, self.space))

    # Feasibility. The bounds and the constraint may have changed since a run was chosen.

    @cached_property
    def _region(self) -> Region:
        return Region(self.cube, self._constraints, self._rng(0))

    def _cells(self, runs: Sequence[Run]) -> list[Cells]:
        rows = np.arange(len(runs))
        return [Cells(column, rows, "runs") for column in factor_columns(runs, self.space)]

    def is_within_bounds(self, runs: Sequence[Run]) -> Array:
        within = np.ones(len(runs), dtype=bool)
        for factor, column in zip(self.space.factors, self._cells(runs), strict=True):
            if isinstance(factor, Discrete):
                within &= ~np.isnan(column.levels(factor))
            else:
                within &= factor.contains(column.finite())
        return within

    def _meets_constraint(self, runs: Sequence[Run]) -> Array:
        """Test the runs' own values, since a round trip through the cube could cross a boundary."""
        meets = np.ones(len(runs), dtype=bool)
        if self.constraint is None or not runs:
            return meets
        columns = []
        for factor, cells in zip(self.space.factors, self._cells(runs), strict=True):
            is_numeric = not isinstance(factor, Discrete) or factor.ordered
            columns.append(np.array(cells.array.tolist()) if is_numeric else cells.array)
        if len(self._constraints.linear.matrix):
            linear = self._region.linear_region
            meets = self._constraints.linear.holds(columns, linear.tolerance if linear else 0.0)
        for test in self._constraints.tests:
            if meets.any():
                meets[meets] = test([column[meets] for column in columns])
        return meets

    def is_feasible(self, runs: Sequence[Run]) -> Array:
        """Tell which runs meet the constraint as well as the bounds."""
        feasible = self.is_within_bounds(runs)
        feasible[feasible] = self._meets_constraint(list(compress(runs, feasible)))
        return feasible

    def _is_allowed(self, runs: Sequence[Run]) -> Array:
        """Tell which runs are not known to break the constraint, within the bounds or not."""
        allowed = self.is_feasible(runs)
        for row in np.flatnonzero(~self.is_within_bounds(runs)).tolist():
            allowed[row] = True
            # The user's function need not be defined outside the bounds.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                allowed[row] = self._meets_constraint([runs[row]])[0]
        return allowed

    def _modelled_thresholds(self, table: RunTable) -> Array | None:
        """Return the threshold of each modelled response, or None if none of them has one."""
        if table.usable_count == 0:
            return None
        thresholds = read_thresholds(self.threshold, table)[table.is_given]
        return None if np.isnan(thresholds).all() else thresholds

    def check_arguments(self, table: RunTable, tol: Any) -> None:
        """Refuse a goal, a threshold or a `tol` that does not suit the responses."""
        read_goal(self.goal, table)
        thresholds = read_thresholds(self.threshold, table)
        if tol is not None:
            read_tolerances(tol, thresholds, table)

    # The model and its error.

    def model(self, table: RunTable) -> Surrogate:
        """Return a model of the runs that have ended."""
        return self._cached(self._fit, table)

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
        return Surrogate(self.bounds).fit(self.factor_array(table.ended), y)

    def errors(self, table: RunTable) -> Array:
        """Return the estimated error of each response, or NaN if too few runs have given it."""
        return self._cached(self._estimate_errors, table).copy()

    def _estimate_errors(self, table: RunTable) -> Array:
        counts = np.count_nonzero(~np.isnan(table.y), axis=0)
        errors = np.full(len(counts), np.nan)
        if counts.max() >= MIN_FITTED_RUNS:
            model = self.model(table)
            thresholds = self._modelled_thresholds(table)
            errors[table.is_given] = estimated_errors(model, self._region, thresholds, self._rng(1))
        return np.where(counts < MIN_FITTED_RUNS, np.nan, errors)

    def earlier_errors(self, table: RunTable, count: int) -> Array:
        """Return the errors after the first so many runs, and keep the latest fit in the cache."""
        return copy.copy(self).errors(table.first(count))

    def has_reached(self, tol: Any, table: RunTable) -> bool:
        """Tell whether the error is within `tol`, on enough evidence to stop."""
        least = max(MIN_STOPPING_RUNS, MIN_STOPPING_RUNS_PER_FACTOR * self.cube.d)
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

    # The best run.

    def rank(self, table: RunTable, quick: bool = False) -> Ranking:
        """Rank the runs. If `quick`, noise is smoothed by the goal's quick fit, not by `model`."""
        allowed = self._is_allowed(table.ended)
        if (goal := read_goal(self.goal, table)) is None:
            unknown = np.full(len(table.ended), np.inf)
            return Ranking(unknown, unknown, allowed, 1.0)
        y = table.y
        smooth = self._cached(self._smooth, table).copy()
        if not quick and (has_noise := ~np.isnan(y) & (smooth != y)).any():
            means = self.model(table).predict(self.factor_array(table.ended))
            smooth[:, table.is_given] = means.reshape(len(y), -1)
            smooth = np.where(has_noise, smooth, y)
        # A run must meet the outcome constraints as it was measured, and not only by luck.
        competes = allowed & goal.is_met(y) & goal.is_met(smooth)
        measured = np.where(goal.is_met(y), goal.values(y), np.inf)
        return Ranking(
            measured, np.where(competes, goal.values(smooth), np.inf), allowed, goal.sign
        )

    def _smooth(self, table: RunTable) -> Array:
        """Return the responses, with the quick fit's mean in place of each that seems noisy."""
        study = read_study(self.bounds, self.factor_array(table.ended), "X")
        with tight_loop():
            predictor = goal_predictor(History(study, table.y, goal=read_goal(self.goal, table)))
            means = table.y if predictor is None else predictor.means(study.values)
        return np.where(is_noisy(study.runs, table.y, means), means, table.y)

    # The next runs.

    def next_runs(self, n: int, table: RunTable, adapt: bool, is_last: bool = False) -> list[Run]:
        """Return n new runs, not yet recorded. `is_last` says that they use up the budget."""
        count = len(table.kept)
        period = max(NOISE_CHECK_RUNS, least_to_adapt(self.cube.d))
        is_due = is_last or (count + n) // period > max(count // period, 1)
        runs = table.new_runs(self._repeats(table) if is_due and adapt else [])
        if len(runs) < n:
            table = table.updated(runs, table.schema)
            runs += table.new_runs(self.choose(n - len(runs), table, adapt))
        return runs

    def _repeats(self, table: RunTable) -> list[dict[str, Any]]:
        """Return the factors of the best feasible run, if only a replicate can tell about noise.

        A model misses the steps of a deterministic response just as it misses noise.
        """
        has_replicate = len({setting_key(run.x) for run in table.kept}) < len(table.kept)
        if self.goal is None or has_replicate or table.usable_count == 0:
            return []
        if np.array_equal(self._cached(self._smooth, table), table.y, equal_nan=True):
            return []
        values = np.where(
            self.is_feasible(table.ended), self.rank(table, quick=True).measured, np.inf
        )
        return [table.ended[values.argmin()].x] if np.isfinite(values).any() else []

    def choose(self, n: int, table: RunTable, adapt: bool) -> list[dict[str, Any]]:
        """Return the factors of n new runs: by an acquisition rule if they adapt, else a design."""
        rng = self._rng(2, len(table.runs))
        pending = table.with_status(*OPEN_STATUSES)
        read_goal(self.goal, table)
        # Only the acquisition rules keep away from where runs have failed.
        if table.ended and (adapt or table.usable_count < len(table.ended)):
            history = self.history(table, pending)
            if self.goal is None and table.usable_count >= least_to_fit(self.cube.d):
                history = replace(history, user=read_model(self.model(table), history.study))
            points = propose(n, history, self._constraints, rng)
            return read_settings(Columns(self.cube.values(points), None), self.space)
        existing = self.factor_array(table.ended + pending)
        options: dict[str, Any] = {"constraint": self.constraint, "existing": existing, "rng": rng}
        # "imse" leans toward the faces, which serves accuracy but not the search for a goal.
        if self.cube.continuous and self.goal is None:
            options["optimization"] = "imse"
        design = make_design(n, self.bounds, **options)
        return read_settings(split_columns(design, "runs"), self.space)

    def history(self, table: RunTable, pending: Sequence[Run] = ()) -> History:
        """Return the runs as the acquisition rules take them."""
        goal = read_goal(self.goal, table)
        thresholds = self._modelled_thresholds(table)
        y = table.y[:, table.is_given] if goal is None and table.usable_count else table.y
        # A run that was done before a wanted response was added would pass for a failure.
        is_done = np.array([run.status == "done" for run in table.ended], dtype=bool)
        is_early = is_done & ~np.logical_or.accumulate(~np.isnan(y)).all(axis=1)
        if goal is not None:
            is_early &= ~goal.is_known(y)
        else:
            is_early &= thresholds is not None and np.isnan(y + thresholds).all(axis=1)
        # A repeat may fail only for being one, which says nothing about its settings.
        usable = {setting_key(run.x) for run in table.ended if run.y}
        kept = ~is_early & np.array(
            [bool(run.y) or setting_key(run.x) not in usable for run in table.ended], dtype=bool
        )
        runs = [*compress(table.ended, kept), *pending]
        study = read_study(self.bounds, self.factor_array(runs), "X")
        return History(study, y[kept], thresholds, goal)
