"""Time, scaling, memory and threads: fills speed.md. Run it on an idle machine."""

import itertools
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
from campaigns import hetgpy_batch
from cases import Case, Trial
from designs import latin_hypercube, ours, random_cd, sobol, timed
from pages import write_table
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from lattice_sampler import DensestPackingSampler, Surrogate, make_design, next_batch
from lattice_sampler._learning.models import likelihood

SEEDS = itertools.count(1000)
RATIOS = [
    ({}, 4, 400, random_cd),
    ({}, 8, 80, random_cd),
    ({}, 8, 400, random_cd),
    ({}, 16, 160, random_cd),
    ({}, 32, 320, random_cd),
    ({"rotation": "magic"}, 8, 400, random_cd),
    ({"optimization": "latin"}, 8, 400, random_cd),
    *[
        ({"optimization": "imse"}, *size, random_cd)
        for size in [(8, 80), (8, 240), (16, 160), (5, 130)]
    ],
    *[
        ({"optimization": "maxpro"}, *size, random_cd)
        for size in [(8, 80), (8, 400), (16, 160), (5, 130)]
    ],
    ({}, 4, 10**6, latin_hypercube),
    ({}, 8, 10**5, latin_hypercube),
]


def median_times(functions, repeats):
    """Time functions of a seed in turn, so that a slow spell affects them alike."""
    runs = [[timed(f, next(SEEDS))[0] for f in functions] for _ in range(repeats)]
    return np.median(runs, axis=0)


def ratios():
    rows = []
    for options, d, n, peer in RATIOS:
        pair = [lambda s, f=f, d=d, n=n: f(d, n, s) for f in (ours(**options), peer)]
        own, other = median_times(pair, 5)
        label = ", ".join(f'`{key}="{value}"`' for key, value in options.items()) or "default"
        name = "random-cd" if peer is random_cd else "plain"
        figures = [f"{own:.3f}", name, f"{other:.3f}", f"**{own / other:.3f}**"]
        rows.append([label, f"{d}, {n:,}", *figures])
    header = ["settings", "d, n", "seconds", "peer", "its seconds", "ratio"]
    write_table("speed.md", "ratios", header, rows)


def scikit_learn_fit(U, y):
    """Fit Surrogate's kernel, within its limits and from its two fixed starts."""
    for length, nugget in likelihood.STARTS:
        matern = Matern([length] * U.shape[1], likelihood.LENGTH_BOUNDS, nu=2.5)
        white = WhiteKernel(nugget, likelihood.NUGGET_BOUNDS)
        kernel = ConstantKernel(1, likelihood.VARIANCE_BOUNDS) * matern + white
        GaussianProcessRegressor(kernel, normalize_y=True).fit(U, y)


def models():
    calls = {
        "`Surrogate.fit`": lambda U, y: Surrogate((0, 1)).fit(U, y),
        "`next_batch` of 16, with its fit": lambda U, y: next_batch(16, (0, 1), U, y),
        "`GaussianProcessRegressor.fit`": scikit_learn_fit,
        "hetGPy's fit and 16 picks": lambda U, y: hetgpy_batch(16, U, y, np.random.default_rng(0)),
    }
    sizes, columns = [("borehole", 240), ("piston", 150)], []
    for name, n in sizes:
        trials = [Trial(Case(name), next(SEEDS)) for _ in range(3)]
        data = [(U := sobol(trial.d, n, trial.seed), trial.simulate(U)) for trial in trials]
        with warnings.catch_warnings(action="ignore"):
            times = np.median(
                [[timed(f, *runs)[0] for f in calls.values()] for runs in data], axis=0
            )
        columns.append([f"{t:.2f} s; {t / times[2]:.3f}; {t / times[3]:.3f}" for t in times])
    header = ["", *(f"{name}: d={Case(name).d}, n={n}" for name, n in sizes)]
    write_table("speed.md", "models", header, zip(calls, *columns, strict=True))


def large_calls():
    rng = np.random.default_rng(0)
    U, many = rng.random((2000, 20)), rng.random((100_000, 16))
    y = Trial(Case("Welch"), 0).simulate(U)
    calls = {
        "`next_batch` of 100 after 2,000 runs, d=20": lambda: next_batch(100, (0, 1), U, y),
        "`Surrogate.fit` on those runs": lambda: Surrogate().fit(U, y),
        "100 runs beside 100,000, d=16": lambda: make_design(100, (0, 1), existing=many),
        "a million runs in 2.5% of a cube, d=4": lambda: make_design(
            10**6, (0, 1), d=4, constraint=lambda X: X.sum(axis=1) < 0.88
        ),
        '`"imse"`, d=8, n=800': lambda: ours(optimization="imse")(8, 800, 0),
        '`"maxpro"`, d=8, n=2,000': lambda: ours(optimization="maxpro")(8, 2000, 0),
    }
    rows = []
    for label, call in calls.items():
        tracemalloc.start()
        seconds = timed(call)[0]
        rows.append([label, f"{seconds:.0f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    write_table("speed.md", "large", ["", "seconds", "peak, MB"], rows)


def continuation_seconds(d, n, seed):
    sampler = DensestPackingSampler(d, rng=seed)
    sampler.random(10 * d)
    return timed(sampler.random, n)[0]


def scaling():
    sizes = [10**k for k in range(2, 7)]
    kinds = {
        "first draw": lambda d, n, seed: timed(ours(), d, n, seed)[0],
        "continuation": continuation_seconds,
    }
    rows = []
    for (kind, seconds), d in itertools.product(kinds.items(), (2, 4, 8, 16, 50)):
        reach = sizes if d <= 8 else sizes[:4]
        times = [np.median([seconds(d, n, next(SEEDS)) for _ in range(3)]) for n in reach]
        cells = [f"{t:.3f}" for t in times] + [""] * (len(sizes) - len(reach))
        rows.append([kind, d, *cells, f"**{np.max(np.divide(times[1:], times[:-1])):.1f}**"])
    header = ["", "d", *(f"n={n:,}" for n in sizes), "worst step"]
    write_table("speed.md", "scaling", header, rows)


def memory_and_threads():
    rows = []
    for d, n in [(2, 4 * 10**6), (4, 10**6), (8, 10**6), (16, 10**4), (50, 10**5)]:
        tracemalloc.start()
        output = ours()(d, n, 0).nbytes / 1e6
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()

        def draw(seed, workers, d=d, n=n):
            return timed(lambda: DensestPackingSampler(d, rng=seed).random(n, workers=workers))[0]

        gain = np.median([draw(seed, 1) / draw(seed, 2) for seed in range(5)])
        sizes = [f"{size:.0f}" for size in (output, peak)]
        rows.append([f"{d}, {n:,}", *sizes, f"{gain:.2f}"])
    header = ["d, n", "output, MB", "peak, MB", "speed-up from `workers=2`"]
    write_table("speed.md", "memory", header, rows)


def import_time():
    script = (
        "import time; a = time.perf_counter(); import scipy.stats, sklearn.base;"
        "b = time.perf_counter(); import lattice_sampler; print(b - a, time.perf_counter() - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(5)]
    base, own = np.median(np.array(runs, dtype=float), axis=0)
    header = ["`scipy.stats` and `sklearn.base`, seconds", "then `lattice_sampler`", "ratio"]
    write_table("speed.md", "import", header, [[f"{base:.2f}", f"{own:.3f}", f"{own / base:.3f}"]])


if __name__ == "__main__":
    with threadpool_limits(1):
        ratios()
        models()
        large_calls()
        scaling()
        memory_and_threads()
        import_time()
