"""Send a batch the way that its aim calls for: seek a goal, learn, or merely fill the gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._designs.study import Study
from lattice_sampler._learning.batches.beliefs import Beliefs, own_beliefs, user_beliefs
from lattice_sampler._learning.batches.choose import batch_in_pool, batch_in_region
from lattice_sampler._learning.batches.clearance import Clearance
from lattice_sampler._learning.batches.evidence import Evidence, gather_evidence, least_to_fit
from lattice_sampler._learning.batches.pool import Pool
from lattice_sampler._learning.batches.search import ListSearch, RegionSearch
from lattice_sampler._learning.batches.seek import seek
from lattice_sampler._learning.batches.user_model import UserModel
from lattice_sampler._learning.goals import Goal
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._learning.placeholders import warn_of_placeholders
from lattice_sampler._learning.responses import varies
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._space.regions.region import PROBES, Region


@dataclass(frozen=True, eq=False)
class Known:
    """The arguments of `next_batch` that say what is known, and what is sought.

    Attributes
    ----------
    study : Study
        Its runs are those that have ended, and then the pending ones.
    y : ndarray of shape (ended runs, responses)
    user : UserModel or None
    thresholds : ndarray or None
    goal : Goal or None
    """

    study: Study
    y: Array
    user: UserModel | None
    thresholds: Array | None
    goal: Goal | None

    @property
    def ended_values(self) -> list[Array]:
        """A column for each factor, without the pending runs."""
        return [column[: len(self.y)] for column in self.study.values]

    @cached_property
    def encoder(self) -> Encoder:
        """What turns runs into the inputs of a model that is fitted here."""
        return Encoder.of_runs(self.study.cube.space, self.ended_values)

    def warn_of_placeholders(self) -> None:
        """Warn of responses that seem to stand for failed runs."""
        inputs = self.encoder.of_values(self.ended_values)
        warn_of_placeholders(inputs, self.y, np.zeros_like(self.y), np.flatnonzero(self.study.kept))

    def _missing(self) -> Array:
        """Tell which of the responses that count each run lacks. A goal counts as one."""
        if self.goal is not None:
            return ~self.goal.is_known(self.y)[:, None]
        return np.isnan(
            self.y if self.thresholds is None else self.y[:, ~np.isnan(self.thresholds)]
        )

    def clearance(self, n: int, spans: Array, probes: Array, rng: np.random.Generator) -> Clearance:
        """Return the room for n new runs, given the region's extent and uniform points of it."""
        return Clearance(self.study.cube, spans, self.study.runs, self._missing(), probes, n, rng)

    def evidence(self, probes: list[Array]) -> Evidence:
        """Return what guides a batch that learns, given the values of uniform points."""
        values = self.study.values
        return gather_evidence(self.encoder, values, self.y, self.user, self.thresholds, probes)

    def beliefs(self) -> Beliefs | None:
        """Return what guides a batch to its goal, or None without one or with too few runs."""
        if self.goal is None:
            return None
        wanted = self.goal.wanted
        is_known = self.goal.is_known(self.y)
        if not varies(self.y[is_known])[wanted].any():
            return None
        if self.user is not None:
            return user_beliefs(self.user, self.y, wanted)
        inputs = self.encoder.of_values(self.ended_values).values
        if len(np.unique(inputs[is_known], axis=0)) < least_to_fit(self.study.cube.d):
            return None
        return own_beliefs(self.encoder, self.ended_values, self.y, wanted)

    def seek(
        self,
        n: int,
        beliefs: Beliefs,
        search: RegionSearch | ListSearch,
        clearance: Clearance,
        rng: np.random.Generator,
    ) -> Array:
        """Return n points that seek the goal."""
        assert self.goal is not None
        runs = self.study.runs
        values = self.ended_values
        return seek(n, self.goal, beliefs, runs, values, self.y, search, clearance, rng)


@tight_loop()
def choose_in_pool(n: int, pool: Pool, known: Known, rng: np.random.Generator) -> Array:
    """Return the positions of n distinct rows of the pool."""
    known.warn_of_placeholders()
    some = rng.permutation(len(pool.rows))[:PROBES]
    clearance = known.clearance(n, np.ones(known.study.cube.d), pool.points[some], rng)
    if (beliefs := known.beliefs()) is None:
        return batch_in_pool(n, pool, known.evidence(pool.values_at(some)), clearance, rng)
    rows = np.flatnonzero(pool.is_first)
    search = ListSearch(pool.points[rows], pool.values_at(rows), beliefs, n)
    known.seek(n, beliefs, search, clearance, rng)
    return rows[search.picked]


@tight_loop()
def choose_in_region(n: int, region: Region, known: Known, rng: np.random.Generator) -> Array:
    """Return n points of the region."""
    known.warn_of_placeholders()
    cube = region.cube
    runs = known.study.runs
    problem = placement_problem(region, runs, len(runs) + n, region.unconstrained_axes(rng))
    probes = cube.snapped(region.probes)
    clearance = known.clearance(n, problem.spans, probes, rng)
    if (beliefs := known.beliefs()) is not None:
        if region.rows is None:
            return known.seek(n, beliefs, RegionSearch(region, beliefs, rng), clearance, rng)
        search = ListSearch(region.rows, cube.values(region.rows), beliefs, n)
        return known.seek(n, beliefs, search, clearance, rng)
    evidence = known.evidence(cube.values(probes[:PROBES]))
    if evidence.is_informed or clearance.failures.has_mixed_outcomes:
        return batch_in_region(n, problem, evidence, clearance, rng)
    options = Options(cube.d, rng, {"optimization": "imse" if problem.axes else None})
    return design_in(region, n, runs, options)
