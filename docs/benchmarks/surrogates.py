"""Test error of Gaussian processes fitted to each design: fills surrogates.md."""

import itertools

import numpy as np
from designs import latin_hypercube, ours, random_cd, sobol
from functions import FUNCTIONS
from kriging import predict
from pages import write_table
from scipy.stats import qmc, t
from sklearn.utils.parallel import Parallel, delayed

SEEDS = 15
INERT = 4
TEST_POINTS = 4000
BASES = {
    "Sobol": sobol,
    "Latin hypercube": latin_hypercube,
    "random-cd": random_cd,
    "default": ours(),
    "latin": ours(optimization="latin"),
}
# Each design is a base and an edge weight. The first is the reference.
DESIGNS = [(base, 0) for base in BASES]
DESIGNS += [("default", 0.3), ("default", 0.5), ("default", 0.7), ("latin", 0.5), ("Sobol", 0.5)]
DETAILED = [("random-cd", 0), ("default", 0), ("default", 0.5), ("Sobol", 0.5)]
CASES = list(itertools.product(FUNCTIONS, (0, INERT), (10, 30)))


def label(base, weight):
    return f"{base}, w={weight}" if weight else base


def log_errors(name, inert, per_input, seed):
    """Return each design's log root-mean-square error in one case."""
    function, bounds = FUNCTIONS[name]
    d = len(bounds) + inert
    rng = np.random.default_rng([seed, d])
    active = rng.permutation(d)[: len(bounds)]  # Nobody knows which inputs are inert.
    test = rng.random((TEST_POINTS, d))

    def simulate(U):
        return function(*qmc.scale(U[:, active], *np.transpose(bounds)).T)

    points = {base: make(d, per_input * d, seed) for base, make in BASES.items()}
    errors = []
    for base, w in DESIGNS:
        U = (1 - w) * points[base] + w * (1 - np.cos(np.pi * points[base])) / 2
        errors.append(np.log(np.mean((predict(U, simulate(U), test) - simulate(test)) ** 2)) / 2)
    return errors


def interval(log_ratios):
    """Format the geometric mean over seeds, with its 95% interval."""
    mean = log_ratios.mean()
    half = t.ppf(0.975, SEEDS - 1) * log_ratios.std(ddof=1) / np.sqrt(SEEDS)
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.exp([mean, mean - half, mean + half]))


def main():
    jobs = (delayed(log_errors)(*case, seed) for case in CASES for seed in range(SEEDS))
    logs = np.reshape(Parallel(n_jobs=-1, verbose=1)(jobs), (len(CASES), SEEDS, -1))
    logs = logs - logs[:, :, :1]
    groups = {
        "all cases": lambda inert, size: True,
        "n=10d": lambda inert, size: size == 10,
        "n=30d": lambda inert, size: size == 30,
        "no inert inputs": lambda inert, size: not inert,
        f"{INERT} inert inputs": lambda inert, size: inert > 0,
    }
    masks = [[wanted(*case[1:]) for case in CASES] for wanted in groups.values()]
    rows = [
        [label(*design), *(interval(logs[mask, :, k].mean(axis=0)) for mask in masks)]
        for k, design in enumerate(DESIGNS)
    ]
    write_table("surrogates.md", "summary", ["design", *groups], rows[1:])
    rows = [
        [name, inert, f"{size}d", *(interval(logs[i, :, DESIGNS.index(x)]) for x in DETAILED)]
        for i, (name, inert, size) in enumerate(CASES)
    ]
    header = ["function", "inert", "n", *(label(*design) for design in DETAILED)]
    write_table("surrogates.md", "cases", header, rows)


if __name__ == "__main__":
    main()
