"""The runs as a goal judges them: where each could be made now, and what it would give there."""

from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.acquisition.history import History
from lattice_sampler._learning.acquisition.predictor import Predictor, is_noisy
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.tables.widened import differs


class Evidence(NamedTuple):
    """The runs that have ended.

    Attributes
    ----------
    images : ndarray
        The runs, with a feasible point nearby in place of each that could not be made now.
    y : ndarray
        Their responses. The model's mean at the image replaces one that is noisy or was moved.
    is_moved : ndarray of bool
        Which runs differ from their images.
    is_noisy : ndarray of bool
        Which responses are noisy.
    """

    images: Array
    y: Array
    is_moved: Array
    is_noisy: Array


def _is_moved(history: History, images: Array) -> Array:
    """Tell which runs differ from their feasible images, also in a factor that is now fixed."""
    cube = history.study.cube
    is_moved = np.asarray((images != history.ended_points).any(axis=1))
    image = cube.values(images[:1])
    for k, factor in enumerate(cube.space.factors):
        if factor.fixed:
            is_moved |= differs(history.ended_values[k], plain(image[k][0]))
    return is_moved


def weigh_evidence(history: History, predictor: Predictor, images: Array) -> Evidence:
    """Return the evidence of a history's runs, given their feasible images."""
    y = history.y
    is_moved = _is_moved(history, images)
    at_images = predictor.means(history.study.cube.values(images))
    at_runs = predictor.means(history.ended_values) if is_moved.any() else at_images
    has_noise = np.asarray(is_noisy(history.ended_points, y, at_runs).any(axis=0))
    is_predicted = (has_noise | is_moved[:, None]) & ~np.isnan(y)
    return Evidence(images, np.where(is_predicted, at_images, y), is_moved, has_noise)
