"""Move some rows down the gradient of an energy, inside a region."""

from collections.abc import Callable

import numpy as np

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array, PullBack

# Takes the points and the share of the descent that is done.
Gradient = Callable[[Array, float], Array]

# Adam's decay rates, for the mean of the gradient and for its square.
MOMENTUM = 0.9
MEMORY = 0.99


def normalised(gradient: Array) -> Array:
    """Return a gradient with a root mean square of one, so that energies can be mixed."""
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

    A row has one second moment, so that its steps keep the gradient's direction: an
    input with no effect on the energy stays where it is.
    """
    progress = Progress(f"Moving {len(points)} points", steps)
    mean, square = np.zeros_like(points), np.zeros((len(points), 1))
    for step in range(steps):
        slope = gradient(points, step / steps)
        mean += (1 - MOMENTUM) * (slope - mean)
        square += (1 - MEMORY) * (np.mean(slope**2, axis=1, keepdims=True) - square)
        scale = np.sqrt(square / (1 - MEMORY ** (step + 1))) * (1 - MOMENTUM ** (step + 1))
        points = pull_back(points, points - size * (1 - step / steps) * mean / (scale + 1e-30))
        progress.advance()
    return points
