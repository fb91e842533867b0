"""Fit other libraries' processes to Sobol points on each simulator: rewrites peer_errors.csv."""

import csv
import itertools
import warnings
from collections import defaultdict

import numpy as np
from cases import ALL_SIMULATORS, Case, Trial
from designs import sobol
from pages import HERE
from peer_models import PEER_MODELS
from running import first_seeds, in_parallel

FILE = HERE / "peer_errors.csv"
SEEDS = 5
# These take many seconds a fit, so they get fewer seeds.
SLOW_PEERS, SLOW_SEEDS = ("SMT", "BoTorch, warped"), 3
# For the README's picture, the best peer on each of these is also run at other sizes.
PICTURED = ("steam", "water network")
PICTURED_SIZES = (4, 7, 10, 13, 16)


def measure(peer, name, size, seed):
    trial = Trial(Case(name), seed)
    U = sobol(trial.d, size * trial.d, seed)
    y = trial.simulate(U)
    with warnings.catch_warnings(action="ignore"):
        means, stds = PEER_MODELS[peer](U, y)(trial.test)
    error, coverage = trial.rmse(means), trial.coverage(means, stds)
    return peer, name, size, seed, f"{error:.5g}", f"{coverage:.3f}"


def recorded(column):
    """Return "error" or "coverage" as {(peer, problem, runs per input): values by seed}."""
    values = defaultdict(list)
    with open(FILE, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            values[row["peer"], row["problem"], int(row["size"])].append(float(row[column]))
    return {key: np.array(by_seed) for key, by_seed in values.items()}


def best_peer(name):
    errors = recorded("error")
    return min(PEER_MODELS, key=lambda peer: np.log(errors[peer, name, 10][:SLOW_SEEDS]).mean())


def write(rows):
    header = ("peer", "problem", "size", "seed", "error", "coverage")
    with open(FILE, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def record(cells):
    """Return a row for each seed of each (peer, problem, runs per input)."""
    jobs = [
        (peer, name, size, seed)
        for peer, name, size in cells
        for seed in first_seeds(SLOW_SEEDS if peer in SLOW_PEERS else SEEDS)
    ]
    return in_parallel(measure, jobs)


def main():
    rows = record(itertools.product(PEER_MODELS, ALL_SIMULATORS, [10]))
    write(rows)
    sizes = [size for size in PICTURED_SIZES if size != 10]
    write(rows + record((best_peer(name), name, size) for name in PICTURED for size in sizes))


if __name__ == "__main__":
    main()
