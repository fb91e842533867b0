"""Monotone maps of [0, 1] onto itself, each with one strength, which is 0 for the identity."""

import math

import numpy as np

from lattice_sampler._common.typing import Array

# The way back from a warped response is exponential up to this far outside [0, 1], then straight.
EXPONENTIAL_REACH = 0.25
# A strong warp turns straight sooner: once its slope has grown by e to this power.
LARGEST_GROWTH = 2.0
# It stands in for no warp, beside processes that have one.
LEAST_STRENGTH = 1e-30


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


def input_slopes(u: Array, strengths: Array) -> Array:
    """Return dg/du for `warp_inputs`."""
    inside, odds = u.clip(0, 1), np.exp(strengths)
    return odds / (inside + (1 - inside) * odds) ** 2


def warp_response(y: Array, strength: float) -> tuple[Array, Array]:
    """Return z = log(1 + (exp(b) - 1) y) / b for the strength b, and dz/dy.

    It is the logarithm of y less a shift, or for negative b, of a ceiling less y.
    """
    if strength == 0:
        return y, np.ones_like(y)
    growth = math.expm1(strength)
    return np.log1p(growth * y) / strength, growth / strength / (1 + growth * y)


class Unwarp:
    """The way back from `warp_response`, for strengths that broadcast against z."""

    def __init__(self, strengths: Array | float) -> None:
        self._is_identity = not np.any(strengths)
        self._strengths = np.where(strengths == 0, LEAST_STRENGTH, strengths)
        self._growths = np.expm1(self._strengths)
        self._slopes = self._strengths / self._growths
        self._tops = 1 + np.minimum(EXPONENTIAL_REACH, LARGEST_GROWTH / np.abs(self._strengths))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """Return the y that `warp_response` takes to z, and dy/dz."""
        if self._is_identity:
            return z, np.ones_like(z)
        near = np.minimum(np.maximum(z, -EXPONENTIAL_REACH), self._tops)
        rise = np.expm1(self._strengths * near)
        slopes = (1 + rise) * self._slopes
        return rise / self._growths + slopes * (z - near), slopes
