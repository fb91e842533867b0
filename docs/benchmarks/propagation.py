"""How often the intervals of `propagate` cover the truth: fills rare-events.md."""

import warnings

import numpy as np
from cases import ALL_SIMULATORS, MEMORY, Case, Trial, test_set
from designs import sobol, timed
from functions import FUNCTIONS
from pages import write_table
from running import in_parallel, over_seeds, run_tables
from strategies import imse, in_one_shot

from lattice_sampler import Surrogate

FIGURES = ["mean", "std", "2.5%", "50%", "97.5%", "P(above)"]
GROUPS = {"simulators": list(ALL_SIMULATORS), "formulas": list(FUNCTIONS)}
REFERENCE_RUNS = 400
REFERENCE_POINTS = 10_000


def figures_of(values, threshold):
    quantiles = np.quantile(values, [0.025, 0.5, 0.975])
    return np.array([values.mean(), values.std(), *quantiles, np.mean(values > threshold)])


@MEMORY.cache
def truth(name):
    """Return a threshold and the true figures. A model of many runs is their control variate."""
    U, y = test_set(name, REFERENCE_POINTS)
    threshold = np.quantile(y, 0.9)
    model = Surrogate((0, 1)).fit(U[:REFERENCE_RUNS], y[:REFERENCE_RUNS])
    many, same = (model.predict(points) for points in (sobol(U.shape[1], 2**18, 0), U))
    corrections = figures_of(y, threshold) - figures_of(same, threshold)
    return threshold, figures_of(many, threshold) + corrections


def measure(problem, seed):
    name, size = problem
    threshold, true = truth(name)
    fit, model = timed(Surrogate((0, 1)).fit, *in_one_shot(Trial(Case(name), seed), imse, size))
    with warnings.catch_warnings(record=True, action="always") as caught:
        seconds, result = timed(lambda: model.propagate(threshold=threshold, rng=seed))
    intervals = [
        getattr(result, f"{key}_interval") for key in ("mean", "std", "quantiles", "above")
    ]
    low, high = np.column_stack(intervals)
    return {"covers": (low <= true) & (true <= high), "warns": bool(caught), "time": seconds / fit}


def coverage(seeds=5):
    in_parallel(truth, [(name,) for names in GROUPS.values() for name in names])
    rows = []
    for size in (5, 10):
        for group, names in GROUPS.items():
            scores = over_seeds(measure, [(name, size) for name in names], seeds).values()
            covers, warns, times = (
                np.concatenate([each[key] for each in scores])
                for key in ("covers", "warns", "time")
            )
            shares = [f"{share:.2f}" for share in (*covers[~warns].mean(axis=0), warns.mean())]
            rows.append([f"{group}, n={size}d", *shares, f"{np.median(times):.1f}"])
    write_table("rare-events.md", "coverage", ["", *FIGURES, "warns", "time over a fit's"], rows)


if __name__ == "__main__":
    run_tables(coverage)
