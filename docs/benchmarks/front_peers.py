"""Run other libraries on each problem with several objectives: appends to front_peers.csv.

It takes about half an hour on two cores, and resumes where it stopped.
A row is one job, with the share of the best known hypervolume that it missed.
"""

import contextlib
import csv
import itertools
import warnings
from collections import defaultdict

import numpy as np
from front_problems import FRONT_PROBLEMS
from goal_peers import MARGIN, Runs
from pages import HERE
from running import first_seeds, record
from scipy.stats import qmc

FILE = HERE / "front_peers.csv"
# BoTorch is slow, so it averages over so many samples, and searches from so many starts.
SAMPLES, STARTS = 64, 4


def outputs_at(runs, point):
    """Return a run's objectives, and then for each limit a number that must not be positive."""
    problem = runs.problem
    result = runs.make(problem.run_at(point))
    return np.concatenate([problem.value(result), problem.violations(result) + MARGIN])


def sobol(runs, seed):
    for point in qmc.Sobol(runs.problem.d, rng=seed).random(runs.left):
        outputs_at(runs, point)


def nsga2(runs, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    problem, population = runs.problem, 10
    m = len(problem.objectives)

    class Search(ElementwiseProblem):
        def _evaluate(self, point, out):
            out["F"], out["G"] = np.split(outputs_at(runs, point), [m])

    search = Search(n_var=problem.d, n_obj=m, n_ieq_constr=len(problem.goal) - m, xl=0, xu=1)
    minimize(search, NSGA2(population), ("n_gen", runs.left // population), seed=seed)


def optuna_study(problem, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    return optuna.create_study(sampler=sampler, directions=["minimize"] * len(problem.objectives))


def optuna_objective(runs, trial):
    point = [trial.suggest_float(name, 0, 1) for name in runs.problem.bounds]
    values, limits = np.split(outputs_at(runs, point), [len(runs.problem.objectives)])
    for k, limit in enumerate(limits):
        trial.set_constraint(f"limit {k}", limit)
    return values.tolist()


def optuna_gp(runs, seed):
    study = optuna_study(runs.problem, seed)
    study.optimize(lambda trial: optuna_objective(runs, trial), n_trials=runs.left)


def botorch(runs, seed):
    """It is told the reference point by which the fronts are scored."""
    import torch
    from botorch.acquisition.multi_objective import logei, objective
    from botorch.exceptions import ModelFittingError
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    problem = runs.problem
    m = len(problem.objectives)
    X = qmc.Sobol(problem.d, rng=seed).random(2 * problem.d + 2)
    Y = np.array([outputs_at(runs, point) for point in X])
    cube = torch.tensor([[0.0] * problem.d, [1.0] * problem.d], dtype=torch.double)
    # BoTorch maximises, so its model is of the negated outputs.
    limits = [lambda samples, k=k: -samples[..., k] for k in range(m, Y.shape[1])]
    while runs.left:
        model = SingleTaskGP(torch.tensor(X), -torch.tensor(Y))
        with contextlib.suppress(ModelFittingError):
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = logei.qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=[-end for end in problem.best["reference"]],
            X_baseline=torch.tensor(X),
            sampler=SobolQMCNormalSampler(torch.Size([SAMPLES])),
            objective=objective.IdentityMCMultiOutputObjective(list(range(m))),
            constraints=limits or None,
            prune_baseline=True,
        )
        search = {"num_restarts": STARTS, "raw_samples": 256, "options": {"maxiter": 100}}
        X = np.vstack([X, optimize_acqf(acquisition, cube, q=1, **search)[0].numpy()])
        Y = np.vstack([Y, outputs_at(runs, X[-1])])


# Each peer, and its number of seeds.
PEERS = {
    "Sobol": (sobol, 5),
    "NSGA-II": (nsga2, 5),
    "Optuna": (optuna_gp, 2),
    "BoTorch": (botorch, 2),
}


def measure(peer, name, seed):
    """Return one job's row."""
    runs = Runs(FRONT_PROBLEMS[name])
    with warnings.catch_warnings(action="ignore"):
        PEERS[peer][0](runs, seed)
    return peer, name, seed, f"{runs.problem.missed(runs.results):.4g}"


def recorded():
    """Return {(peer, problem): {seed: the share of the hypervolume that was missed}}."""
    missed = defaultdict(dict)
    with open(FILE, encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            missed[row["peer"], row["problem"]][int(row["seed"])] = float(row["missed"])
    return dict(missed)


def main():
    done = recorded() if FILE.exists() else {}
    jobs = [
        (peer, name, seed)
        for peer, (_, seeds) in PEERS.items()
        for seed, name in itertools.product(first_seeds(seeds), FRONT_PROBLEMS)
        if seed not in done.get((peer, name), ())
    ]
    record(measure, jobs, FILE, ("peer", "problem", "seed", "missed"))


if __name__ == "__main__":
    main()
