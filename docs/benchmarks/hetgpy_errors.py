"""Run hetGPy's sequential design, which takes a second a pick: rewrites hetgpy_errors.csv."""

import csv
import itertools
import warnings
from collections import defaultdict

import numpy as np
from campaigns import BATCHES, default, hetgpy_batch, stages
from cases import Case, Trial
from functions import FUNCTIONS
from pages import HERE
from simulators import SIMULATORS
from sklearn.utils.parallel import Parallel, delayed

FILE = HERE / "hetgpy_errors.csv"
SEEDS = 3
# These go on for further batches, for the README's picture.
PICTURED = {"borehole": 8, "steam": 8}


def errors(name, seed):
    trial = Trial(Case(name), seed)
    with warnings.catch_warnings(action="ignore"):
        campaign = stages(trial, 10 * trial.d, default, hetgpy_batch)
        wanted = itertools.islice(campaign, PICTURED.get(name, BATCHES) + 1)
        return [(name, seed, len(U), f"{trial.error(U, y):.5g}") for U, y in wanted]


def recorded_errors():
    """Return {name: {runs: log errors by seed}}."""
    logs = defaultdict(lambda: defaultdict(list))
    with open(FILE, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            logs[row["problem"]][int(row["runs"])].append(np.log(float(row["error"])))
    return logs


if __name__ == "__main__":
    jobs = (delayed(errors)(name, seed) for name in FUNCTIONS | SIMULATORS for seed in range(SEEDS))
    rows = itertools.chain(*Parallel(n_jobs=-1, verbose=1)(jobs))
    with open(FILE, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [("problem", "seed", "runs", "error"), *rows]
        )
