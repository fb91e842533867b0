"""The formulas behind the problems of goal_problems.py that need no simulator."""

import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import ortho_group

MANY = 20


def cec_2006(name, x):
    """pymoo: the objective of a G problem, and its constraints, which must not be positive."""
    value, constraints = pymoo_problem(name).evaluate(x, return_values_of=["F", "G"])
    return {"f": float(value[0])} | {f"g{k}": float(g) for k, g in enumerate(constraints)}


@cache
def pymoo_problem(name):
    from pymoo.problems import get_problem

    return get_problem(f"g{int(name[1:])}")


@cache
def thurber_data():
    """Return the x and the y of NIST's Thurber data, which are not in this repository."""
    if "TABLES" not in os.environ:
        raise SystemExit("Set TABLES to the folder that holds thurber.csv: see goals.md.")
    return np.loadtxt(Path(os.environ["TABLES"], "thurber.csv"), delimiter=",", skiprows=1).T


def thurber(b):
    """A ratio of two cubics. It has poles among the data for much of the bounds."""
    powers = np.vander(thurber_data()[0], 4, increasing=True)
    return powers @ b[:4] / (powers @ [1, *b[4:]])


@cache
def _bowl(seed, condition, on_bounds):
    """Return a rotated and stretched metric, an optimum, and slopes that hold it on the bounds."""
    rng = np.random.default_rng(seed)
    metric = np.geomspace(1, condition**0.5, MANY)[:, None] * ortho_group.rvs(MANY, 1, rng)
    optimum = rng.uniform(0.15, 0.85, MANY)
    optimum[:on_bounds] = optimum[:on_bounds].round()
    slopes = (1 - 2 * optimum) * rng.uniform(0.5, 2, MANY) * (np.arange(MANY) < on_bounds)
    return metric, optimum, slopes


def bowl(x, seed, condition, on_bounds=0):
    """A quadratic in the unit cube, whose least value is 0."""
    metric, optimum, slopes = _bowl(seed, condition, on_bounds)
    return ((metric @ (x - optimum)) ** 2).sum() + slopes @ (x - optimum)


def funnel(x, seed, condition, on_bounds=0):
    """Like a bowl, but its sides become straight, so that no quadratic fits it."""
    metric, optimum, slopes = _bowl(seed, condition, on_bounds)
    return np.log(np.cosh(2 * metric @ (x - optimum))).sum() + slopes @ (x - optimum)


def _runoff(capacity, shape, quick_share, slow_rate, quick_rate):
    rng = np.random.default_rng(0)
    soil = slow = quick = 0.0
    flows = []
    for rain in rng.exponential(14, 120) * (rng.random(120) < 0.35):
        excess = rain * (soil / capacity) ** shape
        soil += rain - excess
        excess += max(soil - capacity, 0)
        soil = max(min(soil, capacity) - 3.5, 0)
        quick = quick * (1 - quick_rate) + quick_share * excess
        slow = slow * (1 - slow_rate) + (1 - quick_share) * excess
        flows.append(quick_rate * quick + slow_rate * slow)
    return np.array(flows)


def rainfall(x):
    """The misfit of a bucket model of a river's flow. Its bucket overflows, which makes kinks."""
    return ((_runoff(*x) - _runoff(55, 1.4, 0.6, 0.04, 0.5)) ** 2).sum()


def ripples(x):
    """A bowl under fine ripples, as from a solver with a loose tolerance."""
    offsets = x - np.linspace(0.25, 0.7, len(x))
    return (np.cumsum(offsets) ** 2).sum() + 0.004 * (np.sin(173 * offsets) ** 2).sum()


def steps(x):
    """A cost with whole numbers of parts."""
    return 10 * np.ceil(40 / (x[0] * x[1])) + 3 * np.ceil(x[0]) + 4 * x[1]


def valley(x):
    """A curved valley in the unit cube, whose least value is 0."""
    return (x[0] - 0.6) ** 2 + 3 * ((x[1:] - x[:-1] ** 2 - 0.2) ** 2).sum()
