"""Fill campaigns.md. Name tables to make only those: busy, stops."""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import SIMULATOR_GROUPS, Case, Trial, test_set
from pages import write_table
from running import FIRST_SEED, first_seeds, in_parallel, run_tables

from lattice_sampler import Campaign

PAGE = "campaigns.md"
WORKERS = 8
SHORTEST, LONGEST = 0.6, 6.0
SIMULATORS = [name for group in SIMULATOR_GROUPS.values() for name in group]
# As a share of the response's standard deviation, or for an event, of the region.
TOLERANCES = {"RMSE, 10%": 0.1, "RMSE, 3%": 0.03, "5% event, 0.01": 0.01}
MOST_RUNS_PER_FACTOR = 15


def unit_bounds(d):
    return {f"x{k}": (0, 1) for k in range(d)}


def one_run(trial):
    return lambda run: trial.simulate(np.array([list(run.values())]))[0]


def best_share(seconds):
    """Return the busy share if each run started, in order, the moment that a worker was free."""
    free_at = np.zeros(WORKERS)
    for duration in seconds:
        free_at[free_at.argmin()] += duration
    return free_at.mean() / free_at.max()


def busy_shares(n, d=8):
    # Run times go by id. If they went by the factors, every change of design would draw new ones.
    durations = SHORTEST * (LONGEST / SHORTEST) ** np.random.default_rng(FIRST_SEED).random(n)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "spans")

        def simulate(run, run_id):
            start, (a, b, *rest) = time.time(), run.values()
            time.sleep(durations[run_id - 1])
            with open(log, "a") as file:
                print(start, time.time(), file=file)
            return np.sin(4 * a) / (1 + b) + np.prod(np.add(rest, 1))

        campaign, called = Campaign(unit_bounds(d), Path(folder, "runs"), rng=0), time.time()
        campaign.run(simulate, n, workers=WORKERS, pass_id=True, verbose=False)
        whole, (starts, ends) = time.time() - called, np.loadtxt(log).T
    last = starts.max()
    steady = (np.minimum(ends, last) - starts).sum() / (last - starts.min()) / WORKERS
    work = durations.sum() / WORKERS
    rounds = durations.reshape(-1, WORKERS).max(axis=1).sum()
    return work / whole, best_share(durations), steady, work / rounds


def busy():
    rows = [[n, *(f"{share:.2f}" for share in busy_shares(n))] for n in (80, 240)]
    header = ["runs", "whole call", "with no overhead", "first start to last start"]
    write_table(PAGE, "busy", [*header, "in rounds of eight"], rows)


def stopped(name, label, seed):
    """Return the runs per factor, and the true error over tol, which is NaN if it never stopped."""
    trial, tol, threshold = Trial(Case(name), seed), TOLERANCES[label], None
    if "event" in label:
        threshold = np.quantile(trial.truth, 0.95)
    else:
        tol *= trial.truth.std()
    campaign = Campaign(unit_bounds(trial.d), threshold=threshold, rng=seed)
    campaign.run(one_run(trial), n := MOST_RUNS_PER_FACTOR * trial.d, tol=tol, verbose=False)
    predictions = campaign.model.predict(trial.test)
    if threshold is None:
        error = trial.rmse(predictions)
    else:
        error = np.mean((predictions > threshold) != (trial.truth > threshold))
    return len(campaign.y) / trial.d, error / tol if len(campaign.y) < n else np.nan


def stops(seeds=2):
    in_parallel(test_set, [[name] for name in SIMULATORS])
    rows = []
    for label in TOLERANCES:
        jobs = list(itertools.product(SIMULATORS, [label], first_seeds(seeds)))
        runs, ratios = np.transpose(in_parallel(stopped, jobs))
        runs, ratios = runs[~np.isnan(ratios)], ratios[~np.isnan(ratios)]
        counts = f"{len(ratios)} of {len(jobs)}", f"{np.median(runs):.1f}", (ratios > 2).sum()
        rows.append([label, *counts, f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"])
    header = [
        "tol",
        "stopped",
        "median runs per factor",
        "false stops",
        "median error / tol",
        "worst",
    ]
    write_table(PAGE, "stops", header, rows)


if __name__ == "__main__":
    run_tables(busy, stops)
