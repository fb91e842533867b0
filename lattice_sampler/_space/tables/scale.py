"""Map whole columns between the unit interval and a factor, as the scalers do."""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import GAP_SHARE, SINGLE_ROUNDING, Discrete, Levels
from lattice_sampler._space.tables.read import Cells

# A point this far outside the unit cube is taken to be inside, up to rounding.
UNIT_ROUNDING = 1e-12
HINT = "Pass out_of_bounds='clip' or 'extrapolate' to allow that."


def from_unit(factor: Factor, cells: Cells, out_of_bounds: str) -> Array:
    """Return the factor's values, in their own dtype."""
    u = cells.finite()
    if out_of_bounds == "raise" and (stray := np.abs(u - 0.5) > 0.5 + UNIT_ROUNDING).any():
        cells.refuse(stray, "outside the unit cube [0, 1]", hint=HINT)
    return factor.from_unit(u if out_of_bounds == "extrapolate" else u.clip(0, 1))


def _contains(factor: Factor, x: Array) -> Array:
    """Tell which values the factor can take, allowing for a bound rounded to float32."""
    if isinstance(factor, Discrete):
        return factor.contains(x)
    width = (factor.high - factor.low) or np.inf
    allowed = np.minimum(SINGLE_ROUNDING * np.abs(x), GAP_SHARE * width)
    return np.abs(x - x.clip(factor.low, factor.high)) <= allowed


def to_unit(factor: Factor, cells: Cells, out_of_bounds: str) -> Array:
    """Return unit coordinates. A level goes to the middle of its cell."""
    if isinstance(factor, Levels):
        index = cells.levels(factor)
        if np.isnan(index).any():
            cells.refuse(np.isnan(index), f"which is not among {list(factor.levels)}")
        return factor.middle(index)
    x = cells.finite()
    if out_of_bounds == "raise" and not (inside := _contains(factor, x)).all():
        cells.refuse(
            ~inside,
            f"outside the values of its factor, from {factor.low} to {factor.high}",
            hint=HINT,
        )
    u = factor.to_unit(x if out_of_bounds == "extrapolate" else x.clip(factor.low, factor.high))
    if not np.isfinite(u).all():
        cells.refuse(
            ~np.isfinite(u),
            "to which the scale of its factor cannot be extrapolated",
            hint="Pass out_of_bounds='clip' to allow that.",
        )
    return u
