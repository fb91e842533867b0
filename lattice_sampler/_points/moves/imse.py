"""``optimization="imse"``: lower the integrated mean squared error of a Gaussian process.

The kernel is unknown before the runs, so this is stochastic gradient descent on the expected
IMSE: each step draws new length scales, a new set of inactive inputs, and new quadrature nodes.
"""

import itertools

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.descent import normalised
from lattice_sampler._points.energies.imse import imse_gradient
from lattice_sampler._points.energies.matern import usual_length
from lattice_sampler._points.moves.problem import PSI_SOFTENING, Problem, affordable_steps

# A design of n points takes STEPS_TIMES_POINTS / n steps, within these limits.
MAX_STEPS = 450
MIN_STEPS = 280
STEPS_TIMES_POINTS = 36_000
STEP_SIZE = 0.03
# The probability that an input is inactive is drawn uniformly from zero to this.
MAX_INACTIVE_PROBABILITY = 0.6
# Standard deviations of the log length scales: a term common to all inputs, and one for each.
SHARED_LOG_STD = 0.4
INPUT_LOG_STD = 0.7
# Scales are shorter than typical ones, since a design for smooth responses fails on rough ones.
LENGTH_FACTOR = 0.65
# Quadrature nodes beyond one for each point. Few are needed, since each step draws new ones.
EXTRA_NODES = 100
# The weight of ψ as a regulariser. Without it, each column collapses onto a few values.
PSI_WEIGHT = 0.3
# The gradient of ψ changes slowly, so it is reused for this many steps.
PSI_INTERVAL = 3
# Over this last fraction of the steps, the smoothing of ψ falls to zero, which separates near ties.
SHARPENED_FRACTION = 0.3
# The budget for all steps, in multiply-adds (about 10 seconds), and the cost of a kernel value.
IMSE_WORK = 4e11
KERNEL_COST = 250


def _inverse_lengths(count: int, d: int, rng: np.random.Generator) -> Array:
    """Return `count` random rows of √5 / length scale, with zeros for the inactive inputs.

    They come from Sobol points, so that consecutive steps see balanced sets of kernels.
    """
    uniform = qmc.Sobol(2 * d + 2, rng=rng).random_base2(count.bit_length())[:count].clip(1e-9)
    active = uniform[:, 2 : d + 2] > MAX_INACTIVE_PROBABILITY * uniform[:, :1]
    active |= rng.random((count, d)).argsort(axis=1) < 2  # At least two inputs are active.
    typical = LENGTH_FACTOR * np.array([[usual_length(k)] for k in active.sum(axis=1)])
    logs = SHARED_LOG_STD * ndtri(uniform[:, 1:2]) + INPUT_LOG_STD * ndtri(uniform[:, d + 2 :])
    return active * np.sqrt(5) / (typical * np.exp(logs))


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
    quadratures = problem.region.quadratures(n_nodes, rng)
    inverse_lengths = _inverse_lengths(steps, d, rng) / problem.spans
    fixed, ordered = cube.features(problem.fixed), cube.ordered
    counter, regulariser = itertools.count(), np.zeros((m, d))

    def gradient(points: Array, fraction_done: float) -> Array:
        step = next(counter)
        scales = inverse_lengths[step, cube.owners]
        used = scales > 0
        nodes = cube.features(problem.snap_fixed_levels(next(quadratures)))
        scaled = ((x[:, used] - 0.5) * scales[used] for x in (cube.features(points), fixed, nodes))
        by_feature = np.zeros((m, len(used)))
        by_feature[:, used] = imse_gradient(*scaled) * scales[used]
        by_axis = np.zeros((m, d))
        by_axis[:, ordered] = by_feature[:, : len(ordered)]
        if step % PSI_INTERVAL == 0:
            softening = PSI_SOFTENING * min(1, (1 - fraction_done) / SHARPENED_FRACTION)
            psi = problem.psi_gradient(points, softening)
            regulariser[:] = PSI_WEIGHT * normalised(problem.tangent(psi))
        return normalised(problem.tangent(by_axis)) + regulariser

    return problem.descend(points, gradient, steps, STEP_SIZE, rng)
