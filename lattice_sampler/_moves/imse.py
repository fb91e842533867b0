"""Lower the prediction variance, averaged over what is not yet known of the response."""

import numpy as np

from lattice_sampler._energies.descent import normalised
from lattice_sampler._energies.matern import Matern, usual_length
from lattice_sampler._energies.spacing import log_psi
from lattice_sampler._energies.variance import variance_gradient
from lattice_sampler._moves.effort import affordable_steps
from lattice_sampler._moves.scene import Scene
from lattice_sampler._typing import Array

STEPS = 400
STEP_SIZE = 0.03
# Each step draws a model, in which an input is inert with a chance of up to this,
MAX_INERT_CHANCE = 0.6
# and log length scales spread by this much together, and by this much each.
JOINT_SPREAD = 0.4
OWN_SPREAD = 0.7
# Large enough for the nodes to be in single precision.
NUGGET = 1e-5
NODES_PER_POINT = 4
NODE_LIMITS = (256, 4096)
# Without a share of ψ, columns collapse onto a few values and inert inputs cost dearly.
PSI_WEIGHT = 0.3
PSI_SOFTENING = 0.03
# Multiply-adds over all steps: about 20 seconds. A kernel value costs as much as 250.
IMSE_WORK = 8e11


def lower_variance(points: Array, scene: Scene, rng: np.random.Generator) -> Array:
    """Return the points, moved to where a Gaussian process would learn most."""
    cube, (m, d) = scene.region.cube, points.shape
    n = m + len(scene.fixed)
    count = int(np.clip(NODES_PER_POINT * n, *NODE_LIMITS))
    cost = n * (count * (250 + 2 * m + len(cube.owners)) + n * n + 80 * m * d)
    steps = affordable_steps("imse", n, d, STEPS, IMSE_WORK / cost)
    if steps == 0:
        return points
    quadratures, spans = scene.region.quadratures(count, rng), scene.spans
    fixed, ordered = cube.features(scene.fixed), cube.ordered

    def gradient(points: Array, done: float) -> Array:
        active = rng.random(d) > rng.uniform(0, MAX_INERT_CHANCE)
        active[rng.permutation(d)[:2]] = True
        logs = JOINT_SPREAD * rng.normal() + OWN_SPREAD * rng.normal(size=d)
        lengths = usual_length(active.sum()) * spans * np.exp(logs)
        used = active[cube.owners]
        kernel = Matern(lengths[cube.owners[used]], NUGGET)
        nodes = cube.features(scene.held(next(quadratures)))[:, used].astype(np.float32)
        by_feature = np.zeros((m, len(used)))
        moving = cube.features(points)[:, used]
        by_feature[:, used] = variance_gradient(kernel, moving, fixed[:, used], nodes)

        variance, psi = np.zeros((2, m, d))
        variance[:, ordered] = by_feature[:, : len(ordered)]
        scaled = (rows[:, scene.axes] / spans[scene.axes] for rows in (points, scene.fixed))
        psi[:, scene.axes] = log_psi(next(scaled), next(scaled), PSI_SOFTENING)[1]
        variance, psi = (scene.region.tangent(part, scene.axes) for part in (variance, psi))
        return normalised(variance) + PSI_WEIGHT * normalised(psi)

    return scene.descend(points, gradient, steps, STEP_SIZE, rng)
