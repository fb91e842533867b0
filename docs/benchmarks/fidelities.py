"""The recipe for two fidelities, beside SMT's MFK: fills fidelities.md."""

import warnings

import mf2
import numpy as np
from pages import write_table
from running import over_seeds, run_tables
from scipy.stats import gmean, qmc
from smt.applications import MFK

from lattice_sampler import DensestPackingSampler, Surrogate

FUNCTIONS = {function.name: function for function in mf2.bi_fidelity_functions if function.ndim > 1}
COSTLY_PER_FACTOR, CHEAP_PER_FACTOR = 3, 15


def with_column(U, column):
    return np.column_stack([U, np.broadcast_to(column, len(U))])


def as_a_factor(cheap, y_cheap, costly, y_costly, test):
    X = np.vstack([with_column(cheap, 0), with_column(costly, 1)])
    return Surrogate((0, 1)).fit(X, np.r_[y_cheap, y_costly]).predict(with_column(test, 1))


def by_difference(cheap, y_cheap, costly, y_costly, test):
    low = Surrogate((0, 1)).fit(cheap, y_cheap).predict
    difference = Surrogate().fit(with_column(costly, low(costly)), y_costly - low(costly))
    return low(test) + difference.predict(with_column(test, low(test)))


def smt_mfk(cheap, y_cheap, costly, y_costly, test):
    model = MFK(theta0=[1.0] * cheap.shape[1], print_global=False)
    model.set_training_values(cheap, y_cheap, name=0)
    model.set_training_values(costly, y_costly)
    with warnings.catch_warnings(action="ignore"):
        model.train()
    return model.predict_values(test).ravel()


METHODS = {"fidelity as a factor": as_a_factor, "difference": by_difference, "SMT's MFK": smt_mfk}


def measure(name, seed):
    """Return each method's test error, divided by that of the costly runs alone."""
    function, d = FUNCTIONS[name], FUNCTIONS[name].ndim
    sampler = DensestPackingSampler(d, design_size=COSTLY_PER_FACTOR * d, rng=seed)
    cheap, test = sampler.random(CHEAP_PER_FACTOR * d), np.random.default_rng(0).random((2000, d))
    costly = cheap[: sampler.design_size]
    y_cheap = function.low(qmc.scale(cheap, *function.bounds))
    y_costly, truth = (function.high(qmc.scale(U, *function.bounds)) for U in (costly, test))
    baseline = np.linalg.norm(Surrogate((0, 1)).fit(costly, y_costly).predict(test) - truth)
    return {
        label: np.linalg.norm(method(cheap, y_cheap, costly, y_costly, test) - truth) / baseline
        for label, method in METHODS.items()
    }


def errors(seeds=3):
    results = over_seeds(measure, FUNCTIONS, seeds)
    rows = []
    for label in METHODS:
        ratios = [gmean(results[name][label]) for name in FUNCTIONS]
        rows.append([label, *(f"{summary(ratios):.2f}" for summary in (np.median, gmean, max))])
    write_table("fidelities.md", "errors", ["method", "median", "geometric mean", "worst"], rows)


if __name__ == "__main__":
    run_tables(errors)
