"""Sobol indices beside those of other methods, and their intervals: rewrites sensitivity.md."""

import itertools
import tracemalloc
import warnings

import numpy as np
from cases import ALL_SIMULATORS, SIMULATOR_GROUPS, respond, test_set
from designs import ours, timed
from functions import SENSITIVITY_FUNCTIONS
from pages import write_table
from running import FIRST_SEED, in_parallel, over_seeds, run_tables
from summaries import GROUP_HEADER, by_group
from true_indices import direct_estimates, standard_errors, true_indices

from lattice_sampler import Surrogate

PAGE = "sensitivity.md"
# Runs per factor, and the design's optimization.
DESIGNS = {'5d, `"imse"`': (5, "imse"), '10d, `"imse"`': (10, "imse"), "10d, default": (10, None)}
DIRECT_ROWS = (16, 64, 256)
DEGREES = (1, 2, 3, 4)
# Smaller indices are covered too easily, since intervals are rounded outward.
NOTABLE = 0.01
HARD_SIZES = (10, 20, 30)
TRUST_HEADER = ["test R²", "share that warns", "coverage of the rest: mean; worst", "width"]


def sparse_chaos(U, y):
    """Return OpenTURNS' indices, at the degree whose corrected leave-one-out error is least."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d = U.shape[1]
    distribution = ot.JointDistribution([ot.Uniform(0, 1)] * d)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    fits = []
    for degree in DEGREES:
        terms = ot.FixedStrategy(
            basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
        )
        chaos = ot.FunctionalChaosAlgorithm(
            U, y[:, None], distribution, terms, ot.LeastSquaresStrategy(selection)
        )
        chaos.run()
        fits.append(chaos.getResult())
    best = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: min(fit.getErrorHistory())))
    return np.array([[best.getSobolIndex(k), best.getSobolTotalIndex(k)] for k in range(d)]).T


def analyse(name, size, optimization, seed):
    """Return a design, its responses, and the figures of `sensitivity()` on them."""
    truth = true_indices(name)
    d = truth.shape[1]
    U = ours(optimization=optimization)(d, size * d, seed)
    y = respond(name, U)
    model = Surrogate((0, 1)).fit(U, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = model.sensitivity()
    low, high = np.swapaxes([found.first_order_interval, found.total_order_interval], 0, 1)
    covered = (low <= truth) & (truth <= high)
    figures = {
        "ours": np.abs([found.first_order, found.total_order] - truth).max(),
        "covered": covered[truth > NOTABLE].mean(),
        "width": (high - low)[truth > NOTABLE].mean(),
        "warned": any("cross-validated" in str(warning.message) for warning in caught),
        "test R²": model.score(*test_set(name)),
    }
    return U, y, figures


def measure(name, seed):
    figures = {}
    for design, (size, optimization) in DESIGNS.items():
        U, y, own = analyse(name, size, optimization, seed)
        figures |= {(key, design): figure for key, figure in own.items()}
        figures["chaos", design] = np.abs(sparse_chaos(U, y) - true_indices(name)).max()
    return figures


def trust_cells(results):
    """Summarise the intervals of some problems, given each one's figures as arrays over seeds."""
    warned = np.array([each["warned"] for each in results])
    cells = [f"{np.median([each['test R²'] for each in results]):.3f}", f"{warned.mean():.2f}"]
    trusted = [(each, ~each["warned"]) for each in results if not each["warned"].all()]
    if not trusted:
        return [*cells, "", ""]
    covered = [each["covered"][kept].mean() for each, kept in trusted]
    widths = [each["width"][kept].mean() for each, kept in trusted]
    return [*cells, f"**{np.mean(covered):.2f}**; {min(covered):.2f}", f"{np.mean(widths):.3f}"]


def measure_hard(problem, seed):
    return analyse(*problem, "imse", seed)[2]


def hard(seeds=10):
    in_parallel(true_indices, zip(SENSITIVITY_FUNCTIONS))
    problems = list(itertools.product(SENSITIVITY_FUNCTIONS, HARD_SIZES))
    results = over_seeds(measure_hard, problems, seeds)
    rows = [[name, f"{size}d", *trust_cells([results[name, size]])] for name, size in problems]
    write_table(PAGE, "hard", ["", "runs", *TRUST_HEADER], rows)


def accuracy(seeds=3):
    reference_errors = in_parallel(standard_errors, [(name,) for name in ALL_SIMULATORS])
    print(
        f"The true indices have standard errors of up to {max(map(np.max, reference_errors)):.4f}"
    )
    results = over_seeds(measure, ALL_SIMULATORS, seeds)

    def averaged(key, **options):
        return by_group(lambda name: results[name][key].mean(), mean=np.mean, **options)

    def direct(n):
        def error(name):
            return np.abs(direct_estimates(name, n) - true_indices(name)).max(axis=(1, 2)).mean()

        return by_group(error, mean=np.mean, show="{:.3f}".format)

    methods = {"ours": "`sensitivity()`", "chaos": "OpenTURNS' sparse chaos"}
    rows = [
        [label, design, *averaged((key, design), show="{:.3f}".format)]
        for design in DESIGNS
        for key, label in methods.items()
    ]
    rows += [["SciPy's `sobol_indices`", f"{n} (d + 2)", *direct(n)] for n in DIRECT_ROWS]
    write_table(PAGE, "errors", ["method", "runs", *GROUP_HEADER], rows)

    keys = ("warned", "test R²", "covered", "width")
    rows = [
        [group, design, *trust_cells([{k: results[n][k, design] for k in keys} for n in names])]
        for group, names in SIMULATOR_GROUPS.items()
        for design in DESIGNS
    ]
    write_table(PAGE, "intervals", ["", "runs", *TRUST_HEADER], rows)


def costs():
    def runs(d, n):
        U = ours()(d, n, FIRST_SEED)
        return U, respond("borehole", U[:, :8])

    U, y = runs(8, 80)
    times = np.linspace(0, 3, 400)
    curves = y[:, None] * np.exp(-times * U[:, [1]]) * np.cos(times * (1 + U[:, [2]]))
    cases = {
        "d=8, n=80": (U, y),
        "d=50, n=150": runs(50, 150),
        "d=8, n=80, 400 responses": (U, curves),
    }
    rows = []
    for label, case in cases.items():
        fit_seconds, model = timed(Surrogate((0, 1)).fit, *case)
        seconds, _ = timed(model.sensitivity)
        tracemalloc.start()
        model.sensitivity()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([label, f"{seconds:.1f}", f"{seconds / fit_seconds:.1f}", f"{peak / 1e6:.0f}"])
        if case[1] is y:
            sparse_chaos(U[:10], y[:10])  # This imports OpenTURNS.
            ratio = (fit_seconds + seconds) / timed(sparse_chaos, U, y)[0]
            rows[-1].append(f"{ratio:.1f}")
        else:
            rows[-1].append("")
    header = ["case", "seconds", "over the fit's", "peak MB", "with the fit, over OpenTURNS'"]
    write_table(PAGE, "costs", header, rows)


if __name__ == "__main__":
    run_tables(accuracy, hard, costs)
