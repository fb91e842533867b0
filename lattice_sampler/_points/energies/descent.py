"""Projected gradient descent on a set of points, by Adam."""

from collections.abc import Callable

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array, PullBack

# Takes the points, and the fraction of the steps that have been taken.
Gradient = Callable[[Array, float], Array]

# Adam's decay rates, for the mean of the gradient and for its square.
BETA_1 = 0.9
BETA_2 = 0.99


def normalised(gradient: Array) -> Array:
    """Scale a gradient to a root mean square of one, so that different energies can be added."""
    largest = np.abs(gradient).max()
    if not 0 < largest < np.inf:
        return np.zeros_like(gradient)
    gradient = gradient / largest
    return gradient / np.sqrt(np.mean(gradient**2))


@tight_loop()
def descend(
    points: Array, gradient: Gradient, pull_back: PullBack, steps: int, size: float | Array
) -> Array:
    """Return the points after Adam steps, whose size falls linearly from `size` to 0.

    Unlike in plain Adam, the coordinates of a row share one second moment. So its steps keep
    the gradient's direction, and an input with no effect on the energy does not move.
    """
    progress = Progress(f"Moving {len(points)} points", steps)
    mean, square = np.zeros_like(points), np.zeros((len(points), 1))
    for step in range(steps):
        current = gradient(points, step / steps)
        mean += (1 - BETA_1) * (current - mean)
        square += (1 - BETA_2) * (np.mean(current**2, axis=1, keepdims=True) - square)
        scale = np.sqrt(square / (1 - BETA_2 ** (step + 1))) * (1 - BETA_1 ** (step + 1))
        points = pull_back(points, points - size * (1 - step / steps) * mean / (scale + 1e-30))
        progress.advance()
    return points
