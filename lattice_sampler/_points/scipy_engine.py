"""Everything that relies on private names in ``scipy.stats.qmc``."""

import sys
from abc import abstractmethod
from types import FrameType
from typing import Any, Literal

import numpy as np
from scipy.stats import qmc

from lattice_sampler._common.typing import Array

# Passed as `optimization` by SciPy when it rebuilds an engine to estimate a mean.
REPLICATE = "replicate for SciPy"
# Leaves room for a subclass's own `random`, and decorators, between SciPy and the engine.
CALLERS_SEARCHED = 6


class Engine(qmc.QMCEngine):
    """A `QMCEngine` that SciPy's own functions can rebuild.

    A subclass overrides the public `random`, and names its settings publicly.
    """

    # What `QMCEngine.__init__` sets, and `_attach` can set again.
    _INHERITED = ("d", "rng", "rng_seed", "num_generated", "optimization_method", "_optimization")

    def _attach(self, d: int, rng: np.random.Generator) -> None:
        """Set the attributes that SciPy reads."""
        super().__init__(d, rng=rng)
        # `stats.Normal().sample` passes this to the constructor.
        self._optimization = REPLICATE

    @abstractmethod
    def _replicate_options(self) -> dict[str, Any]:
        """Return the arguments for an independent replicate, bar its seed."""

    @property
    def _init_quad(self) -> dict[str, Any]:
        """What `integrate.qmc_quad` passes to the constructor."""
        return self._replicate_options() | {"optimization": REPLICATE}

    def _consumer(self) -> Literal["quadrature", "distribution", "user"]:
        """Tell who is drawing.

        `qmc_quad` takes its first replicate, and SciPy's QMC distributions all their
        points, from the user's own engine. They pass no sign of it, so only the
        callers' frames can show that the points must be uniform.
        """
        frame: FrameType | None = sys._getframe(1)
        for _ in range(CALLERS_SEARCHED):
            if frame is None:
                break
            if frame.f_globals.get("__name__", "").startswith("scipy."):
                if frame.f_code.co_name == "qmc_quad" and frame.f_locals.get("qrng") is self:
                    return "quadrature"
                owner = frame.f_locals.get("self")
                if isinstance(owner, qmc.MultivariateNormalQMC | qmc.MultinomialQMC):
                    return "distribution"
            frame = frame.f_back
        return "user"

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        raise NotImplementedError("Abstract in SciPy, but `random` does not call it here.")


class _Replay(qmc.QMCEngine):
    """An engine that returns given points, to reach SciPy's optimisers."""

    def __init__(self, points: Array, optimization: str, rng: np.random.Generator) -> None:
        super().__init__(points.shape[1], optimization=optimization, rng=rng)
        self.points = points

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        return self.points.copy()


def replay(points: Array, optimization: str, rng: np.random.Generator) -> Array:
    """Return points after one of SciPy's optimisers."""
    return _Replay(points, optimization, rng).random(len(points))
