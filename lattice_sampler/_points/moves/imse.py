"""Lower the prediction variance, averaged over what is not yet known of the response."""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._points.energies.matern import Matern, usual_length
from lattice_sampler._points.energies.variance import variance_gradient
from lattice_sampler._points.moves.effort import affordable_steps
from lattice_sampler._points.moves.problem import Problem

# A small design affords more steps, which average over more models.
STEPS = 450
LEAST_STEPS = 280
STEPS_TIMES_POINTS = 45_000
STEP_SIZE = 0.03
# Each step draws a model, in which an input is inert with a chance of up to this,
MAX_INERT_CHANCE = 0.6
# and log length scales spread by this much together, and by this much each.
JOINT_SPREAD = 0.4
OWN_SPREAD = 0.7
# They are shorter than usual, since a design for smooth responses fails badly on rough ones.
LENGTH_SHARE = 0.65
NUGGET = 1e-9
# Nodes are drawn afresh at each step, so this many more than there are points will do.
SPARE_NODES = 100
# Without a share of ψ, columns collapse onto a few values and inert inputs cost dearly.
PSI_WEIGHT = 0.3
# Multiply-adds over all steps: about 20 seconds. A kernel value costs as much as 250.
IMSE_WORK = 4e11


def lower_variance(points: Array, problem: Problem, rng: np.random.Generator) -> Array:
    """Return the points, moved to where a Gaussian process would learn most."""
    cube, (m, d) = problem.region.cube, points.shape
    n = m + len(problem.fixed)
    count = n + SPARE_NODES
    cost = n * (count * (250 + 2 * m + len(cube.owners)) + n * n + 50 * m * d)
    wanted = min(STEPS, max(LEAST_STEPS, STEPS_TIMES_POINTS // n))
    steps = affordable_steps("imse", n, d, wanted, IMSE_WORK / cost)
    if steps == 0:
        return points
    quadratures, spans = problem.region.quadratures(count, rng), problem.spans
    fixed, ordered = cube.features(problem.fixed), cube.ordered

    def gradient(points: Array, done: float) -> Array:
        active = np.greater(rng.random(d), rng.uniform(0, MAX_INERT_CHANCE))
        active[rng.permutation(d)[:2]] = True
        logs = JOINT_SPREAD * rng.normal() + OWN_SPREAD * rng.normal(size=d)
        lengths = LENGTH_SHARE * usual_length(active.sum()) * spans * np.exp(logs)
        used = active[cube.owners]
        kernel = Matern(lengths[cube.owners[used]], NUGGET)
        nodes = cube.features(problem.held(next(quadratures)))[:, used]
        by_feature = np.zeros((m, len(used)))
        moving = cube.features(points)[:, used]
        by_feature[:, used] = variance_gradient(kernel, moving, fixed[:, used], nodes)

        variance = np.zeros((m, d))
        variance[:, ordered] = by_feature[:, : len(ordered)]
        return problem.with_psi(variance, points, PSI_WEIGHT)

    return problem.descend(points, gradient, steps, STEP_SIZE, rng)
