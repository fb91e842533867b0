"""Time, scaling, memory and threads: fills speed.md. Run it on an idle machine."""

import itertools
import tracemalloc
import warnings

import numpy as np
from cases import Case, Trial
from designs import latin_hypercube, ours, random_cd, sobol, timed
from pages import write_table
from peer_models import smt
from running import run_tables
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from strategies import hetgpy_batch
from threadpoolctl import threadpool_limits

from lattice_sampler import DensestPackingSampler, Surrogate, make_design, next_batch

SEEDS = itertools.count(1000)
RATIOS = [
    ({}, 4, 400, random_cd),
    ({}, 8, 400, random_cd),
    ({}, 16, 160, random_cd),
    ({}, 32, 320, random_cd),
    ({"rotation": "magic"}, 8, 400, random_cd),
    ({"optimization": "latin"}, 8, 400, random_cd),
    *[({"optimization": "imse"}, *size, random_cd) for size in [(8, 240), (16, 160)]],
    *[({"optimization": "maxpro"}, *size, random_cd) for size in [(8, 80), (16, 160)]],
    ({}, 4, 10**6, latin_hypercube),
    ({}, 8, 10**5, latin_hypercube),
]
# A test function, a number of runs, and the pairs of calls that are compared on them.
MODEL_RATIOS = [
    ("borehole", 240, [
        ("`fit`", "scikit-learn's fit"),
        ("`fit`, `warp=False`", "scikit-learn's fit"),
        ("`predict`", "`predict`, `warp=False`"),
        ("`predict` with `return_std`", "the same, `warp=False`"),
        ("`next_batch`", "scikit-learn's fit"),
        ("`next_batch`", "hetGPy's fit and picks"),
        ("`next_batch` with `threshold`", "scikit-learn's fit"),
    ]),
    ("borehole", 80, [("`fit`", "scikit-learn's fit"), ("`fit`", "SMT's fit")]),
]  # fmt: skip


def median_times(functions, repeats):
    """Time functions of a seed in turn, so that a slow spell affects them alike."""
    runs = [[timed(f, next(SEEDS))[0] for f in functions] for _ in range(repeats)]
    return np.median(runs, axis=0)


def designs():
    rows = []
    for options, d, n, peer in RATIOS:
        pair = [lambda s, f=f, d=d, n=n: f(d, n, s) for f in (ours(**options), peer)]
        own, other = median_times(pair, 5)
        label = ", ".join(f'`{key}="{value}"`' for key, value in options.items()) or "default"
        name = "random-cd" if peer is random_cd else "plain"
        figures = [f"{own:.3f}", name, f"{other:.3f}", f"**{own / other:.3f}**"]
        rows.append([label, f"{d}, {n:,}", *figures])
    header = ["settings", "d, n", "seconds", "peer", "its seconds", "ratio"]
    write_table("speed.md", "designs", header, rows)


def sobol_runs(name, n):
    trial = Trial(Case(name), next(SEEDS))
    U = sobol(trial.d, n, trial.seed)
    return U, trial.simulate(U)


def model_seconds(U, y, wanted):
    """Return the time of each wanted call on these runs. A fit must precede its predictions."""
    model, standard = Surrogate((0, 1)), Surrogate((0, 1), warp=False)
    points = np.random.default_rng(0).random((10_000, U.shape[1]))
    calls = {
        "`fit`": lambda: model.fit(U, y),
        "`fit`, `warp=False`": lambda: standard.fit(U, y),
        "`predict`": lambda: model.predict(points),
        "`predict`, `warp=False`": lambda: standard.predict(points),
        "`predict` with `return_std`": lambda: model.predict(points, return_std=True),
        "the same, `warp=False`": lambda: standard.predict(points, return_std=True),
        "`next_batch`": lambda: next_batch(16, (0, 1), U, y, rng=0),
        "`next_batch` with `threshold`": lambda: next_batch(
            16, (0, 1), U, y, threshold=np.quantile(y, 0.95), rng=0
        ),
        "scikit-learn's fit": lambda: scikit_learn_fit(U, y),
        "SMT's fit": lambda: smt(U, y),
        "hetGPy's fit and picks": lambda: hetgpy_batch(16, U, y, np.random.default_rng(0)),
    }
    with warnings.catch_warnings(action="ignore"):
        return {label: timed(call)[0] for label, call in calls.items() if label in wanted}


def scikit_learn_fit(U, y):
    """Fit a plain Matérn process from two fixed starts, each a length scale and a nugget."""
    for length, nugget in [(0.4, 1e-2), (2.0, 1e-6)]:
        matern = Matern([length] * U.shape[1], (0.03, 300), nu=2.5)
        kernel = ConstantKernel(1, (1e-6, 1e8)) * matern + WhiteKernel(nugget, (1e-10, 100))
        GaussianProcessRegressor(kernel, normalize_y=True).fit(U, y)


def models(seeds=3):
    rows = []
    for name, n, comparisons in MODEL_RATIOS:
        wanted = set(itertools.chain(*comparisons))
        times = [model_seconds(*sobol_runs(name, n), wanted) for _ in range(seeds)]
        for call, peer in comparisons:
            own, other = (np.median([row[key] for row in times]) for key in (call, peer))
            figures = [f"{own:.3f}", peer, f"{other:.3f}", f"**{own / other:.3f}**"]
            rows.append([call, f"{Case(name).d}, {n}", *figures])
    header = ["call", "d, n", "seconds", "peer", "its seconds", "ratio"]
    write_table("speed.md", "models", header, rows)


def step_responses(U, count):
    """Return a damped oscillator's response to a step, at `count` times, a row for each run."""
    gain, damping, frequency, phase, drift, offset = U.T[:, :, None]
    t = np.linspace(0, 1, count)
    swing = np.exp(-(1 + 3 * damping) * t) * np.cos((4 + 4 * frequency) * t + phase)
    return (1 + gain) * (1 - swing) + drift * t + offset


def large():
    rows = []
    for label, call in (large_models() | large_designs()).items():
        tracemalloc.start()
        seconds = timed(call)[0]
        rows.append([label, f"{seconds:.0f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    write_table("speed.md", "large", ["", "seconds", "peak, MB"], rows)


def large_models():
    many_runs, (U, y) = sobol_runs("Welch", 2000), sobol_runs("borehole", 240)
    pool, V = np.random.default_rng(0).random((100_000, 8)), sobol(6, 60, next(SEEDS))
    calls = {
        "`next_batch` of 100 after 2,000 runs, d=20": lambda: next_batch(100, (0, 1), *many_runs),
        "`Surrogate.fit` on those runs": lambda: Surrogate().fit(*many_runs),
        "`next_batch` of 16 from a pool of 100,000, after 240 runs, d=8": lambda: next_batch(
            16, (0, 1), U, y, pool=pool
        ),
        "`next_batch` of 16 for 400 responses, after 60 runs, d=6": lambda: next_batch(
            16, (0, 1), V, step_responses(V, 400)
        ),
    }
    return calls


def large_designs():
    many = np.random.default_rng(0).random((100_000, 16))
    calls = {
        "100 runs beside 100,000, d=16": lambda: make_design(100, (0, 1), existing=many),
        "a million runs in 2.5% of a cube, d=4": lambda: make_design(
            10**6, (0, 1), d=4, constraint=lambda X: X.sum(axis=1) < 0.88
        ),
        '`"imse"`, d=8, n=800': lambda: ours(optimization="imse")(8, 800, 0),
        '`"maxpro"`, d=8, n=2,000': lambda: ours(optimization="maxpro")(8, 2000, 0),
    }
    return calls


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
    for (kind, seconds), d in itertools.product(kinds.items(), (2, 8, 16, 50)):
        reach = sizes if d <= 8 else sizes[:4]
        times = [np.median([seconds(d, n, next(SEEDS)) for _ in range(3)]) for n in reach]
        cells = [f"{t:.3f}" for t in times] + [""] * (len(sizes) - len(reach))
        rows.append([kind, d, *cells, f"**{np.max(np.divide(times[1:], times[:-1])):.1f}**"])
    header = ["", "d", *(f"n={n:,}" for n in sizes), "worst step"]
    write_table("speed.md", "scaling", header, rows)


def memory():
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


if __name__ == "__main__":
    with threadpool_limits(1):
        run_tables(designs, models, large, scaling, memory)
