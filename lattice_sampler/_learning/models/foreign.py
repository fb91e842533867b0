"""The protocol of a fitted model, and adapters for scikit-learn's Gaussian process."""

import warnings
from typing import NamedTuple, Protocol

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.likelihood import LEAST_NUGGET

# The step of a central difference, as a share of an input's spread in training.
DIFFERENCE_STEP = 1e-4


class Regressor(Protocol):
    """What acquisition needs of a fitted model. `Model` has it, and `ForeignModel` adapts to it.

    The responses are a function of scores, such as principal components, that err independently.
    """

    @property
    def cost(self) -> int:
        """The work of one prediction, as a number of runs."""

    @property
    def asymptotes(self) -> Array | None:
        """What each score levels off toward, or None if the errors are symmetric."""

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the responses' means and, if asked, their standard deviations."""

    def predict_scores(self, inputs: Array, with_std: bool = True) -> tuple[Array, Array]:
        """Return the scores' means and, if asked, their standard deviations."""

    def responses(self, scores: Array) -> Array:
        """Return the responses that some scores give, both along the last axis."""


class ForeignKernel:
    """A fitted kernel of any kind, with its white noise set apart as the nugget."""

    def __init__(self, process: GaussianProcessRegressor) -> None:
        self.kernel = process.kernel_
        train = np.asarray(process.X_train_, dtype=float)
        # Given two arrays, a scikit-learn kernel leaves its white noise out.
        signal = float(self.kernel(train[:1], train[:1])[0, 0])
        self.white = float(self.kernel.diag(train[:1])[0]) - signal
        self.nugget = max(self.white + float(np.mean(process.alpha)), LEAST_NUGGET * signal)
        spreads = train.std(axis=0)
        self.steps = DIFFERENCE_STEP * np.where(spreads > 0, spreads, 1)

    def __call__(self, a: Array, b: Array) -> Array:
        return self.kernel(a, b)

    def variances(self, points: Array) -> Array:
        return self.kernel.diag(points) - self.white

    def with_slopes(self, a: Array, b: Array, rows: int) -> tuple[Array, None]:
        return self.kernel(a, b), None

    def gradient(self, a: Array, b: Array, slopes: None, weights: Array) -> Array:
        changes = [
            ((self.kernel(a + step, b) - self.kernel(a - step, b)) * weights).sum(axis=1)
            for step in np.diag(self.steps)
        ]
        return np.column_stack(changes) / (2 * self.steps)


class ForeignModel(NamedTuple):
    """The responses of a fitted process that a mask marks. Each is its own score."""

    process: GaussianProcessRegressor
    wanted: Array

    @property
    def trained(self) -> Array:
        """The inputs of the runs that it was fitted to."""
        return np.asarray(self.process.X_train_, dtype=float)

    @property
    def cost(self) -> int:
        return len(self.process.X_train_) + len(self.wanted)

    @property
    def asymptotes(self) -> None:
        return None

    def only(self, wanted: Array) -> "ForeignModel":
        return self._replace(wanted=wanted)

    def predict(self, inputs: Array, with_std: bool = True) -> tuple[Array, Array]:
        blocks = [inputs[part] for part in row_slices(len(inputs), len(self.process.X_train_))]
        # The inputs are known to be in the fitted order, and rounding makes some variances < 0.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            parts = [
                np.reshape(self.process.predict(block, return_std=True), (2, len(block), -1))
                for block in blocks
            ]
        means, stds = np.concatenate(parts, axis=1)
        return means[:, self.wanted], stds[:, self.wanted]

    def predict_scores(self, inputs: Array, with_std: bool = True) -> tuple[Array, Array]:
        return self.predict(inputs)

    def responses(self, scores: Array) -> Array:
        return scores
