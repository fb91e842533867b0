"""Pick a batch from candidates, so that each pick reduces the integrated variance most."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.latent import Latents
from lattice_sampler._learning.acquisition.pool import Pool
from lattice_sampler._points.energies.variance import Reductions

# If no candidate is safe, picks come from this share of them that is safest.
SAFEST_SHARE = 0.1
# Where a process's response may be missing, its gain counts only enough to break ties.
UNSAFE_WORTH = 1e-6


class IntegratedVariance(NamedTuple):
    """The variance of the latent processes, summed over weighted nodes.

    Attributes
    ----------
    latents : Latents
    nodes : ndarray
        The model's inputs at the nodes.
    weights : list of ndarray
        For each process, the weight of each node.
    """

    latents: Latents
    nodes: Array
    weights: list[Array]

    def first_nodes(self, count: int) -> "IntegratedVariance":
        """Return the sum over the first nodes alone."""
        return self._replace(nodes=self.nodes[:count], weights=[w[:count] for w in self.weights])

    def pick_points(
        self, n: int, candidates: Array, feasibility: Feasibility, least_gap: float
    ) -> Array:
        """Return n of some points of the cube."""
        points, values = feasibility.cube.snapped(candidates), feasibility.cube.values(candidates)
        return candidates[self._pick(n, points, values, feasibility, least_gap)]

    def pick_rows(
        self, n: int, pool: Pool, rows: Array, feasibility: Feasibility, least_gap: float
    ) -> Array:
        """Return n of some positions in a pool."""
        return rows[self._pick(n, pool.points[rows], pool.values_at(rows), feasibility, least_gap)]

    def _pick(
        self, n: int, points: Array, values: list[Array], feasibility: Feasibility, least_gap: float
    ) -> Array:
        """Return the positions of n candidates, given their points and their values.

        Each process counts by the share of its variance that a pick removes, times its share of
        the responses. It does not count where its own response is missing.
        """
        gps = self.latents.gps
        inputs = self.latents.runs, self.latents.encode(values), self.nodes
        reductions = []
        for gp, weights in zip(gps, self.weights, strict=True):
            runs, offered, nodes = map(gp.coordinates, inputs)
            reductions.append(Reductions(gp.kernel, runs, offered, nodes, weights))
        has_response = [feasibility.failures_of(gp.y).is_safe(points) for gp in gps]
        shares = np.array([[gp.shares.sum()] for gp in gps])
        worths = shares * np.where(has_response, 1, UNSAFE_WORTH)
        gaps = feasibility.gaps(points)
        safe = feasibility.failures.is_safe(points)
        safety = feasibility.failures.safety(points)
        safest_count = min(max(int(SAFEST_SHARE * len(points)), 2 * n), len(points))
        safest = safety >= np.sort(safety)[-safest_count]
        uses = np.zeros(len(points), dtype=int)
        picks = []
        progress = Progress(f"Picking {n} runs", n)
        for _ in range(n):
            # The first preference that some candidate meets holds. Only a space with no
            # continuous factor runs out of new rows.
            clear, new, unused = gaps >= least_gap, gaps > 0, uses == uses.min()
            preferences = (clear & safe, new & safe, clear & safest, new & safest, new)
            allowed = next(p for p in (*preferences, safe & unused, unused) if p.any())
            gains = sum(
                worth * part.gains() / part.total
                for worth, part in zip(worths, reductions, strict=True)
                if part.total > 0  # Its response may exist at none of these nodes.
            )
            pick = int(np.where(allowed, gains, -1).argmax())
            picks.append(pick)
            uses[pick] += 1
            for part in reductions:
                part.add(pick)
            np.minimum(gaps, feasibility.gaps(points, points[[pick]]), out=gaps)
            progress.advance()
        return np.array(picks)
