"""Monotone maps of [0, 1] onto itself, each with one strength, which is 0 for the identity."""

import math

import numpy as np

from lattice_sampler._common.typing import Array

# The way back from a warped response is exponential up to this far outside [0, 1], then straight.
EXPONENTIAL_REACH = 0.25
# A strong warp turns straight sooner: once its slope has grown by e to this power.
LARGEST_GROWTH = 2.0


def warp_inputs(u: Array, strengths: Array) -> tuple[Array, Array]:
    """Return g = u / (u + (1 - u) exp(a)) for each column's strength a, and dg/da.

    This family makes 1/x linear, and log x nearly so. It has a pole outside [0, 1],
    so there it continues as a straight line.
    """
    inside = u.clip(0, 1)
    odds = np.exp(strengths)
    g = inside / (inside + (1 - inside) * odds)
    beyond = (u - inside) * np.where(u < 0, 1 / odds, odds)
    return g + beyond, g * (g - 1) + np.abs(beyond)


def warp_response(y: Array, strength: float) -> tuple[Array, Array]:
    """Return z = log(1 + (exp(b) - 1) y) / b for the strength b, and dz/dy.

    It is the logarithm of y less a shift, or for negative b, of a ceiling less y.
    """
    if strength == 0:
        return y, np.ones_like(y)
    growth = math.expm1(strength)
    return np.log1p(growth * y) / strength, growth / strength / (1 + growth * y)


def unwarp_response(z: Array, strength: float) -> tuple[Array, Array]:
    """Return the y that `warp_response` takes to z, and dy/dz."""
    if strength == 0:
        return z, np.ones_like(z)
    above = min(EXPONENTIAL_REACH, LARGEST_GROWTH / abs(strength))
    near = z.clip(-EXPONENTIAL_REACH, 1 + above)
    growth = math.expm1(strength)
    rise = np.expm1(strength * near)
    slopes = (1 + rise) * (strength / growth)
    return rise / growth + slopes * (z - near), slopes
