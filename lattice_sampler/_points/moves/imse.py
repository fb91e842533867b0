"""``optimization="imse"``: lower the integrated mean squared error of a Gaussian process.

The kernel is unknown before the runs, so this is stochastic gradient descent on the expected
IMSE: each step draws new length scales, a new set of inert inputs, and new quadrature nodes.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.energies.variance import variance_gradient
from lattice_sampler._points.moves.problem import Problem, affordable_steps

# A design of n points takes STEPS_TIMES_POINTS / n steps, within these limits.
MAX_STEPS = 450
MIN_STEPS = 280
STEPS_TIMES_POINTS = 45_000
STEP_SIZE = 0.03
# The probability that an input is inert is drawn uniformly from zero to this.
MAX_INERT_PROBABILITY = 0.6
# Standard deviations of the log length scales: a term common to all inputs, and one for each.
SHARED_LOG_STD = 0.4
INPUT_LOG_STD = 0.7
# Scales are shorter than typical ones, since a design for smooth responses fails on rough ones.
LENGTH_FACTOR = 0.65
NUGGET = 1e-9
# Quadrature nodes beyond one for each point. Few are needed, since each step draws new ones.
EXTRA_NODES = 100
# The weight of ψ as a regulariser. Without it, each column collapses onto a few values.
PSI_WEIGHT = 0.3
# The budget for all steps, in multiply-adds (about 20 seconds), and the cost of a kernel value.
IMSE_WORK = 4e11
KERNEL_COST = 250


def lower_variance(points: Array, problem: Problem, rng: np.random.Generator) -> Array:
    """Return the points, moved to lower the expected IMSE together with the fixed rows."""
    cube, (m, d) = problem.region.cube, points.shape
    n = m + len(problem.fixed)
    n_nodes = n + EXTRA_NODES
    cost = n * (n_nodes * (KERNEL_COST + 2 * m + len(cube.owners)) + n * n + 50 * m * d)
    wanted = min(MAX_STEPS, max(MIN_STEPS, STEPS_TIMES_POINTS // n))
    steps = affordable_steps("imse", n, d, wanted, IMSE_WORK / cost)
    if steps == 0:
        return points
    quadratures, spans = problem.region.quadratures(n_nodes, rng), problem.spans
    fixed, ordered = cube.features(problem.fixed), cube.ordered

    def gradient(points: Array, fraction_done: float) -> Array:
        active = np.greater(rng.random(d), rng.uniform(0, MAX_INERT_PROBABILITY))
        active[rng.permutation(d)[:2]] = True  # At least two inputs are active.
        log_factors = SHARED_LOG_STD * rng.normal() + INPUT_LOG_STD * rng.normal(size=d)
        lengths = LENGTH_FACTOR * usual_length(active.sum()) * spans * np.exp(log_factors)
        used = active[cube.owners]
        kernel = Matern(lengths[cube.owners[used]], NUGGET)
        nodes = cube.features(problem.snap_fixed_levels(next(quadratures)))[:, used]
        feature_gradient = np.zeros((m, len(used)))
        moving = cube.features(points)[:, used]
        feature_gradient[:, used] = variance_gradient(kernel, moving, fixed[:, used], nodes)

        axis_gradient = np.zeros((m, d))
        axis_gradient[:, ordered] = feature_gradient[:, : len(ordered)]
        return problem.with_psi(axis_gradient, points, PSI_WEIGHT)

    return problem.descend(points, gradient, steps, STEP_SIZE, rng)
