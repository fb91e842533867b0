"""Type aliases shared by the whole package."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Criterion: TypeAlias = Callable[[Array], float]
# Takes the points before and after a step, and returns where the step may end.
PullBack: TypeAlias = Callable[[Array, Array], Array]
Seed: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | Array
    | np.random.Generator
    | np.random.RandomState
    | np.random.SeedSequence
    | None
)
