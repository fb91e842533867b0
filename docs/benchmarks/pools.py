"""Ways to pick runs from a table of candidates: fills pools.md."""

import numpy as np
from cases import ALL_SIMULATORS, Case, Trial
from pages import write_table
from running import over_seeds, run_tables
from scipy.spatial.distance import cdist
from scipy.stats import gmean
from summaries import GROUP_HEADER, by_group

from lattice_sampler import Surrogate, next_batch, select_points

# Runs per input that are already made, and that are picked.
MADE, PICKED = 4, 3
POOL_ROWS = 1000
CLUSTERS = 3
RANDOM = "random rows"
OURS = "`next_batch(pool=)`"


def uniform_rows(points, rng):
    return rng.choice(len(points), POOL_ROWS, replace=False)


def clustered_rows(points, rng):
    gaps = cdist(points, rng.choice(points, CLUSTERS, replace=False)).min(axis=1)
    return rng.permutation(np.argsort(gaps)[:POOL_ROWS])


POOLS = {"uniform": uniform_rows, "clustered": clustered_rows}


def by_std(n, U, y, free, rng):
    stds = Surrogate((0, 1)).fit(U, y).predict(free, return_std=True)[1]
    return free[select_points(free, n, existing=U, scores=stds)]


# Each returns n of the rows that are still free, given the runs U and their responses.
METHODS = {
    RANDOM: lambda n, U, y, free, rng: rng.choice(free, n, replace=False),
    OURS: lambda n, U, y, free, rng: next_batch(n, (0, 1), U, y, pool=free, rng=rng),
    "`select_points`": lambda n, U, y, free, rng: free[select_points(free, n, existing=U)],
    "`select_points` on the standard deviation": by_std,
}


def measure(problem, seed, labels=tuple(METHODS)):
    name, kind = problem
    trial, rng = Trial(Case(name), seed), np.random.default_rng(seed)
    rows, made = POOLS[kind](trial.test, rng), MADE * trial.d
    pool, truth = trial.test[rows], trial.truth[rows]
    U, y, scores = pool[:made], truth[:made], {}
    for label in labels:
        new = METHODS[label](PICKED * trial.d, U, y, pool[made:], np.random.default_rng([seed, 1]))
        model = Surrogate((0, 1)).fit(np.vstack([U, new]), np.append(y, trial.simulate(new)))
        scores[label] = np.sqrt(np.mean((model.predict(pool) - truth) ** 2))
    return scores


def pools(seeds=3):
    scores = over_seeds(measure, [(name, kind) for name in ALL_SIMULATORS for kind in POOLS], seeds)
    labels = [label for label in next(iter(scores.values())) if label != RANDOM]

    def row(kind, label):
        def ratio(name):
            return gmean(scores[name, kind][label] / scores[name, kind][RANDOM])

        return [kind, label, *by_group(ratio)]

    rows = [row(kind, label) for kind in POOLS for label in labels]
    write_table("pools.md", "error", ["pool", "", *GROUP_HEADER], rows)


if __name__ == "__main__":
    run_tables(pools)
