"""A scikit-learn process: its predictions, and its kernel with the gradients of a descent."""

import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor

from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.likelihood import LEAST_NUGGET

# The step of a central difference, as a share of an input's spread in training.
DIFFERENCE_STEP = 1e-4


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


def foreign_predictions(
    process: GaussianProcessRegressor, wanted: Array, inputs: Array
) -> tuple[Array, Array]:
    """Return means and deviations with a column for each wanted response, in bounded memory."""
    # The inputs are known to be in the fitted order, and rounding makes some variances negative.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        parts = [
            np.reshape(process.predict(inputs[part], return_std=True), (2, len(inputs[part]), -1))
            for part in row_slices(len(inputs), len(process.X_train_))
        ]
    means, deviations = np.concatenate(parts, axis=1)
    return means[:, wanted], deviations[:, wanted]
