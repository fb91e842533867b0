"""Test error of Gaussian processes fitted to each design: fills surrogates.md."""

from collections import defaultdict

import numpy as np
from campaigns import METHODS
from cases import Case, Trial
from functions import FUNCTIONS, OTHER_FUNCTIONS
from hetgpy_errors import recorded_errors
from pages import write_table
from scipy.stats import t
from simulators import SIMULATORS
from sklearn.utils.parallel import Parallel, delayed

from lattice_sampler import Surrogate

# No constant was tuned on these seeds.
SEEDS = range(100, 115)
TUNED_SIMULATORS = ("flame", "solar", "exchanger")
MAIN = ["default", "edge_weight=0.5", "imse", "next_batch"]
PEERS = [name for name in METHODS if name not in ("Sobol", *MAIN)]
VALIDATED = ["Sobol", "imse", "next_batch"]
# Sobol is also run at these sizes, to see how many runs it needs to match.
SOBOL_SIZES = (10, 20, 30, 60)


def cells(names, sizes=(10, 30), **case):
    return [(Case(name, **case), size) for name in names for size in sizes]


SIX, INERT, REAL = cells(FUNCTIONS), cells(FUNCTIONS, [10], inert=4), cells(SIMULATORS)
GROUPS = {
    "six functions": SIX,
    "with 4 inert inputs, 10d": INERT,
    "five simulators": REAL,
    "**unseen** simulators": [cell for cell in REAL if cell[0].name not in TUNED_SIMULATORS],
    "**unseen** functions": cells([name for name in OTHER_FUNCTIONS if Case(name).d < 20]),
    "**unseen**, d=20, 10d": cells(["Gaussian peak"], [10]),
    "Welch's function, d=20, 10d": cells(["Welch"], [10]),
    "**unseen**, 5% noise": cells(["cantilever"], noise=0.05),
}
BY_SIZE = {
    f"{label}, {size}d": [cell for cell in group if cell[1] == size]
    for label, group in (("six functions", SIX), ("simulators", REAL))
    for size in (10, 30)
}
COMPARED = {label: group for label, group in BY_SIZE.items() if label.endswith("10d")}
CELLS = list(dict.fromkeys(cell for group in GROUPS.values() for cell in group))


def measure(d, seed):
    """Return log errors by (measure, method, case, size). Cases of one d share their designs."""
    wanted = [(name, *cell) for cell in CELLS for name in ("Sobol", *MAIN)]
    wanted += [(name, *cell) for group in COMPARED.values() for cell in group for name in PEERS]
    wanted += [("Sobol", case, size) for case, _ in SIX + REAL for size in SOBOL_SIZES]
    errors = {}
    for name, case, size in dict.fromkeys(job for job in wanted if job[1].d == d):
        trial = Trial(case, seed)
        U, y = METHODS[name](trial, size * d)
        errors["test", name, case, size] = trial.error(U, y)
        if name in VALIDATED:
            model = Surrogate((0, 1)).fit(U, y)
            errors["own", name, case, size] = trial.rmse(model.predict(trial.test))
            errors["loo", name, case, size] = np.sqrt(np.mean((model.loo_predictions_ - y) ** 2))
    return {key: np.log(error) for key, error in errors.items()}


def interval(log_ratios):
    """Format the geometric mean over seeds, with its 95% interval."""
    mean, n = log_ratios.mean(), len(log_ratios)
    half = t.ppf(0.975, n - 1) * log_ratios.std(ddof=1) / np.sqrt(n)
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.exp([mean, mean - half, mean + half]))


def report(logs):
    def of(name, group, measure="test"):
        return np.array([logs[measure, name, *cell] for cell in group])

    def ratio(name, group):
        return interval((of(name, group) - of("Sobol", group)).mean(axis=0))

    def runs_to_match(name, group):
        curve = [of("Sobol", [(case, size) for case, _ in group]).mean() for size in SOBOL_SIZES]
        size = np.exp(np.interp(-of(name, group).mean(), np.negative(curve), np.log(SOBOL_SIZES)))
        return "over " * bool(np.isclose(size, SOBOL_SIZES[-1])) + f"{size / group[0][1]:.1f}"

    def hetgpy(group):
        theirs = [recorded_errors()[case.name][size * case.d] for case, size in group]
        return interval(np.mean(theirs, axis=0) - of("Sobol", group).mean())

    def validation(name, group):
        ratios = of(name, group, "loo") - of(name, group, "own")
        return "{:.1f} ({:.1f}–{:.1f})".format(*np.exp(np.quantile(ratios, [0.5, 0.05, 0.95])))

    def table(mark, groups, names, show):
        rows = [[label, *(show(name, group) for name in names)] for label, group in groups.items()]
        write_table("surrogates.md", mark, ["", *names], rows)

    table("summary", GROUPS, MAIN, ratio)
    table("runs", BY_SIZE, ["imse", "next_batch"], runs_to_match)
    rows = [[name, *(ratio(name, group) for group in COMPARED.values())] for name in MAIN + PEERS]
    rows.append(["hetGPy (recorded)", *map(hetgpy, COMPARED.values())])
    write_table("surrogates.md", "peers", ["", *COMPARED], rows)
    table("validation", BY_SIZE, VALIDATED, validation)

    def own_model(name, group):
        return interval((of(name, group, "own") - of("Sobol", group, "own")).mean(axis=0))

    table("model", GROUPS, VALIDATED[1:], own_model)
    each = {f"{case}, d={case.d}, n={size}d": [(case, size)] for case, size in CELLS}
    table("cases", each, MAIN[1:], ratio)


def main():
    dimensions = sorted({case.d for case, _ in CELLS})
    jobs = (delayed(measure)(d, seed) for seed in SEEDS for d in dimensions)
    logs = defaultdict(list)
    for errors in Parallel(n_jobs=-1, verbose=5)(jobs):
        for key, error in errors.items():
            logs[key].append(error)
    report(logs)


if __name__ == "__main__":
    main()
