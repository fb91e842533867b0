"""Integrands on the unit cube: twelve with uniform inputs, and twelve with unbounded ones.

Each is a pair of a function, which takes points as rows, and its number of inputs.
"""

import numpy as np
from functions import FUNCTIONS, SENSITIVITY_FUNCTIONS, borehole, gaussian_peak, wing_weight
from scipy import stats
from scipy.special import ndtri


def within(function, bounds):
    low, high = np.transpose(bounds)
    return lambda U: function(*(low + (high - low) * U).T), len(bounds)


def of_normals(function, d):
    return lambda U: function(*ndtri(U).T), d


def of_distributions(function, *distributions):
    def integrand(U):
        return function(*(each.ppf(u) for each, u in zip(distributions, U.T, strict=True)))

    return integrand, len(distributions)


def lognormal(median, variation):
    return stats.lognorm(variation, scale=median)


def oscillatory(*x):
    return np.cos(1 + sum(3 * u / (k + 2) for k, u in enumerate(x)))


def corner_peak(*x):
    return (1 + 0.4 * sum(x)) ** -(len(x) + 1.0)


def robot_arm(*x):
    angles, lengths = np.cumsum(x[:4], axis=0), np.array(x[4:])
    return np.abs((lengths * np.exp(2j * np.pi * angles)).sum(axis=0))


def cantilever(modulus, across, down):
    return 4e6 / (12 * modulus) * np.hypot(down / 9, across / 16)


def short_column(strength, moment, force):
    return 1 - 4 * moment / (1125 * strength) - (force / (75 * strength)) ** 2


def oscillator(mass, c1, c2, yielding, force, duration):
    frequency = np.sqrt((c1 + c2) / mass)
    return 3 * yielding - np.abs(2 * force / (c1 + c2) * np.sin(frequency * duration / 2))


def asian_option(*z):
    """The payoff of a call on the average of a price, whose steps are the inputs."""
    step = 1 / len(z)
    prices = 100 * np.exp(np.cumsum(0.03 * step + 0.2 * np.sqrt(step) * np.array(z), axis=0))
    return np.maximum(prices.mean(axis=0) - 100, 0)


def keister(*z):
    return np.cos(np.sqrt(sum(v * v for v in z) / 2))


def project_duration(a, b, c, d, e, f):
    return np.maximum(a + np.maximum(b, c), d + e) + f


def logistic(*z):
    return 1 / (1 + np.exp(-0.5 - sum(v / (k + 1) for k, v in enumerate(z))))


def flood(flow, friction, downstream, upstream):
    return downstream + (flow / (300 * friction * np.sqrt((upstream - downstream) / 5000))) ** 0.6


UNIFORM = {name: within(*case) for name, case in (FUNCTIONS | SENSITIVITY_FUNCTIONS).items()} | {
    "Gaussian peak": within(gaussian_peak, [(0, 1)] * 16),
    "oscillatory": within(oscillatory, [(0, 1)] * 12),
    "corner peak": within(corner_peak, [(0, 1)] * 4),
    "robot arm": within(robot_arm, [(0, 1)] * 8),
}

UNBOUNDED = {
    "cantilever": of_distributions(
        cantilever, stats.norm(2.9e7, 1.45e6), stats.norm(500, 100), stats.norm(1000, 100)
    ),
    "short column": of_distributions(
        short_column, lognormal(5, 0.1), stats.norm(2000, 400), stats.norm(500, 100)
    ),
    "oscillator": of_distributions(
        oscillator,
        *map(stats.norm, (1, 1, 0.1, 0.5, 1, 1), (0.05, 0.1, 0.01, 0.05, 0.2, 0.2)),
    ),
    "flood": of_distributions(
        flood, lognormal(1200, 0.5), lognormal(30, 0.25), stats.norm(50, 0.4), stats.norm(55, 0.4)
    ),
    "project": of_distributions(project_duration, *map(stats.gamma, (2, 3, 4, 3, 3, 1))),
    "random borehole": of_distributions(
        borehole,
        *map(
            lognormal,
            (0.1, 2200, 89_000, 1050, 89, 760, 1400, 11_000),
            (0.16, 0.8, 0.17, 0.03, 0.17, 0.04, 0.12, 0.06),
        ),
    ),
    "random wing": of_distributions(
        wing_weight, *(lognormal(m, 0.15) for m in (175, 260, 8, 5, 30, 0.7, 0.13, 4, 2100, 0.05))
    ),
    "Asian option": of_normals(asian_option, 12),
    "Keister": of_normals(keister, 5),
    "logistic": of_normals(logistic, 16),
    "exponential": of_normals(lambda *z: np.exp(sum(z) / 4), 4),
    "ripple": of_normals(lambda a, b: np.sin(a + 1) * np.cos(b) + a * b / 4, 2),
}
