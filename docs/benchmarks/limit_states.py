"""Limit states from the reliability literature, as functions of standard normal inputs.

Each fails where it is below zero. The budgets of runs were fixed before any method was tried.
Some limits are moved from their published values, to make the event rarer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ROOT_2 = np.sqrt(2)


class LimitState(NamedTuple):
    function: Callable
    d: int
    budget: int
    regions: int = 1


def oscillator(mass, first_spring, second_spring, yielding, force, duration):
    """An undamped oscillator under a rectangular pulse."""
    stiffness = first_spring + second_spring
    swing = 2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)
    return 3 * yielding - np.abs(swing)


def lognormal(z, mean, variation):
    spread = np.sqrt(np.log1p(variation**2))
    return mean * np.exp(spread * z - spread**2 / 2)


def convex(a, b):
    """Katsuki and Frangopol's convex limit state."""
    return 4 + 2.5 * (a - b) ** 2 / 16 - (a + b) / ROOT_2


def cubic(a, b):
    """Kaymaz's sum of two cubes."""
    return (10 + 5 * a) ** 3 + (9.9 + 5 * b) ** 3 - 18


def two_design_points(a, b):
    """Der Kiureghian and Dakessian's parabola."""
    return 8 - b - 0.5 * (a - 0.1) ** 2


def four_branches(a, b):
    """Waarts's series system, as Bect, Li and Vazquez made it rare."""
    bend, along, gap = 3 + 0.1 * (a - b) ** 2, (a + b) / ROOT_2, 6 / ROOT_2
    return np.min([bend - along, bend + along, gap + (a - b), gap - (a - b)], axis=0) + 2.5


def four_regions(a, b):
    p, q = (a + b) / ROOT_2, (a - b) / ROOT_2
    return 5 - np.maximum(np.abs(p) - 0.2 * q**2, np.abs(q))


def cantilever(load, depth):
    """Rajashekhar and Ellingwood's beam, as in Bect, Li and Vazquez."""
    return 6 / 325 - 3 * 6**4 * (1e-3 + 2e-4 * load) / (2 * 2.6e4 * (0.3 + 0.03 * depth) ** 3)


def rare_oscillator(*z):
    """Bucher and Bourgund's oscillator, under the weaker pulse of Bect, Li and Vazquez."""
    means, stds = (1, 1, 0.1, 0.5, 0.45, 1), (0.05, 0.1, 0.01, 0.05, 0.075, 0.2)
    return oscillator(*(m + s * v for m, s, v in zip(means, stds, z, strict=True)))


def plastic_frame(*z):
    """A mechanism of Der Kiureghian, Lin and Hwang's frame, with log-normal moments and loads."""
    moments, loads = [lognormal(v, 120, 0.1) for v in z[:4]], lognormal(z[4], 50, 0.3)
    return np.dot([1, 2, 2, 1], moments) - 3.5 * (loads + lognormal(z[5], 40, 0.3))


def quadratic(*z):
    """Grooteman's quadratic in ten inputs."""
    return 4 + 0.015 * sum(v * v for v in z[:9]) - z[9]


def lognormal_sum(*z):
    """Rackwitz's sum of log-normal inputs."""
    return len(z) + 4 * 0.2 * np.sqrt(len(z)) - sum(lognormal(v, 1, 0.2) for v in z)


LIMIT_STATES = {
    "cubic": LimitState(cubic, 2, 25),
    "convex": LimitState(convex, 2, 25),
    "cantilever": LimitState(cantilever, 2, 25),
    "two design points": LimitState(two_design_points, 2, 40, regions=2),
    "four regions": LimitState(four_regions, 2, 80, regions=4),
    "four branches": LimitState(four_branches, 2, 100, regions=4),
    "oscillator": LimitState(rare_oscillator, 6, 70),
    "plastic frame": LimitState(plastic_frame, 6, 50),
    "quadratic": LimitState(quadratic, 10, 100),
    "log-normal sum": LimitState(lognormal_sum, 20, 160),
}
