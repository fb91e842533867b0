"""Lower ψ and raise the separation together."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.descent import normalised
from lattice_sampler._points.energies.spacing import log_crowding, log_psi
from lattice_sampler._points.moves.effort import affordable_steps
from lattice_sampler._points.moves.problem import Problem
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._space.regions.region import FACE_DIVISOR

# The weight of log separation beside log ψ, at n = 10d. Denser designs have ψ to spare.
SEPARATION_WEIGHT = 1.1
MAX_SEPARATION_WEIGHT = 3.0
# The soft least distance is a sum of distances to minus this power; sharper at the end.
POWER = 60
FINAL_POWER = 240
# Evaluations of the energy after each round of swaps, and at the end.
ROUND_STEPS = 50
STEPS = 150
# Differences computed by the final descent: about 20 seconds at most.
MAXPRO_WORK = 8e9
# Differences that the rounds may cost, each of which has an overhead per column.
ROUNDS_WORK = 170_000
ROUND_OVERHEAD = 5_000
# In a design this small, a lattice's order is seldom the best, so most rounds shuffle it.
MAX_SHUFFLED_VALUES = 50
ROUNDS_PER_POINT = 4
# Swaps anneal from this temperature: enough to leave a minimum, not to lose the lattice.
TEMPERATURE = 1.5
# Among fixed rows or walls, steps are this share of the separation's order n^(-1/d),
STEP_SHARE = 0.008
# and ψ's poles are softened, from this share of a margin's mean gap to that, so values can cross.
SOFTENING = (0.3, 0.003)


def _weight(n: int, d: int) -> float:
    return min(SEPARATION_WEIGHT * math.sqrt(max(n / (10 * d), 1)), MAX_SEPARATION_WEIGHT)


def _move_gaps(points: Array, steps: int, power: float) -> tuple[float, Array]:
    """Return the energy and the points after moving the gaps within each column.

    A sorted column is the running sum of a softmax, so no two values cross and ψ's
    poles are never met.
    """
    n, d = points.shape
    order, none, weight = points.argsort(axis=0), points[:0], _weight(n, d)
    ranks, margin = order.argsort(axis=0), 1.001 / (FACE_DIVISOR * n)
    inner = (np.take_along_axis(points, order, axis=0) - margin) / (1 - 2 * margin)
    start = np.log(np.diff(inner, axis=0, prepend=0, append=1).clip(1e-3 / n))
    progress = Progress(f"Moving {n} points", steps)

    def placed(gaps: Array) -> Array:
        return np.take_along_axis(margin + (1 - 2 * margin) * gaps.cumsum(axis=0), ranks, axis=0)

    def energy(logits: Array) -> tuple[float, Array]:
        gaps = softmax(logits.reshape(n + 1, d), axis=0)
        moved = placed(gaps)
        psi, psi_slopes = log_psi(moved, none, 0)
        crowding, crowding_slopes = log_crowding(moved, none, power)
        slopes = np.take_along_axis(psi_slopes + weight * crowding_slopes, order, axis=0)
        above = np.vstack([slopes[::-1].cumsum(axis=0)[::-1], np.zeros(d)]) * (1 - 2 * margin)
        progress.advance()
        by_logit = gaps * (above - (gaps * above).sum(axis=0))
        return n * (psi + weight * crowding), n * by_logit.ravel()

    options = {"maxfun": steps, "ftol": 0, "gtol": 0, "maxls": 8}
    best = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return best.fun, placed(softmax(best.x.reshape(n + 1, d), axis=0))


def _in_cube(points: Array, steps: int, rng: np.random.Generator) -> Array:
    """Alternate swaps, which change the order within columns, with moves, which keep it."""
    n, d = points.shape
    tiny = n * d <= MAX_SHUFFLED_VALUES
    affordable = ROUNDS_WORK // (d * (n * n + ROUND_OVERHEAD))
    if rounds := ROUNDS_PER_POINT * n if tiny else affordable:
        lowest, points = _move_gaps(points, ROUND_STEPS, POWER)
        for turn in range(rounds):
            start = rng.permuted(points, axis=0) if tiny and turn % 4 else points
            swapped = refine(start, points[:0], rng, _weight(n, d), TEMPERATURE)
            energy, moved = _move_gaps(swapped, ROUND_STEPS, POWER)
            if energy < lowest:
                lowest, points = energy, moved
    else:
        points = _move_gaps(points, steps // 2, POWER)[1]
        steps //= 2
    return _move_gaps(points, steps, FINAL_POWER)[1]


def _in_problem(points: Array, problem: Problem, steps: int, rng: np.random.Generator) -> Array:
    cube = problem.region.cube
    n, d = len(points) + len(problem.fixed), cube.d
    fixed, ordered = cube.features(problem.fixed), cube.ordered

    def gradient(points: Array, done: float) -> Array:
        slopes = np.zeros_like(points)
        crowding = log_crowding(cube.features(points), fixed, POWER * (1 + done) / 2)[1]
        slopes[:, ordered] = _weight(n, d) * crowding[:, : len(ordered)]
        softening = SOFTENING[0] ** (1 - done) * SOFTENING[1] ** done / n
        return normalised(slopes + problem.psi_gradient(points, softening))

    return problem.descend(points, gradient, steps, STEP_SHARE * n ** (-1 / d), rng)


@tight_loop()
def lower_psi(points: Array, problem: Problem, rng: np.random.Generator) -> Array:
    """Return the points with a lower ψ, and about as large a separation or larger."""
    m, d = points.shape
    n, cube = m + len(problem.fixed), problem.region.cube
    alone = problem.region.is_whole and n == m and not cube.discrete
    wanted = STEPS if alone else 3 * STEPS
    steps = affordable_steps("maxpro", n, d, wanted, MAXPRO_WORK / (m * n * (d + 4)))
    if steps == 0 or n == 1:
        return points
    return _in_cube(points, steps, rng) if alone else _in_problem(points, problem, steps, rng)
