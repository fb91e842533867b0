"""The mean of a response with skewed noise: fills a table of models.md."""

import itertools
import warnings

import numpy as np
from designs import latin_hypercube
from pages import write_table
from running import over_seeds, run_tables
from scipy.stats import gmean

from lattice_sampler import Surrogate

# Each draws runs around given means.
NOISES = {
    "log-normal, σ=0.8": lambda means, rng: means * rng.lognormal(-0.32, 0.8, len(means)),
    "waiting times": lambda means, rng: rng.gamma(0.7, means / 0.7),
    "small counts": lambda means, rng: rng.poisson(2 * means) / 2,
    "pass or fail": lambda means, rng: 2.0 * (rng.random(len(means)) < means / 2),
}
# Each mean lies between 0 and 2, and comes with its number of factors.
MEANS = {
    "line": (lambda U: 0.4 + 0.4 * U[:, 0], 1),
    "wave": (lambda U: 0.6 + 0.3 * np.sin(4 * U[:, 0]) + 0.4 * U[:, 1] ** 2, 2),
    "steep": (lambda U: 1.8 * np.exp(-2 * U[:, 0] - U[:, 1] * U[:, 2]), 4),
}
# Distinct settings, and the replicates of each.
LAYOUTS = {"200 runs": (200, 1), "20 settings × 40": (20, 40)}


def measure(problem, seed):
    noise, (mean, d), (count, replicates) = (
        NOISES[problem[0]],
        MEANS[problem[1]],
        LAYOUTS[problem[2]],
    )
    rng = np.random.default_rng(seed)
    U, test = latin_hypercube(d, count, seed).repeat(replicates, axis=0), rng.random((500, d))
    y = noise(mean(U), rng)
    with warnings.catch_warnings(action="ignore"):
        model, standard = (Surrogate((0, 1), warp=warp).fit(U, y) for warp in (True, False))
    means, stds = model.predict(test, return_std=True)
    return {
        "mean": model.predict(U).mean() / y.mean(),
        "error": np.sqrt(np.mean((means - mean(test)) ** 2)),
        "standard": np.sqrt(np.mean((standard.predict(test) - mean(test)) ** 2)),
        "coverage": np.mean(np.abs(means - mean(test)) <= 1.96 * stds),
    }


def skewed(seeds=8):
    scores = over_seeds(measure, list(itertools.product(NOISES, MEANS, LAYOUTS)), seeds)
    rows = []
    for noise, layout in itertools.product(NOISES, LAYOUTS):
        cases = [scores[noise, mean, layout] for mean in MEANS]
        means = [case["mean"].mean() for case in cases]
        errors = [gmean(case["error"] / case["standard"]) for case in cases]
        shares = [case["coverage"].mean() for case in cases]
        cells = ["; ".join(f"{x:.2f}" for x in figures) for figures in (means, errors, shares)]
        rows.append([noise, layout, *cells])
    header = ["noise", "runs", "mean over the data's", "error over `warp=False`", "coverage"]
    write_table("models.md", "skewed", header, rows)


if __name__ == "__main__":
    run_tables(skewed)
