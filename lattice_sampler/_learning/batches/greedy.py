"""Pick a batch from candidates, each pick lowering the weighted variance most."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.batches.clearance import Clearance
from lattice_sampler._learning.batches.guides import Guide
from lattice_sampler._points.energies.variance import Reductions

# If no candidate is safe, picks come from this share of them that is safest.
SAFEST_SHARE = 0.1
# Where a guide's response may be missing, its gain counts only enough to break ties.
UNSAFE_WORTH = 1e-6


class Objective(NamedTuple):
    """The variance of some guides, summed over weighted nodes.

    Attributes
    ----------
    guides : list of Guide
    runs, nodes : ndarray
        The model's inputs at the runs that are made or pending, and at the nodes.
    weights : list of ndarray
        For each guide, the weight of each node.
    """

    guides: list[Guide]
    runs: Array
    nodes: Array
    weights: list[Array]

    def first_nodes(self, count: int) -> "Objective":
        """Return the objective over its first nodes alone."""
        return self._replace(nodes=self.nodes[:count], weights=[w[:count] for w in self.weights])


def pick_greedily(
    n: int,
    objective: Objective,
    points: Array,
    inputs: Array,
    clearance: Clearance,
    least_gap: float,
) -> Array:
    """Return the positions of n candidates, given their points in the cube and their inputs.

    Each guide counts by the share of its variance that a pick removes, times its share of
    the responses. It does not count where its own response is missing.
    """
    reductions = []
    for guide, weights in zip(objective.guides, objective.weights, strict=True):
        kernel, coordinates, _ = guide.geometry
        runs, offered, nodes = map(coordinates, (objective.runs, inputs, objective.nodes))
        reductions.append(Reductions(kernel, runs, offered, nodes, weights))
    worths = [
        guide.shares.sum()
        * np.where(clearance.failures_of(guide.y).is_safe(points), 1, UNSAFE_WORTH)
        for guide in objective.guides
    ]
    gaps = clearance.gaps(points)
    safe = clearance.failures.is_safe(points)
    safety = clearance.failures.safety(points)
    safest_count = min(max(int(SAFEST_SHARE * len(points)), 2 * n), len(points))
    safest = safety >= np.sort(safety)[-safest_count]
    uses = np.zeros(len(points), dtype=int)
    picks = []
    progress = Progress(f"Picking {n} runs", n)
    for _ in range(n):
        # The first preference that some candidate meets holds. Only a space with no
        # continuous factor runs out of new rows.
        clear = gaps >= least_gap
        new = gaps > 0
        unused = uses == uses.min()
        preferences = (
            clear & safe,
            new & safe,
            clear & safest,
            new & safest,
            new,
            safe & unused,
            unused,
        )
        allowed = next(preferred for preferred in preferences if preferred.any())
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
        np.minimum(gaps, clearance.gaps(points, points[[pick]]), out=gaps)
        progress.advance()
    return np.array(picks)
