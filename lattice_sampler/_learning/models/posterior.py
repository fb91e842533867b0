"""The posterior density of a process's parameters, and the search for a local mode."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import negative_log_likelihood
from lattice_sampler._learning.models.training import Training

SEARCH_STEPS = 200
# Log likelihoods closer than this make no difference to predictions.
TOLERANCE = 2e-4


class Prior(NamedTuple):
    """A normal law, cut off at two limits. By default it is flat between them."""

    low: float
    high: float
    mean: float = 0.0
    spread: float = math.inf


class Mode(NamedTuple):
    """Parameters, and minus their log posterior density up to a constant."""

    parameters: Parameters
    value: float


class Posterior(NamedTuple):
    """The likelihood of the runs under a kernel, times a prior for each parameter."""

    kernel: str
    priors: dict[str, Prior]
    runs: Training

    def __call__(
        self, parameters: Parameters, with_gradient: bool = True
    ) -> tuple[float, Parameters]:
        """Return minus the log density up to a constant, and its gradient."""
        value, gradient = negative_log_likelihood(self.kernel, parameters, self.runs, with_gradient)
        for name, values in parameters.items():
            if (prior := self.priors[name]).spread == math.inf:
                continue
            excess = (values - prior.mean) / prior.spread
            value += np.vdot(excess, excess) / 2
            gradient[name] = gradient.get(name, 0) + excess / prior.spread
        return float(value), gradient

    def search(self, start: Parameters, steps: int = SEARCH_STEPS) -> Mode:
        """Return the local mode that a start leads to. The start names what is estimated."""
        sizes = [np.size(values) for values in start.values()]
        places = [
            (name, slice(end - size, end), np.shape(start[name]))
            for name, size, end in zip(start, sizes, itertools.accumulate(sizes), strict=True)
        ]
        limits = np.repeat([self.priors[name][:2] for name in start], sizes, axis=0).T
        # L-BFGS-B's first step is the whole gradient, which grows with the number of runs.
        scale = self.runs.y.size / 4

        def packed(parameters: Parameters) -> Array:
            return np.concatenate([parameters[name] for name in start], axis=None)

        def unpacked(vector: Array) -> Parameters:
            return {name: vector[place].reshape(shape) for name, place, shape in places}

        def objective(vector: Array) -> tuple[float, Array]:
            value, gradient = self(unpacked(vector))
            progress.advance()
            return value / scale, packed(gradient) / scale

        progress = Progress(f"Fitting {len(self.runs.inputs)} runs", steps)
        result = minimize(
            objective,
            packed(start).clip(*limits),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*limits),
            options={"ftol": TOLERANCE / scale, "maxfun": steps, "maxls": 6, "maxcor": 20},
        )
        return Mode(unpacked(result.x), result.fun * scale)
