"""Designs on the simplex beside Dirichlet points and pymoo's: fills mixtures.md."""

import numpy as np
from pages import write_table
from pymoo.util.ref_dirs import get_reference_directions
from scipy import stats
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from lattice_sampler import make_design, metrics

N, PARTS = 100, (3, 5, 8, 12, 20, 30)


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


def figures(make, seeds, parts):
    """Return the median separation, and the worst part's distance from its distribution."""
    rows = []
    for seed in range(seeds):
        X = make(parts, seed)
        distance = worst_distance(X, stats.beta(1, parts - 1))
        rows.append([metrics.separation(X), distance])
    return np.median(rows, axis=0)


if __name__ == "__main__":
    with threadpool_limits(1):
        results = {name: [figures(*how, k) for k in PARTS] for name, how in DESIGNS.items()}
    rows = [
        [name, *("{:.3f}; {:.2f}".format(*cell) for cell in row)] for name, row in results.items()
    ]
    write_table("mixtures.md", "mixtures", ["parts", *PARTS], rows)
