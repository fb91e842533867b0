"""Run other libraries' optimisers on each problem with a goal: appends to goal_peers.csv.

It takes about 45 minutes on two cores, and resumes where it stopped.
Delete the file to record everything again. A row is one job, with its improvements as
"runs made:gap to the best known value".
"""

import contextlib
import csv
import itertools
import os
import warnings
from collections import defaultdict
from functools import cache

import numpy as np
from goal_problems import BBOB_NAMES, REAL_PROBLEMS, get_problem
from pages import HERE
from running import first_seeds, record
from scipy import optimize
from scipy.stats import qmc

FILE = HERE / "goal_peers.csv"
SEEDS, SLOW_SEEDS = 5, 3
# Peers count a run just beyond a limit as feasible, so they aim this share inside it.
MARGIN = 1e-4


class BudgetSpent(Exception):
    pass


class Runs:
    """Makes a problem's runs at points of the unit cube, and keeps their results in order."""

    def __init__(self, problem):
        self.problem, self.results = problem, []

    @property
    def left(self):
        return self.problem.budget - len(self.results)

    def make(self, run):
        if not self.left:
            raise BudgetSpent
        self.results.append(self.problem.simulate(run))
        return self.results[-1]

    def outputs(self, run):
        """Return a run's value, and then for each limit a number that must not be positive."""
        result = self.make(run)
        return np.array([self.problem.value(result), *self.problem.violations(result) + MARGIN])

    def outputs_at(self, point):
        return self.outputs(self.problem.run_at(point))


def count_limits(problem):
    return len(problem.goal) - 1 if problem.kind == "limits" else 0


def sobol(runs, seed):
    for point in qmc.Sobol(runs.problem.d, rng=seed).random(runs.left):
        runs.outputs_at(point)


def start_of(runs, rng, from_centre):
    """Return a random point, or else the centre if that is wanted for the first start."""
    d = runs.problem.d
    return np.full(d, 0.5) if from_centre and not runs.results else rng.random(d)


def cobyqa(runs, seed, from_centre=False):
    """Restart from a random point whenever it converges. It sees levels as steps."""
    rng, d = np.random.default_rng(seed), runs.problem.d
    # The value and the limits at one point cost one run.
    outputs = cache(runs.outputs_at)
    limits = optimize.NonlinearConstraint(lambda u: outputs(tuple(u))[1:], -np.inf, 0)
    while runs.left:
        optimize.minimize(
            lambda u: outputs(tuple(u))[0],
            start_of(runs, rng, from_centre),
            method="COBYQA",
            bounds=[(0, 1)] * d,
            constraints=limits if count_limits(runs.problem) else (),
            options={"initial_tr_radius": 0.2, "final_tr_radius": 1e-4},
        )


def dfo_ls(runs, seed, from_centre=False):
    """Restart from a random point whenever it converges. It sees each residual."""
    import dfols

    rng, problem = np.random.default_rng(seed), runs.problem
    while runs.left:
        dfols.solve(
            lambda u: runs.make(problem.run_at(u)) - problem.measured,
            start_of(runs, rng, from_centre),
            bounds=(np.zeros(problem.d), np.ones(problem.d)),
            scaling_within_bounds=True,
            do_logging=False,
        )


def optuna_gp(runs, seed):
    import optuna

    def suggest(trial, name, factor):
        if isinstance(factor, tuple):
            return trial.suggest_float(name, *factor)
        if isinstance(factor, range):
            return trial.suggest_int(name, factor[0], factor[-1])
        return trial.suggest_categorical(name, factor)

    def objective(trial):
        run = {name: suggest(trial, name, factor) for name, factor in runs.problem.bounds.items()}
        value, *limits = runs.outputs(run)
        for k, limit in enumerate(limits):
            trial.set_constraint(f"limit {k}", limit)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=runs.left)


def egobox(runs, seed):
    import egobox as egx

    problem = runs.problem

    def specification(factor):
        if isinstance(factor, tuple):
            return egx.XSpec(egx.XType.FLOAT, [0, 1])
        if isinstance(factor, range):
            return egx.XSpec(egx.XType.INT, [0, len(factor) - 1])
        return egx.XSpec(egx.XType.ENUM, [len(factor)])

    def outputs(row):
        point = [
            x if isinstance(factor, tuple) else (round(x) + 0.5) / len(factor)
            for x, factor in zip(row, problem.bounds.values(), strict=True)
        ]
        return runs.outputs_at(point)

    # It may stop early, once it finds no new point. It then starts again from a new design.
    rng, first_design = np.random.default_rng(seed), 2 * problem.d
    while runs.left > first_design:
        optimiser = egx.Egor(
            [specification(factor) for factor in problem.bounds.values()],
            n_cstr=count_limits(problem),
            n_doe=first_design,
        )
        optimiser.minimize(
            lambda rows: np.array([outputs(row) for row in rows]),
            max_iters=runs.left - first_design,
            seed=int(rng.integers(2**31)),
        )


def botorch_acquisition(X, Y, categories):
    """Return log EI for the first column of Y, times the chance that the others are negative."""
    from botorch.acquisition import analytic
    from botorch.exceptions import ModelFittingError
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP, SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = MixedSingleTaskGP(X, Y, list(categories)) if categories else SingleTaskGP(X, Y)
    # If every attempt at a fit fails, the model keeps the parameters that it started with.
    with contextlib.suppress(ModelFittingError):
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    limits = dict.fromkeys(range(1, Y.shape[1]), (None, 0.0))
    feasible = (Y[:, 1:] <= 0).all(dim=1)
    if not feasible.any():
        return analytic.LogProbabilityOfFeasibility(model, limits)
    best = Y[feasible, 0].min()
    if limits:
        return analytic.LogConstrainedExpectedImprovement(model, best, 0, limits, maximize=False)
    return analytic.LogExpectedImprovement(model, best, maximize=False)


def botorch(runs, seed):
    import torch
    from botorch.optim import optimize_acqf, optimize_acqf_mixed_alternating

    torch.manual_seed(seed)
    problem = runs.problem
    X = qmc.Sobol(problem.d, rng=seed).random(2 * problem.d)
    integers, categories = {}, {}
    for k, factor in enumerate(problem.bounds.values()):
        if not isinstance(factor, tuple):
            centres = (np.arange(len(factor)) + 0.5) / len(factor)
            X[:, k] = centres[(X[:, k] * len(factor)).astype(int)]
            (integers if isinstance(factor, range) else categories)[k] = centres.tolist()
    cube = torch.tensor([[0.0] * problem.d, [1.0] * problem.d], dtype=torch.double)
    for k, centres in (integers | categories).items():
        cube[0, k], cube[1, k] = centres[0], centres[-1]

    search = {"q": 1, "num_restarts": 10, "raw_samples": 512}
    Y = np.array([runs.outputs_at(point) for point in X])
    while runs.left:
        acquisition = botorch_acquisition(torch.tensor(X), torch.tensor(Y), categories)
        if integers or categories:
            point, _ = optimize_acqf_mixed_alternating(
                acquisition, cube, discrete_dims=integers, cat_dims=categories, **search
            )
        else:
            point, _ = optimize_acqf(acquisition, cube, **search)
        X = np.vstack([X, point.numpy()])
        Y = np.vstack([Y, runs.outputs_at(X[-1])])


CHEAP_PEERS = {"Sobol": sobol, "COBYQA": cobyqa, "DFO-LS": dfo_ls}
BAYESIAN_PEERS = {"Optuna": optuna_gp, "BoTorch": botorch, "egobox": egobox}
PEERS = CHEAP_PEERS | BAYESIAN_PEERS


def gaps_of(optimise, name, seed):
    """Return a peer's gap after each run."""
    runs = Runs(get_problem(name, seed))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(BudgetSpent):
        optimise(runs, seed)
    return runs.problem.gaps(runs.results)


def measure(peer, name, seed):
    """Return one job's row."""
    improvements, last = [], np.inf
    for count, gap in enumerate(gaps_of(PEERS[peer], name, seed), start=1):
        if (rounded := float(f"{gap:.3g}")) < last:
            improvements.append(f"{count}:{rounded:.3g}")
            last = rounded
    return peer, name, seed, " ".join(improvements)


def read_rows():
    with open(FILE, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def recorded():
    """Return {(peer, problem): {seed: the gap after each run, infinite until one is feasible}}."""
    gaps = defaultdict(dict)
    for row in read_rows():
        name, seed = row["problem"], int(row["seed"])
        trace = np.full(get_problem(name, seed).budget, np.inf)
        for improvement in row["improvements"].split():
            count, gap = improvement.split(":")
            trace[int(count) - 1 :] = float(gap)
        gaps[row["peer"], name][seed] = trace
    return dict(gaps)


def all_jobs():
    """Yield each (peer, problem, seed), in an order of which any first part is of use."""
    curves = [name for name, problem in REAL_PROBLEMS.items() if problem.kind == "curve"]
    for peer in CHEAP_PEERS:
        names = curves if peer == "DFO-LS" else [*REAL_PROBLEMS, *BBOB_NAMES]
        yield from itertools.product([peer], names, first_seeds(SEEDS))
    # BoTorch takes as long on these as everything else together, so they come last.
    slowest = [("BoTorch", name) for name in ["tube bundle", *BBOB_NAMES]]
    cells = [
        *itertools.product(BAYESIAN_PEERS, REAL_PROBLEMS),
        *itertools.product(BAYESIAN_PEERS, BBOB_NAMES),
    ]
    for stage in ([cell for cell in cells if cell not in slowest], slowest):
        for seed in first_seeds(SLOW_SEEDS):
            yield from ((peer, name, seed) for peer, name in stage)


def main():
    rows = read_rows() if FILE.exists() else []
    done = {(row["peer"], row["problem"], int(row["seed"])) for row in rows}
    jobs = [job for job in all_jobs() if job not in done]
    # egobox's threads are Rayon's, which joblib does not limit.
    os.environ["RAYON_NUM_THREADS"] = "1"
    record(measure, jobs, FILE, ("peer", "problem", "seed", "improvements"))


if __name__ == "__main__":
    main()
