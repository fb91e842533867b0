"""How well runs locate the boundary of a rare event: fills thresholds.md."""

from functools import partial

import numpy as np
from cases import ALL_SIMULATORS, Case, Trial
from designs import sobol
from pages import write_table
from running import over_seeds, run_tables
from strategies import RUNS_PER_INPUT, imse, in_batches, in_one_shot, our_batch
from summaries import GROUP_HEADER, by_group

from lattice_sampler import Surrogate

OURS, SOBOL, AK_MCS = "`threshold=`", "Sobol", "AK-MCS"
EVENT_SHARE = 0.05
# The sizes of the test set, and of the separate population from which AK-MCS picks.
SIMULATOR_POINTS = 10_000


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


if __name__ == "__main__":
    run_tables(simulators)
