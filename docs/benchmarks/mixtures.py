"""Designs on the simplex beside Dirichlet points and pymoo's: fills mixtures.md."""

import numpy as np
from designs import timed
from pages import write_table
from pymoo.util.ref_dirs import get_reference_directions
from scipy import stats
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from lattice_sampler import make_design, metrics

N, PARTS = 100, (3, 5, 8, 12, 20, 30)
SIZES = (15, 60, 250, 2000)
REGIONS = [*(("sum = 1", d) for d in range(3, 9)), ("sum ≤ 1", 5), ("ordered", 5)]


def ours(parts, seed):
    total = LinearConstraint(np.ones(parts), 1, 1)
    return make_design(N, (0, 1), d=parts, constraint=total, rng=seed)


def dirichlet(parts, seed):
    return np.random.default_rng(seed).dirichlet(np.ones(parts), N)


def energy(parts, seed):
    return get_reference_directions("energy", parts, N, seed=seed)


DESIGNS = {
    "**make_design**": (ours, 5),
    "Dirichlet": (dirichlet, 51),
    "pymoo's energy": (energy, 3),
}


def worst_distance(X, distribution):
    """Return the largest Kolmogorov-Smirnov distance of a column from its distribution."""
    return stats.kstest(distribution.cdf(X), "uniform", axis=0).statistic.max()


def simplex(kind, d):
    """Return a region's constraint, its columns' distributions, and an exact uniform sampler."""
    rng, k = np.random.default_rng(0), np.arange(1, d + 1)
    if kind == "ordered":
        rising = LinearConstraint(np.diff(np.eye(d), axis=0), lb=0)
        return rising, stats.beta(k, d + 1 - k), lambda n: np.sort(rng.random((n, d)))
    parts, least = (d, 1) if kind == "sum = 1" else (d + 1, 0)
    total = LinearConstraint(np.ones(d), least, 1)
    return total, stats.beta(1, parts - 1), lambda n: rng.dirichlet(np.ones(parts), n)[:, :d]


def distance_ratio(kind, d, n):
    """Return the median of our worst column's distance, over that of random points."""
    constraint, distribution, random = simplex(kind, d)
    designs = [make_design(n, (0, 1), d=d, constraint=constraint, rng=seed) for seed in range(5)]
    baseline = np.median([worst_distance(random(n), distribution) for _ in range(51)])
    return np.median([worst_distance(X, distribution) for X in designs]) / baseline


def write_ratios():
    rows = [[kind, d, *(f"{distance_ratio(kind, d, n):.2f}" for n in SIZES)] for kind, d in REGIONS]
    write_table("mixtures.md", "ratio", ["region", "factors", *(f"n={n}" for n in SIZES)], rows)


def figures(make, seeds, parts):
    """Return the median separation, worst part's distance from its distribution, and seconds."""
    rows = []
    for seed in range(seeds):
        seconds, X = timed(make, parts, seed)
        distance = worst_distance(X, stats.beta(1, parts - 1))
        rows.append([metrics.separation(X), distance, seconds])
    return np.median(rows, axis=0)


if __name__ == "__main__":
    with threadpool_limits(1):
        write_ratios()
        results = {name: [figures(*how, k) for k in PARTS] for name, how in DESIGNS.items()}
    for column, mark in enumerate(["separation", "distance", "seconds"]):
        rows = [[name, *(f"{cell[column]:.3f}" for cell in row)] for name, row in results.items()]
        write_table("mixtures.md", mark, ["parts", *PARTS], rows)
