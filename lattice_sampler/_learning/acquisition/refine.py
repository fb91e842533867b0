"""Move a whole batch down the weighted variance that its picks lowered."""

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.feasibility import Feasibility
from lattice_sampler._learning.acquisition.greedy import IntegratedVariance
from lattice_sampler._points.energies.descent import normalised
from lattice_sampler._points.energies.variance import variance_gradient
from lattice_sampler._points.moves.problem import Problem

NODES_PER_STEP = 1024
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


def _descended(
    batch: Array, problem: Problem, variance: IntegratedVariance, rng: np.random.Generator
) -> Array:
    gps, encode, made, _ = variance.latents
    cube = problem.region.cube
    m = len(batch)
    total = len(batch) + len(made)
    cost = total * ((400 + 2 * m) * (total + NODES_PER_STEP) + total**2 / 6)
    steps = min(BATCH_STEPS, int(BATCH_WORK / cost / len(gps)))
    if steps < MIN_BATCH_STEPS:
        warn(f"With {total:,} runs to weigh, the batch is picked but not refined.")
        return batch
    # A factor with levels needs a step that reaches the next one.
    cells = {axis: max(1 / f.count, LEAST_LEVEL_STEP) for axis, f in cube.discrete.items()}
    sizes = [cells.get(axis, JACOBIAN_STEP) for axis in problem.axes]
    nudges = np.eye(cube.d)[problem.axes] * np.array(sizes)[:, None]
    terms = [
        (g, g.coordinates(made), g.coordinates(variance.nodes), w)
        for g, w in zip(gps, variance.weights, strict=True)
    ]

    def gradient(points: Array, done: float) -> Array:
        inward = np.where(points > 0.5, -1, 1)
        inputs = encode(cube.values(np.vstack([points, *(points + inward * n for n in nudges)])))
        start = NODES_PER_STEP * rng.integers(max(len(variance.nodes) // NODES_PER_STEP, 1))
        part = slice(start, start + NODES_PER_STEP)
        slopes = np.zeros_like(points)
        for gp, runs, nodes, weights in terms:
            here, *beside = gp.coordinates(inputs).reshape(len(nudges) + 1, m, -1)
            scales = np.exp(JITTER * rng.normal(size=here.shape[1]))
            moving, fixed, some = (rows * scales for rows in (here, runs, nodes[part]))
            by_input = scales * variance_gradient(gp.kernel, moving, fixed, some, weights[part])
            by_axis = np.zeros_like(points)
            by_axis[:, problem.axes] = np.einsum("aij,ij->ia", beside - here, by_input) / sizes
            slopes += gp.shares.sum() * normalised(problem.tangent(by_axis * inward))
        return problem.with_psi(slopes, points, BATCH_PSI_WEIGHT)

    return problem.descend(batch, gradient, steps, BATCH_STEP_SIZE, rng)


def refined(
    picks: Array,
    problem: Problem,
    variance: IntegratedVariance,
    feasibility: Feasibility,
    rng: np.random.Generator,
) -> Array:
    """Return the picks after the descent, except those that it leaves too near other runs."""
    batch = _descended(picks, problem, variance, rng)
    cube = problem.region.cube
    is_unsafe = ~feasibility.failures.is_safe(cube.snapped(batch))
    for gp in variance.latents.gps:
        # A run must not leave the part where a response exists, if it was picked there.
        failures = feasibility.failures_of(gp.y)
        is_unsafe |= failures.is_safe(cube.snapped(picks)) & ~failures.is_safe(cube.snapped(batch))
    # A run that goes back may crowd a further one.
    while True:
        is_crowded = feasibility.is_crowded(cube.snapped(batch))
        back = (is_crowded | is_unsafe) & (batch != picks).any(axis=1)
        if not back.any():
            return batch
        batch[back] = picks[back]
