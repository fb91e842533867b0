"""Everything that relies on private names in ``scipy.stats.qmc``."""

import sys
from types import FrameType
from typing import Any, Literal

import numpy as np
from scipy.stats import qmc

from lattice_sampler._common.typing import Array

# Passed as `optimization` by SciPy when it rebuilds an engine to estimate a mean.
REPLICATE = "replicate for SciPy"
# Stack frames inspected: enough for a subclass's `random` and decorators between SciPy and ours.
CALLERS_SEARCHED = 7


class RebuildableEngine(qmc.QMCEngine):
    """A `QMCEngine` that SciPy's own functions can rebuild.

    A subclass overrides the public `random`, and takes `REPLICATE` as its `optimization`.
    """

    # The attributes that `QMCEngine.__init__` sets. They are not pickled, but set again.
    _SCIPY_ATTRIBUTES = (
        "d",
        "rng",
        "rng_seed",
        "num_generated",
        "optimization_method",
        "_optimization",
    )

    def _init_scipy_attributes(self, d: int, rng: np.random.Generator) -> None:
        """Set the attributes that SciPy reads."""
        super().__init__(d, rng=rng)
        # `stats.Normal().sample` passes this to the constructor.
        self._optimization = REPLICATE

    @property
    def _init_quad(self) -> dict[str, Any]:
        """The arguments that `integrate.qmc_quad` passes to the constructor."""
        return {"d": self.d, "optimization": REPLICATE}

    def _consumer(self) -> Literal["quadrature", "distribution", "user"]:
        """Return which of SciPy's functions is drawing from this engine, if any.

        `qmc_quad` takes its first replicate, and SciPy's QMC distributions all their
        points, from the user's own engine. They call `random` like anyone else, so only
        the call stack shows that the points must be uniform. This is deliberately limited to
        direct calls: see docs/from-scipy.md.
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


class _FixedPoints(qmc.QMCEngine):
    """An engine that returns given points, since SciPy's optimisers have no public function."""

    def __init__(self, points: Array, optimization: str, rng: np.random.Generator) -> None:
        super().__init__(points.shape[1], optimization=optimization, rng=rng)
        self.points = points

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        return self.points.copy()


def run_optimizer(points: Array, optimization: str, rng: np.random.Generator) -> Array:
    """Return points after one of SciPy's optimisers."""
    return _FixedPoints(points, optimization, rng).random(len(points))
