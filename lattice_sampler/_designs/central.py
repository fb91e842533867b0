"""A design that is drawn toward the middle of its region, to start the search for a goal.

With many factors, nearly all of a region lies far from its middle, where every run is poor.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._designs.make import design_in
from lattice_sampler._designs.options import Options
from lattice_sampler._space.regions.region import Region

# With more continuous factors than this, the design shrinks in proportion,
MANY_FACTORS = 10
# until it spans this share of each range.
LEAST_SCALE = 0.5


def central_design(region: Region, n: int, runs: Array, rng: np.random.Generator) -> Array:
    """Return n points of a region that has many factors, away from the existing `runs`."""
    cube = region.cube
    scales = np.ones(cube.d)
    scales[cube.continuous] = max(MANY_FACTORS / len(cube.continuous), LEAST_SCALE)
    middle = region.probes.mean(axis=0)
    enlarged = runs + (1 / scales - 1) * (runs - middle)
    points = design_in(region, n, enlarged, Options(cube.d, rng, {}))
    shares = np.tile(1 - scales, (n, 1))
    if len(runs) == 0:
        shares[:1, cube.continuous] = 1  # The very first run is the middle itself.
    return region.pull_back(n, [], max(n, 1), rng)(points, points + shares * (middle - points))
