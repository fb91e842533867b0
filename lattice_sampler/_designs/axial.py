"""An axial design: the middle of a region, and a step each way along every axis, and every level.

It starts the search for a goal when there are many factors. Nearly all of such a region lies far
from its middle, where every run is poor, and these runs give each factor's slope and curvature.
"""

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.parallel import row_slices
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._space.regions.cube import Cube
from lattice_sampler._space.regions.region import Region

# A goal starts from this design if more factors than this are continuous.
MANY_FACTORS = 10
# A step is so many standard deviations of the region, which is a quarter of a whole range.
STEP = 0.87
# A point counts as made if a run lies within this share of the shortest step.
MADE_SHARE = 0.1
# Levels of categories get at most so many runs per factor, so that they cannot use up a budget.
MAX_LEVELS_PER_FACTOR = 2


def axial_size(cube: Cube) -> int:
    """Return how many points the design has, or 0 if a goal does not start from it."""
    if len(cube.continuous) <= MANY_FACTORS:
        return 0
    other_levels = sum(int(cube.discrete[axis].count) - 1 for axis in cube.categories)
    return 1 + 2 * len(cube.ordered) + min(other_levels, MAX_LEVELS_PER_FACTOR * cube.d)


def _moves(cube: Cube, middle: Array, sizes: Array) -> list[tuple[int, float]]:
    """Return each point's axis and its step from the middle: up, to other levels, and down."""
    levels = []
    for axis in cube.categories:
        factor = cube.discrete[axis]
        others = np.setdiff1d(np.arange(factor.count), factor.index(middle[[axis]]))
        levels += [(axis, step) for step in factor.middle(others) - middle[axis]]
    ups = [(axis, sizes[axis]) for axis in cube.ordered]
    downs = [(axis, -sizes[axis]) for axis in cube.ordered]
    return [(0, 0.0), *ups, *levels[: MAX_LEVELS_PER_FACTOR * cube.d], *downs]


def axial_design(region: Region, n: int, runs: Array, rng: np.random.Generator) -> Array:
    """Return the first n points that are not yet among the runs. Any further ones fill the gaps."""
    cube, probes = region.cube, region.probes
    # The middle of a region with a hole may be infeasible, so it is approached from a probe.
    middle = probes.mean(axis=0, keepdims=True)
    middle = region.pull_back(1, [], n, rng)(probes[nearest(middle, probes)[1]], middle)
    sizes = STEP * probes.std(axis=0)
    moves = _moves(cube, middle[0], sizes)

    points = np.empty((0, cube.d))
    for part in row_slices(len(moves), cube.d):
        axes, lengths = map(np.array, zip(*moves[part], strict=True))
        steps = np.zeros((len(axes), cube.d))
        steps[np.arange(len(axes)), axes] = lengths
        ends = middle + region.tangent(steps, list(range(cube.d)))
        pull_back = region.pull_back(len(ends), [], len(moves), rng)
        ends = cube.snapped(pull_back(middle.repeat(len(ends), axis=0), ends))
        features = cube.features(ends)
        gaps = nearest(features, cube.features(np.vstack([runs, points])))[0]
        for k, end in enumerate(ends):
            if gaps[k] > MADE_SHARE * sizes.min():
                points = np.vstack([points, end])
                gaps = np.minimum(gaps, nearest(features, features[[k]])[0])
            if len(points) == n:
                return points
    others = design_in(region, n - len(points), np.vstack([runs, points]), Options(cube.d, rng, {}))
    return np.vstack([points, others])
