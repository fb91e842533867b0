"""Predict with many processes at once.

For a few rows, the time goes into calling NumPy and not into arithmetic. So processes of one
kernel and size are stacked along a first axis, as many as keep the temporaries in cache.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice_sampler._common.parallel import VALUES_PER_PIECE, row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.kernels import KERNELS, Parameters
from lattice_sampler._learning.models.likelihood import warped_inputs
from lattice_sampler._learning.models.process import Process
from lattice_sampler._learning.models.warps import Unwarp, input_slopes

# Blocks of predictions are smaller than usual, so that their temporaries stay in cache, but
# have enough rows for a triangular solve to be efficient.
BLOCK_DIVISOR = 8
WIDEST_BLOCK = 1024
# The parameters that a prediction needs. Where a process lacks one, zeros do the same.
SHAPING = ("log_lengths", "logit_shares", "directions", "input_warps", "response_warp")


class Placed(NamedTuple):
    """A process, which sees the inputs less `origin`, over `widths`."""

    process: Process
    origin: Array
    widths: Array


def _stacked(arrays: list[Any]) -> Array:
    """Stack one parameter of several processes, with zeros for what any of them lacks."""
    shape = max(np.shape(array) for array in arrays)
    stacked = np.zeros((len(arrays), *shape))
    for k, array in enumerate(arrays):
        if array is not None:
            corner: Any = (k, *map(slice, np.shape(array)))
            stacked[corner] = array
    return stacked


def _stacked_parameters(processes: Sequence[Process]) -> Parameters:
    names = {name for each in processes for name in each.parameters if name in SHAPING}
    return {name: _stacked([each.parameters.get(name) for each in processes]) for name in names}


class _Stack:
    """Processes of one kernel and size. Results have the shape (processes, rows, responses)."""

    def __init__(self, members: Sequence[Placed], columns: Array) -> None:
        self.columns = columns
        self._processes = processes = [member.process for member in members]
        self._origins = np.array([[member.origin] for member in members])
        self._widths = np.array([[member.widths] for member in members])
        self._parameters = _stacked_parameters(processes)
        self._kernel = KERNELS[processes[0].kernel_name](self._parameters, processes[0].owners)
        self._prepared = self._kernel.prepared(np.array([each.points for each in processes]))
        self._weights = np.array([each.weights for each in processes])
        self._means = np.array([[each.means] for each in processes])
        self._deviations = np.array([[each.deviations] for each in processes])
        self._unwarp = Unwarp(self._parameters.get("response_warp", np.zeros(1))[:, None, None])

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array | None]:
        """Return the predictions and, if asked, their standard deviations without the noise.

        They are the warped mean taken back, and half the distance between the mean plus and
        minus one standard deviation, taken back.
        """
        points = warped_inputs((inputs - self._origins) / self._widths, self._parameters)[0]
        count, n, responses = self._weights.shape
        z = np.empty((count, len(inputs), responses))
        shares = np.empty((count, len(inputs), 1))
        for part in row_slices(len(inputs), min(BLOCK_DIVISOR * n, WIDEST_BLOCK)):
            variograms = self._kernel.variogram_to(points[:, part], self._prepared)
            # The weights are large and sum to zero. Correlations near 1 would multiply them
            # by rounding errors that the variogram does not have.
            z[:, part] = self._means - variograms @ self._weights
            for k, process in enumerate(self._processes if with_std else []):
                shares[k, part, 0] = process.variance_shares(variograms[k])
        if not with_std:
            return self._unwarp(z)[0], None
        steps = np.sqrt(shares) * self._deviations
        means, above, below = self._unwarp(np.array([z, z + steps, z - steps]))[0]
        return means, (above - below) / 2

    def gradients(self, inputs: Array) -> tuple[Array, Array]:
        """Return the predictions, and their gradients in the inputs along a further last axis."""
        scaled = (inputs - self._origins) / self._widths
        points = warped_inputs(scaled, self._parameters)[0]
        z = self._means - self._kernel.variogram_to(points, self._prepared) @ self._weights
        means, slopes = self._unwarp(z)
        stretches = np.ones_like(scaled) / self._widths
        if (strengths := self._parameters.get("input_warps")) is not None:
            ordered = strengths.shape[-1]
            stretches[..., :ordered] *= input_slopes(scaled[..., :ordered], strengths[:, None])
        by_points = self._kernel.gradients_to(points, self._prepared, self._weights)
        return means, by_points * -slopes[..., None] * stretches[:, :, None]


class Stacks:
    """Any processes of the same inputs. Results have a row for each response of each in turn."""

    def __init__(self, members: Sequence[Placed]) -> None:
        self._members = members
        self._starts = np.cumsum([0, *(len(member.process.means) for member in members)])
        self.size = int(self._starts[-1])
        self._most_runs = max(len(member.process.points) for member in members)
        self._by_height: dict[int, list[_Stack]] = {}

    def _stacks(self, rows: int) -> list[_Stack]:
        """Return the stacks for a call with so many rows."""
        fitting = VALUES_PER_PIECE // BLOCK_DIVISOR // max(rows * self._most_runs, 1)
        # Heights are powers of two, so that few arrangements are kept.
        height = min(1 << max(fitting.bit_length() - 1, 0), len(self._members))
        if height not in self._by_height:
            groups = defaultdict(list)
            for k, (process, *_) in enumerate(self._members):
                groups[process.kernel_name, process.weights.shape].append(k)
            self._by_height[height] = [
                self._stack(group[start : start + height])
                for group in groups.values()
                for start in range(0, len(group), height)
            ]
        return self._by_height[height]

    def _stack(self, positions: list[int]) -> _Stack:
        columns = [np.arange(self._starts[k], self._starts[k + 1]) for k in positions]
        return _Stack([self._members[k] for k in positions], np.array(columns))

    def predict(self, inputs: Array, with_std: bool) -> tuple[Array, Array]:
        """Return the predictions, and their standard deviations or else zeros."""
        means, stds = np.zeros((2, self.size, len(inputs)))
        for stack in self._stacks(len(inputs)):
            own_means, own_stds = stack.predict(inputs, with_std)
            means[stack.columns] = own_means.mT
            if own_stds is not None:
                stds[stack.columns] = own_stds.mT
        return means, stds

    def gradients(self, inputs: Array) -> tuple[Array, Array]:
        """Return the predictions, and their gradients in the inputs along a further last axis."""
        means = np.empty((self.size, len(inputs)))
        gradients = np.empty((self.size, *inputs.shape))
        for part in row_slices(len(inputs), self._most_runs * inputs.shape[1]):
            for stack in self._stacks(len(inputs[part])):
                own_means, own_gradients = stack.gradients(inputs[part])
                means[stack.columns, part] = own_means.mT
                gradients[stack.columns, part] = own_gradients.swapaxes(1, 2)
        return means, gradients
