"""Time, scaling, memory and threads: fills speed.md. Run it on an idle machine."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
from designs import latin_hypercube, ours, random_cd, timed
from pages import write_table
from threadpoolctl import threadpool_limits

from lattice_sampler import DensestPackingSampler

SEEDS = itertools.count(1000)
RATIOS = [
    ({}, 4, 400, random_cd, 1 / 25),
    ({}, 8, 80, random_cd, 1 / 10),
    ({}, 8, 400, random_cd, 1 / 15),
    ({}, 16, 160, random_cd, 1 / 2),
    ({"rotation": "magic"}, 8, 400, random_cd, 0.35),
    ({"optimization": "latin"}, 8, 400, random_cd, 1 / 2),
    ({}, 4, 10**6, latin_hypercube, 4),
    ({}, 8, 10**5, latin_hypercube, 30),
    ({}, 6, 250, random_cd, None),
    ({}, 12, 300, random_cd, None),
    ({}, 32, 320, random_cd, None),
]


def median_times(functions, repeats):
    """Time functions of a seed in turn, so that a slow spell affects them alike."""
    runs = [[timed(f, next(SEEDS))[0] for f in functions] for _ in range(repeats)]
    return np.median(runs, axis=0)


def ratios():
    rows = []
    for options, d, n, peer, target in RATIOS:
        pair = [lambda s, f=f, d=d, n=n: f(d, n, s) for f in (ours(**options), peer)]
        own, other = median_times(pair, 9)
        label = ", ".join(f'`{key}="{value}"`' for key, value in options.items()) or "default"
        name = "random-cd" if peer is random_cd else "plain"
        figures = [f"{own:.3f}", name, f"{other:.3f}", f"**{own / other:.3f}**"]
        rows.append([label, f"{d}, {n:,}", *figures, f"{target:.3g}" if target else ""])
    header = ["settings", "d, n", "seconds", "peer", "its seconds", "ratio", "target"]
    write_table("speed.md", "ratios", header, rows)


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
        sizes = [f"{size:.0f}" for size in (output, peak, 5 * output + 200)]
        rows.append([f"{d}, {n:,}", *sizes, f"{gain:.2f}"])
    header = ["d, n", "output, MB", "peak, MB", "target, MB", "speed-up from `workers=2`"]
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
        scaling()
        memory_and_threads()
        import_time()
