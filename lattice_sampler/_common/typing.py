"""Type aliases shared by the whole package."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

if TYPE_CHECKING:
    from pandas import DataFrame as DataFrame
else:
    DataFrame = Any  # pandas is optional, so only type checkers import it.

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


class DistributionLike(Protocol):
    """A SciPy distribution, of the older or the newer kind."""

    def cdf(self, x: Any, /) -> Any: ...
    def support(self) -> Any: ...


class CategoricalLike(Protocol):
    """A `Categorical`, which is defined in a later layer."""

    @property
    def levels(self) -> tuple[Any, ...]: ...


class FrameLike(Protocol):
    """A DataFrame of pandas or polars, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


# Items are typed `object`, since that is what mypy infers for a list or a dict of unlike items.
BoundsLike: TypeAlias = (
    Mapping[str, object] | Sequence[object] | Array | Bounds | DistributionLike | CategoricalLike
)
# Runs: an array, nested lists, a frame, a list of dicts, or a dict of columns.
Table: TypeAlias = ArrayLike | FrameLike | Sequence[object] | Mapping[Any, object]
# A function is given an array of runs that can also be indexed by name, hence `Any`.
Constraint: TypeAlias = Callable[[Any], ArrayLike] | LinearConstraint | NonlinearConstraint
ConstraintLike: TypeAlias = Constraint | Sequence[Constraint]
