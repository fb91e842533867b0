"""Pick candidates, one at a time, from the gaps between fixed rows."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import Quota, places
from lattice_sampler._space.regions.cube import Cube

MIN_CANDIDATES = 8192
CANDIDATES_PER_PICK = 30
# A pick may be this much nearer its neighbour than the best, for better projections.
NEAR_BEST = 0.72
# In mean gaps of a margin: keeps ψ finite where values are shared.
PICK_SOFTENING = 0.02
# Fixed rows whose projections count: with more, no margin has gaps to speak of.
MAX_PROJECTED_ROWS = 1000
# Bounds the work on their projections, in differences.
PROJECTION_WORK = 100_000_000


def candidate_count(n: int, d: int) -> int:
    """Return how many candidates n picks should have: fewer if they are very wide."""
    return max(
        min(MIN_CANDIDATES, 64 * MIN_CANDIDATES // d),
        CANDIDATES_PER_PICK * n // (1 + d // 64),
        2 * n,
    )


def _log_terms(columns: Array, point: Array, softening: float) -> Array:
    """Return the log of each candidate's term of ψ with one point."""
    return -np.log((columns - point[:, None].astype(np.float32)) ** 2 + softening**2).sum(axis=0)


class _Seats:
    """Which candidates one quota still admits."""

    def __init__(self, quota: Quota, index: Array) -> None:
        self.quota, self.places = quota, places(quota.levels, index)
        self.used = np.zeros(len(quota.levels) + 1, dtype=int)  # The last is for other levels.

    def open(self, left: int) -> Array:
        used = self.used[:-1]
        owed = (self.quota.low - used).clip(0).sum()
        limit = self.quota.high if left > owed else self.quota.low
        return np.append(used < limit, False)[self.places]


def pick_gaps(
    candidates: Array, n: int, fixed: Array, cube: Cube, quotas: dict[int, Quota]
) -> Array:
    """Return n candidates: each far from all others, and of those the one with the least ψ.

    A level that has its quota is closed, unless that leaves nothing new to pick.
    """
    features = cube.features(cube.snapped(candidates))
    gaps = nearest(features, cube.features(fixed))[0]
    columns = np.ascontiguousarray(candidates[:, cube.ordered].T, dtype=np.float32)
    softening = PICK_SOFTENING / (n + len(fixed))
    projected = min(MAX_PROJECTED_ROWS, 1 + PROJECTION_WORK // candidates.size)
    energies = np.full(len(candidates), -np.inf)
    for row in fixed[:: math.ceil(len(fixed) / projected), cube.ordered]:
        energies = np.logaddexp(energies, _log_terms(columns, row, softening))
    seats = [_Seats(q, cube.discrete[a].index(candidates[:, a])) for a, q in quotas.items()]
    unused, picks = np.ones(len(candidates), dtype=bool), []
    progress = Progress(f"Picking {n} points", n)
    for left in range(n, 0, -1):
        wanted = gaps > 0 if gaps.any() else unused
        for seat in seats:
            wanted = admitted if (admitted := wanted & seat.open(left)).any() else wanted
        reach = np.where(wanted, gaps, -1)
        near_best = np.flatnonzero(reach >= NEAR_BEST * reach.max())
        picks.append(pick := int(near_best[energies[near_best].argmin()]))
        unused[pick] = False
        for seat in seats:
            seat.used[seat.places[pick]] += 1
        np.minimum(gaps, cdist(features[pick, None], features)[0], out=gaps)
        energies = np.logaddexp(energies, _log_terms(columns, columns[:, pick], softening))
        progress.advance()
    return candidates[picks]
