"""Batch active learning on Franke's function, beside random and top-k batches.

Pass a file name to save the error curves as a picture, which needs matplotlib.
"""

import sys
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from lattice_sampler import DensestPackingSampler, select_points

START, BATCH, ROUNDS = 20, 8, 5
RULES = {
    "select_points": lambda pool, X, std, rng: select_points(pool, BATCH, existing=X, scores=std),
    "top-k": lambda pool, X, std, rng: np.argsort(std)[-BATCH:],
    "random": lambda pool, X, std, rng: rng.choice(len(pool), BATCH, replace=False),
}


def franke(X):
    x, y = 9 * X.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def error_curve(rule, seed):
    rng = np.random.default_rng(seed)
    sampler = DensestPackingSampler(2, rng=rng)
    X, pool, test = sampler.random(START), sampler.random(2000), rng.random((2000, 2))
    kernel = ConstantKernel() * Matern([0.4, 0.4], (0.1, 100), nu=2.5)
    errors = []
    for _ in range(ROUNDS + 1):
        gp = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(X, franke(X))
        errors.append(np.sqrt(np.mean((gp.predict(test) - franke(test)) ** 2)))
        picks = rule(pool, X, gp.predict(pool, return_std=True)[1], rng)
        X, pool = np.vstack([X, pool[picks]]), np.delete(pool, picks, axis=0)
    return errors


def main(picture=None, seeds=7):
    warnings.simplefilter("ignore", ConvergenceWarning)
    sizes = START + BATCH * np.arange(ROUNDS + 1)
    print(f"Test RMSE, median of {seeds} seeds\n{'runs':14}" + "".join(f"{n:8}" for n in sizes))
    curves = {}
    for name, rule in RULES.items():
        curves[name] = np.median([error_curve(rule, seed) for seed in range(seeds)], axis=0)
        print(f"{name:14}" + "".join(f"{error:8.4f}" for error in curves[name]))
    if picture:
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(figsize=(5.5, 3.5), layout="constrained")
        for name, curve in curves.items():
            axes.semilogy(sizes, curve, marker="o", label=name)
        axes.set(xlabel="runs", ylabel="test RMSE", title="Franke's function")
        axes.legend()
        figure.savefig(picture)
    return curves


if __name__ == "__main__":
    main(*sys.argv[1:2])
