"""Everything that relies on private names in ``scipy.stats.qmc``."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.spatial import QhullError
from scipy.stats import qmc

from lattice_sampler._typing import Array

OPTIMIZERS = ("random-cd", "lloyd")
# Above this dimension Voronoi diagrams explode, and Qhull cannot be interrupted.
MAX_VORONOI_DIMENSION = 8
MAX_VORONOI_VERTICES = 10**8


class Engine(qmc.QMCEngine):
    """A `QMCEngine` that SciPy's own functions can rebuild.

    A subclass overrides the public `random`, and names its settings publicly.
    """

    # What `QMCEngine.__init__` sets, and `_attach` can set again.
    _INHERITED = ("d", "rng", "rng_seed", "num_generated", "optimization_method", "_optimization")

    def _attach(self, d: int, optimization: str | None, rng: np.random.Generator) -> None:
        """Set the attributes that SciPy reads."""
        super().__init__(d, rng=rng)
        # `stats.Normal().sample` passes this to the constructor.
        self._optimization = optimization

    @property
    def optimization(self) -> str | None:
        """The argument of the same name."""
        return self._optimization

    @abstractmethod
    def _replicate_options(self) -> dict[str, Any]:
        """Return the arguments for an independent replicate, bar its seed."""

    @property
    def _init_quad(self) -> dict[str, Any]:
        """What `integrate.qmc_quad` passes to the constructor."""
        return self._replicate_options()

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        raise NotImplementedError("Abstract in SciPy, but `random` does not call it here.")


class _Replay(qmc.QMCEngine):
    """An engine that returns given points, to reach SciPy's optimisers."""

    def __init__(self, points: Array, optimization: str, rng: np.random.Generator) -> None:
        super().__init__(points.shape[1], optimization=optimization, rng=rng)
        self.points = points

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        return self.points.copy()


def optimize(points: Array, optimization: str, rng: np.random.Generator) -> Array:
    """Return points after one of SciPy's optimisers."""
    n, d = points.shape
    # Too few points, or one axis, leave nothing to swap and no Voronoi diagram.
    if d < 2 or n < (d + 2 if optimization == "lloyd" else 2):
        return points
    # The upper bound theorem gives the order of the number of vertices.
    explodes = d > MAX_VORONOI_DIMENSION and optimization == "lloyd"
    if explodes and math.comb(n - d // 2, d // 2) > MAX_VORONOI_VERTICES:
        raise ValueError(
            f"optimization='lloyd' needs a Voronoi diagram, and that of {n} points in "
            f"{d} dimensions is too large. Use optimization='latin'."
        )
    try:
        return _Replay(points, optimization, rng).random(n)
    except QhullError as error:
        raise ValueError(
            f"optimization='lloyd' found no Voronoi diagram of these {n} points: "
            f"{str(error).splitlines()[0]}"
        ) from error
