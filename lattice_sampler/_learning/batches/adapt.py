"""Choose a batch that lowers the prediction variance most where the model has erred."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.batches.beliefs import Encode
from lattice_sampler._learning.batches.clearance import Clearance
from lattice_sampler._learning.models.process import factorised, leave_one_out, standardised
from lattice_sampler._points.energies.descent import normalised
from lattice_sampler._points.energies.variance import Kernel, Reductions, variance_gradient
from lattice_sampler._points.moves.problem import Problem

# Quadrature nodes in all, and in each step of the descent.
NODES = 4096
NODES_PER_STEP = 1024
# A node's weight is the mean of its nearest runs' squared residuals, and of one typical run's.
NEIGHBOURS = 4
BATCH_CANDIDATES = 1024
CANDIDATES_PER_RUN = 4
BATCH_STEPS = 80
BATCH_STEP_SIZE = 0.04
# Each step scales every input by exp(JITTER z), since the length scales are estimates.
JITTER = 0.2
# Multiply-adds over all steps: about 20 seconds. A kernel value costs as much as 400.
BATCH_WORK = 3e11
MIN_BATCH_STEPS = 20
# A little ψ keeps the batch spread in the factors that seem inert, in case they are not.
BATCH_PSI_WEIGHT = 0.1
# Steps of the differences that carry a gradient back through the encoding.
JACOBIAN_STEP = 1e-6
LEAST_LEVEL_STEP = 0.01


class Target(NamedTuple):
    """One response: its kernel, and the weight of each node."""

    kernel: Kernel
    weights: Array


def error_weights(kernel: Kernel, inputs: Array, y: Array, nodes: Array) -> Array:
    """Return a weight for each node, from the leave-one-out errors of the runs near it."""
    residuals, precisions = leave_one_out(factorised(kernel, inputs)[0], standardised(y)[0])
    squares = residuals**2 * precisions
    squares /= squares.mean()
    count, weights = min(NEIGHBOURS, len(y)), np.empty(len(nodes))
    for part in row_slices(len(nodes), len(y)):
        # This is the kernel's own squared distance, less a term that all runs share.
        distances = kernel.variances(inputs) - 2 * kernel(nodes[part], inputs)
        closest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        weights[part] = (squares[closest].sum(axis=1) + 1) / (count + 1)
    return weights


def _candidates(problem: Problem, n: int, clearance: Clearance, rng: np.random.Generator) -> Array:
    region, count = problem.region, max(BATCH_CANDIDATES, CANDIDATES_PER_RUN * n)
    if region.rows is not None:
        rows = rng.permutation(region.rows)[: 64 * count]
        return rows[np.argsort(clearance.gaps(rows) == 0, kind="stable")[:count]]
    points = problem.held(region.uniform(count, rng, least=2 * n))
    # The variance is largest near the faces, where few uniform points are.
    pushed = points.copy()
    pushed[:, problem.axes] = (1 - np.cos(np.pi * points[:, problem.axes])) / 2
    if not region.is_whole:
        pushed[::2] = points[::2]
    return problem.pull_back(len(points), rng)(points, pushed)


def _greedy(candidates: Array, n: int, reductions: list[Reductions], clearance: Clearance) -> Array:
    """Return the n picks that each lower the sum of the responses' log variances most."""
    places, gaps = clearance.place(candidates), clearance.gaps(candidates)
    safe, uses = clearance.is_safe(candidates), np.zeros(len(candidates), dtype=int)
    picks, progress = [], Progress(f"Picking {n} runs", n)
    for _ in range(n):
        # Only a space with no continuous factor runs out of new rows.
        clear = gaps >= clearance.least
        tiers = (clear & safe, (gaps > 0) & safe, gaps > 0, safe & (uses == 0), uses == uses.min())
        allowed = next(tier for tier in tiers if tier.any())
        gains = sum(part.gains() / part.total for part in reductions)
        picks.append(pick := int(np.where(allowed, gains, -1).argmax()))
        uses[pick] += 1
        for part in reductions:
            part.add(pick)
        np.minimum(gaps, cdist(places[pick, None], places)[0], out=gaps)
        progress.advance()
    return candidates[picks]


def _moved(
    batch: Array,
    problem: Problem,
    encode: Encode,
    inputs: Array,
    nodes: Array,
    targets: list[Target],
    rng: np.random.Generator,
) -> Array:
    """Move the whole batch down the same weighted variance."""
    cube, m, total = problem.region.cube, len(batch), len(batch) + len(inputs)
    cost = total * (
        400 * (total + NODES_PER_STEP) + total**2 / 6 + 2 * m * (total + NODES_PER_STEP)
    )
    steps = min(BATCH_STEPS, int(BATCH_WORK / cost / len(targets)))
    if steps < MIN_BATCH_STEPS:
        warn(f"With {total:,} runs to weigh, the batch is picked but not refined.")
        return batch
    # A factor with levels needs a step that reaches the next one.
    cells = {axis: max(1 / f.count, LEAST_LEVEL_STEP) for axis, f in cube.discrete.items()}
    sizes = [cells.get(axis, JACOBIAN_STEP) for axis in problem.axes]
    nudges = np.eye(cube.d)[problem.axes] * np.array(sizes)[:, None]

    def gradient(points: Array, done: float) -> Array:
        inward = np.where(points > 0.5, -1, 1)
        stacked = np.vstack([points, *(points + inward * nudge for nudge in nudges)])
        here, *beside = encode(cube.values(stacked)).reshape(len(nudges) + 1, m, -1)
        scales = np.exp(JITTER * rng.normal(size=here.shape[1]))
        start = NODES_PER_STEP * rng.integers(max(len(nodes) // NODES_PER_STEP, 1))
        part, slopes = slice(start, start + NODES_PER_STEP), np.zeros_like(points)
        moving, fixed, some = (rows * scales for rows in (here, inputs, nodes[part]))
        for kernel, weights in targets:
            by_input = scales * variance_gradient(kernel, moving, fixed, some, weights[part])
            by_axis = np.zeros_like(points)
            by_axis[:, problem.axes] = np.einsum("aij,ij->ia", beside - here, by_input) / sizes
            slopes += normalised(problem.tangent(by_axis * inward))
        return problem.with_psi(slopes, points, BATCH_PSI_WEIGHT)

    return problem.descend(batch, gradient, steps, BATCH_STEP_SIZE, rng)


@tight_loop()
def adapted_batch(
    n: int,
    problem: Problem,
    clearance: Clearance,
    encode: Encode,
    inputs: Array,
    responses: Array,
    kernels: dict[int, Kernel],
    rng: np.random.Generator,
) -> Array:
    """Return n points. `inputs` are those of all runs, and `responses` those of the first."""
    region, cube = problem.region, problem.region.cube
    uniform = next(region.quadratures(NODES, rng))
    # Where runs fail, there is no response to learn.
    lost = clearance.is_lost(uniform)
    nodes = encode(cube.values(uniform if lost.all() else uniform[~lost]))
    targets = []
    for k, kernel in kernels.items():
        made = np.flatnonzero(~np.isnan(responses[:, k]))
        targets.append(
            Target(kernel, error_weights(kernel, inputs[made], responses[made, k], nodes))
        )

    candidates = _candidates(problem, n, clearance, rng)
    offered, half = encode(cube.values(candidates)), slice(NODES // 2)
    reductions = [Reductions(k, inputs, offered, nodes[half], w[half]) for k, w in targets]
    picks = _greedy(candidates, n, reductions, clearance)
    del reductions
    if not problem.axes or region.rows is not None:
        return picks
    batch = _moved(picks, problem, encode, inputs, nodes, targets, rng)
    # A run that has moved too near another goes back, which may crowd a further one.
    while True:
        gaps = np.minimum(clearance.gaps(batch), nearest(clearance.place(batch))[0])
        back = ((gaps < clearance.least) | ~clearance.is_safe(batch)) & (batch != picks).any(axis=1)
        if not back.any():
            return batch
        batch[back] = picks[back]
