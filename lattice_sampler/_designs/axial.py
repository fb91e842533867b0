"""An axial design: the middle of a region, and a step each way along every axis.

It starts the search for a goal when there are many factors. Nearly all of such a region lies far
from its middle, where every run is poor, and these runs give each factor's slope and curvature.
"""

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._space.regions.region import Region

# A goal starts from this design if more factors than this are continuous.
MANY_FACTORS = 10
# A step is so many standard deviations of the region, which is a quarter of a whole range.
STEP = 0.87
# A point counts as made if a run lies within this share of the shortest step.
MADE_SHARE = 0.1


def axial_design(region: Region, n: int, runs: Array, rng: np.random.Generator) -> Array:
    """Return the first n points that are not yet among the runs. Any further ones fill the gaps."""
    cube, probes = region.cube, region.probes
    # The middle of a region with a hole may be infeasible, so it is approached from a probe.
    middle = probes.mean(axis=0, keepdims=True)
    middle = region.pull_back(1, [], n, rng)(probes[nearest(middle, probes)[1]], middle)
    sizes = STEP * probes.std(axis=0)
    steps = region.tangent(np.diag(sizes), list(range(cube.d)))
    ends = middle + np.vstack([np.zeros(cube.d), steps, -steps])
    ends = region.pull_back(len(ends), [], len(ends), rng)(middle.repeat(len(ends), axis=0), ends)
    ends = cube.snapped(ends)

    points = np.empty((0, cube.d))
    features = cube.features(ends)
    gaps = nearest(features, cube.features(runs))[0]
    for k, end in enumerate(ends):
        if gaps[k] > MADE_SHARE * sizes.min():
            points = np.vstack([points, end])
            gaps = np.minimum(gaps, nearest(features, features[[k]])[0])
        if len(points) == n:
            return points
    others = design_in(region, n - len(points), np.vstack([runs, points]), Options(cube.d, rng, {}))
    return np.vstack([points, others])
