"""Search a region, or a list of rows, for the point that ranks first."""

from typing import NamedTuple, Protocol

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.predictor import Predictor
from lattice_sampler._space.regions.region import Region

# A search of a region starts from so many points, and improves on them by cross-entropy steps:
# each draws new points with the covariance of the elite, which is the best so far.
CANDIDATES = 400
STEPS = 6
OFFSPRING = 80
ELITE = 12
# Limits make narrow valleys, which take more steps to follow.
STEPS_WITH_LIMITS = 14
# Moves are that covariance's, or the box's, times a factor that is log-uniform between these.
STEP_SIZES = (0.33, 1.5)
FIRST_STEP_SIZES = (0.05, 1.0)
# An unbounded factor is kept to about the central 99.6% of its values, as in a design of this size.
UNBOUNDED_SIZE = 50
# A list is ranked whole once for each kind of pick. So many rows, and one a pick, stay in the race.
SHORTLIST = 512


class TrustRegion(NamedTuple):
    """A box around the best runs.

    Attributes
    ----------
    leaders : ndarray
        Those runs. The best is the first, and is the centre.
    reach : ndarray
        From the centre to the faces, along each axis.
    """

    leaders: Array
    reach: Array

    def clip(self, points: Array) -> Array:
        """Return the nearest points of the box."""
        return points.clip(self.leaders[0] - self.reach, self.leaders[0] + self.reach)


class Acquisition(Protocol):
    """An acquisition function: an order of points, which may change as picks are made."""

    trust: TrustRegion
    is_local: bool
    has_limits: bool

    def __call__(self, points: Array, means: Array, stds: Array) -> Array:
        """Return a row of keys for each point. The first key counts most, and lower is better."""


def _order(keys: Array) -> Array:
    return np.lexsort(keys.T[::-1])


class RegionSearch:
    """Searches a region that is too large to list."""

    def __init__(self, region: Region, predictor: Predictor, rng: np.random.Generator) -> None:
        self._region = region
        self._predictor = predictor
        self._rng = rng
        factors = region.cube.factors
        self._unbounded = [
            a for a in region.cube.continuous if np.isinf(factors[a].high - factors[a].low)
        ]

    def _moved(self, before: Array, after: Array) -> Array:
        """Return the feasible ends of steps from feasible points."""
        pull_back = self._region.pull_back(len(before), self._unbounded, UNBOUNDED_SIZE, self._rng)
        return pull_back(before, after)

    def images(self, runs: Array) -> Array:
        """Return the runs, with a feasible point nearby in place of each that is not."""
        region = self._region
        images = np.nan_to_num(runs, nan=0.5).clip(0, 1)
        if (outside := ~region.contains(images)).any():
            starts = region.probes[nearest(images[outside], region.probes)[1]]
            images[outside] = self._moved(starts, images[outside])
        return images

    def _parents(self, ranked: Array, count: int) -> Array:
        """Return points to move from: the best for half of them, and any for the rest."""
        rows = self._rng.integers(len(ranked), size=count)
        rows[::2] = 0
        return ranked[rows]

    def _offspring(
        self, parents: Array, steps: Array, sizes: tuple[float, float], acquisition: Acquisition
    ) -> Array:
        least, most = sizes
        factors = least * (most / least) ** self._rng.random((len(steps), 1))
        ends = parents + factors * steps
        return self._moved(parents, acquisition.trust.clip(ends) if acquisition.is_local else ends)

    def _keys(self, points: Array, acquisition: Acquisition) -> Array:
        cube = self._region.cube
        snapped = cube.snapped(points)
        return acquisition(snapped, *self._predictor.scores(cube.values(snapped)))

    def best(self, acquisition: Acquisition) -> Array:
        """Return the best point that is found."""
        rng, trust = self._rng, acquisition.trust
        # Even a pick in the box needs a few others, in case all of the box is made or unsafe.
        uniform = self._region.uniform(OFFSPRING if acquisition.is_local else CANDIDATES // 2, rng)
        parents = self._parents(trust.leaders, CANDIDATES - len(uniform))
        steps = trust.reach * rng.normal(size=parents.shape)
        near = self._offspring(parents, steps, FIRST_STEP_SIZES, acquisition)
        points = np.vstack([near, uniform])
        keys = self._keys(points, acquisition)
        for _ in range(STEPS_WITH_LIMITS if acquisition.has_limits else STEPS):
            elite = _order(keys)[:ELITE]
            points, keys = points[elite], keys[elite]
            spread = (points - points.mean(axis=0)) / np.sqrt(len(points))
            steps = rng.normal(size=(OFFSPRING, len(points))) @ spread
            new = self._offspring(self._parents(points, OFFSPRING), steps, STEP_SIZES, acquisition)
            points = np.vstack([points, new])
            keys = np.vstack([keys, self._keys(new, acquisition)])
        return self._region.cube.snapped(points[_order(keys)[:1]])[0]


class ListSearch:
    """Searches the rows of a pool or of a grid, of which n will be picked.

    Attributes
    ----------
    picked : list of int
        The positions of the picks so far. None is picked twice while another is left.
    """

    def __init__(self, points: Array, values: list[Array], predictor: Predictor, n: int) -> None:
        self._points = points
        self._n = n
        self._means, self._stds = predictor.scores(values)
        self._shortlists: dict[Acquisition, Array] = {}
        self.picked: list[int] = []

    def images(self, runs: Array) -> Array:
        """Return the runs. Picks do not start from them, so they need not be feasible."""
        return np.nan_to_num(runs, nan=0.5)

    def _ordered(self, rows: Array, acquisition: Acquisition) -> Array:
        keys = acquisition(self._points[rows], self._means[rows], self._stds[rows])
        uses = np.bincount(np.array(self.picked, dtype=int), minlength=len(self._points))
        return rows[_order(np.column_stack([uses[rows], keys]))]

    def best(self, acquisition: Acquisition) -> Array:
        """Return the best row's point."""
        rows = self._shortlists.get(acquisition, np.arange(len(self._points)))
        rows = self._ordered(rows, acquisition)[: SHORTLIST + self._n]
        self._shortlists[acquisition] = rows
        self.picked.append(int(rows[0]))
        return self._points[rows[0]]
