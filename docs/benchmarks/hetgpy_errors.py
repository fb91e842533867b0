"""Run hetGPy's sequential design, which takes a second a pick: rewrites hetgpy_errors.csv."""

import csv
import itertools
import warnings

from cases import Case, Trial
from pages import HERE
from running import first_seeds, in_parallel
from simulators import SIMULATORS
from strategies import RUNS_PER_INPUT, default, hetgpy_batch, in_batches

FILE = HERE / "hetgpy_errors.csv"
SEEDS = 3


def measure(name, seed):
    trial = Trial(Case(name), seed)
    with warnings.catch_warnings(action="ignore"):
        U, y = in_batches(default, hetgpy_batch)(trial, RUNS_PER_INPUT * trial.d)
    return name, seed, len(U), f"{trial.error(U, y, warp=False):.5g}"


def hetgpy_errors(name):
    """Return the recorded errors of a standard GP on hetGPy's runs, one for each seed."""
    with open(FILE, encoding="utf-8") as file:
        return [float(row["error"]) for row in csv.DictReader(file) if row["problem"] == name]


if __name__ == "__main__":
    rows = in_parallel(measure, itertools.product(SIMULATORS, first_seeds(SEEDS)))
    with open(FILE, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [("problem", "seed", "runs", "error"), *rows]
        )
