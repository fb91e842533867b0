"""Greedy maximin selection from candidates, with ψ to choose among the nearly farthest."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._points.moves.quota import Quota, level_positions
from lattice_sampler._space.regions.cube import Cube

MIN_CANDIDATES = 8192
CANDIDATES_PER_PICK = 30
# Candidates at least this fraction as far from the design as the farthest are compared on ψ.
MIN_RELATIVE_DISTANCE = 0.72
# ψ is smoothed by this times 1/n, so that it is finite where two rows share a value.
PICK_SOFTENING = 0.02
# At most this many fixed rows count in ψ. With more, every margin is densely covered anyway.
MAX_PROJECTED_ROWS = 1000
# The budget for the fixed rows' terms of ψ, in coordinate differences.
PROJECTION_WORK = 100_000_000


def candidate_count(n: int, d: int) -> int:
    """Return how many candidates to draw for n picks: fewer above d=64, to save memory."""
    return max(
        min(MIN_CANDIDATES, 64 * MIN_CANDIDATES // d),
        CANDIDATES_PER_PICK * n // (1 + d // 64),
        2 * n,
    )


def _log_terms(columns: Array, point: Array, softening: float) -> Array:
    """Return the log of each candidate's term of ψ with one point."""
    return -np.log((columns - point[:, None].astype(np.float32)) ** 2 + softening**2).sum(axis=0)


class _QuotaCounter:
    """Count the picks at each level of one factor, against its quota."""

    def __init__(self, quota: Quota, index: Array) -> None:
        self.quota, self.positions = quota, level_positions(quota.levels, index)
        self.used = np.zeros(len(quota.levels) + 1, dtype=int)  # The last is for other levels.

    def admits(self, remaining: int) -> Array:
        """Return a mask of the candidates that leave the quota attainable in `remaining` picks."""
        used = self.used[:-1]
        required = (self.quota.low - used).clip(0).sum()
        limit = self.quota.high if remaining > required else self.quota.low
        return np.append(used < limit, False)[self.positions]

    def add(self, pick: int) -> None:
        """Count a candidate as picked."""
        self.used[self.positions[pick]] += 1


def pick_gaps(
    candidates: Array, n: int, fixed: Array, cube: Cube, quotas: dict[int, Quota]
) -> Array:
    """Return n of the candidates, each far from the `fixed` rows and from the earlier picks.

    `quotas` maps discrete axes to their quotas. A level whose quota is full is excluded,
    unless that would leave no new point to pick.
    """
    features = cube.features(cube.snapped(candidates))
    distances = nearest(features, cube.features(fixed))[0]
    columns = np.ascontiguousarray(candidates[:, cube.ordered].T, dtype=np.float32)
    softening = PICK_SOFTENING / (n + len(fixed))
    projected = min(MAX_PROJECTED_ROWS, 1 + PROJECTION_WORK // candidates.size)
    log_psi = np.full(len(candidates), -np.inf)
    for row in fixed[:: math.ceil(len(fixed) / projected), cube.ordered]:
        log_psi = np.logaddexp(log_psi, _log_terms(columns, row, softening))
    counters = [
        _QuotaCounter(q, cube.discrete[a].index(candidates[:, a])) for a, q in quotas.items()
    ]
    unused, picks = np.ones(len(candidates), dtype=bool), []
    progress = Progress(f"Picking {n} points", n)
    for remaining in range(n, 0, -1):
        eligible = distances > 0 if distances.any() else unused
        for counter in counters:
            if (admitted := eligible & counter.admits(remaining)).any():
                eligible = admitted
        scores = np.where(eligible, distances, -1)
        shortlist = np.flatnonzero(scores >= MIN_RELATIVE_DISTANCE * scores.max())
        picks.append(pick := int(shortlist[log_psi[shortlist].argmin()]))
        unused[pick] = False
        for counter in counters:
            counter.add(pick)
        np.minimum(distances, cdist(features[pick, None], features)[0], out=distances)
        log_psi = np.logaddexp(log_psi, _log_terms(columns, columns[:, pick], softening))
        progress.advance()
    return candidates[picks]
