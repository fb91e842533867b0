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
from lattice_sampler._learning.batches.batch import next_batch
from lattice_sampler._learning.batches.evidence import least_to_fit
from lattice_sampler._learning.campaigns.arrays import (
    factor_array,
    factor_columns,
    response_array,
    response_matrix,
)
from lattice_sampler._learning.campaigns.forms import find_names
from lattice_sampler._learning.campaigns.runs import (
    Form,
    Run,
    count_usable,
    response_form,
    response_names,
)
from lattice_sampler._learning.campaigns.sheets import read_settings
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


def by_position(given: Any, form: Form | None, label: str) -> Any:
    """Return a dict of some responses' names as a list with None for the others."""
    if not isinstance(given, Mapping):
        return given
    names = list(form.names) if form else []
    found = find_names(list(given), names)
    if unknown := [name for name, k in zip(given, found, strict=True) if k is None]:
        have = f"are {names}" if names else "have no names"
        raise ValueError(f"{label} names {unknown}, but the responses {have}.")
    entries = dict(zip(found, given.values(), strict=True))
    return [entries.get(k) for k in range(len(names))]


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
    """A campaign's bounds, constraint, threshold and seed, and its latest fit.

    Each answer depends only on those and on the runs that are passed in, and not on earlier
    calls. That is why a campaign that is stopped and resumed makes the same runs.
    """

    def __init__(
        self, bounds: dict[str, Any], constraint: Any, threshold: Any, entropy: int
    ) -> None:
        self.bounds = bounds
        self.constraint = constraint
        self.threshold = threshold
        self.entropy = entropy
        self.space = parse_bounds(bounds)
        self.cube = Cube(self.space)
        self._constraints = read_constraints(constraint, self.space)
        listed = list(threshold.values()) if isinstance(threshold, Mapping) else threshold
        read_thresholds(listed, np.size(listed))
        self._fit: tuple[list[Run], Surrogate] | None = None
        self._errors: tuple[Surrogate, Array] | None = None

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.entropy, *purpose])

    @cached_property
    def _region(self) -> Region:
        return Region(self.cube, self._constraints, self._rng(0))

    def thresholds(self, form: Form | None) -> Array:
        """Return the threshold of each response, with NaN for none."""
        count = len(response_names(form))
        thresholds = read_thresholds(by_position(self.threshold, form, "threshold"), count)
        return np.full(count, np.nan) if thresholds is None else thresholds

    def _modelled_thresholds(self, ended: Sequence[Run]) -> Array | None:
        """Return the threshold of each modelled response, or None if none of them has one."""
        if (form := response_form(ended)) is None:
            return None
        thresholds = self.thresholds(form)[modelled_responses(ended)]
        return None if np.isnan(thresholds).all() else thresholds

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
            X, y = factor_array(ended, self.space), _modelled_table(ended)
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
        """Return the factors of n new runs: from `next_batch` if they adapt, else from "imse"."""
        ended = [run for run in runs if run.has_ended]
        pending = factor_array([run for run in runs if run.is_open], self.space)
        options: dict[str, Any] = {"constraint": self.constraint, "rng": self._rng(2, len(runs))}
        # Only `next_batch` keeps away from where runs have failed.
        if ended and (adapt or count_usable(ended) < len(ended)):
            design = self._next_batch(n, ended, pending=pending, **options)
        else:
            existing = np.vstack([factor_array(ended, self.space), pending])
            options["optimization"] = "imse" if self.cube.continuous else None
            design = make_design(n, self.bounds, existing=existing, **options)
        return [x for x in read_settings(split_columns(design, "runs"), self.space) if x]

    def _next_batch(self, n: int, ended: list[Run], **options: Any) -> Any:
        if count_usable(ended) >= least_to_fit(self.cube.d):
            options["model"] = self.model(ended)
        y = _modelled_array(ended)
        if (thresholds := self._modelled_thresholds(ended)) is not None:
            options["threshold"] = [None if np.isnan(value) else value for value in thresholds]
            # A run from before such a response was added would pass for a failure.
            wanted = y.reshape(len(y), -1)[:, ~np.isnan(thresholds)]
            is_added = np.logical_or.accumulate(~np.isnan(wanted).all(axis=1))
            kept = is_added | [run.status == "failed" for run in ended]
            ended, y = list(compress(ended, kept)), y[kept]
        return next_batch(n, self.bounds, factor_array(ended, self.space), y, **options)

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
