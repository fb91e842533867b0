"""How many runs the designs, `next_batch` and the model each save: fills surrogates.md."""

from functools import partial

import numpy as np
from cases import ALL_SIMULATORS, SIMULATOR_GROUPS, Case, Trial
from designs import ours, random_cd, sobol
from functions import FUNCTIONS
from hetgpy_errors import hetgpy_errors
from pages import write_table
from running import first_seeds, in_parallel, over_seeds, run_tables
from scipy.stats import gmean
from simulators import SIMULATORS
from strategies import RUNS_PER_INPUT, default, imse, in_batches, in_one_shot, our_batch
from summaries import by_group, interval, spread

from lattice_sampler import make_design
from lattice_sampler._points.moves.imse import lower_variance
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._space.regions.region import Region

STRATEGIES = {
    "Sobol": lambda trial: in_one_shot(trial, sobol),
    "default design": lambda trial: in_one_shot(trial, default),
    '`"imse"`': lambda trial: in_one_shot(trial, imse),
    "the loop": lambda trial: in_batches(imse, our_batch)(trial, RUNS_PER_INPUT * trial.d),
}
MODELS = {"standard GP": False, "`Surrogate()`": True}
# A standard GP is also fitted to this many Sobol points per input, to see how many it needs.
SOBOL_SIZES = (5, 10, 15, 20, 30, 42, 60)


def measure_runs(name, seed):
    trial, scores = Trial(Case(name), seed), {}
    for strategy, spend in STRATEGIES.items():
        U, y = spend(trial)
        scores[strategy, "standard GP"] = trial.error(U, y, warp=False)
        scores[strategy, "`Surrogate()`"] = trial.error(U, y, warp=True)
    U, y = in_one_shot(trial, sobol, SOBOL_SIZES[-1])
    for size in SOBOL_SIZES:
        scores[size] = trial.error(U[: size * trial.d], y[: size * trial.d], warp=False)
    return scores


def runs_to_match(scores, key):
    """Return how many times the runs a standard GP on Sobol points needs for the same error."""
    curve = np.minimum.accumulate([np.log(scores[size]).mean() for size in SOBOL_SIZES])
    size = np.exp(np.interp(-np.log(scores[key]).mean(), -curve, np.log(SOBOL_SIZES)))
    return size / RUNS_PER_INPUT


def is_capped(multiple):
    return bool(np.isclose(multiple, SOBOL_SIZES[-1] / RUNS_PER_INPUT))


def show_multiple(multiple):
    return "over " * is_capped(multiple) + f"{multiple:.1f}"


def runs(seeds=5):
    scores = over_seeds(measure_runs, ALL_SIMULATORS, seeds)
    keys = [(strategy, model) for model in MODELS for strategy in STRATEGIES]
    baseline = keys[0]

    def error(name, key):
        return gmean(scores[name][key] / scores[name][baseline])

    rows = []
    for key in keys[1:]:
        multiples = {name: runs_to_match(scores[name], key) for name in scores}
        errors = by_group(partial(error, key=key))
        cells = by_group(multiples.get, worst=min, show=show_multiple)
        rows.append([*key, *errors, *cells, sum(map(is_capped, multiples.values()))])
    theirs = [gmean(hetgpy_errors(name)) / gmean(scores[name][baseline]) for name in SIMULATORS]
    rows.append(["hetGPy (recorded)", "standard GP", spread(theirs), "not run", "", "", ""])
    header = [f"{what}, {group}" for what in ("error", "runs needed") for group in SIMULATOR_GROUPS]
    write_table("surrogates.md", "runs", ["runs", "model", *header, "capped"], rows)


def imse_from_sobol(d, n, seed):
    rng = np.random.default_rng(seed)
    problem = placement_problem(Region.whole(d, rng), np.empty((0, d)), n, [])
    return lower_variance(sobol(d, n, seed), problem, rng)


DESIGNS = {
    "Sobol": sobol,
    "default": default,
    "random-cd": random_cd,
    "`edge_weight=0.5`": lambda d, n, seed: make_design(n, (0, 1), d=d, edge_weight=0.5, rng=seed),
    '`"maxpro"`': ours(optimization="maxpro"),
    '`"imse"`': imse,
    '`"imse"` from a Sobol start': imse_from_sobol,
}
DESIGN_GROUPS = {
    "six functions": list(FUNCTIONS),
    "simulators tuned on": list(SIMULATORS),
    "Gaussian peak, d=20": ["Gaussian peak"],
}


def measure_designs(seed):
    """Return errors by design and problem. Problems with the same d share their designs."""
    trials = [Trial(Case(name), seed) for names in DESIGN_GROUPS.values() for name in names]
    errors = {}
    for label, design in DESIGNS.items():
        points = {d: design(d, RUNS_PER_INPUT * d, seed) for d in {trial.d for trial in trials}}
        for trial in trials:
            U = points[trial.d]
            errors[label, trial.case.name] = trial.error(U, trial.simulate(U), warp=False)
    return errors


def designs(seeds=10):
    results = in_parallel(measure_designs, zip(first_seeds(seeds)))

    def cell(label, names):
        return interval([gmean([e[label, n] / e["Sobol", n] for n in names]) for e in results])

    rows = [
        [label, *(cell(label, names) for names in DESIGN_GROUPS.values())]
        for label in DESIGNS
        if label != "Sobol"
    ]
    write_table("surrogates.md", "designs", ["", *DESIGN_GROUPS], rows)


if __name__ == "__main__":
    run_tables(runs, designs)
