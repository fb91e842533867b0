"""The posterior density of a process's parameters, and the search for a local mode."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.special import expit

from lattice_sampler._common.progress import Progress
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import Parameters
from lattice_sampler._learning.models.likelihood import negative_log_likelihood
from lattice_sampler._learning.models.training import Training

SEARCH_STEPS = 200
# A search stops when a step gains less than this in the log density. Less changes no prediction.
TOLERANCE = 2e-3
# A quick fit stops at a gain of this, which saves about half the steps.
QUICK_TOLERANCE = 0.3
# The prior density of the log nugget is this, plus the noise's share of the whole variance. A flat
# prior would put nearly all its mass on "no noise", and short length scales would absorb noise.
NOISELESS_DENSITY = 0.03
# But with few runs any response looks like noise, and most simulators have none. So that constant
# is at least (few / runs)³, which makes the prior nearly flat again. Few is the larger of these.
FEW_RUNS = 9
FEW_RUNS_PER_FACTOR = 2.0


class Prior(NamedTuple):
    """A normal distribution, cut off at two limits. By default it is flat between them."""

    low: float
    high: float
    mean: float = 0.0
    spread: Array | float = math.inf


class Mode(NamedTuple):
    """Parameters, and minus their log posterior density up to a constant."""

    parameters: Parameters
    value: float


class Posterior:
    """The likelihood of the runs under a kernel, times a prior for each parameter.

    It is a function of one vector, which holds the parameters that `example` names, in order.

    Attributes
    ----------
    lows, highs, spreads : ndarray
        Those of each entry's prior.
    """

    def __init__(
        self, kernel: str, priors: dict[str, Prior], runs: Training, example: Parameters
    ) -> None:
        self.kernel = kernel
        self.runs = runs
        sizes = [np.size(values) for values in example.values()]
        ends = itertools.accumulate(sizes)
        self._places = {
            name: (slice(end - size, end), np.shape(example[name]))
            for name, size, end in zip(example, sizes, ends, strict=True)
        }
        self.lows, self.highs, self._means, self.spreads = np.hstack(
            [
                [np.broadcast_to(field, np.shape(example[name])).ravel() for field in priors[name]]
                for name in example
            ]
        )
        noises = ("log_nugget", "log_replicate_noise")
        self._noises = [self._places[name][0].start for name in noises if name in example]
        few = max(FEW_RUNS, FEW_RUNS_PER_FACTOR * runs.d)
        self._noiseless_density = max(NOISELESS_DENSITY, (few / len(runs.inputs)) ** 3)

    def packed(self, parameters: Parameters) -> Array:
        """Return parameters, or their slopes, as a vector."""
        return np.concatenate([parameters[name] for name in self._places], axis=None)

    def unpacked(self, vector: Array) -> Parameters:
        """Undo `packed`."""
        return {name: vector[place].reshape(shape) for name, (place, shape) in self._places.items()}

    def _prior(self, vector: Array) -> tuple[float, Array]:
        """Return minus the log density of the prior up to a constant, and its gradient."""
        excess = (vector - self._means) / self.spreads
        value = excess @ excess / 2
        gradient = excess / self.spreads
        if self._noises:
            log_noise = np.logaddexp.reduce(vector[self._noises])
            noise_share = expit(log_noise)
            density = self._noiseless_density + noise_share
            value -= math.log(density)
            parts = np.exp(vector[self._noises] - log_noise)
            gradient[self._noises] -= noise_share * (1 - noise_share) / density * parts
        return value, gradient

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Return minus the log density up to a constant, and its gradient."""
        value, gradient = negative_log_likelihood(self.kernel, self.unpacked(vector), self.runs)
        prior, prior_gradient = self._prior(vector)
        return float(value + prior), self.packed(gradient) + prior_gradient

    def value(self, parameters: Parameters) -> float:
        """Return minus the log density up to a constant, in half the time of its gradient."""
        value = negative_log_likelihood(self.kernel, parameters, self.runs, with_gradient=False)[0]
        return float(value + self._prior(self.packed(parameters))[0])

    def search(
        self,
        start: Parameters,
        steps: int = SEARCH_STEPS,
        units: Array | float = 1.0,
        tolerance: float = TOLERANCE,
    ) -> Mode:
        """Return the local mode that a start leads to. Each entry moves in its own `units`."""
        # L-BFGS-B's first step is the whole gradient, which grows with the number of runs.
        scale = self.runs.y.size / 4
        progress = Progress(f"Fitting {len(self.runs.inputs)} runs", steps)

        def objective(position: Array) -> tuple[float, Array]:
            value, gradient = self(position * units)
            progress.advance()
            return value / scale, gradient * units / scale

        values = [math.inf]

        def stop_on_a_small_gain(intermediate_result: OptimizeResult) -> None:
            # L-BFGS-B's own `ftol` is relative, and the density's constant is arbitrary.
            values.append(intermediate_result.fun * scale)
            if values[-2] - values[-1] < tolerance:
                raise StopIteration

        result = minimize(
            objective,
            self.packed(start).clip(self.lows, self.highs) / units,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self.lows / units, self.highs / units),
            callback=stop_on_a_small_gain,
            options={"ftol": 0, "maxfun": steps, "maxls": 6, "maxcor": 20},
        )
        return Mode(self.unpacked(result.x * units), result.fun * scale)
