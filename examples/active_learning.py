"""Batch active learning on Franke's function: four ways to choose each batch.

Pass a file name to save the error curves as a picture, which needs matplotlib.
"""

import sys

import numpy as np

from lattice_sampler import DensestPackingSampler, Surrogate, next_batch, select_points

BOUNDS, START, BATCH, ROUNDS = [(0, 1)] * 2, 20, 8, 5
RULES = {
    "next_batch": lambda pool, X, std, rng: next_batch(BATCH, BOUNDS, X, franke(X), rng=rng),
    "select_points": lambda pool, X, std, rng: pool[
        select_points(pool, BATCH, existing=X, scores=std)
    ],
    "top-k": lambda pool, X, std, rng: pool[np.argsort(std)[-BATCH:]],
    "random": lambda pool, X, std, rng: rng.random((BATCH, 2)),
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
    errors = []
    for _ in range(ROUNDS + 1):
        model = Surrogate(BOUNDS, warp=False).fit(X, franke(X))
        errors.append(np.sqrt(np.mean((model.predict(test) - franke(test)) ** 2)))
        X = np.vstack([X, rule(pool, X, model.predict(pool, return_std=True)[1], rng)])
    return errors


def main(picture=None, seeds=7):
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
