"""How well runs locate the boundary of a rare event: fills thresholds.md."""

from functools import partial

import numpy as np
from cases import ALL_SIMULATORS, Case, Trial
from designs import sobol
from pages import write_table
from reliability import RELIABILITY, branches
from running import over_seeds, run_tables
from strategies import RUNS_PER_INPUT, grow, imse, in_batches, in_one_shot, our_batch
from summaries import GROUP_HEADER, by_group

from lattice_sampler import Surrogate, make_design, next_batch

OURS, SOBOL, AK_MCS = "`threshold=`", "Sobol", "AK-MCS"
EVENT_SHARE = 0.05
# The sizes of the test set, and of the separate population from which AK-MCS picks.
SIMULATOR_POINTS = 10_000
RELIABILITY_TEST_POINTS = 2**18
RELIABILITY_POPULATION = 100_000
FIRST_RUNS = 12
BATCH_SIZE = 4
BUDGETS = {"four-branch": 64, "oscillator": 36}


def ak_mcs(X, y, n, simulate, bounds, population, threshold):
    """Return the standard GP that AK-MCS ends with, after adding runs until there are n.

    Each run is the member of the population whose predicted mean lies the fewest standard
    deviations from the threshold.
    """
    model = Surrogate(bounds, warp=False).fit(X, y)
    while len(X) < n:
        means, stds = model.predict(population, return_std=True)
        with np.errstate(divide="ignore"):
            pick = np.argmin(np.abs(means - threshold) / stds)
        X, y = np.vstack([X, population[pick]]), np.append(y, simulate(population[[pick]]))
        population = np.delete(population, pick, axis=0)
        model.fit(X, y)
    return model


def misclassified(predicted, event):
    """Return the missed points and the false alarms together, as a share of the event."""
    return np.sum(predicted != event) / event.sum()


def measure_simulator(name, seed, labels=(OURS, SOBOL, AK_MCS)):
    trial = Trial(Case(name), seed, SIMULATOR_POINTS)
    threshold, n = np.quantile(trial.truth, 1 - EVENT_SHARE), RUNS_PER_INPUT * trial.d
    rule = partial(our_batch, threshold=threshold)
    population = np.random.default_rng([seed, 0]).random((SIMULATOR_POINTS, trial.d))
    start = in_batches(imse, rule, batches=0)(trial, n)
    fit = {
        OURS: lambda: Surrogate((0, 1)).fit(*in_batches(imse, rule)(trial, n)),
        SOBOL: lambda: Surrogate((0, 1)).fit(*in_one_shot(trial, sobol)),
        AK_MCS: lambda: ak_mcs(*start, n, trial.simulate, (0, 1), population, threshold),
    }
    return {
        label: misclassified(fit[label]().predict(trial.test) > threshold, trial.truth > threshold)
        for label in labels
    }


def simulators(seeds=3):
    scores = over_seeds(measure_simulator, ALL_SIMULATORS, seeds)

    def share(name, label):
        return scores[name][label].mean()

    labels = (OURS, SOBOL, AK_MCS)
    rows = [[m, *by_group(partial(share, label=m), show="{:.3f}".format)] for m in labels]
    for peer in (SOBOL, AK_MCS):
        ratios = {name: share(name, OURS) / share(name, peer) for name in scores}
        rows.append([f"{OURS} over {peer}", *by_group(ratios.get)])
    write_table("thresholds.md", "simulators", ["", *GROUP_HEADER], rows)


def measure_reliability(name, seed):
    (function, distributions), n = RELIABILITY[name], BUDGETS[name]

    def draw(count, seed):
        columns = zip(distributions, sobol(len(distributions), count, seed).T, strict=True)
        return np.column_stack([each.ppf(column) for each, column in columns])

    def simulate(X):
        return function(*X.T)

    def rule(count, X, y, rng):
        return next_batch(count, distributions, X, y, threshold=0, rng=rng)

    start = make_design(FIRST_RUNS, distributions, optimization="imse", rng=seed)
    totals = range(FIRST_RUNS + BATCH_SIZE, n + 1, BATCH_SIZE)
    population, test = draw(RELIABILITY_POPULATION, seed), draw(RELIABILITY_TEST_POINTS, 0)
    models = {
        OURS: Surrogate(distributions).fit(*grow(start, simulate, rule, totals, seed)),
        AK_MCS: ak_mcs(start, simulate(start), n, simulate, distributions, population, 0),
    }
    event, scores = simulate(test) < 0, {}
    for label, model in models.items():
        predicted = model.predict(test) < 0
        scores[label, "misclassified"] = misclassified(predicted, event)
        scores[label, "probability"] = abs(predicted.sum() / event.sum() - 1)
        if name == "four-branch":
            found = [predicted[failing].mean() > 0.5 for failing in branches(*test.T) < 0]
            scores[label, "branches"] = sum(found)
    return scores


def reliability(seeds=5):
    rows = []
    for name, scores in over_seeds(measure_reliability, RELIABILITY, seeds).items():
        for label in (OURS, AK_MCS):
            shares, errors = scores[label, "misclassified"], scores[label, "probability"]
            found = ", ".join(map(str, scores.get((label, "branches"), [])))
            figures = [f"**{shares.mean():.3f}**; {shares.max():.3f}", f"{errors.mean():.3f}"]
            rows.append([name, BUDGETS[name], label, *figures, found])
    header = ["", "runs", "", "misclassified: mean; worst seed"]
    header += ["relative error of the probability", "branches found on each seed"]
    write_table("thresholds.md", "reliability", header, rows)


if __name__ == "__main__":
    run_tables(simulators, reliability)
