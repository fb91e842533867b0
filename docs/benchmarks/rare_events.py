"""The runs that a probability of failure needs: fills rare-events.md."""

import warnings

import numpy as np
from cases import MEMORY
from limit_states import LIMIT_STATES
from pages import write_table
from running import over_seeds, run_tables
from scipy import stats

from lattice_sampler import Campaign, Surrogate, make_design, next_batch
from lattice_sampler._learning.accuracy import POPULATION
from lattice_sampler._learning.uncertainty.events import Event, sample_event, subset_simulation
from lattice_sampler._learning.uncertainty.mixtures import Mixture

TOLERANCE = 0.1
BATCH_SIZE = 4


def bounds_of(name):
    return {f"z{k}": stats.norm() for k in range(LIMIT_STATES[name].d)}


def failing_sample(name, count):
    """Return points around the true event, and the prior's density over theirs."""
    function, d, *_ = LIMIT_STATES[name]
    rng = np.random.default_rng(0)
    subsets = [
        subset_simulation(lambda Z: -function(*Z.T), rng.normal(size=(5000, d)), rng)
        for _ in range(4)
    ]
    return Mixture.around([subset.points for subset in subsets], rng).weighted_sample(count, rng)


@MEMORY.cache
def true_probability(name):
    """Its sampling error is about 0.3%. OpenTURNS's subset sampling is the independent check."""
    points, ratios = failing_sample(name, 500_009)
    return np.mean(ratios * (LIMIT_STATES[name].function(*points.T) < 0))


def campaign_of(name, seed):
    function, _, budget, _ = LIMIT_STATES[name]
    campaign = Campaign(bounds_of(name), threshold=0, rng=seed)
    return campaign.run(lambda run: function(*run.values()), budget, verbose=False)


def measure(name, seed):
    truth = true_probability(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = campaign_of(name, seed).model.propagate(threshold=0, rng=seed)
    low, high = result.below_interval
    return {"ratio": result.below / truth, "covers": low <= truth <= high, "warns": bool(caught)}


def budgets(seeds=10):
    rows = []
    for name, scores in over_seeds(measure, LIMIT_STATES, seeds).items():
        _, d, budget, regions = LIMIT_STATES[name]
        errors = np.abs(scores["ratio"] - 1)
        counts = [np.sum(errors < TOLERANCE), np.sum(scores["covers"] | scores["warns"])]
        facts = [name, d, regions, f"{true_probability(name):.1e}", budget]
        rows.append([*facts, f"{np.median(errors):.1%}", *counts, scores["warns"].sum()])
    header = ["limit state", "d", "regions", "probability", "runs", "median error"]
    header += [f"seeds of {seeds} within 10%", "covered, or warned", "warned"]
    write_table("rare-events.md", "budgets", header, rows)


def excess_of(model):
    """Return `Event.excess` of a surrogate, as a function of normal scores."""
    fitted = model._learnt()
    event = Event(fitted.model.unlimited(), 0, 0.0, -1)
    return lambda Z, stds=0.0: event.excess(fitted.encoder.of_values(list(Z.T)).values, stds)


def is_accurate(model, name, rng):
    """Tell whether a model's probability is within the tolerance, more quickly than `propagate`."""
    excess = excess_of(model)
    subset = subset_simulation(excess, rng.normal(size=(POPULATION, LIMIT_STATES[name].d)), rng)
    points, ratios = Mixture.around([subset.points], rng).weighted_sample(16_381, rng)
    return abs(np.mean(ratios * (excess(points) > 0)) / true_probability(name) - 1) < TOLERANCE


def our_runs(model, X, y, rng):
    return next_batch(BATCH_SIZE, model.bounds, X, y, model=model, threshold=0, rng=rng)


def ak_mcs_run(model, X, y, rng):
    """Return the point with the least |mean| / std, among the samples that our batches use."""
    subsets = sample_event(excess_of(model), rng.normal(size=(POPULATION, X.shape[1])), rng)
    pool = np.vstack([subset.points for subset in subsets])
    means, stds = model.predict(pool, return_std=True)
    return pool[[np.argmin(np.abs(means) / stds)]]


def runs_needed(name, seed, rule, warp):
    """Return the runs from which on two checks in a row are accurate, or twice the budget."""
    function, d, budget, _ = LIMIT_STATES[name]
    rng, bounds = np.random.default_rng(seed), bounds_of(name)
    X = make_design(first := 2 * d + 4, bounds, optimization="imse", rng=seed)
    was_accurate = False
    while len(X) <= 2 * budget:
        y = function(*X.T)
        model = Surrogate(bounds, warp=warp).fit(X, y)
        if (len(X) - first) % BATCH_SIZE == 0:
            accurate = is_accurate(model, name, rng)
            if accurate and was_accurate:
                return len(X) - BATCH_SIZE
            was_accurate = accurate
        X = np.vstack([X, rule(model, X, y, rng)])
    return 2 * budget


def openturns_figures(name):
    """Return the error and the runs of FORM, and those of subset sampling for a 10% error."""
    import openturns as ot

    function, d, *_ = LIMIT_STATES[name]
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(0)
    calls = []

    def counted(Z):
        calls.append(len(Z))
        return function(*np.array(Z).T)[:, None]

    response = ot.CompositeRandomVector(
        ot.PythonFunction(d, 1, func_sample=counted), ot.RandomVector(ot.Normal(d))
    )
    event = ot.ThresholdEvent(response, ot.Less(), 0.0)
    solver = ot.Cobyla()
    solver.setStartingPoint(np.linspace(0.1, 0.2, d))
    solver.setMaximumCallsNumber(100_000)
    form = ot.FORM(solver, event)
    form.run()
    error = form.getResult().getEventProbability() / true_probability(name) - 1
    form_cell = f"{sum(calls)} ({error:+.0%})"
    calls.clear()
    subset = ot.SubsetSampling(event)
    subset.setMaximumOuterSampling(100)
    subset.setBlockSize(500)
    subset.run()
    result = subset.getResult()
    # Nine in ten estimates lie within 1.645 standard deviations.
    runs = sum(calls) * (1.645 * result.getCoefficientOfVariation() / TOLERANCE) ** 2
    error = result.getProbabilityEstimate() / true_probability(name) - 1
    return [form_cell, f"{round(runs, -3):,.0f} ({error:+.0%})"]


def measure_needs(name, seed):
    with warnings.catch_warnings(action="ignore"):
        ours = runs_needed(name, seed, our_runs, warp=True)
        return {"ours": ours, "AK-MCS": runs_needed(name, seed, ak_mcs_run, warp=False)}


def needs(seeds=3):
    rows, ratios = [], []
    for name, scores in over_seeds(measure_needs, LIMIT_STATES, seeds).items():
        ours, peer = np.median(scores["ours"]), np.median(scores["AK-MCS"])
        ratios.append(ours / peer)
        rows.append(
            [name, f"{ours:.0f}", f"{peer:.0f}", f"{ratios[-1]:.2f}", *openturns_figures(name)]
        )
    rows.append(["geometric mean", "", "", f"**{stats.gmean(ratios):.2f}**", "", ""])
    header = ["limit state", "ours", "AK-MCS", "ratio", "FORM (its error)", "subset sampling"]
    write_table("rare-events.md", "needs", header, rows)


if __name__ == "__main__":
    run_tables(budgets, needs)
