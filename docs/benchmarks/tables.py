"""`Surrogate` on other people's tables of runs: fills tables.md.

The tables are not in this repository. Set TABLES to a folder of them, as tables.md describes.
"""

import itertools
import os
from pathlib import Path

import numpy as np
from pages import write_table
from running import in_parallel, run_tables
from scipy.stats import gmean

from lattice_sampler import Surrogate
from lattice_sampler._learning.models.validation import cross_validated

PAGE = "tables.md"
TUNED = {"heart_ep": 6, "famous": 7, "reentry": 7, "ato": 8}
# A fault with many factors was found on these two, so they are not unseen either.
DIAGNOSED = {"genie": 33, "heart_4ch": 45}
UNSEEN = {"flyer": 11, "diamond": 13, "naca": 18, "heart_cell": 18, "jules": 32, "onera": 50}
FACTORS = TUNED | DIAGNOSED | UNSEEN
SPLITS = 3
# Cross-validation costs ten fits, so it is left out above so many factors.
MAX_VALIDATED_FACTORS = 20


def split(name, number):
    """Return the training and the test rows, each as its factors and all its outputs."""
    if "TABLES" not in os.environ:
        raise SystemExit("Set TABLES to the folder that holds the tables: see tables.md.")
    table = np.loadtxt(Path(os.environ["TABLES"], f"{name}.csv"), delimiter=",", skiprows=1)
    d = FACTORS[name]
    n = min(10 * d, 400, int(0.8 * len(table)))
    rows = table[np.random.default_rng(number).permutation(len(table))]
    return [np.hsplit(part, [d]) for part in (rows[:n], rows[n : n + 500])]


def rms(values):
    return np.sqrt(np.mean(values**2))


def measure(name, number):
    """Return the error over a standard GP's, the coverage, and two estimates over the error."""
    (X, Y), (test, truths) = split(name, number)
    column = [0, Y.shape[1] // 2, -1][number]
    y, truth = Y[:, column], truths[:, column]
    model = Surrogate().fit(X, y)
    means, stds = model.predict(test, return_std=True)
    error = rms(means - truth)
    standard = rms(Surrogate(warp=False).fit(X, y).predict(test) - truth)
    coverage = np.mean(np.abs(means - truth) <= 1.96 * np.hypot(stds, model.noise_))
    validated = np.nan
    if FACTORS[name] <= MAX_VALIDATED_FACTORS:
        validated = rms(cross_validated(model._learnt().observations, True, None)[:, 0] - y)
    return error / standard, coverage, rms(model.loo_predictions_ - y) / error, validated / error


def summary(scores):
    errors, coverages, left_out, validated = scores.reshape(-1, 4).T
    known = validated[~np.isnan(validated)]
    return [
        f"**{gmean(errors):.2f}**; {errors.max():.2f}",
        f"**{coverages.mean():.2f}**; {coverages.min():.2f}",
        f"{np.median(left_out):.2f}",
        f"{np.median(known):.2f}" if len(known) else "",
    ]


def accuracy():
    results = in_parallel(measure, itertools.product(FACTORS, range(SPLITS)))
    scores = np.reshape(results, (len(FACTORS), SPLITS, -1))
    rows = [
        [name, d, *summary(each)] for (name, d), each in zip(FACTORS.items(), scores, strict=True)
    ]
    rows.append(["the first six, tuned on", "", *summary(scores[: -len(UNSEEN)])])
    rows.append(["the last six", "", *summary(scores[-len(UNSEEN) :])])
    rows.append(["all", "", *summary(scores)])
    header = ["table", "d", "error: mean; worst", "coverage: mean; worst"]
    write_table(PAGE, "accuracy", [*header, "leave-one-out", "cross-validated"], rows)


if __name__ == "__main__":
    run_tables(accuracy)
