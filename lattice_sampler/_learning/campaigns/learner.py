"""What the runs so far say: the model, its error, and the runs to make next."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import make_design
from lattice_sampler._learning.accuracy import estimated_errors, read_thresholds
from lattice_sampler._learning.batches.batch import next_batch
from lattice_sampler._learning.batches.evidence import least_to_fit
from lattice_sampler._learning.campaigns.runs import (
    Response,
    Run,
    entries,
    factor_array,
    factor_columns,
    response_array,
    response_form,
)
from lattice_sampler._learning.campaigns.told import read_settings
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


def by_position(given: Any, form: Response, label: str) -> Any:
    """Return a dict of some responses' names as a list with None for the others."""
    if not isinstance(given, Mapping):
        return given
    names = list(form) if isinstance(form, dict) else []
    if unknown := [name for name in given if name not in names]:
        have = f"are {names}" if names else "have no names"
        raise ValueError(f"{label} names {unknown}, but the responses {have}.")
    return [given.get(name) for name in names]


def count_done(runs: Sequence[Run]) -> int:
    """Return how many runs have succeeded."""
    return sum(run.status == "done" for run in runs)


class Learner:
    """A campaign's bounds, constraint, threshold and seed, and its latest fit.

    Each answer depends only on those and on the runs that are passed in, and not on earlier
    calls. That is why a campaign that is stopped and resumed makes the same runs.
    """

    def __init__(
        self, bounds: dict[str, Any], constraint: Any, threshold: Any, entropy: int
    ) -> None:
        self.bounds, self.constraint, self.threshold = bounds, constraint, threshold
        self.entropy, self.space = entropy, parse_bounds(bounds)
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

    def thresholds(self, form: Response) -> Array:
        """Return the threshold of each response, with NaN for none."""
        count = len(entries(form))
        thresholds = read_thresholds(by_position(self.threshold, form, "threshold"), count)
        return np.full(count, np.nan) if thresholds is None else thresholds

    def model(self, runs: Sequence[Run]) -> Surrogate:
        """Return a model of the runs that have ended. It is fitted again only if they change."""
        ended, fit = [run for run in runs if run.has_ended], self._fit
        if fit is None or fit[0] != ended:
            if (done := count_done(ended)) < MIN_FITTED_RUNS:
                raise ValueError(
                    f"A model needs {MIN_FITTED_RUNS} runs that succeeded, and this campaign "
                    f"has {done}."
                )
            X, y = factor_array(ended, self.space), response_array(ended)
            fit = self._fit = ended, Surrogate(self.bounds).fit(X, y)
        return fit[1]

    def errors(self, runs: Sequence[Run]) -> Array:
        """Return the estimated error of each response, or NaN if there is no model yet."""
        form = response_form(runs)
        if count_done(runs) < MIN_FITTED_RUNS:
            return np.full(len(entries(form)), np.nan)
        model, known = self.model(runs), self._errors
        if known is None or known[0] is not model:
            thresholds = self.thresholds(form)
            given = None if np.isnan(thresholds).all() else thresholds
            known = self._errors = model, estimated_errors(model, self._region, given, self._rng(1))
        return known[1].copy()

    def earlier_errors(self, runs: Sequence[Run]) -> Array:
        """Return `errors` for an earlier stage, and keep the fit of the latest."""
        return copy.copy(self).errors(runs)

    def choose(self, n: int, runs: Sequence[Run], adapt: bool) -> list[dict[str, Any]]:
        """Return the factors of n new runs: from `next_batch` if they adapt, else from "imse"."""
        ended = [run for run in runs if run.has_ended]
        X = factor_array(ended, self.space)
        pending = factor_array([run for run in runs if run.is_open], self.space)
        options: dict[str, Any] = {"constraint": self.constraint, "rng": self._rng(2, len(runs))}
        # Only `next_batch` keeps away from where runs have failed.
        if ended and (adapt or count_done(ended) < len(ended)):
            if count_done(ended) >= least_to_fit(self.cube.d):
                options["model"] = self.model(ended)
            if self.threshold is not None and (form := response_form(ended)) is not None:
                options["threshold"] = by_position(self.threshold, form, "threshold")
            y = response_array(ended)
            design = next_batch(n, self.bounds, X, y, pending=pending, **options)
        else:
            existing = np.vstack([X, pending])
            options["optimization"] = "imse" if self.cube.continuous else None
            design = make_design(n, self.bounds, existing=existing, **options)
        return [x for x in read_settings(split_columns(design, "runs"), self.space) if x]

    def is_feasible(self, runs: Sequence[Run]) -> Array:
        """Tell which runs meet the bounds and the constraint, which may have changed since."""
        feasible, rows = np.ones(len(runs), dtype=bool), np.arange(len(runs))
        if not runs:
            return feasible
        cells = [Cells(column, rows, "runs") for column in factor_columns(runs, self.space)]
        for factor, column in zip(self.space.factors, cells, strict=True):
            if isinstance(factor, Discrete):
                feasible &= ~np.isnan(column.levels(factor))
            else:
                feasible &= factor.contains(column.finite())
        return feasible & self._region.contains(self.cube.locate(cells))
