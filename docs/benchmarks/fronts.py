"""How much of a Pareto front a few runs find, beside other libraries: fills fronts.md."""

import time
import warnings
from dataclasses import replace

import numpy as np
from front_peers import PEERS, optuna_objective, optuna_study, recorded
from front_problems import FRONT_PROBLEMS
from goal_peers import Runs
from goals import results_by_batch
from pages import write_table
from running import first_seeds, over_seeds, run_tables
from scipy.stats import gmean
from summaries import spread
from threadpoolctl import threadpool_limits

from lattice_sampler import next_batch

PAGE = "fronts.md"
OURS, BATCHES = "`goal=`", "in batches of four"
BATCH_SIZES = {OURS: 1, BATCHES: 4}


def missed(problem, seed, batch_size):
    *_, (_, results) = results_by_batch(replace(problem, batch_size=batch_size), seed)
    return problem.missed(results)


def measure(name, seed):
    return {label: missed(FRONT_PROBLEMS[name], seed, size) for label, size in BATCH_SIZES.items()}


def hypervolume(seeds=10):
    found = {key: gmean([*by_seed.values()]) for key, by_seed in recorded().items()}
    for name, scores in over_seeds(measure, FRONT_PROBLEMS, seeds).items():
        found |= {(label, name): gmean(values) for label, values in scores.items()}

    methods, rows = [*BATCH_SIZES, *reversed(PEERS)], []
    for name, problem in FRONT_PROBLEMS.items():
        percents = [100 * found[method, name] for method in methods]
        cells = [f"**{x:.1f}**" if x == min(percents) else f"{x:.1f}" for x in percents]
        m = len(problem.objectives)
        shape = f"{problem.d}, {m}, {len(problem.goal) - m}, {problem.budget}"
        rows.append([name if problem.tuned else f"{name}, never tuned on", shape, *cells])
    write_table(PAGE, "each", ["", "factors, objectives, limits, runs", *methods], rows)

    pairs = {f"over {peer}": (OURS, peer) for peer in ("BoTorch", "Optuna", "NSGA-II")}
    pairs["batches over single runs"] = BATCHES, OURS
    unseen = [name for name, problem in FRONT_PROBLEMS.items() if not problem.tuned]
    rows = [
        [label, *(spread([found[a, n] / found[b, n] for n in names]) for a, b in pairs.values())]
        for label, names in (("never tuned on", unseen), ("all", FRONT_PROBLEMS))
    ]
    write_table(PAGE, "ratios", ["", *pairs], rows)


def choice_seconds(problem, seed, count=6):
    """Return our time and GPSampler's to choose a run, after each of its last few runs."""
    runs, study, times = Runs(problem), optuna_study(problem, seed), []
    while runs.left:
        start = time.perf_counter()
        study.optimize(lambda trial: optuna_objective(runs, trial), n_trials=1)
        middle = time.perf_counter()
        if runs.left < count:
            X = [problem.run_at(list(trial.params.values())) for trial in study.trials]
            next_batch(1, problem.bounds, X, runs.results, goal=problem.goal, rng=seed)
            times.append([time.perf_counter() - middle, middle - start])
    return np.median(times, axis=0)


def speed():
    warnings.filterwarnings("ignore", module="optuna")
    rows = []
    for name in ("Branin and Currin", "steam cycle", "exchanger"):
        with threadpool_limits(1):
            ours, theirs = choice_seconds(FRONT_PROBLEMS[name], first_seeds(1)[0])
        rows.append([name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    write_table(PAGE, "speed", ["", f"{OURS}, seconds", "`GPSampler`, seconds", "ratio"], rows)


if __name__ == "__main__":
    run_tables(hypervolume, speed)
