"""``optimization="maxpro"``: lower the maximum projection criterion ψ, and raise the separation.

The energy is log ψ minus a weight times the log of a soft minimum of the distances.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.descent import normalised
from lattice_sampler._points.energies.spacing import log_phi_p, log_psi
from lattice_sampler._points.moves.problem import Problem, affordable_steps
from lattice_sampler._points.moves.swaps import refine
from lattice_sampler._space.regions.region import FACE_DIVISOR

# The weight at n = 10d. It grows as √(n / 10d), since denser designs reach a low ψ easily.
SEPARATION_WEIGHT = 1.1
MAX_SEPARATION_WEIGHT = 3.0
# The soft minimum is (Σ r^-POWER)^(-1/POWER). The last stage uses a sharper one.
POWER = 60
FINAL_POWER = 240
# Evaluations of the energy after each round of swaps, and at the end.
ROUND_STEPS = 50
STEPS = 150
# The budget of the last stage, in coordinate differences: about 20 seconds.
MAXPRO_WORK = 8e9
# The budget of the rounds of swaps, in which one round counts d (n² + ROUND_OVERHEAD).
ROUNDS_WORK = 170_000
ROUND_OVERHEAD = 5_000
# Up to this n * d, the lattice's ranks are seldom the best, so three rounds in four start from
# shuffled columns. A few evaluations rank these rounds almost as well as many would.
MAX_SHUFFLED_VALUES = 50
SHUFFLED_ROUNDS = 20
SHUFFLED_ROUND_STEPS = 16
# The swaps' initial temperature: enough to leave a local minimum, but not to lose the lattice.
TEMPERATURE = 1.5
# With fixed rows or constraints, the step size is this times the typical spacing n^(-1/d).
RELATIVE_STEP = 0.008
# There ψ is also smoothed, so that values can cross: by these times 1/n at the start and the end.
SOFTENING = (0.3, 0.003)
# The smoothing can leave two values almost equal, so the best of this many iterates is returned.
CHECKPOINTS = 30


def _separation_weight(n: int, d: int) -> float:
    return min(SEPARATION_WEIGHT * math.sqrt(max(n / (10 * d), 1)), MAX_SEPARATION_WEIGHT)


def _optimise_gaps(points: Array, steps: int, power: float) -> tuple[float, Array]:
    """Return the energy and the points after L-BFGS on the gaps within each sorted column.

    A column is parametrised as the cumulative sum of a softmax. So no two values cross, and
    the search never meets the poles of ψ, where two values are equal.
    """
    n, d = points.shape
    order, no_rows, weight = points.argsort(axis=0), points[:0], _separation_weight(n, d)
    ranks, margin = order.argsort(axis=0), 1.001 / (FACE_DIVISOR * n)
    inner = (np.take_along_axis(points, order, axis=0) - margin) / (1 - 2 * margin)
    start = np.log(np.diff(inner, axis=0, prepend=0, append=1).clip(1e-3 / n))
    progress = Progress(f"Moving {n} points", steps)

    def to_points(gaps: Array) -> Array:
        return np.take_along_axis(margin + (1 - 2 * margin) * gaps.cumsum(axis=0), ranks, axis=0)

    def energy(logits: Array) -> tuple[float, Array]:
        gaps = softmax(logits.reshape(n + 1, d), axis=0)
        moved = to_points(gaps)
        psi, psi_gradient = log_psi(moved, no_rows, 0)
        crowding, crowding_gradient = log_phi_p(moved, no_rows, power)
        # The chain rule, back through the sort, the cumulative sum and the softmax.
        by_rank = np.take_along_axis(psi_gradient + weight * crowding_gradient, order, axis=0)
        by_gap = np.vstack([by_rank[::-1].cumsum(axis=0)[::-1], np.zeros(d)]) * (1 - 2 * margin)
        progress.advance()
        logit_gradient = gaps * (by_gap - (gaps * by_gap).sum(axis=0))
        return n * (psi + weight * crowding), n * logit_gradient.ravel()

    options = {"maxfun": steps, "ftol": 0, "gtol": 0, "maxls": 8}
    best = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return best.fun, to_points(softmax(best.x.reshape(n + 1, d), axis=0))


def _optimise_in_cube(points: Array, steps: int, rng: np.random.Generator) -> Array:
    """Alternate swaps, which change the ranks within columns, with L-BFGS, which keeps them."""
    n, d = points.shape
    is_tiny = n * d <= MAX_SHUFFLED_VALUES
    affordable = ROUNDS_WORK // (d * (n * n + ROUND_OVERHEAD))
    rounds = SHUFFLED_ROUNDS if is_tiny else affordable
    round_steps = SHUFFLED_ROUND_STEPS if is_tiny else ROUND_STEPS
    if rounds:
        lowest, points = _optimise_gaps(points, round_steps, POWER)
        for i in range(rounds):
            start = rng.permuted(points, axis=0) if is_tiny and i % 4 else points
            swapped = refine(
                start, points[:0], rng, weight=_separation_weight(n, d), temperature=TEMPERATURE
            )
            energy, moved = _optimise_gaps(swapped, round_steps, POWER)
            if energy < lowest:
                lowest, points = energy, moved
    else:
        points = _optimise_gaps(points, steps // 2, POWER)[1]
        steps //= 2
    return _optimise_gaps(points, steps, FINAL_POWER)[1]


def _optimise_constrained(
    points: Array, problem: Problem, steps: int, rng: np.random.Generator
) -> Array:
    """Take projected Adam steps, which allow for fixed rows, levels and constraints."""
    cube = problem.region.cube
    n, d = len(points) + len(problem.fixed), cube.d
    fixed, ordered = cube.features(problem.fixed), cube.ordered

    checkpoints: list[Array] = []

    def energy(points: Array) -> float:
        crowding = log_phi_p(cube.features(points), fixed, POWER)[0]
        return problem.log_psi(points) + _separation_weight(n, d) * crowding

    def gradient(points: Array, fraction_done: float) -> Array:
        if fraction_done * CHECKPOINTS >= len(checkpoints):
            checkpoints.append(points)
        separation_term = np.zeros_like(points)
        crowding = log_phi_p(cube.features(points), fixed, POWER * (1 + fraction_done) / 2)[1]
        separation_term[:, ordered] = _separation_weight(n, d) * crowding[:, : len(ordered)]
        softening = SOFTENING[0] ** (1 - fraction_done) * SOFTENING[1] ** fraction_done / n
        return normalised(separation_term + problem.psi_gradient(points, softening))

    last = problem.descend(points, gradient, steps, RELATIVE_STEP * n ** (-1 / d), rng)
    return min([last, *checkpoints], key=energy)


@tight_loop()
def lower_psi(points: Array, problem: Problem, rng: np.random.Generator) -> Array:
    """Return the points with a lower ψ, and about as large a separation or larger."""
    m, d = points.shape
    n, cube = m + len(problem.fixed), problem.region.cube
    unconstrained = problem.region.is_whole and n == m and not cube.discrete
    wanted = STEPS if unconstrained else 3 * STEPS
    steps = affordable_steps("maxpro", n, d, wanted, MAXPRO_WORK / (m * n * (d + 4)))
    if steps == 0 or n == 1:
        return points
    if unconstrained:
        return _optimise_in_cube(points, steps, rng)
    return _optimise_constrained(points, problem, steps, rng)
